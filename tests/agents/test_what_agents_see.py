"""An agent is shown what it saw in training; or it is refused, and the mend gives the right cost."""

import io
from functools import cache

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium.spaces import Box, Discrete, MultiDiscrete
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

import wearlab


class Filter(wearlab.Model):
    """It clogs a little in each period, by chance. Changing it at a limit has a cost in closed form."""

    price: float = 6
    top: int = 10
    costs = ("upkeep",)

    def fields(self):
        return {"clog": range(self.top + 1)}

    def actions(self):
        return ("keep", "change")

    def step(self, state, action, chance, tally):
        tally.upkeep += self.price if action else state.clog
        state.clog = 0 if action else min(state.clog + chance.flip(0.5), self.top)
        return 1


def at_limit(limit, price=6):
    """Two periods at each level below it, and one to change."""
    return pytest.approx((limit * (limit - 1) + price) / (2 * limit + 1))


def make(plant):
    return gymnasium.make("wearlab:Model-v1", scenario=plant)


def rigged(env, cut):
    """A model that stops the plant where the last number that it sees is above `cut`."""
    model = PPO("MlpPolicy", env, policy_kwargs={"net_arch": []}, n_steps=4, batch_size=4, learning_rate=0)
    with torch.no_grad():
        layer = model.policy.action_net
        layer.weight[:], layer.bias[:] = 0, 0
        layer.weight[1, -1], layer.bias[1] = 100, -100 * cut
    return model


def reloaded(model, **options):
    model.save(file := io.BytesIO())
    return PPO.load(file, **options)


def cost(plant, agent, **options):
    return wearlab.evaluate(plant, agent, **options).cost


def refused(message, plant, agent, **options):
    with pytest.raises(wearlab.PolicyError, match=message):
        wearlab.evaluate(plant, agent, **options)


class Scaled(gymnasium.ObservationWrapper):
    def __init__(self, env, factor=None):
        super().__init__(env)
        self.observation_space, self.factor = Box(0, 100, (1,)), factor

    def observation(self, seen):
        return seen * self.factor


class AtRunTime(Scaled):
    """The clog over the price."""

    def observation(self, seen):
        return seen * 10 / self.get_wrapper_attr("scenario").price


class AtFirst(Scaled):
    def __init__(self, env):
        super().__init__(env, 10 / env.unwrapped.scenario.price)


def in_closure(env):
    plant = env.unwrapped.scenario
    return gymnasium.wrappers.TransformObservation(env, lambda o: o * 10 / plant.price, Box(0, 100, (1,)))


def as_argument(env):
    return Scaled(env, 10 / env.unwrapped.scenario.price)


@pytest.mark.slow
@pytest.mark.parametrize("wrap", [AtRunTime, AtFirst, in_closure, as_argument])
def test_a_wrapper_that_reads_the_scenario_serves_only_its_own_plant(wrap):
    model = rigged(DummyVecEnv([lambda p=p: wrap(make(Filter(price=p))) for p in (4, 12)]), 0.45)
    assert cost(Filter(price=4), model) == at_limit(2, 4) and cost(Filter(price=12), model) == at_limit(6, 12)
    other = Filter(price=8)
    refused("simulate.*transform=", other, model)
    refused("simulate.*transform=", other, model, trained_on=Filter(price=4))
    assert cost(other, model, transform=lambda obs: obs * 10 / 8) == at_limit(4, 8)
    if wrap is not as_argument:
        refused("reads its scenario", other, rigged(wrap(make(Filter(price=4))), 0.45))


@pytest.mark.slow
def test_the_other_mend_is_an_environment_of_that_plant():
    model, other = rigged(AtRunTime(make(Filter(price=4))), 0.45), Filter(price=8)
    run = wearlab.simulate(AtRunTime(make(other)), model, decisions=100)
    right = wearlab.simulate(make(other), lambda clog: clog >= 4, decisions=100)
    assert run.cost == right.cost


def test_scores_that_are_probabilities_are_not_taken_for_logits():
    def agent(obs):
        changes = np.where(obs[..., 0] > 0.25, 1.0, 0.0)
        return np.stack([1 - changes, changes], axis=-1)

    assert cost(Filter(), agent, stochastic=True) == at_limit(3)
    runs = (wearlab.simulate(make(Filter()), agent, decisions=100, stochastic=each) for each in (True, False))
    assert next(runs).cost == next(runs).cost


