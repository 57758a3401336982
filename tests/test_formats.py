"""What users stored with a released version opens whole. The stored files are never made again."""

import json
import shutil
import subprocess
import sys

import pytest
from support import ROOT

import wearlab
from wearlab.experiments.studies import runner

STORED = ROOT / "tests/data/format-1"
COARSE = ROOT / "tests/data/format-1-coarse"
LINES = ROOT / "tests/data/format-1-lines"  # the kinds that came with lines and products
COSTS = {
    folder / name: cost
    for folder in (STORED, LINES)
    for name, cost in json.loads((folder / "costs.json").read_text()).items()
}


@pytest.mark.parametrize("path", COSTS, ids=lambda path: path.name)
def test_scenarios_and_policies(path):
    found = wearlab.evaluate(path.with_suffix(".toml"), path.with_suffix(".json"))
    assert found.cost == pytest.approx(COSTS[path], rel=1e-5)


@pytest.mark.slow
def test_a_study_of_a_line_resumes_without_repeating_a_job(tmp_path, monkeypatch):
    shutil.copytree(LINES / "study", tmp_path / "study")
    monkeypatch.setattr(runner, "execute", pytest.fail)
    stored = wearlab.load_results(tmp_path / "study")
    options = {"agents": "optimal,never", "decisions": 1000, "out": tmp_path / "study"}
    resumed = wearlab.sweep(LINES / "line-table.toml", {"lost_sale_cost": [10]}, **options)
    assert resumed[stored.columns].equals(stored)


@pytest.mark.slow
def test_a_study_opens_and_resumes_without_repeating_a_job(tmp_path, monkeypatch):
    shutil.copytree(STORED / "study", tmp_path / "study")
    monkeypatch.setattr(runner, "execute", pytest.fail)
    stored = wearlab.load_results(tmp_path / "study")
    options = {"agents": "optimal,smart", "steps": 1000, "decisions": 1000, "out": tmp_path / "study"}
    resumed = wearlab.sweep("das-sarkar-1", {"repair_cost": [5]}, **options)
    assert resumed[stored.columns].equals(stored)
    assert stored.cost[stored.policy == "optimal"].item() == pytest.approx(0.06582615, rel=1e-4)


@pytest.mark.slow
def test_a_stored_sweep_grows(tmp_path):
    shutil.copytree(STORED / "study", tmp_path / "study")
    stored = wearlab.load_results(tmp_path / "study")
    before = {path: path.read_bytes() for path in (tmp_path / "study/jobs").iterdir()}
    options = {"agents": "optimal,smart", "steps": 1000, "decisions": 1000, "out": tmp_path / "study"}
    grown = wearlab.sweep("das-sarkar-1", {"repair_cost": [5, 10]}, **options)
    assert grown.repair_cost.tolist() == [5, 5, 10, 10] and grown.error.isna().all()
    assert grown[stored.columns][:2].equals(stored)
    assert all(path.read_bytes() == content for path, content in before.items())


@pytest.mark.parametrize("module", ["speed", "gaps"])
@pytest.mark.slow
def test_the_benchmarks_keep_their_commands(module):
    command = [sys.executable, "-m", f"wearlab.experiments.{module}", "one", "too many"]
    usage = subprocess.run(command, capture_output=True, text=True).stderr
    assert ("The sections are" if module == "speed" else "FOLDER") in usage and "Traceback" not in usage


def resumed(tmp_path, name):
    """A sweep stored before costs were checked against a finer grid, and the same after resuming it."""
    shutil.copytree(COARSE / name, tmp_path / name)
    stored = wearlab.load_results(tmp_path / name)
    table = wearlab.sweep(COARSE / f"{name}.toml", {"repair_cost": [5]}, decisions=1000, out=tmp_path / name)
    return stored, table


def test_resuming_replaces_a_cost_that_is_now_known_to_be_wrong(tmp_path):
    stored, table = resumed(tmp_path, "stock")
    run = wearlab.simulate(COARSE / "stock.toml", "optimal", precision=0.002)
    assert stored.cost[0] > 1.05 * run.cost and table.cost[0] == pytest.approx(run.cost, rel=0.005)
    (before,), (kept,) = (COARSE / "stock/jobs").iterdir(), (tmp_path / "stock/superseded").iterdir()
    assert kept.read_bytes() == before.read_bytes()


def test_resuming_warns_of_a_stored_grid_error(tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "execute", pytest.fail)
    stored, table = resumed(tmp_path, "hedging")
    assert table.cost.equals(stored.cost) and "On this grid the cost is" in str(table.attrs["notes"])


@pytest.mark.slow
def test_a_study_that_was_ranked_by_simulation_resumes_with_its_optimum(tmp_path):
    stored, table = resumed(tmp_path, "regular")
    assert not stored.exact.any() and table.exact.all()
    assert table.policy.tolist() == ["optimal", *stored.policy]
