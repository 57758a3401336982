"""A user's own policies and learners in `bench` and `sweep`."""

import functools
import threading

import numpy as np
import pytest
import torch
from support import cli, cli_json

import wearlab
from wearlab.core.users_code.fingerprints import Fingerprint
from wearlab.experiments.studies import runner

NAME = "das-sarkar-1"


def gap(limit, scenario=NAME):
    return wearlab.evaluate(scenario, f"limits:{limit}").gap


def learn(scenario, seed, steps):
    return lambda count: count >= steps + seed


@pytest.mark.slow
def test_own_policies_and_learners_get_rows_and_figures(tmp_path):
    rng, network = np.random.default_rng(0), torch.nn.Linear(2, 2)
    policies = {
        "=<b>mine": lambda count: count >= 7,
        "limits": "limits:3",
        "network": network,
        "coin": lambda count: rng.random(len(count)) < 0.2,
        "broken": lambda count: count[10**9],
    }
    options = {"agents": {"own": learn}, "policies": policies, "seeds": 2, "steps": 3, "decisions": 200_000}
    table = wearlab.bench(NAME, out=tmp_path, jobs=2, **options).set_index("policy")
    assert table.gap[["=<b>mine", "limits"]].tolist() == pytest.approx([gap(7), gap(3)])
    assert table.gap["own"].tolist() == pytest.approx([gap(4), gap(3)])
    assert table.gap["network"] == pytest.approx(wearlab.evaluate(NAME, network).gap)
    coin = wearlab.evaluate(NAME, lambda: [0.8, 0.2], stochastic=True)
    assert not table.exact["coin"] and table.gap["coin"] == pytest.approx(coin.gap, abs=0.015)
    assert "IndexError" in table.error["broken"] and table.error.notna().sum() == 1
    page = (tmp_path / "report.html").read_text()
    assert "Policy map: =&lt;b&gt;mine" in page and "<b>mine" not in page


@pytest.mark.slow
def test_a_changed_function_is_never_answered_from_the_folder(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from helper import LIMIT\ndef rule(count):\n    return count >= LIMIT\n"
        "def learn(scenario, seed, steps):\n    return rule\n"
    )
    command = ["sweep", NAME, "--vary", "repair_cost=5", "--policy", "rule=mine.py:rule", "--out", "out"]
    command += ["--agents", "own=mine.py:learn", "--decisions", 1000, "--jobs", 1]
    stamps = []
    for limit in (3, 3, 10):
        (tmp_path / "helper.py").write_text(f"LIMIT = {limit}\n")
        rows = cli_json(*command, cwd=tmp_path)["rows"]
        assert [row["gap"] for row in rows if row["policy"] != "optimal"] == pytest.approx([gap(limit)] * 2)
        stamps.append({path: path.stat().st_mtime_ns for path in (tmp_path / "out/jobs").iterdir()})
    assert stamps[0] == stamps[1] != stamps[2]
    refused = cli("evaluate", NAME, "--policy", "mine.py:rul", cwd=tmp_path)
    assert refused.returncode == 2 and "Did you mean 'rule'" in refused.stderr


def test_a_policy_that_reads_a_file_runs_again_when_that_changes(tmp_path, monkeypatch):
    def rule(count):
        return count >= int((tmp_path / "limit").read_text())

    def run():
        options = {"policies": {"mine": rule}, "decisions": 1000, "out": tmp_path / "out"}
        return wearlab.sweep(NAME, {"repair_cost": [5]}, **options).set_index("policy").gap["mine"]

    monkeypatch.setattr("wearlab.experiments.studies.sweep.publish", lambda study, _: study)
    for limit in (3, 7):
        (tmp_path / "limit").write_text(str(limit))
        assert run() == pytest.approx(gap(limit))
    monkeypatch.setattr(runner, "execute", pytest.fail)
    assert run() == pytest.approx(gap(7))


@pytest.mark.parametrize(
    "source",
    [
        "thing = lambda count: count > {}",
        "thing = lambda count, limit={}: count > limit",
        "LIMITS = {{'a': np.array([{}])}}\nthing = lambda count: [count > LIMITS['a'] for _ in 'x']",
        "def helper(): return {}\nthing = lambda count: count > helper()",
        "thing = functools.partial(lambda count, limit: count > limit, limit={})",
        "thing = functools.cache(lambda count: count > {})",
        "thing = (lambda limit: lambda count: count > limit)({})",
        "class Base:\n  @property\n  def limit(self): return {}\nclass Agent(Base): pass\nthing = Agent()",
        "thing = torch.nn.Linear(1, 1, bias=False); thing.weight.data[:] = {}",
    ],
)
def test_a_fingerprint_follows_all_that_a_function_refers_to(source):
    def digest(value):
        names = {"__name__": "mine", "np": np, "functools": functools, "torch": torch}
        exec(source.format(value), names)
        return Fingerprint(names["thing"]).digest

    assert digest(4) == digest(4) != digest(5)


def test_an_agent_in_a_sweep_keeps_the_scale_of_the_base_scenario():
    top = wearlab.load(NAME).count_max
    policies = {"agent": lambda obs: obs[:, 1] * top > 4.5, "rule": "limits:5"}
    table = wearlab.sweep(NAME, {"time_to_failure.mean": [200]}, policies=policies, decisions=1000)
    assert table.cost[0] == pytest.approx(table.cost[1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"policies": {"optimal": "never"}}, "already that of another row"),
        ({"policies": {"mine": "missing.json"}}, "not a file"),
        ({"policies": [learn]}, "Give each policy a name"),
        ({"agents": [learn]}, "Give your learner a name"),
        ({"policies": {"mine": functools.partial(learn, threading.Lock())}, "jobs": 2}, "cannot be sent"),
    ],
)
def test_bad_entries_are_refused_before_any_work(options, message):
    with pytest.raises(wearlab.WearlabError, match=message):
        wearlab.bench(NAME, **options)
