"""A vector of actions: in functions, agents, files, environments, teams and learners."""

import copy
from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest
import support
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, parallel_seed_test
from support import assert_agrees

import wearlab
from wearlab.agents.given_policies import resolve

LIMITS = 2.325908  # the cost of limits:4,3 on line-two, as in tests/exact/test_line.py


def one_by_one(conditions):
    return [2 if conditions[0] >= 4 else 0, int(conditions[1] >= 3)]


def scores(obs):
    first, second = obs[:, 0] * 6 - 3.5, obs[:, 1] * 5 - 2.5
    return np.stack([0 * first, 0 * first - 1, first, 0 * second, second], axis=1)


@pytest.mark.parametrize(
    "policy",
    [
        lambda conditions: (conditions >= [4, 3]) * [2, 1],
        lambda conditions: np.stack([2 * (conditions[:, 0] >= 4), conditions[:, 1] >= 3], axis=1),
        one_by_one,
        scores,
        lambda obs: [2 * int(obs[0] > 0.6), int(obs[1] > 0.5)],
        {"machine_0": lambda condition: 2 * (condition >= 4), "machine_1": lambda obs: int(obs[0] > 0.5)},
    ],
)
def test_every_way_to_write_a_policy(policy):
    assert wearlab.evaluate("line-two", policy).cost == pytest.approx(LIMITS, rel=1e-6)


def test_a_function_for_one_observation_is_not_misread_on_a_batch():
    def single(conditions, levels):
        return (conditions >= 3) & (levels[1] > 2)

    def batch(conditions, levels):
        return (conditions >= 3) & (levels[:, 1:] > 2)

    assert wearlab.evaluate("line-two", single).cost == wearlab.evaluate("line-two", batch).cost


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda conditions: conditions[:, 0] > 3, "a row of 2 whole numbers"),
        (lambda conditions: 2 * (conditions > 3), r"from 0 up to \[2, 1\]"),
        ("limits:1,2,3", "one for each machine"),
        ({"machine_0": scores}, "each of machine_0, machine_1"),
        ({"machine_0": lambda level: 0, "machine_1": lambda stock: 0}, "machine_1: .*'stock'"),
    ],
)
def test_what_is_refused(policy, message):
    with pytest.raises(wearlab.PolicyError, match=message):
        wearlab.evaluate("line-two", policy)


@pytest.mark.slow
def test_entries_drawn_apart_agree_with_their_exact_score():
    def hesitant(conditions):
        first, second = (conditions / [6, 5]).T ** 3
        return np.stack([1 - first, first / 2, first / 2, 1 - second, second], axis=1)

    run = wearlab.simulate("line-two", hesitant, stochastic=True, decisions=3_000_000)
    assert_agrees(run, wearlab.evaluate("line-two", hesitant, stochastic=True), width=0.007)


@pytest.mark.parametrize("name", ["optimal", "limits:4,3"])
def test_a_saved_policy_acts_alike(name, tmp_path):
    plant = wearlab.load("line-two")
    resolve(plant, name).save(tmp_path / "p.json")
    policy, cost = wearlab.load_policy(tmp_path / "p.json"), wearlab.evaluate(plant, name).cost
    assert wearlab.evaluate(plant, policy).cost == cost
    assert wearlab.evaluate(plant, support.as_agent(policy)).cost == cost
    assert (
        policy(conditions=[0, 0], jobs=[0, 0], elapsed=[0, 0], levels=[[1, 1], [2, 2]]).tolist()
        == [[0, 0]] * 2
    )
    with pytest.raises(wearlab.PolicyError, match="capacities"):
        wearlab.evaluate(wearlab.load(plant, **{"machines.0.capacity": 3}), policy)


@pytest.mark.slow
def test_a_table_serves_other_crews_and_job_times():
    other = wearlab.load(
        "line-two", crews=2, **{"machines.0.maintenance.0.time": 3, "machines.1.repair.time": 9}
    )
    policy = wearlab.solve("line-two").policy
    assert_agrees(wearlab.simulate(other, policy), wearlab.evaluate(other, policy))


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
@pytest.mark.parametrize("preset", ["tijms", "line-two", "line-ten"])
@pytest.mark.slow
def test_both_checkers_pass(preset, engine):
    from stable_baselines3.common.env_checker import check_env as sb3_check

    env = gymnasium.make("wearlab:Line-v0", scenario=preset, engine=engine)
    assert isinstance(env.action_space, gymnasium.spaces.MultiDiscrete)
    check_env(env.unwrapped)
    sb3_check(env)


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_a_job_under_way_ends_by_its_conditional_law(engine):
    env, ended = gymnasium.make("wearlab:Line-v0", engine=engine), 0
    env.reset(seed=0)
    for _ in range(300):
        env.reset(options={"jobs": [0, 2], "elapsed": [0, 5]})
        twin = copy.deepcopy(env)
        seen = env.step([0, 0])[0]
        assert (twin.step([0, 0])[0] == seen).all()
        ended += seen[3] == 0
    assert ended == pytest.approx(150, abs=30)
    for fields, message in (
        ({"jobs": [2, 2]}, "one for each crew"),
        ({"jobs": [0, 2]}, "elapsed from 1 to 6"),
    ):
        with pytest.raises(wearlab.WearlabError, match=message):
            env.reset(options=fields)


