"""Anyone's agent gets its right score, or a refusal whose mend leads to it."""

import random

import gymnasium
import numpy as np
import pytest
import support
import torch
from gymnasium import wrappers
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecNormalize

import wearlab

PLANT = wearlab.load("das-sarkar-1", repair_cost=8)
TOP = PLANT.count_max
# Never idle, and with like stops: its cost varies so little that a slow agent's short run shows a 1% bias.
STEADY = wearlab.load(
    PLANT,
    **{"demand_interval.mean": 3},
    lost_sale_cost=0.01,
    repair_time=12,
    maintenance_time=12,
    repair_cost=2.5,
)


def make(plant=PLANT, **options):
    return gymnasium.make("wearlab:MakeToStock-v1", scenario=plant, engine="compiled", **options)


def gap(limit, plant=PLANT):
    return wearlab.evaluate(plant, f"limits:{limit}").gap


def rigged(env, cut, kind=PPO, column=1, **options):
    """A model that maintains where what it sees in this column is above `cut`."""
    model = kind("MlpPolicy", env, policy_kwargs={"net_arch": []}, seed=0, **options)
    set_cut(model, cut, column)
    return model


def set_cut(model, cut, column=1):
    layer = model.policy.q_net.q_net[0] if isinstance(model, DQN) else model.policy.action_net
    with torch.no_grad():
        layer.weight[:], layer.bias[:] = 0, 0
        layer.weight[1, column], layer.bias[1] = 100, -100 * float(cut)


def reloaded(model, folder, **options):
    model.save(folder / "model")
    return type(model).load(folder / "model", **options)


class Remembers:
    """Maintains one unit after it has seen the third."""

    def predict(self, observations, state=None, episode_start=None, deterministic=True):
        now = np.rint(observations[:, 1] * TOP)
        before = np.zeros(len(now)) if state is None else state * ~episode_start
        return (before == 3) & (now == 4), now


class RemembersByRow:
    before = 0

    def predict(self, observations):
        before, self.before = self.before, np.rint(observations[:, 1] * TOP)
        return (before == 3) & (self.before == 4)


class RemembersInside:
    before = 0

    def predict(self, observation):
        before, self.before = self.before, round(float(observation[1]) * TOP)
        return int(before == 3 and self.before == 4)


@pytest.mark.parametrize(
    "agent",
    [
        lambda obs: obs[:, 1] * TOP > 3.5,
        lambda obs: obs[1] * TOP > 3.5,
        lambda observation: int(observation[0, 1] * TOP > 3.5),
        type(
            "Scores", (), {"predict": lambda self, x: np.stack([0 * x[:, 1] + 3.5, x[:, 1] * TOP], axis=1)}
        )(),
    ],
)
def test_agents_of_any_calling_form(agent):
    assert wearlab.evaluate(PLANT, agent).gap == gap(4)


def test_a_torch_module_gives_scores_and_logits():
    network = torch.nn.Sequential(torch.nn.Dropout(0.5), torch.nn.Linear(2, 2)).double()
    with torch.no_grad():
        network[1].weight[:], network[1].bias[:] = torch.tensor([[0, 0], [0, TOP]]), torch.tensor([0, -3.5])
    assert wearlab.evaluate(PLANT, network).gap == gap(4) and network.training

    def logistic(count):
        chance = 1 / (1 + np.exp(3.5 - count))
        return np.stack([1 - chance, chance], axis=1)

    exact = wearlab.evaluate(PLANT, logistic, stochastic=True)
    assert wearlab.evaluate(PLANT, network, stochastic=True).cost == pytest.approx(exact.cost, rel=1e-6)
    support.assert_agrees(wearlab.simulate(PLANT, network, stochastic=True, decisions=1_000_000), exact)
    for module, message in ((torch.nn.Module(), "no forward"), (torch.nn.GRU(2, 2), "recurrent")):
        with pytest.raises(wearlab.PolicyError, match=message):
            wearlab.evaluate(PLANT, module)


