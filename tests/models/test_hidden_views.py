"""What agents and users are shown where fields are hidden."""

import gymnasium
import numpy as np
import pytest
from hidden_models import INSPECT, MAINTAIN, PRODUCE, Pair, Tiger, Tool
from support import ROOT, cli

import wearlab


def by_bayes(worn, action, stock, signal):
    """The tool's filter, written by hand."""
    if action == MAINTAIN:
        return 0.0
    produces = action == PRODUCE and stock < 5
    if not (produces or action == INSPECT):
        return worn
    chances = np.array([0.05, 0.4 if produces else 0.9])
    weights = np.array([1 - worn, worn]) * (chances if signal else 1 - chances)
    worn = weights[1] / weights.sum()
    return worn + 0.04 * (1 - worn) * produces


def stepper(kind, plant, **options):
    """The first observation, and a function from an action to all that the agent receives."""
    if kind == "vector":
        envs = gymnasium.make_vec("wearlab:Model-v0", 1, scenario=plant, max_episode_steps=-1, **options)

        def step(action):
            seen, reward, ended, cut, info = envs.step(np.array([action]))
            return seen[0], reward[0], ended[0], cut[0], {key: each[0] for key, each in info.items()}

        return envs.reset(seed=1)[0][0], step
    env = gymnasium.make("wearlab:Model-v0", scenario=plant, engine=kind, max_episode_steps=-1, **options)
    return env.reset(seed=1)[0], env.step


KINDS = ["simpy", "compiled", "vector"]


@pytest.mark.parametrize("kind", KINDS)
def test_the_belief_is_that_of_bayes(kind):
    (seen, step), worn = stepper(kind, Tool()), 0.0
    for action in np.random.default_rng(0).choice(4, 400, p=[0.1, 0.65, 0.2, 0.05]):
        stock, seen = round(5 * seen[0]), step(action)[0]
        worn = by_bayes(worn, action, stock, seen[1])
        assert seen[3:] == pytest.approx([1 - worn, worn], abs=1e-6)


def test_under_discounting_the_belief_weighs_each_outcome_by_its_discount():
    """The first machine is worn with chance 0.1 after one step. Then a step lasts 3, in place of 1."""
    _, step = stepper("compiled", Pair(discount_rate=0.5))
    step([0, 0])
    seen = step([0, 0])[0]
    weights = np.array([0.9 * np.exp(-0.5), 0.1 * np.exp(-1.5)]) * ([0.2, 0.7] if seen[0] else [0.8, 0.3])
    assert seen[2:4].sum() == pytest.approx(0.9 * weights[0] / weights.sum(), rel=1e-5)


class Secret(wearlab.Model):
    """Its coin moves only the reward and the step's length. `heads` says on which side it counts as up."""

    heads: int = 0
    costs = ("fee",)
    hidden = ("coin",)

    def fields(self):
        return {"coin": range(2), "noise": range(3)}

    def actions(self):
        return ("wait", "toss")

    def start(self, state, chance):
        state.coin = chance.flip(0.5) != self.heads

    def step(self, state, action, chance, tally):
        if action:
            state.coin = chance.flip(0.5) != self.heads
        state.noise = chance.binomial(2, 0.5)
        tally.fee += state.coin
        return 1 + state.coin


@pytest.mark.parametrize("belief", [True, False])
@pytest.mark.parametrize("kind", KINDS)
def test_nothing_else_that_an_agent_receives_depends_on_a_hidden_field(kind, belief):
    """The two plants have the same random numbers, and always opposite coins."""
    (first, one), (second, other) = (stepper(kind, Secret(heads=side), belief=belief) for side in (0, 1))
    assert first.tolist() == second.tolist() and len(first) == (3 if belief else 1)
    for action in np.random.default_rng(0).integers(2, size=200):
        here, there = one(action), other(action)
        assert here[1] + there[1] == -1 and here[4].pop("duration") + there[4].pop("duration") == 3
        assert here[4].pop("cost") + there[4].pop("cost") == 1
        assert (here[0].tolist(), *here[2:]) == (there[0].tolist(), *there[2:])
        assert here[0][1:].tolist() == [0.5, 0.5] * belief


