"""A stored result follows the user's files, each of which gets its own helpers."""

import importlib
import shutil
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import cli

import wearlab
from wearlab.core.users_code import ownership
from wearlab.experiments.studies import folders

NAME = "das-sarkar-1"
ROUTES = {
    "package": "from shop import limits; limit = limits.LIMIT",
    "module": "from relay import LIMIT as limit",
    "name": "import importlib; limit = importlib.import_module('shop.' + 'limits').LIMIT",
    "path": "import runpy; limit = runpy.run_path(HERE / 'shop/limits.py')['LIMIT']",
    "text": "limit = int((HERE / 'limit.txt').read_text())",
}


def gap(limit):
    return wearlab.evaluate(NAME, f"limits:{limit}").gap


def write(folder, limit, route=None):
    (folder / "shop").mkdir(parents=True, exist_ok=True)
    (folder / "shop/limits.py").write_text(f"LIMIT = {limit}\n")
    (folder / "limit.txt").write_text(str(limit))
    if route:
        (folder / "relay.py").write_text("from shop.limits import LIMIT\n")
        (folder / "rules.py").write_text(
            "import pathlib\nHERE = pathlib.Path(__file__).parent\n"
            f"def learn(scenario, seed, steps):\n    {ROUTES[route]}\n    return f'limits:{{limit}}'\n"
            f"def rule(count):\n    {ROUTES[route]}\n    return count >= limit\n"
        )


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    monkeypatch.setattr("wearlab.experiments.studies.sweep.publish", lambda study, _: study)


def gaps(learn, out, **options):
    options = {"agents": ["never", {"mine": learn}], "seeds": 2, "decisions": 100, "out": out, **options}
    table = wearlab.sweep(NAME, {"repair_cost": [5]}, **options)
    assert table.error.isna().all(), table.error.tolist()
    return table[table.policy == "mine"].gap.tolist()


def stamps(out):
    return {path: path.stat().st_mtime_ns for path in (out / "jobs").iterdir()}


@pytest.mark.parametrize("route", ROUTES)
def test_an_edit_by_any_route_runs_the_job_again_and_no_other_does(route, tmp_path):
    learn, out = f"{tmp_path}/rules.py:learn", tmp_path / "out"
    write(tmp_path, 3, route)
    assert gaps(learn, out) == pytest.approx([gap(3)] * 2)
    before = stamps(out)
    (tmp_path / "unused.py").write_text("LIMIT = 9")
    assert gaps(learn, out) and stamps(out) == before
    write(tmp_path, 8)  # of the same size, and perhaps within the same second
    assert gaps(learn, out) == pytest.approx([gap(8)] * 2)


def test_a_copied_project_is_judged_by_its_own_files(tmp_path):
    write(tmp_path / "first", 3, "name")
    gaps(f"{tmp_path}/first/rules.py:learn", tmp_path / "out")
    shutil.copytree(tmp_path / "first", tmp_path / "second")
    write(tmp_path / "second", 8)
    assert gaps(f"{tmp_path}/second/rules.py:learn", tmp_path / "out") == pytest.approx([gap(8)] * 2)


@pytest.fixture
def imported(tmp_path, monkeypatch):
    """The user's own program has imported a project, as in a notebook."""
    write(tmp_path / "project", 3, "module")
    monkeypatch.syspath_prepend(tmp_path / "project")
    importlib.import_module("relay")
    yield importlib.import_module("rules")
    for name in ("rules", "relay", "shop", "shop.limits"):
        del sys.modules[name]


def test_an_edit_takes_effect_in_a_process_that_had_imported_the_file(imported, tmp_path):
    for limit in (3, 12, 4):
        assert gaps(imported.learn, tmp_path / "out") == pytest.approx([gap(limit)] * 2)
        write(tmp_path / "project", 12 if limit == 3 else 4)
    assert sys.modules["relay"].LIMIT == 3


def test_helpers_of_one_name_stay_apart(imported, tmp_path):
    for limit, route in ((6, "name"), (9, "module")):
        write(tmp_path / f"{limit}", limit, route)
    files, path = {limit: f"{tmp_path}/{limit}/rules.py" for limit in (6, 9)}, list(sys.path)
    for limit, file in files.items():
        assert wearlab.evaluate(NAME, f"{file}:rule").gap == gap(limit)
    options = {
        "policies": {f"rule {limit}": f"{file}:rule" for limit, file in files.items()},
        "agents": [f"learn {limit}={file}:learn" for limit, file in files.items()],
    }
    found = wearlab.sweep(NAME, {"repair_cost": [5]}, decisions=100, **options).set_index("policy").gap
    assert found[["rule 6", "learn 6", "rule 9", "learn 9"]].tolist() == [gap(6), gap(6), gap(9), gap(9)]
    assert sys.modules["shop.limits"].LIMIT == 3 and sys.path == path