@pytest.mark.parametrize("agent", [Remembers(), RemembersInside(), RemembersByRow()])
@pytest.mark.slow
def test_a_memory_is_refused_by_evaluate_and_carried_by_simulate(agent):
    with pytest.raises(wearlab.PolicyError, match=r"keeps a state.*Use simulate"):
        wearlab.evaluate(PLANT, agent)
    run = wearlab.simulate(STEADY, agent, decisions=20_000 if isinstance(agent, RemembersInside) else 100_000)
    support.assert_agrees(run, wearlab.evaluate(STEADY, "limits:4"), width=0.01)
    assert run.gap_low < run.gap < run.gap_high and run.gap == pytest.approx(gap(4, STEADY), abs=0.02)


@pytest.mark.parametrize("kind", ["agent", "function", "scalar"])
@pytest.mark.slow
def test_a_policy_that_samples_is_asked_afresh(kind):
    rng, scalar = np.random.default_rng(0), random.Random(0)
    policy = {
        "agent": lambda obs: rng.random(len(obs)) < 0.2,
        "function": lambda count: rng.random(len(count)) < 0.2,
        "scalar": lambda: scalar.random() < 0.2,
    }[kind]
    with pytest.raises(wearlab.PolicyError, match="samples"):
        wearlab.evaluate(PLANT, policy)
    run = wearlab.simulate(PLANT, policy, decisions=60_000 if kind == "scalar" else 1_000_000)
    exact = wearlab.evaluate(PLANT, lambda: [0.8, 0.2], stochastic=True)
    support.assert_agrees(run, exact, width=0.02 if kind == "scalar" else 0.005)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["compiled", "simpy"])
def test_drawn_actions_under_discounting(engine):
    plant = support.steady_hedging(0)
    policy = support.hedging_at(plant, 6)
    decisions = {"compiled": 400_000, "simpy": 100_000}[engine]
    asked, table = (
        wearlab.simulate(plant, policy, stochastic=True, decisions=decisions, engine=engine),
        wearlab.simulate(plant, policy, decisions=10_000_000),
    )
    support.assert_agrees(asked, table, slack=0.001)


class Shaped(gymnasium.Wrapper):
    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return observation, reward / 10 + 1, *rest


class Swapped(gymnasium.ActionWrapper):
    def action(self, action):
        return 1 - action


class Shielded(gymnasium.Wrapper):
    worn = False

    def step(self, action):
        outcome = self.env.step(1 if self.worn else action)
        self.worn = outcome[0][1] * TOP > 7.5
        return outcome


def test_a_live_models_wrappers_are_used(tmp_path):
    def wrapped():
        return Shaped(wrappers.RescaleObservation(make(), np.float32(-1), np.float32(1)))

    model = rigged(make_vec_env(wrapped, 2), 2 * 3.5 / TOP - 1)
    found = wearlab.evaluate(PLANT, model)
    assert found.gap == wearlab.evaluate(PLANT, model.policy).gap == gap(4) and not found.warnings
    loaded = reloaded(model, tmp_path)
    with pytest.raises(wearlab.PolicyError, match="transform="):
        wearlab.evaluate(PLANT, loaded)
    assert wearlab.evaluate(PLANT, loaded, transform=lambda obs: 2 * obs - 1).gap == gap(4)
    assert wearlab.breakdown(PLANT, loaded, transform=lambda obs: 2 * obs - 1)["count"].max() == 4
    swapped = rigged(Swapped(make()), 0)
    set_cut(swapped, -1)
    assert wearlab.evaluate(PLANT, swapped).gap == gap("never")


@pytest.mark.parametrize(
    "wrap",
    [
        lambda: wrappers.FlattenObservation(wrappers.FrameStackObservation(make(), 2)),
        lambda: wrappers.DelayObservation(make(), 1),
        lambda: wrappers.StickyAction(make(), 0.25),
        lambda: Shielded(make()),
        lambda: VecFrameStack(wearlab.make_sb3_env(PLANT, 2), 2),
    ],
)
def test_wrappers_with_a_memory_are_refused(wrap):
    with pytest.raises(wearlab.PolicyError, match=r"simulate\(env, model\)"):
        wearlab.evaluate(PLANT, rigged(wrap(), 0.1))


