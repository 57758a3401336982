import json
from types import SimpleNamespace

import numpy as np
import pytest
from support import SMALL

import wearlab


@pytest.mark.parametrize("preset", SMALL)
def test_a_saved_policy_scores_the_same(tmp_path, preset):
    for policy in (wearlab.solve(preset).policy, wearlab.train(preset, steps=30_000)):
        policy.save(tmp_path / "policy.json")
        assert wearlab.evaluate(preset, tmp_path / "policy.json") == wearlab.evaluate(preset, policy)


@pytest.mark.parametrize(
    ("preset", "changes", "message"),
    [
        ("das-sarkar-1", {"stock_max": 4}, "made for stock_max = 3, but this scenario has stock_max = 4"),
        ("das-sarkar-1", {"observe": "age"}, "made for observe = count"),
        ("hedging", {}, "made for a make-to-stock system"),
    ],
)
def test_a_policy_that_does_not_fit_is_refused(preset, changes, message):
    with pytest.raises(wearlab.PolicyError, match=message):
        wearlab.evaluate(wearlab.load(preset, **changes), wearlab.solve("das-sarkar-1").policy)


def test_a_policy_serves_other_costs_and_lives():
    moved = wearlab.evaluate("das-sarkar-9", wearlab.solve("das-sarkar-1").policy)
    assert moved == wearlab.evaluate("das-sarkar-9", "limits:5")


def test_damaged_files_are_refused(tmp_path):
    path = tmp_path / "policy.json"
    wearlab.solve("das-sarkar-1").policy.save(path)
    whole = path.read_text()
    content = json.loads(whole)
    for text, message in (
        (whole[:100], "damaged"),
        ("[]", "not a wearlab policy"),
        (json.dumps({**content, "limits": [5, 6, 5]}), "checksum"),
        (json.dumps({**content, "format": 99}), "Upgrade"),
    ):
        path.write_text(text)
        with pytest.raises(wearlab.PolicyError, match=message):
            wearlab.load_policy(path)


def test_all_kinds_of_policy_agree():
    plant = wearlab.load("das-sarkar-1")

    class Agent:
        def predict(self, observation, deterministic=False):
            assert deterministic and observation.dtype == np.float32
            return (observation[:, 1] * plant.count_max > 5.5).astype(int), None

    expected = wearlab.evaluate(plant, "limits:6,6,6")
    for policy in (
        "limits:6",
        lambda stock, count: count >= 6,
        lambda count: 1 if count >= 6 else 0,
        Agent(),
    ):
        assert wearlab.evaluate(plant, policy) == expected


@pytest.mark.parametrize("preset", ["single-buffer-2", "repair-replace", "hedging"])
def test_a_learned_policy_reads_the_environments_observations(tmp_path, preset):
    """Its own grid is coarser and shorter than the scenario's, which scales the observations."""
    wearlab.train(preset, steps=300_000).save(tmp_path / "policy.json")
    policy = wearlab.load_policy(tmp_path / "policy.json")
    as_agent = wearlab.evaluate(preset, SimpleNamespace(predict=policy.predict))
    assert as_agent.cost == pytest.approx(wearlab.evaluate(preset, policy).cost, rel=1e-4)


def test_a_function_that_sums_one_observations_levels_is_not_misread():
    one = wearlab.evaluate("multi-buffer-feeder", lambda levels: 3 * (levels.sum() < 4))
    assert one == wearlab.evaluate("multi-buffer-feeder", lambda levels: 3 * (levels.sum(axis=-1) < 4))


def test_our_policies_can_be_called_and_asked_to_predict():
    policy = wearlab.solve("das-sarkar-1").policy
    assert policy(stock=2, count=[4, 5]).tolist() == [0, 1]
    assert policy.predict(np.array([1.0, 0.5], dtype=np.float32)) == (1, None)
    assert (
        wearlab.solve("multi-buffer-feeder").policy(condition=3, levels=[0, 18]) == 1
    )  # the paper's example


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda stok, count: 0, "Did you mean 'stock'"),
        (lambda count: count, "returned the action 2"),
        (lambda count: count * np.nan, "returned the action nan"),
        (lambda count: [0, 1], "returned shape"),
        ("limits:5,5", "one limit for all, or 3"),
        ("limits:five", "must be a number"),
        ("nevr", "Did you mean 'never'"),
        (5, "not a int"),
    ],
)
def test_bad_policies_are_refused(policy, message):
    with pytest.raises(wearlab.PolicyError, match=message):
        wearlab.evaluate("das-sarkar-1", policy)


@pytest.mark.parametrize("preset", ["das-sarkar-8", "single-buffer-3", "repair-replace", "hedging"])
def test_printed_limits_give_the_optimum_back(preset):
    limits = wearlab.solve(preset).form["limits"]
    text = ",".join("never" if limit is None else str(limit) for limit in limits)
    assert wearlab.evaluate(preset, f"limits:{text}").gap == pytest.approx(0, abs=1e-9)
