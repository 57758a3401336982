"""Starting an environment anywhere, copying it, changing it, and handing it to other libraries."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
import support
from scipy import integrate, stats
from stable_baselines3.common.evaluation import evaluate_policy

import wearlab
from wearlab.systems import catalog

ENGINES = ["simpy", "compiled"]
FIELDS = {
    "das-sarkar-1": {"stock": 2, "count": 7},
    "single-buffer-3": {"condition": 4, "level": 2.5},
    "multi-buffer-feeder": {"condition": 3, "levels": [2, 11]},
    "repair-replace": {"failures": 3, "age": 812.5},
    "hedging": {"up": 0, "surplus": -3.25},
}


def make(scenario, copies=None, **options):
    plant = wearlab.load(scenario)
    name = f"wearlab:{catalog.environment_id(plant.system)}"
    if copies:
        return gymnasium.make_vec(name, copies, scenario=plant, **options)
    return gymnasium.make(name, scenario=plant, **options)


def path(env, steps=60):
    actions = np.random.default_rng(0).integers(env.action_space.n, size=steps)
    return [(*step[0], step[1], step[4]["duration"]) for step in map(env.step, actions)]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("preset", FIELDS)
def test_reset_starts_at_the_given_fields(preset, engine):
    env, grid = make(preset, engine=engine, render_mode="ansi"), wearlab.load(preset).grid
    observation, _ = env.reset(seed=0, options=FIELDS[preset])
    given = np.hstack(list(FIELDS[preset].values()))
    assert (grid.scaling[0] + grid.scaling[1] * observation)[: len(given)] == pytest.approx(given)
    assert f" {given[1]:g}" in env.render()
    path(env)


@pytest.mark.parametrize(
    ("preset", "options", "message"),
    [
        ("das-sarkar-1", {"stok": 1}, "Did you mean 'stock'"),
        ("das-sarkar-1", {"stock": 0.5}, "whole number from 1 to 3"),
        ("das-sarkar-1", {"count": 5000}, "No machine"),
        ("multi-buffer-feeder", {"levels": [1, 2, 3]}, "list of 2"),
        ("repair-replace", {"age": 3000}, "below max_age"),
        ("hedging", {"surplus": np.nan}, "must be a number"),
    ],
)
def test_impossible_starts_are_refused(preset, options, message):
    with pytest.raises(wearlab.WearlabError, match=message):
        make(preset).reset(options=options)


@pytest.mark.parametrize("count", [1, 9, 30])
@pytest.mark.slow
def test_the_hidden_age_and_life_have_their_conditional_law(count):
    """n gamma units sum to a gamma, so the chance of surviving one more is a ratio of two integrals."""
    life = stats.gamma(8, scale=12.5)

    def surviving(units):
        return integrate.quad(
            lambda age: stats.gamma.pdf(age, 8 * units, scale=1.25) * life.sf(age), 0, 600, epsabs=0
        )[0]

    envs = make("das-sarkar-1", 200_000)
    envs.reset(seed=0, options={"stock": 1, "count": count})
    counts = envs.step(np.zeros(200_000, dtype=int))[0][:, 1] * wearlab.load("das-sarkar-1").count_max
    assert np.mean(counts > 1.5) == pytest.approx(surviving(count + 1) / surviving(count), abs=0.004)


def test_the_hidden_demand_clock_is_in_equilibrium():
    plant = wearlab.load("das-sarkar-1", demand_interval=10, production_time=3, time_to_failure=500)
    envs = make(plant, 100_000)
    envs.reset(seed=0, options={"stock": 1, "count": 2})
    assert np.mean(envs.step(np.zeros(100_000, dtype=int))[0][:, 0] < 0.5) == pytest.approx(0.3, abs=0.005)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("preset", FIELDS)
def test_a_copy_replays_the_future_until_it_gets_its_own(preset, engine):
    env = make(preset, engine=engine)
    env.reset(seed=1)
    path(env, 7)
    twins = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    others = [copy.deepcopy(env) for _ in range(3)]
    for other, seed in zip(others, (5, 5, 6), strict=True):
        other.np_random = np.random.default_rng(seed)
    future, (first, same, second) = path(env), map(path, others)
    assert [path(twin) for twin in twins] == [future, future] and future != first == same != second


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.slow
def test_a_reseeded_copy_has_a_life_of_its_own(engine):
    life = {"dist": "uniform", "low": 0, "high": 100}
    plant = wearlab.load("das-sarkar-1", observe="age", production_time=10, time_to_failure=life)
    env, rng, failures = make(plant, engine=engine).unwrapped, np.random.default_rng(0), 0
    env.reset(seed=0, options={"stock": 1, "age": 60})
    for _ in range(2000):
        twin = copy.deepcopy(env)
        twin.np_random = rng
        failures += twin.step(0)[4]["duration"] > 10.001
    assert failures / 2000 == pytest.approx(0.25, abs=0.035)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
def test_the_vector_environment_matches_gymnasiums_own(mode):
    ours = make("repair-replace", 3, max_episode_steps=4, autoreset_mode=mode)
    theirs = gymnasium.vector.SyncVectorEnv(
        [lambda: make("repair-replace", engine="compiled", max_episode_steps=4)] * 3, autoreset_mode=mode
    )
    logs = []
    for envs in (ours, theirs):
        log = [envs.reset(seed=[7, 8, 7])[0]]
        for step in range(14):
            *outcome, truncated, _ = envs.step(np.array([0, step % 2, 0]))
            log += [*outcome, truncated]
            mask = truncated * (mode == "Disabled") | np.array([step == 1, False, False])
            if mask.any():
                log.append(envs.reset(seed=[None, None, step], options={"reset_mask": mask})[0])
        logs.append(np.hstack([np.ravel(each) for each in log]))
    assert logs[0].tolist() == logs[1].tolist()


@pytest.mark.parametrize("steps", [0, -2, 2.5, "10"])
def test_a_bad_episode_length_is_refused(steps):
    with pytest.raises(wearlab.WearlabError, match="max_episode_steps"):
        wearlab.make_sb3_env("hedging", 2, max_episode_steps=steps)


def test_a_new_scenario_takes_effect_at_once_and_only_where_it_is_set():
    envs = wearlab.make_sb3_env("repair-replace", 3, reward="cost")
    envs.reset()
    envs.step(np.zeros(3, dtype=int))
    envs.set_attr("scenario", wearlab.load("repair-replace", replacement_cost=500), indices=[0])
    envs.set_attr("replacement_cost", 70, indices=2)
    envs.set_attr("tag", "mine", indices=1)
    assert envs.get_attr("replacement_cost") == [500, 10, 70] and envs.get_attr("tag", 1) == ["mine"]
    assert envs.step(np.array([0, 1, 1]))[0][0, 0] == pytest.approx(3 / 19)
    assert (-envs.step(np.ones(3, dtype=int))[1]).tolist() == [500, 10, 70]
    envs.seed(0)
    envs.set_options([{"failures": 5}, {}, {"age": 300}])
    assert envs.reset()[[0, 2], [0, 1]] == pytest.approx([5 / 19, 0.1])
    assert (-envs.step(np.ones(3, dtype=int))[1]).tolist() == [500, 10, 70]
    with pytest.raises(wearlab.ScenarioError):
        envs.set_attr("scenario", "hedging")
    single = make("repair-replace", reward="cost")
    single.reset(seed=0)
    single.set_wrapper_attr("scenario", wearlab.load("repair-replace", replacement_cost=500))
    assert single.step(1)[1] == -500


@pytest.mark.filterwarnings("error")
def test_episode_statistics():
    envs = wearlab.make_sb3_env("repair-replace", 2, max_episode_steps=6, reward="cost")
    always = type("Always", (), {"predict": lambda self, obs, **_: (np.ones(len(obs), dtype=int), None)})()
    assert evaluate_policy(always, envs, 4, return_episode_rewards=True) == ([-60] * 4, [6] * 4)


def test_pictures_show_the_state():
    envs = make("multi-buffer-feeder", 2, render_mode="rgb_array")
    envs.reset(seed=0, options={"levels": [[0, 0], [5, 20]]})
    empty, full = envs.render()
    assert empty.dtype == np.uint8 and empty.shape[2] == 3 and full.mean() < empty.mean()


@pytest.mark.slow
def test_torchrl():
    from torchrl.envs import GymEnv, GymWrapper

    assert GymEnv("wearlab:RepairReplace-v0", replacement_cost=7).rollout(3)["next", "reward"].shape == (3, 1)
    assert GymWrapper(make("repair-replace", 4, autoreset_mode="SameStep")).rollout(3).shape == (4, 3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_minari_keeps_the_durations_and_the_scenario(tmp_path, monkeypatch):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    plant = support.make_to_stock(3)
    env = minari.DataCollector(wearlab.relative_reward(make(plant, max_episode_steps=5)), record_infos=True)
    env.reset(seed=0)
    durations = [env.step(0)[4]["duration"] for _ in range(5)]
    data = env.create_dataset("wear/test-v0")
    assert data[0].infos["duration"].tolist() == [0, *durations]
    assert data.recover_environment().unwrapped.scenario == plant


def test_a_new_plant_takes_no_draws_from_the_old_ones_laws():
    """Kernels draw some times in blocks, ahead of their use."""
    steady = {"time_to_failure": 1e6, "demand_interval": 1e-2, "stock_max": 9, "restart_level": 8}
    envs = wearlab.make_sb3_env(wearlab.load("das-sarkar-1", production_time=2, **steady), 2)
    envs.reset()
    envs.set_attr("production_time", 7, indices=[1])
    assert [info["duration"] for info in envs.step(np.zeros(2, dtype=int))[3]] == [2, 7]
