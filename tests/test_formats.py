"""What users stored with a released version opens whole. The stored files are never made again."""

import json
import shutil
import subprocess
import sys
import tomllib

import pytest
from support import ROOT

import wearlab
from wearlab.experiments.reports import study_report
from wearlab.experiments.studies import folders, runner, trials

STORED = ROOT / "tests/data/format-1"
COARSE = ROOT / "tests/data/format-1-coarse"
LINES = ROOT / "tests/data/format-1-lines"  # the kinds that came with lines and products
LAST = ROOT / "tests/data/c74efa9"
POLICIES = json.loads((LAST / "policies.json").read_text())
COSTS = {
    folder / name: cost
    for folder in (STORED, LINES)
    for name, cost in json.loads((folder / "costs.json").read_text()).items()
}


@pytest.mark.parametrize("path", COSTS, ids=lambda path: path.name)
def test_scenarios_and_policies(path):
    found = wearlab.evaluate(path.with_suffix(".toml"), path.with_suffix(".json"))
    assert found.cost == pytest.approx(COSTS[path], rel=1e-5)


@pytest.mark.parametrize("path", sorted(LAST.glob("*.toml")), ids=lambda path: path.name)
def test_a_scenario_keeps_every_value_and_is_written_back_as_itself(path):
    plant, given = wearlab.load(path), tomllib.loads(path.read_text())
    written = tomllib.loads(plant.to_toml())
    assert wearlab.load(written) == plant and written["format"] == 2
    assert written.get("round_up", "format" in given) == ("format" in given)
    if "format" in given:
        assert {key: written[key] for key in given} == given | {"format": 2}


@pytest.mark.parametrize("name", POLICIES)
@pytest.mark.slow
def test_a_policy_keeps_its_cost_or_else_its_actions(name):
    policy, stored = wearlab.load_policy(LAST / f"policies/{name}.json"), POLICIES[name]
    if "actions" in stored:
        assert policy(**stored["seen"]).tolist() == stored["actions"]
    else:
        tolerance = 1e-3 if name == "kiln-optimal" else 1e-6  # its grid is wearlab's choice
        found = wearlab.evaluate(str(LAST / stored["scenario"]), policy)
        assert found.cost == pytest.approx(stored["cost"], rel=tolerance)


def sweep(source, vary, **options):
    return lambda out, plant=source: wearlab.sweep(plant, vary, decisions=1000, out=out, **options)


def bench(out):
    plants = [LAST / "line.toml", LAST / "production-control.toml"]
    return wearlab.bench(plants, agents=["smart"], steps=2000, decisions=1000, out=out)


COMMANDS = {
    STORED / "study": sweep("das-sarkar-1", {"repair_cost": [5]}, agents="optimal,smart", steps=1000),
    LINES / "study": sweep(LINES / "line-table.toml", {"lost_sale_cost": [10]}, agents="optimal,never"),
    **{
        COARSE / name: sweep(COARSE / f"{name}.toml", {"repair_cost": [5]})
        for name in ("stock", "hedging", "regular")
    },
    LAST / "bench": bench,
    LAST / "sweep-line": sweep(LAST / "unnamed-format.toml", {"lost_sale_cost": [12, 30]}),
    LAST / "sweep-control": sweep(LAST / "production-control.toml", {"repair_cost": [40, 80]}),
    LAST / "sweep-model": sweep(f"{LAST}/kiln.py:Kiln", {"relining_cost": [4]}),
}


def short(folder):
    return f"{folder.parent.name}/{folder.name}"


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.*")}


@pytest.fixture
def copy(tmp_path, monkeypatch):
    """Copies a stored study. Reports, which take seconds to draw, are tested elsewhere."""
    monkeypatch.setattr(study_report, "write_study_report", lambda *_: None)
    return lambda folder: shutil.copytree(folder, tmp_path / "study")


def resumed(folder, out):
    """The stored table, and the one after resuming."""
    return wearlab.load_results(folder), COMMANDS[folder](out)


@pytest.mark.parametrize("folder", COMMANDS, ids=short)
def test_a_study_opens(folder):
    rows = json.loads((folder / "results.json").read_text())["rows"]
    assert wearlab.load_results(folder).cost.tolist() == [row["cost"] for row in rows]


@pytest.mark.parametrize("folder", COMMANDS, ids=short)
@pytest.mark.slow
def test_resuming_runs_every_job_again_once_and_keeps_the_old_figures(folder, copy, monkeypatch):
    out, done, execute = copy(folder), [], runner.execute
    monkeypatch.setattr(runner, "execute", lambda job: done.append(job) or execute(job))
    stored, table = resumed(folder, out)
    assert len(done) == len(table) >= len(stored) and table.error.isna().all()
    assert "superseded/revision-0" in table.attrs["notes"][0]
    assert contents(out / "superseded/revision-0") == contents(folder)
    assert COMMANDS[folder](out).equals(table) and len(done) == len(table)