def test_each_member_of_a_team_gets_its_own_helpers(tmp_path):
    for limit in (4, 3):
        write(tmp_path / f"{limit}", limit, "name")
        rules = tmp_path / f"{limit}/rules.py"
        rules.write_text(rules.read_text().replace("count >= limit", "(count >= limit) * (limit - 2)"))
        rules.write_text(rules.read_text().replace("count", "condition"))
    team = {"machine_0": f"{tmp_path}/4/rules.py:rule", "machine_1": f"{tmp_path}/3/rules.py:rule"}
    expected = wearlab.evaluate("line-two", "limits:4,3").cost
    assert wearlab.evaluate("line-two", team).cost == pytest.approx(expected)


def nests(scenario, seed, steps, **options):
    def inner():
        return wearlab.sweep(scenario, {"repair_cost": [5]}, agents="never", decisions=100, **options)

    with ThreadPoolExecutor(1) as threads:
        return f"limits:{3 * len(inner()) + len(threads.submit(inner).result(120))}"


def test_a_study_inside_a_learner_finishes():
    assert gaps(nests, None) == pytest.approx([gap(4)] * 2)


@pytest.mark.slow
def test_the_same_learners_run_in_other_processes_and_on_dask(tmp_path, monkeypatch):
    from dask.distributed import LocalCluster

    learn, options = f"{tmp_path}/rules.py:learn", {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster:
        address = cluster.scheduler.address
        for route in ("package", "module", "name"):
            for limit in (3, 8):
                write(tmp_path, limit, route)
                assert gaps(learn, tmp_path / route, scheduler=address) == pytest.approx([gap(limit)] * 2)
        assert gaps(lambda *given: nests(*given, scheduler=address), None, scheduler=address)[0] == gap(4)
        # A worker on another machine has only what it is sent.
        sent = {"shop/limits.py": b"LIMIT = 6"}
        monkeypatch.setattr("wearlab.core.users_code.sources.packed", lambda _: sent)
        assert gaps(learn, None, scheduler=address) == pytest.approx([gap(6)] * 2)
    before = stamps(tmp_path / "name")
    assert gaps(learn, tmp_path / "name") and stamps(tmp_path / "name") == before
    write(tmp_path, 5)
    assert gaps(learn, tmp_path / "name", jobs=2) == pytest.approx([gap(5)] * 2)


def test_a_second_run_on_one_folder_is_told_so(tmp_path):
    command = ["sweep", NAME, "--vary", "repair_cost=5", "--decisions", 100, "--out", tmp_path]
    with folders.claimed(tmp_path, "sweep", []):
        before = (tmp_path / "study.json").read_bytes()
        second = cli(*command)
        assert second.returncode == 2 and "in use by another run" in second.stderr
        assert (tmp_path / "study.json").read_bytes() == before
    assert len(wearlab.sweep(NAME, {"repair_cost": [5]}, decisions=100, out=tmp_path)) == 1


def test_a_package_that_pip_installed_anywhere_is_not_the_users(tmp_path):
    (tmp_path / "flame-2.0.dist-info").mkdir()
    (tmp_path / "flame-2.0.dist-info/RECORD").write_text("flame/__init__.py,,\nspark.py,,\n")
    names = ("flame/nn/layers.py", "spark.py", "other/site-packages/ember.py", "mine.py", "lab/flame.py")
    assert [ownership.is_users_path(tmp_path / name) for name in names] == [False] * 3 + [True] * 2
    assert not any(map(ownership.is_users_module, ("wearlab.core.files", "numpy", "json")))


@pytest.mark.slow
def test_seeded_deep_training_repeats_on_threads():
    def train(seed):
        start.wait(60)
        return wearlab.train(NAME, "a2c", steps=3000, seed=seed, n_envs=8).to_content()

    start = threading.Barrier(3)
    with ThreadPoolExecutor(3) as threads:
        first, other, again = threads.map(train, (1, 2, 1))
    assert first == again != other
