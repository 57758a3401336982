"""Families: their environments against their members', and what a policy sees on a member."""

import copy
import functools
import pickle

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hidden_models import Tool
from scipy import stats

import wearlab
from wearlab import Family, Real
from wearlab.envs.family_rewards import RateByKeys
from wearlab.envs.members import ShownKeys
from wearlab.sim.kernels import members
from wearlab.systems.families import middle_member
from wearlab.systems.loading import with_numbers

GAMMA = {"dist": "gamma", "shape": 3, "mean": 2}


class Helper:
    def __init__(self, model):
        self.model = model


class Kiln(wearlab.Model):
    """Its keys reach the step in each way: directly, in an array, a list and a law, and through an object."""

    room: int = 3
    price: float = 1
    wear: float = 0.2
    life: wearlab.Law = GAMMA
    costs = ("all",)

    @functools.cached_property
    def chances(self):
        return np.array([1 - self.wear, self.wear])

    @functools.cached_property
    def prices(self):
        return [self.price, 2 * self.price + 0.5]

    @functools.cached_property
    def helper(self):
        return Helper(self)

    @functools.cached_property
    def doubled(self):
        return 2 * self.helper.model.price

    def fields(self):
        return {"heat": range(self.room + 1)}

    def actions(self):
        return range(2)

    def allows(self, state, action):
        return action == 0 or state.heat > 5 * self.wear

    def step(self, state, action, chance, tally):
        state.heat = 0 if action else min(state.heat + chance.choice(self.chances), self.room)
        tally.all += self.prices[action] + self.doubled * state.heat + self.helper.model.wear
        try:
            tally.all += 1 / state.heat
        except ZeroDivisionError:  # which Python runs
            tally.all += self.price
        return chance.draw(self.life, above=state.heat)


KILNS = {"price": Real(1, 3), "wear": Real(0.1, 0.4), "life.mean": Real(1, 4), "room": [3, 5]}
PLANTS = {"repair_cost": Real(4, 9), "time_to_failure.mean": Real(50, 150), "stock_max": range(3, 6)}


@pytest.mark.filterwarnings("ignore::wearlab.core.errors.SlowModelWarning")
@pytest.mark.parametrize(
    ("plant", "ranges"), [(Kiln, KILNS), (Kiln, {"discount_rate": Real(0.01, 0.2)}), ("das-sarkar-1", PLANTS)]
)
def test_each_copy_runs_as_its_member_does_alone(plant, ranges, monkeypatch):
    family, made = Family(plant, ranges), []
    monkeypatch.setattr(members, "with_numbers", lambda *given: made.append(1) or with_numbers(*given))
    envs = wearlab.make_env(family, 3, reward="cost")
    envs.reset(seed=9)
    envs.step(np.zeros(3, int))
    seen, info = envs.reset(seed=[4, 5, 6])
    actions = (np.random.default_rng(0).random((60, 3)) < 0.25).astype(int)
    steps = [envs.step(each) for each in actions]
    assert bool(made) == (plant is not Kiln)  # no model was made whole, to be compiled
    for number in range(3):
        keys = {name: values[number].item() for name, values in info["keys"].items()}
        alone = wearlab.make_env(family.at(**keys), engine="compiled", reward="cost")
        assert (alone.reset(seed=4 + number)[0] == seen[number]).all()
        for action, (shown, rewards, *_, infos) in zip(actions[:, number], steps, strict=True):
            own, reward, *_, own_info = alone.step(action)
            assert (own == shown[number]).all() and reward == pytest.approx(rewards[number], rel=1e-12)
            for name in own_info.keys() - {"keys"}:
                assert own_info[name] == pytest.approx(infos[name][number], rel=1e-12)