@pytest.mark.parametrize("kind", [PPO, DQN])
@pytest.mark.slow
def test_a_normaliser_is_used_and_its_loss_is_noticed(kind, tmp_path):
    env = VecNormalize(wearlab.make_sb3_env(PLANT, 8))
    model = rigged(env, 0, kind, **({"n_steps": 16} if kind is PPO else {})).learn(128)
    set_cut(model, env.normalize_obs(np.array([0, 3.5 / TOP]))[1])
    assert wearlab.evaluate(PLANT, model).gap == wearlab.evaluate(PLANT, model.policy).gap == gap(4)
    raw = wearlab.make_sb3_env(PLANT, 8)
    for lost in (reloaded(model, tmp_path), reloaded(model, tmp_path, env=VecNormalize(raw))):
        with pytest.raises(wearlab.PolicyError, match="normaliser"):
            wearlab.evaluate(PLANT, lost)
        assert wearlab.evaluate(PLANT, lost, transform=env.normalize_obs).gap == gap(4)
    with pytest.raises(wearlab.PolicyError, match="normaliser"):
        wearlab.simulate(raw, model)


@pytest.mark.parametrize("kind", [PPO, DQN])
@pytest.mark.parametrize("rewards_normalised", [False, True])
def test_a_model_without_an_observation_normaliser_reloads_freely(kind, rewards_normalised, tmp_path):
    env = wearlab.make_sb3_env(PLANT, 8)
    env = VecNormalize(env, norm_obs=False) if rewards_normalised else env
    model = rigged(env, 0, kind, **({"n_steps": 8} if kind is PPO else {})).learn(64)
    set_cut(model, 3.5 / TOP)
    assert (
        wearlab.evaluate(PLANT, model).gap == wearlab.evaluate(PLANT, reloaded(model, tmp_path)).gap == gap(4)
    )


def test_gymnasiums_normaliser_is_frozen():
    env = wrappers.NormalizeObservation(make())
    model = rigged(env, 0, n_steps=64).learn(64)
    count = env.obs_rms.count
    set_cut(model, (3.5 / TOP - env.obs_rms.mean[1]) / np.sqrt(env.obs_rms.var[1]))
    assert wearlab.evaluate(PLANT, model).gap == gap(4) and env.obs_rms.count == count


def test_an_agent_keeps_its_training_scale(tmp_path):
    longer = wearlab.load(PLANT, time_to_failure={"dist": "weibull", "shape": 2, "mean": 100})
    model = rigged(wearlab.make_sb3_env(PLANT, 2), 3.5 / TOP)
    assert longer.count_max != TOP
    for each in (model, reloaded(model, tmp_path)):
        found = wearlab.evaluate(longer, each)
        assert found.gap == gap(4, longer) and "another time_to_failure" in found.warnings[0]
        with pytest.raises(wearlab.PolicyError, match="trained on make-to-stock"):
            wearlab.evaluate("single-buffer-3", each)
    assert wearlab.evaluate(longer, lambda obs: obs[:, 1] * TOP > 3.5, trained_on=PLANT).gap == gap(4, longer)
    larger = wearlab.load(PLANT, stock_max=5)
    with pytest.raises(wearlab.PolicyError, match="trained_on="):
        wearlab.evaluate(larger, model)
    assert wearlab.evaluate(larger, model, trained_on=PLANT).gap == gap(4, larger)


def test_the_gap_callback_scores_the_models_own_scenario():
    model = rigged(wearlab.make_sb3_env(PLANT, 2), 3.5 / TOP, n_steps=32, learning_rate=0)
    with pytest.raises(wearlab.PolicyError, match="repair_cost"):
        model.learn(64, callback=wearlab.GapCallback("das-sarkar-1"))
    own, other = wearlab.GapCallback(), wearlab.GapCallback("das-sarkar-1", trained_on=PLANT)
    model.learn(64, callback=[own, other])
    assert (own.curve.gap.item(), other.curve.gap.item()) == (gap(4), gap(4, "das-sarkar-1"))


