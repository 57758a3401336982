"""What users stored with a released version opens whole. The files in data/format-1 are never made again."""

import json
import shutil
import subprocess
import sys

import pytest
from support import ROOT

import wearlab
from wearlab.experiments.studies import runner

STORED = ROOT / "tests/data/format-1"
COSTS = json.loads((STORED / "costs.json").read_text())


@pytest.mark.parametrize("name", COSTS)
def test_scenarios_and_policies(name):
    found = wearlab.evaluate(STORED / f"{name}.toml", STORED / f"{name}.json")
    assert found.cost == pytest.approx(COSTS[name], rel=1e-5)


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
