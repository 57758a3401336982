import math
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
import support
from gymnasium.utils.env_checker import check_env
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env as check_sb3_env
from stable_baselines3.common.vec_env import SubprocVecEnv

import wearlab

IDS = ["MakeToStock-v1", "SingleBuffer-v1", "MultiBuffer-v1", "RepairReplace-v1", "Hedging-v1"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("engine", ["simpy", "compiled"])
@pytest.mark.parametrize("name", IDS)
def test_passes_both_checkers(name, engine):
    env = gymnasium.make(f"wearlab:{name}", engine=engine)
    check_env(env.unwrapped)
    check_sb3_env(env)


@pytest.mark.parametrize(("name", "preset"), list(zip(IDS[:4], support.SMALL, strict=False)))
@pytest.mark.slow
def test_vector_rewards_and_durations_give_the_exact_cost(name, preset):
    best, envs = (
        wearlab.solve(preset),
        gymnasium.make_vec(f"wearlab:{name}", 1024, scenario=preset, max_episode_steps=-1, reward="cost"),
    )
    observations, totals = envs.reset(seed=0)[0], np.zeros(2)
    for step in range(2500):
        observations, rewards, _, _, infos = envs.step(best.policy.predict(observations)[0])
        totals += (step >= 200) * np.array([-rewards.sum(), infos["duration"].sum()])
    assert observations in envs.observation_space
    assert totals[0] / totals[1] == pytest.approx(best.cost, rel=0.005)


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
@pytest.mark.slow
def test_single_rewards_and_durations_give_the_exact_cost(engine):
    best = wearlab.solve("repair-replace")
    env = gymnasium.make("wearlab:RepairReplace-v0", engine=engine, max_episode_steps=-1)
    observation, cost, time = env.reset(seed=0)[0], 0, 0
    for _ in range(20_000):
        observation, reward, _, _, info = env.step(best.policy.predict(observation)[0])
        cost, time = cost - reward, time + info["duration"]
    assert cost / time == pytest.approx(best.cost, rel=0.008)


def test_discounted_rewards_add_up_to_the_simulated_cost():
    plant = support.hedging(0)
    policy, envs = (
        wearlab.solve(plant).policy,
        gymnasium.make_vec("wearlab:Hedging-v0", 100_000, scenario=plant),
    )
    observations, weights, costs = envs.reset(seed=0)[0], 1.0, 0.0
    while np.mean(weights) > 1e-4:
        observations, rewards, _, _, infos = envs.step(policy.predict(observations)[0])
        costs, weights = costs - weights * rewards, weights * infos["discount"]
    assert costs.mean() == pytest.approx(
        wearlab.simulate(plant, policy, decisions=20_000_000).cost, rel=0.008
    )


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_a_step_is_discounted_to_its_start(engine):
    env = gymnasium.make("wearlab:Hedging-v0", engine=engine)
    env.reset(seed=0)
    env.step(2)
    _, reward, _, _, info = env.step(1)  # holds a quarter of a unit until the machine fails
    assert info["discount"] == pytest.approx(np.exp(-0.01 * info["duration"]))
    assert -reward == pytest.approx(0.25 * (1 - info["discount"]) / 0.01)


def test_the_vector_environment_resets_on_the_next_step():
    envs = gymnasium.make_vec("wearlab:MakeToStock-v0", 3, max_episode_steps=2)
    first, _ = envs.reset(seed=1)
    steps = [envs.step(np.zeros(3, dtype=int)) for _ in range(5)]
    assert [step[3].all() for step in steps] == [False, True, False, False, True]
    assert not any(step[2].any() for step in steps)
    assert (steps[2][0] == first).all() and not steps[2][1].any() and not steps[2][4]["duration"].any()


def test_the_sb3_environment_resets_on_the_same_step():
    envs = wearlab.make_sb3_env("das-sarkar-9", 3, max_episode_steps=2)
    envs.seed(1)
    first = envs.reset()
    envs.step(np.zeros(3, dtype=int))
    observations, _, dones, infos = envs.step(np.zeros(3, dtype=int))
    assert dones.all() and (observations == first).all()
    assert all(
        info["TimeLimit.truncated"] and info["terminal_observation"][1] > first[0, 1] for info in infos
    )


@pytest.mark.parametrize("actions", [[0, 2], [-1, 0], [0.5, 0], [np.nan, 0], [0], "01"])
def test_illegal_actions_never_reach_the_kernel(actions):
    envs = gymnasium.make_vec("wearlab:MakeToStock-v0", 2)
    envs.reset(seed=0)
    with pytest.raises(wearlab.PolicyError, match="from 0 to 1"):
        envs.step(actions)


@pytest.mark.parametrize("imports", ["wearlab, gymnasium", "gymnasium, wearlab", "wearlab, gymnasium.vector"])
def test_the_ids_are_registered_in_any_order_of_imports(imports):
    script = f"import {imports}; print(gymnasium.spec('Hedging-v0').max_episode_steps)"
    assert subprocess.check_output([sys.executable, "-W", "error", "-c", script], text=True) == "1000\n"


def test_a_scenario_of_another_system_is_refused():
    with pytest.raises(wearlab.ScenarioError, match="Use wearlab:Hedging-v0"):
        gymnasium.make("wearlab:MakeToStock-v0", scenario="hedging")


@pytest.mark.parametrize("kind", ["single", "vector", "sync", "same step", "sb3"])
@pytest.mark.slow
def test_relative_rewards(kind):
    name, copies = "wearlab:RepairReplace-v0", 16
    make = {
        "single": lambda: gymnasium.make(name, engine="compiled"),
        "vector": lambda: gymnasium.make_vec(name, copies, max_episode_steps=50),
        "sync": lambda: gymnasium.make_vec(name, copies, vectorization_mode="sync", max_episode_steps=50),
        "same step": lambda: gymnasium.make_vec(
            name,
            copies,
            vectorization_mode="sync",
            vector_kwargs={"autoreset_mode": "SameStep"},
            max_episode_steps=3,
        ),
        "sb3": lambda: wearlab.make_sb3_env("repair-replace", copies),
    }[kind]
    env, rewards = wearlab.relative_reward(make()), []
    env.seed(0) if kind == "sb3" else None
    env.reset(**({} if kind == "sb3" else {"seed": 0}))
    for _ in range(24_000 if kind == "single" else 1500):
        step = env.step(1 if kind == "single" else np.ones(copies, dtype=int))
        rewards.append(step[1])
    rate = np.mean((step[-1][0] if kind == "sb3" else step[-1])["reward_rate"])
    assert -rate == pytest.approx(10 / (500 * math.gamma(4 / 3)), rel=0.009)  # the Weibull mean
    assert abs(np.mean(rewards)) < 0.1 < np.std(rewards)


@pytest.mark.slow
def test_stock_ppo_trains_in_subprocesses_and_is_scored_exactly():
    plant = wearlab.load("das-sarkar-1")
    envs = SubprocVecEnv([lambda: gymnasium.make("wearlab:MakeToStock-v0", scenario=plant)] * 2)
    model, callback = PPO("MlpPolicy", envs, n_steps=512, seed=0), wearlab.GapCallback(plant, every=1024)
    model.learn(3072, callback=callback)
    envs.close()
    exact = wearlab.evaluate(plant, model)
    assert callback.curve.steps.tolist() == [1024, 2048, 3072] and callback.curve.gap.iloc[-1] == exact.gap
    support.assert_agrees(wearlab.simulate(plant, model), exact, 1e-4)
    sampled = wearlab.evaluate(plant, model, stochastic=True)
    envs, totals = wearlab.make_sb3_env(plant, 2048, reward="cost"), np.zeros(2)
    envs.seed(0)
    observations = envs.reset()
    for step in range(330):
        observations, rewards, _, infos = envs.step(model.predict(observations)[0])
        totals += (step >= 30) * np.array([-rewards.sum(), sum(info["duration"] for info in infos)])
    assert totals[0] / totals[1] == pytest.approx(sampled.cost, rel=0.006)
    with pytest.raises(wearlab.PolicyError, match="shape"):
        wearlab.evaluate("hedging", model)