def test_a_fixed_wrapper_serves_any_plant_unless_the_copies_differ():
    alike, unlike = (
        rigged(DummyVecEnv([lambda f=f: Scaled(make(Filter()), f) for f in factors]), 2.5)
        for factors in ((10, 10), (10, 20))
    )
    assert cost(Filter(price=9), alike) == at_limit(3, 9)
    refused("differ", Filter(), unlike)


class Logged(gymnasium.Wrapper):
    """It cannot be copied, and halves what is seen."""

    def __init__(self, env):
        super().__init__(env)
        self.numbers = (number for number in range(9))

    def step(self, action):
        seen, *rest = self.env.step(action)
        return seen / 2, *rest


class Reversed(gymnasium.ActionWrapper):
    def action(self, action):
        return 1 - action


def test_a_wrapper_that_cannot_be_tried_is_refused():
    apart = SubprocVecEnv([lambda: make(Filter()), lambda: Logged(make(Filter()))], "fork")
    for env in (Logged(make(Filter())), apart):
        refused("cannot be tried.*transform=", Filter(), model := rigged(env, 0.175))
        assert cost(Filter(), model, transform=lambda obs: obs / 2) == at_limit(4)
    apart.close()


def test_a_transform_does_not_hide_a_wrapper_of_the_actions():
    model = rigged(Reversed(gymnasium.wrappers.DelayObservation(make(Filter()), 1)), -0.25)
    assert cost(Filter(), model, transform=lambda obs: -obs) == at_limit(3)


SHORT, LONG, LONGER = (
    wearlab.load("das-sarkar-1", **{"time_to_failure.mean": mean}) for mean in (60, 150, 220)
)
CUT = 0.11


@cache
def on_scale(plant, home):
    return cost(plant, f"limits:{int(CUT * home.count_max) + 1}")


def make_to_stock(plant):
    return lambda: gymnasium.make("wearlab:MakeToStock-v1", scenario=plant)


@pytest.mark.slow
@pytest.mark.parametrize("how", ["at once", "in turn"])
def test_each_of_several_plants_keeps_its_own_scale_when_saved(how):
    envs = wearlab.make_sb3_env(SHORT, 2)
    model = rigged(envs, CUT)
    if how == "in turn":
        model.learn(8)
    envs.set_attr("scenario", LONG, indices=1 if how == "at once" else None)
    model.learn(8, callback=wearlab.GapCallback(LONG) if how == "in turn" else None)
    for each in (model, reloaded(model)):
        assert [cost(plant, each) for plant in (SHORT, LONG)] == [
            on_scale(SHORT, SHORT),
            on_scale(LONG, LONG),
        ]
        refused("several scales.*trained_on=", LONGER, each)
        assert cost(LONGER, each, trained_on=LONG) == on_scale(LONGER, LONG)


def test_a_saved_model_of_several_environments_knows_only_the_first():
    model = rigged(DummyVecEnv([make_to_stock(SHORT), make_to_stock(LONG)]), CUT).learn(8)
    assert cost(LONG, model) == on_scale(LONG, LONG) != on_scale(LONG, SHORT)
    loaded = reloaded(model)
    assert cost(SHORT, loaded) == on_scale(SHORT, SHORT)
    refused("first one's scenario.*trained_on=", LONG, loaded)
    assert cost(LONG, loaded, trained_on=LONG) == on_scale(LONG, LONG)


def test_a_plant_that_was_never_played_was_not_seen():
    model = rigged(envs := wearlab.make_sb3_env(SHORT, 2), CUT).learn(8)
    envs.set_attr("scenario", LONG)
    for each in (model, reloaded(model), reloaded(model, env=wearlab.make_sb3_env(LONG))):
        assert cost(LONG, each) == on_scale(LONG, SHORT)


def test_a_transform_on_another_scale_needs_that_scale_named():
    model = rigged(wearlab.make_sb3_env(SHORT), 2 * CUT)
    refused("trained_on=", LONG, model, transform=lambda obs: 2 * obs)
    assert cost(LONG, model, transform=lambda obs: 2 * obs, trained_on=SHORT) == on_scale(LONG, SHORT)


def test_a_field_with_another_range_or_actions_in_another_order():
    class Deeper(Filter):
        def fields(self):
            return {"clog": range(21)}

    class Backwards(Filter):
        def actions(self):
            return ("change", "keep")

    model = rigged(make(Filter()), 0.25)
    for each in (model, reloaded(model)):
        refused("clog = 0 to 10.*trained_on=", Deeper(), each)
        assert cost(Deeper(), each, trained_on=Filter()) == at_limit(3)
        refused("'keep' is action 0", Backwards(), each, trained_on=Filter())


