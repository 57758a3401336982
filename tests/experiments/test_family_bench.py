"""One policy for a family: training, saving and benching it."""

import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize
from support import ROOT, cli_json

import wearlab

RANGES = {"repair_cost": wearlab.Real(4, 12), "stock_max": range(3, 6)}


@pytest.fixture(scope="module")
def family():
    return wearlab.Family("das-sarkar-1", RANGES)


def test_a_learned_policy_acts_alike_in_every_form(family, tmp_path):
    policy = wearlab.train(family, "ppo", steps=2000, n_envs=16, batch_size=256, first_odds=1)
    policy.save(tmp_path / "policy.json")
    loaded, member = wearlab.load_policy(tmp_path / "policy.json"), family.at(repair_cost=15, stock_max=4)
    forms = (
        policy,
        loaded,
        lambda obs: loaded.predict(obs)[0],
        lambda stock, count, repair_cost, stock_max: loaded(stock, count, repair_cost, stock_max),
    )
    costs = [wearlab.evaluate(member, each).cost for each in forms]
    assert costs == pytest.approx([costs[0]] * 4)
    here, there = (
        wearlab.evaluate(member, loaded, stochastic=True).cost,
        wearlab.evaluate(
            wearlab.load("das-sarkar-1", repair_cost=15, stock_max=4), loaded, stochastic=True
        ).cost,
    )
    assert here == there
    with pytest.raises(wearlab.PolicyError, match="made for make-to-stock"):
        wearlab.evaluate("production-control", loaded)


def test_a_stored_policy_of_a_family_still_opens(family):
    policy = wearlab.load_policy(ROOT / "tests/data/family-policy.json")
    assert wearlab.evaluate(family.at(repair_cost=9, stock_max=4), policy).gap < 0.1


def test_a_users_agent_keeps_its_familys_scale(family, tmp_path):
    envs = wearlab.make_sb3_env(family, 4, max_episode_steps=5)
    model = PPO("MlpPolicy", envs, n_steps=16, seed=0).learn(64)
    assert list(envs.reset_infos[0]["keys"]) == list(RANGES)
    model.save(tmp_path / "model")
    keys, loaded = {"repair_cost": 5, "stock_max": 3}, PPO.load(tmp_path / "model")
    other = wearlab.Family("das-sarkar-1", {"repair_cost": wearlab.Real(1, 6)}).at(**keys)
    plants = (family.at(**keys), other, wearlab.load("das-sarkar-1", **keys))
    found = [wearlab.evaluate(plant, each, stochastic=True) for plant in plants for each in (model, loaded)]
    assert len({each.cost for each in found}) == 1 and not found[0].warnings
    with pytest.raises(wearlab.PolicyError):
        wearlab.simulate(wearlab.make_env(other), loaded)


def test_a_normaliser_serves_every_member(family):
    envs = VecNormalize(wearlab.make_sb3_env(family, 4))
    model, member = PPO("MlpPolicy", envs, n_steps=16, seed=0).learn(64), family.sample(1)[0]
    found, given = (
        wearlab.evaluate(member, model, stochastic=True, transform=each).cost
        for each in (None, envs.normalize_obs)
    )
    assert found == pytest.approx(given, rel=1e-6)


def test_a_learner_is_trained_once_and_scored_on_each_member(family, tmp_path):
    calls = []

    def learn(given, seed, steps):
        calls.append(given)
        return lambda count, repair_cost: count >= 40 / repair_cost

    table = wearlab.bench(family, members=3, agents={"mine": learn}, decisions=2000, out=tmp_path)
    assert calls == [family]
    for number, member in enumerate(family.sample(3)):
        rows = table[table.member == number].set_index("policy")
        assert (rows.repair_cost == member.repair_cost).all() and rows.index[0] == "optimal"
        limit = np.ceil(40 / member.repair_cost)
        assert rows.gap["mine"] == pytest.approx(wearlab.evaluate(member, f"limits:{limit}").gap)
        assert rows.cost["best-constant"] == wearlab.evaluate(member, "best-constant").cost
    assert "Gap against each key" in (tmp_path / "report.html").read_text()
    assert [each.get_xlabel() for each in wearlab.plots.gaps(wearlab.load_results(tmp_path)).axes] == list(
        RANGES
    )
    with pytest.raises(wearlab.WearlabError, match="members is for a family"):
        wearlab.bench("das-sarkar-1", members=3)


def test_a_command_takes_a_family_from_a_file(tmp_path):
    (tmp_path / "plants.py").write_text(
        "import wearlab\nall = wearlab.Family('multi-buffer-feeder', {'delay_cost': [1, 9]})\n"
        "def rule(condition, delay_cost):\n    return 0 * condition\n"
    )
    options = (
        "--members",
        2,
        "--agents",
        "",
        "--policy",
        "mine=plants.py:rule",
        "--decisions",
        100,
        "--jobs",
        1,
    )
    rows = cli_json("bench", "plants.py:all", *options, "--set", "repair_cost_rate=7", cwd=tmp_path)["rows"]
    assert [row["member"] for row in rows if row["policy"] == "mine" and row["gap"] is not None] == [0, 1]


@pytest.mark.sweep(seed=[])
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_ppo_comes_near_the_optimum_of_unseen_members(seed):
    ranges = {"demand_rate": wearlab.Real(0.3, 0.6), "backlog_cost": wearlab.Real(1, 8)}
    policy = wearlab.train(family := wearlab.Family("production-control", ranges), "ppo", seed=seed)
    assert np.median([wearlab.evaluate(each, policy).gap for each in family.sample(20)]) < 0.03