def test_a_start_of_ones_own_draws_the_hidden_field_from_the_belief():
    envs = gymnasium.make_vec("wearlab:Model-v0", 4000, scenario=Secret())
    envs.reset(seed=0, options={"noise": 1, "belief": [0.2, 0.8]})
    assert -envs.step(np.zeros(4000, dtype=int))[1].mean() == pytest.approx(0.8, abs=0.025)
    with pytest.raises(wearlab.WearlabError, match="sum to 1"):
        envs.reset(options={"noise": 1, "belief": [0.2, 0.2]})
    with pytest.raises(wearlab.WearlabError, match="coin"):
        envs.reset(options={"coin": 1})


def test_an_agent_with_a_memory_is_simulated_on_the_visible_fields():
    class Counting:
        """It opens a door once it has heard one side twice more than the other, which is optimal."""

        observation_space = gymnasium.spaces.Box(0, 1, (1,))

        def predict(self, seen, state=None, episode_start=None, deterministic=True):
            assert seen.shape[1] == 1
            lead, listened = np.zeros((2, len(seen))) if state is None else state * ~episode_start
            lead = (lead + 2 * seen[:, 0] - 1) * listened
            action = np.select([lead >= 2, lead <= -2], [1, 2], 0)
            return action, np.array([lead, action == 0])

    run = wearlab.simulate(Tiger(), Counting(), decisions=400_000)
    assert run.gap_low < 0 < run.gap_high < 0.1
    with pytest.raises(wearlab.PolicyError, match="keeps a state"):
        wearlab.evaluate(Tiger(), Counting())


def test_policies_of_the_belief_are_saved_and_keep_their_costs(tmp_path):
    def rule(belief, stock, limit):
        return np.where(belief[..., 1] > limit, MAINTAIN, stock < 3)

    best, tuned = wearlab.solve(Tool()), wearlab.tune(Tool(), rule, {"limit": [0.05, 0.6]})
    assert tuned.parameters == {"limit": 0.6}
    for found, tolerance in ((best, 1e-12), (tuned, 5e-4)):
        found.policy.save(tmp_path / "policy.json")
        loaded = wearlab.load_policy(tmp_path / "policy.json")
        assert wearlab.evaluate(Tool(), loaded).cost == pytest.approx(found.cost, rel=tolerance)
        assert loaded(stock=1, signal=0, ring=0, belief=[[1, 0], [0, 1]]).tolist() == [PRODUCE, MAINTAIN]
    with pytest.raises(wearlab.PolicyError, match="hidden"):
        wearlab.evaluate(type("Seen", (Tool,), {"hidden": ()})(), loaded)


def test_the_map_shows_the_action_by_belief_and_stock():
    panel = wearlab.plots.policy_map(Tool(), lambda stock: stock < 2).axes[1]
    assert (panel.get_xlabel(), panel.get_ylabel()) == ("chance of worn = 1", "stock")
    colours = panel.images[0].get_array()
    assert (colours[1, 0] != colours[1, -1]).any() and (colours[1, 0] != colours[3, 0]).any()


@pytest.mark.slow
def test_solve_prints_what_not_seeing_costs():
    printed = cli("solve", f"{ROOT}/tests/hidden_models.py:Tool").stdout
    assert "0.425888; not seeing costs 0.203, or 47.7% more" in printed


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: wearlab.evaluate(Tool(), lambda worn: worn), "'worn', which is hidden"),
        (lambda: wearlab.solve(Tool(), "value-iteration"), "point-based"),
        (lambda: wearlab.solve(Tool(), time_limit="soon"), "time_limit"),
        (lambda: wearlab.solve(Tool(), require="inspections<=0.01"), "Put a price"),
        (lambda: wearlab.load("inspection", readings=[[1, 0], [0, 1]]), "a row for each of the 3"),
        (lambda: wearlab.load("inspection", readings=[[1, 1]] * 3), "condition 0"),
        (lambda: type("A", (Tool,), {"fields": lambda _: {"worn": wearlab.Real(0, 1)}})(), "whole numbers"),
        (lambda: type("B", (Tool,), {"fields": lambda _: {"worn": range(300)}})(), "300 values"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(wearlab.WearlabError, match=cause):
        call()