def test_keys_are_drawn_evenly_and_follow_the_fields_on_one_scale():
    family = Family("das-sarkar-1", PLANTS)
    envs = wearlab.make_env(family, 300, max_episode_steps=2)
    seen, info = envs.reset(seed=0)
    costs, lives, stocks = info["keys"].values()
    assert list(info["keys"]) == list(PLANTS) and len(set(costs)) == 300 and set(stocks) == {3, 4, 5}
    assert stats.kstest(lives, stats.uniform(50, 100).cdf).pvalue > 0.001
    assert seen[:, 2:] == pytest.approx(
        np.c_[(costs - 4) / 5, (lives - 50) / 100, (stocks - 3) / 2], abs=1e-6
    )
    assert seen[:, 0] == pytest.approx(1 / 5)  # one unit in stock
    assert envs.unwrapped.get_attr("repair_cost") == tuple(costs)
    twin = pickle.loads(pickle.dumps(envs))
    for _ in range(3):
        (seen, rewards, *_, later), again = (each.step(np.zeros(300, int)) for each in (envs, twin))
        assert (seen == again[0]).all() and (rewards == again[1]).all()
    assert not set(later["keys"]["repair_cost"]) & set(costs)
    assert (envs.reset(seed=0)[1]["keys"]["repair_cost"] == costs).all()
    assert not {each.repair_cost for each in family.sample(50)} & set(costs)


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_a_single_environment_has_its_present_member(engine):
    env = wearlab.make_env(Family("das-sarkar-1", PLANTS), engine=engine)
    check_env(env.unwrapped, skip_render_check=True)
    assert env.reset()[1]["keys"]["repair_cost"] == env.unwrapped.scenario.repair_cost
    with pytest.raises(wearlab.WearlabError, match="no one cost"):
        wearlab.simulate(env, "limits:5")


def test_the_rate_of_the_reward_follows_the_keys():
    family, rng = (
        Family("das-sarkar-1", {"repair_cost": Real(0, 1), "holding_cost": Real(0, 1)}),
        np.random.default_rng(0),
    )
    keys = ShownKeys(middle_member(family), 200, family)
    rate = RateByKeys(keys)
    for step in range(300):
        if step % 100 == 0:
            keys.draw(np.arange(200), rng)
        true, times = 1 + keys.scaled[:, 0] ** 2 + 3 * keys.scaled.prod(axis=1), rng.uniform(1, 3, 200)
        left = rate.subtracted(-true * times, times)
    assert abs(left).max() < 0.05


def test_a_members_policies_see_its_keys():
    family = Family("das-sarkar-1", PLANTS)
    member = family.at(repair_cost=14, time_to_failure_mean=75, stock_max=3)
    wanted, seen = wearlab.evaluate(member, "limits:4").cost, []
    most = max(family.at(time_to_failure_mean=150, stock_max=5).grid.axes[1].high, 1)

    def agent(obs):
        seen.append(np.atleast_2d(obs)[0, 2:])
        return np.rint(obs[..., 1] * most) >= 4

    for each in (member, pickle.loads(pickle.dumps(member)), copy.deepcopy(member), wearlab.load(member)):
        found = wearlab.evaluate(
            each,
            lambda count, repair_cost, time_to_failure_mean: (
                count >= 89 - repair_cost - time_to_failure_mean + 4
            ),
        )
        assert found.cost == wanted
    assert wearlab.evaluate(member, agent).cost == pytest.approx(wanted)
    assert seen[-1] == pytest.approx([2, 0.25, 0])
    assert wearlab.make_env(member).observation_space.contains(wearlab.make_env(member).reset()[0])
    tuned = wearlab.tune(
        member, lambda count, repair_cost, times: count >= times * repair_cost / 14, {"times": [4, 40]}
    )
    assert tuned.cost == pytest.approx(wanted)
    with pytest.raises(wearlab.PolicyError, match="takes 'repair_cost'"):
        wearlab.evaluate(family.scenario, lambda count, repair_cost: count >= repair_cost)


@pytest.mark.parametrize(
    ("plant", "ranges", "cause"),
    [
        ("lost-sales", {"lead_time": [1, 2, 3]}, "lead_time changes the number of fields.*a family for each"),
        ("lost-sales", {"penalty": Real(1, 99)}, "penalty changes the actions.*order_max"),
        ("production-control", {"stock_max": Real(5, 9)}, "a whole number needs a range"),
        ("production-control", {"discount_rate": Real(0, 0.1)}, "the kind of cost"),
        ("das-sarkar-1", {"repair_cots": [1, 2]}, "repair_cost"),
        ("das-sarkar-1", {"repair_cost": ["a"]}, "a list of numbers"),
        ("das-sarkar-1", {"repair_cost": Real(-1, 1)}, "no member with repair_cost = -1"),
        ("das-sarkar-1", {}, "as a dict"),
    ],
)
def test_a_bad_family_is_refused_with_the_mend(plant, ranges, cause):
    with pytest.raises(wearlab.ScenarioError, match=cause):
        Family(plant, ranges)


def test_what_takes_one_plant_says_so():
    family = Family(Tool, {"discount_factor": Real(0.8, 0.9)})
    with pytest.raises(wearlab.ScenarioError, match=r"family\.at"):
        wearlab.solve(family)
    for agent in ("auto", "smart", "dqn"):
        with pytest.raises(wearlab.WearlabError, match=f"{agent} cannot learn one policy.*ppo"):
            wearlab.train(family, agent)