@pytest.mark.parametrize("folder", [LINES / "study", LAST / "bench", LAST / "sweep-line"], ids=short)
@pytest.mark.slow
def test_a_study_of_a_line_keeps_its_costs(folder, copy):
    stored, table = (
        each[(each.scenario != "production-control") & each.seed.isna()]
        for each in resumed(folder, copy(folder))
    )
    assert sorted(table.cost) == pytest.approx(sorted(stored.cost), rel=1e-6)


@pytest.mark.slow
def test_a_study_of_format_1_rounds_up_unless_told_not_to(copy):
    folder, plant = LAST / "sweep-line", tomllib.loads((LAST / "unnamed-format.toml").read_text())
    out = copy(folder)
    for other in ({"round_up": False}, {"format": 2}, {"demand": 2}):
        with pytest.raises(wearlab.WearlabError, match="other settings or scenario values"):
            COMMANDS[folder](out, plant | other)
    stored, table = resumed(folder, out)
    assert "round_up = true" in str(table.attrs["notes"])
    assert (abs(COMMANDS[folder](out.with_name("new")).cost / stored.cost - 1) > 0.005).all()


def test_another_plant_of_the_gallery_does_not_take_over_a_folder(copy):
    out = copy(LAST / "sweep-control")
    with pytest.raises(wearlab.WearlabError, match="other settings or scenario values"):
        COMMANDS[LAST / "sweep-control"](out, "production-control")
    assert contents(out).items() >= contents(LAST / "sweep-control").items()


@pytest.mark.slow
def test_a_stored_sweep_grows(copy):
    out = copy(STORED / "study")
    grown = sweep("das-sarkar-1", {"repair_cost": [5, 10]}, agents="optimal,smart", steps=1000)(out)
    assert grown.repair_cost.tolist() == [5, 5, 10, 10] and grown.error.isna().all()
    assert grown.cost[grown.policy == "optimal"].iloc[0] == pytest.approx(0.06582615, rel=1e-4)


@pytest.mark.slow
def test_resuming_replaces_a_cost_that_is_now_known_to_be_wrong(copy):
    stored, table = resumed(COARSE / "stock", copy(COARSE / "stock"))
    run = wearlab.simulate(COARSE / "stock.toml", "optimal", precision=0.002)
    assert stored.cost[0] > 1.05 * run.cost and table.cost[0] == pytest.approx(run.cost, rel=0.005)


def test_results_of_two_releases_are_never_compared_as_one_plant(copy):
    earlier = STORED / "study"
    COMMANDS[earlier](again := copy(earlier))
    both = wearlab.compare(earlier, again)
    assert both.scenario.nunique() == 2 and not both.attrs["pairs"]
    assert "another release" in wearlab.load_results(earlier).attrs["notes"][0]
    assert not wearlab.load_results(again).attrs["notes"]


def test_no_command_resumes_the_results_of_another_revision(tmp_path, monkeypatch):
    with folders.claimed(tmp_path, "table of baselines", []) as folder:
        folder.write_rows([{"cost": 1.5}])
    revision = trials.REVISION
    monkeypatch.setattr(trials, "REVISION", revision + 1)
    with (
        folders.claimed(tmp_path, "table of baselines", []),
        pytest.raises(wearlab.WearlabError, match=f"no finished study.*superseded/revision-{revision}"),
    ):
        wearlab.load_results(tmp_path)
    kept = tmp_path / f"superseded/revision-{revision}"
    assert wearlab.load_results(kept).cost.tolist() == [1.5] and folders.revision_of(kept) == revision


@pytest.mark.slow
def test_advice_is_given_again_in_its_folder(tmp_path):
    out = shutil.copytree(LAST / "advice", tmp_path / "advice")
    stored = json.loads((out / "advice.json").read_text())
    with pytest.raises(wearlab.WearlabError, match="not known to be advice for this plant"):
        wearlab.advise(LAST / "line.toml", out=out)
    wearlab.advise(LAST / "line.toml", out=out, force=True)
    again = json.loads((out / "advice.json").read_text())
    assert again["recommended"] == stored["recommended"]
    assert again["current_cost"] == pytest.approx(stored["current_cost"], rel=1e-6)


@pytest.mark.parametrize("module", ["speed", "unseen_gaps"])
@pytest.mark.slow
def test_the_benchmarks_keep_their_commands(module):
    command = [sys.executable, "-m", module, "one", "too many"]
    usage = subprocess.run(command, capture_output=True, text=True, cwd=ROOT / "tools").stderr
    assert ("The sections are" if module == "speed" else "FOLDER") in usage and "Traceback" not in usage