@pytest.mark.slow
def test_the_vector_environment_has_the_plants_cost():
    envs, policy = (
        gymnasium.make_vec("wearlab:Line-v0", 64, max_episode_steps=50),
        wearlab.solve("line-two").policy,
    )
    envs.reset(seed=0)
    assert [envs.step(envs.action_space.sample())[3].all() for _ in range(51)][-2:] == [True, False]
    with pytest.raises(wearlab.PolicyError, match="each a row of 2"):
        envs.step(np.zeros((2, 64), dtype=int))
    run = wearlab.simulate(envs, SimpleNamespace(predict=policy.predict), decisions=1_500_000)
    assert_agrees(run, wearlab.solve("line-two"), width=0.008)


@pytest.mark.parametrize("preset", ["line-two", "line-ten"])
def test_pettingzoos_own_tests_pass(preset):
    parallel_api_test(wearlab.make_parallel_env(preset), num_cycles=200)
    parallel_seed_test(lambda: wearlab.make_parallel_env(preset), num_cycles=50)


def test_the_agents_see_their_part_of_the_state_and_share_the_cost():
    team, single = wearlab.make_parallel_env("line-two"), gymnasium.make("wearlab:Line-v0", engine="compiled")
    team.reset(seed=3), single.reset(seed=3)
    for step in range(200):
        action = [step % 3 * (step % 13 == 0), int(step % 17 == 0)]
        seen, rewards, *_ = team.step(dict(zip(team.agents, action, strict=True)))
        state, reward, *_ = single.step(action)
        assert (team.state() == state).all() and set(rewards.values()) == {reward}
        assert seen["machine_0"].tolist() == [*state[::2], 1]
        assert seen["machine_1"].tolist() == [*state[1::2], state[6]]
    with pytest.raises(wearlab.WearlabError, match="one decision maker"):
        wearlab.make_parallel_env("hedging")


@pytest.mark.slow
def test_stock_ppo_trains_on_ten_machines_and_is_scored_on_two():
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import VecNormalize

    model = PPO(
        "MlpPolicy", gymnasium.make("wearlab:Line-v0", scenario="line-ten"), n_steps=64, seed=0
    ).learn(128)
    assert wearlab.simulate(model.get_env(), model, decisions=100).cost > 0
    envs = VecNormalize(wearlab.make_sb3_env("line-two", 64))
    model = PPO("MlpPolicy", envs, n_steps=32, batch_size=512, seed=0).learn(4096)
    exact = wearlab.evaluate("line-two", model, stochastic=True)
    assert_agrees(wearlab.simulate("line-two", model, stochastic=True, decisions=300_000), exact, width=0.01)


class Reversed(gymnasium.ActionWrapper):
    def action(self, action):
        return [2, 1] - action


@pytest.mark.slow
def test_a_wrapper_that_changes_the_entries_is_noticed():
    from stable_baselines3 import A2C

    plain = A2C("MlpPolicy", gymnasium.Wrapper(gymnasium.make("wearlab:Line-v0")), seed=0)
    assert not wearlab.evaluate("line-two", plain).warnings
    with pytest.raises(wearlab.PolicyError, match="changes its actions"):
        wearlab.evaluate("line-two", A2C("MlpPolicy", Reversed(gymnasium.make("wearlab:Line-v0"))))


@pytest.mark.slow
def test_the_learners_take_a_line(tmp_path):
    assert wearlab.evaluate("tijms", wearlab.train("tijms", "differential-q", steps=3_000_000)).gap < 1e-6
    for agent in ("smart", "ppo", "dqn"):
        policy = wearlab.train("line-two", agent, steps=25_000)
        policy.save(tmp_path / "p.json")
        assert wearlab.evaluate("line-two", tmp_path / "p.json") == wearlab.evaluate("line-two", policy)
    for agent in ("smart", "dqn"):
        with pytest.raises(wearlab.WearlabError, match="ppo"):
            wearlab.train("line-ten", agent)