def test_the_best_model_is_chosen_by_cost_per_unit_of_time(tmp_path):
    model = rigged(wearlab.make_sb3_env(PLANT, 2), 0, n_steps=32, learning_rate=0)
    keeper = wearlab.BestModelCallback(every=10**6, save=tmp_path / "best")
    for limit in (9, 5, 2):
        set_cut(model, (limit - 0.5) / TOP)
        model.learn(64, callback=keeper, reset_num_timesteps=False)
    keeper.restore()
    assert keeper.best_steps == 128 and len(keeper.curve) == 3
    assert (
        wearlab.evaluate(PLANT, model).gap
        == wearlab.evaluate(PLANT, PPO.load(tmp_path / "best")).gap
        == gap(5)
    )


@pytest.mark.slow
def test_masks_and_recurrent_models_are_simulated_in_their_environment():
    from sb3_contrib import MaskablePPO, RecurrentPPO
    from sb3_contrib.common.wrappers import ActionMasker

    env = DummyVecEnv([lambda: ActionMasker(make(STEADY), lambda _: np.array([True, False]))] * 16)
    masked = rigged(env, -1, MaskablePPO)
    with pytest.raises(wearlab.PolicyError, match="masks"):
        wearlab.evaluate(STEADY, masked)
    run = wearlab.simulate(env, masked, decisions=15_000)
    support.assert_agrees(run, wearlab.evaluate(STEADY, "never"), width=0.02)
    recurrent = RecurrentPPO("MlpLstmPolicy", make(STEADY), policy_kwargs={"lstm_hidden_size": 4}, seed=0)
    with pytest.raises(wearlab.PolicyError, match="keeps a state"):
        wearlab.evaluate(STEADY, recurrent)
    recurrent.policy.action_net.bias.data[0] = 50
    for place in (STEADY, wearlab.make_sb3_env(STEADY, 16)):
        run = wearlab.simulate(place, recurrent, decisions=15_000)
        support.assert_agrees(run, wearlab.evaluate(STEADY, "never"), width=0.02)


def stacked(**options):
    return wrappers.FrameStackObservation(wrappers.TransformReward(make(STEADY, **options), np.sign), 2)


def by_frames(obs):
    counts = np.rint(obs.reshape(len(obs), 2, 2)[:, :, 1] * TOP)
    return (counts == [3, 4]).all(axis=1)


@pytest.mark.parametrize(
    ("open_env", "decisions"),
    [
        (lambda: stacked(max_episode_steps=5), 15_000),
        (lambda: gymnasium.vector.SyncVectorEnv([stacked] * 3, autoreset_mode="Disabled"), 15_000),
        (lambda: SubprocVecEnv([stacked] * 2, "fork"), 8_000),
        (lambda: VecFrameStack(wearlab.make_sb3_env(STEADY, 100, max_episode_steps=5), 2), 150_000),
    ],
)
@pytest.mark.slow
def test_a_wrapped_environment_gives_the_plants_true_cost(open_env, decisions):
    """Neither the rewards, nor episodes that each begin with a new machine, may show in it."""
    env = open_env()
    run = wearlab.simulate(env, by_frames, decisions=decisions)
    support.assert_agrees(
        run, wearlab.evaluate(STEADY, "limits:4"), width=0.003 * (150_000 / decisions) ** 0.5
    )
    if isinstance(env, gymnasium.Env):
        assert [env.step(0)[3] for _ in range(5)] == [False] * 4 + [True]
    env.close()


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
@pytest.mark.slow
def test_a_discounted_environment_gives_the_cost_from_the_start_state(mode):
    plant = support.steady_hedging(0)
    policy = support.hedging_at(plant, 6)
    env = gymnasium.make_vec(
        "wearlab:Hedging-v1", 2000, scenario=plant, max_episode_steps=7, autoreset_mode=mode
    )
    run = wearlab.simulate(wearlab.relative_reward(env), support.as_agent(policy), decisions=500_000)
    support.assert_agrees(run, wearlab.simulate(plant, policy, decisions=10_000_000), slack=0.001)


def test_an_environment_must_hold_one_plant():
    mixed = wearlab.make_sb3_env(PLANT, 2)
    mixed.set_attr("repair_cost", 50, indices=1)
    for env, message in (
        (gymnasium.make("CartPole-v1"), "not one of wearlab's"),
        (mixed, "different scenarios"),
    ):
        with pytest.raises(wearlab.WearlabError, match=message):
            wearlab.simulate(env, "never")