class Shifted(gymnasium.ActionWrapper):
    def __init__(self, env, space):
        super().__init__(env)
        self.action_space = space

    def action(self, action):
        assert action in self.action_space
        return action - self.action_space.start


def counted_from(first):
    env = Shifted(make(Filter()), Discrete(2, start=first))
    return gymnasium.wrappers.TransformObservation(env, lambda o: round(10 * o[0]) + 5, Discrete(11, start=5))


def test_spaces_that_do_not_start_at_zero():
    first = -1

    def simulated(env, agent):
        return wearlab.simulate(env, agent, decisions=100).cost

    plain = simulated(make(Filter()), lambda obs: obs[:, 0] > 0.25)
    assert simulated(counted_from(first), lambda obs: first + (obs >= 8)) == plain
    assert simulated(counted_from(first), lambda obs: np.stack([7.5 - obs, obs - 7.5], axis=-1)) == plain
    assert simulated(counted_from(first), lambda clog: clog >= 3) == plain
    with pytest.raises(wearlab.PolicyError, match=f"from {first} to {first + 1}"):
        simulated(counted_from(first), lambda obs: obs * 0 + first + 2)


def test_an_agent_that_counts_from_one_needs_its_wrapper():
    class FromOne:
        action_space = Discrete(2, start=1)

        def predict(self, obs):
            return 1 + (obs[:, 0] > 2)

    refused(r"from 1 to 2.*simulate\(env", Filter(), FromOne())
    with pytest.raises(wearlab.PolicyError, match="from 1 to 2"):
        wearlab.simulate(make(Filter()), FromOne())


def test_a_vector_of_actions_that_does_not_start_at_zero():
    def line():
        return gymnasium.make("wearlab:Line-v1")

    def rule(obs):
        return (obs[:, :2] > 0.5).astype(int)

    shifted = Shifted(line(), MultiDiscrete(line().action_space.nvec, start=[1, -3]))
    found = wearlab.simulate(shifted, lambda obs: rule(obs) + np.array([1, -3]), decisions=100)
    assert found.cost == wearlab.simulate(line(), rule, decisions=100).cost


def near_the_top(obs):
    return obs[:, 0] > 0.75


@pytest.mark.slow
@pytest.mark.parametrize("jobs", [1, 2])
def test_studies_take_a_transform_and_a_scale_and_tell_them_apart(jobs, tmp_path, monkeypatch):
    monkeypatch.setattr("wearlab.experiments.reports.study_report.write_study_report", lambda *_: None)

    def costs(**options):
        policies = {"one": near_the_top, "two": near_the_top, "rule": lambda clog: clog >= 2}
        table = wearlab.bench(
            Filter(top=20), agents=[], policies=policies, decisions=100, out=tmp_path, jobs=jobs, **options
        )
        return table.set_index("policy").cost[list(policies)].tolist()

    assert costs(transform=lambda obs: 3 * obs) == [at_limit(6), at_limit(6), at_limit(2)]
    by_name = {"transform": {"one": lambda obs: 4 * obs}, "trained_on": {"two": Filter()}}
    assert costs(**by_name) == [at_limit(4), at_limit(8), at_limit(2)]
    written = {path: path.stat().st_mtime_ns for path in (tmp_path / "jobs").iterdir()}
    costs(**by_name)
    assert written == {path: path.stat().st_mtime_ns for path in written}
    assert costs(transform=by_name["transform"], trained_on=Filter())[0] == at_limit(2)


def test_a_sweep_takes_them_for_a_loaded_model_and_for_a_learner():
    loaded = reloaded(rigged(Scaled(make(Filter()), 10), 2.5))
    options = {"transform": lambda obs: 10 * obs, "trained_on": Filter(), "decisions": 100}
    for entry in ({"policies": {"mine": loaded}}, {"agents": {"mine": lambda *_: loaded}}):
        table = wearlab.sweep(Filter(), {"top": [10, 15]}, **entry, **options)
        assert table[table.policy == "mine"].cost.tolist() == [at_limit(3)] * 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transform": abs}, "has none"),
        ({"transform": {"rul": abs}}, "none of your policies"),
        ({"trained_on": {"rule": "das-sarkar-2"}}, "leave them out"),
        ({"transform": {"rule": 3}}, "must be a function"),
    ],
)
def test_options_that_no_agent_takes_are_refused(options, message):
    with pytest.raises(wearlab.PolicyError, match=message):
        wearlab.bench("das-sarkar-1", agents=[], policies={"rule": "limits:5"}, **options)
