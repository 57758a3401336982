"""What users stored with a released version opens whole. The files in data/format-1 are never made again."""

import json
import shutil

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
