"""auto with huge costs, closed classes, far regimes and the scenario's own rules; against closed forms."""

import numpy as np
import pytest

import wearlab
from wearlab.agents import auto, learners, tuning
from wearlab.agents.auto import model_learning, races
from wearlab.agents.heuristics import heuristics
from wearlab.core.errors import NoExactModelError
from wearlab.exact import scoring

pytestmark = pytest.mark.slow


class Filter(wearlab.Model):
    """It is forbidden to clean a clean filter, and to let one clog fully."""

    penalty: float = 0
    leak: float = 0  # the chance of the penalty in a step with a clog of 3
    costs = ("upkeep",)

    def fields(self):
        return {"clog": range(7)}

    def actions(self):
        return ("run", "clean")

    def step(self, state, action, chance, tally):
        tally.upkeep += self.penalty * (state.clog == 6 or (action == 1 and state.clog == 0))
        if action:
            state.clog = 0
            tally.upkeep += 8
        tally.upkeep += 0.2 * state.clog + self.penalty * (state.clog == 3) * chance.flip(self.leak)
        state.clog = min(state.clog + chance.flip(0.2), 6)
        return 1


def cleaning_at(limit):
    """Each level below the limit lasts five steps."""
    return (8 + sum(range(limit))) / (5 * limit)


@pytest.mark.parametrize("penalty", [1e4, 1e15])
def test_a_huge_cost_that_can_be_avoided_leaves_the_optimum_as_it_is(penalty):
    policy = wearlab.train(Filter(penalty=penalty), steps=2_000_000)
    assert wearlab.evaluate(Filter(penalty=penalty), policy).cost == pytest.approx(cleaning_at(4))
    assert cleaning_at(4) == min(map(cleaning_at, range(1, 6)))


def test_a_huge_cost_that_is_also_rare_is_avoided():
    plant = Filter(penalty=1e12, leak=1e-4)
    assert wearlab.evaluate(plant, wearlab.train(plant, steps=2_000_000)).cost == pytest.approx(
        cleaning_at(3)
    )


def test_the_perceptrons_are_not_scaled_by_a_huge_cost(monkeypatch):
    monkeypatch.setattr(model_learning, "_MOST_CELLS", 0)
    policy = wearlab.train(Filter(penalty=1e15), steps=2_000_000)
    assert wearlab.evaluate(Filter(penalty=1e15), policy).cost <= cleaning_at(3) * (1 + 1e-9)


def test_one_huge_cost_in_a_race_is_not_taken_for_noise():
    """Sixteen runs cost about 1 each. The favourite's differ by noise, or else in one run by 1e12."""
    rng = np.random.default_rng(0)
    leader, noise = 1 + 0.01 * rng.normal(size=16), np.resize([0.011, -0.009], 16)

    def resampled(runs):
        return np.append(runs.mean(), (runs.sum() - runs) / 15)

    assert races._is_level(resampled(leader + noise), resampled(leader), 3)
    assert not races._is_level(resampled(leader + 1e12 * np.eye(16)[0]), resampled(leader), 3)


class Drift(wearlab.Model):
    """An offset grows by 0.1 a step, and costs as much as it is. Setting it back costs 5."""

    costs = ("upkeep",)

    def fields(self):
        return {"offset": wearlab.Real(-1e8, 1e8)}

    def actions(self):
        return ("run", "reset")

    def step(self, state, action, chance, tally):
        if action or state.offset > 3:
            state.offset = 0
            tally.upkeep += 5
        tally.upkeep += state.offset
        state.offset += 0.1
        return 1


def test_a_range_far_wider_than_the_values_reached_does_not_set_the_bins():
    """A cycle of n steps costs 5 / n + 0.05 (n - 1), which is least at 10."""
    run = wearlab.simulate(Drift(), wearlab.train(Drift(), steps=1_000_000), decisions=100_000)
    assert run.cost == pytest.approx(0.95, rel=0.002)


class Site(wearlab.Model):
    """A pump stands for good on wet ground, or on dry. A seal costs 1 a step; a flood costs `damage`."""

    wet_share: float = 0.5
    damage: float = 20
    costs = ("upkeep",)
    hidden = ("wet",)

    def fields(self):
        return {"wet": range(2), "damp": range(2)}

    def actions(self):
        return ("open", "seal")

    def start(self, state, chance):
        state.wet = chance.flip(self.wet_share)

    def step(self, state, action, chance, tally):
        state.damp = chance.flip(0.05 + 0.25 * state.wet)
        tally.upkeep += 1 if action else self.damage * state.wet * state.damp
        return 1


def test_it_learns_each_closed_class_and_the_way_into_it():
    """In the long run the ground is known, and only a wet site is sealed."""
    assert wearlab.evaluate(Site(), wearlab.train(Site(), steps=3_000_000)).cost == pytest.approx(
        0.5, rel=0.01
    )


def test_tuning_by_simulation_weighs_a_rare_closed_class(monkeypatch):
    """Open pumps cost 0.005 x 0.3 x 2000 = 3 a step, though 32 runs are likely to be all on dry ground."""

    def too_large(*_):
        raise NoExactModelError("Too large.")

    monkeypatch.setattr(scoring, "problem_of", too_large)
    plant = Site(wet_share=0.005, damage=2000)
    chosen = tuning.choose(plant, lambda damp, sealed: np.full_like(damp, sealed), {"sealed": range(2)})
    assert chosen.parameters == {"sealed": 1}


def test_it_finds_a_regime_that_its_first_policy_never_comes_near():
    """One unit is enough, so it is best to leave the other failed, and to order just in time."""
    wear = (0.98 * np.eye(6, 7) + 0.02 * np.eye(6, 7, 1)).tolist()
    keys = {"units": 2, "needed": 1, "spares_max": 2, "lead_time": 2, "conditions": 6, "wear": wear}
    prices = {"preventive_cost": 100, "failure_cost": 600, "visit_cost": 0, "order_cost": 0}
    plant = wearlab.load("spares", **keys, **prices, holding_cost=1, downtime_cost=1000)
    policy = wearlab.train(plant, steps=6_000_000)
    assert wearlab.evaluate(plant, policy).cost < 100 / (4 * 50)  # one unit, replaced after four conditions


@pytest.fixture
def rules_alone(monkeypatch):
    monkeypatch.setattr(auto, "tables", lambda *_: {})
    monkeypatch.setattr(auto, "_perceptrons", lambda *_: {})


@pytest.mark.parametrize("preset", ["repair-replace", "hedging", "production-control"])
@pytest.mark.sweep("production-control")
def test_without_learning_it_is_as_good_as_the_best_heuristic(preset, rules_alone):
    plant = wearlab.load(preset)
    trained = learners.train(plant, "auto", 4_000_000, 0, {})
    best = min(wearlab.evaluate(plant, name).cost for name in heuristics(plant))
    assert wearlab.evaluate(plant, trained.policy).cost < 1.01 * best and trained.steps <= 4_000_000


class Lamps(wearlab.Model):
    """Each lamp burns out in its fifth step. A new one costs 1, or 5 once the old one is out."""

    lamps: int = 3
    costs = ("upkeep",)

    def fields(self):
        return {"ages": [range(6)] * self.lamps}

    def actions(self):
        return [("keep", "change")] * self.lamps

    def start(self, state, chance):
        for lamp in range(self.lamps):
            state.ages[lamp] = lamp % 4

    def step(self, state, action, chance, tally):
        for lamp in range(self.lamps):
            is_out = state.ages[lamp] == 5
            if action[lamp] or is_out:
                state.ages[lamp] = 0
                tally.upkeep += 5 if is_out else 1
            state.ages[lamp] += 1
        return 1

    def heuristics(self):
        def by_age(ages, limit):
            return np.where(ages > limit, 7, ages == limit)  # no action, at ages that it never leads to

        return {"by-age": (by_age, {"limit": range(1, 5)})}


@pytest.mark.parametrize(("lamps", "kind"), [(3, "the heuristic"), (9, "a perceptron that imitates")])
def test_a_rule_that_wins_is_saved_without_listing_the_states(
    lamps, kind, rules_alone, monkeypatch, tmp_path
):
    plant = Lamps(lamps=lamps)
    with monkeypatch.context() as patched:
        patched.setattr(wearlab.Model, "reachable", None)
        patched.setattr(scoring, "problem_of", None)
        policy = wearlab.train(plant, steps=60_000)
    policy.save(tmp_path / "lamps.json")
    assert policy.method.startswith(kind) and "by-age:limit=4" in policy.method
    run = wearlab.simulate(plant, tmp_path / "lamps.json", decisions=20_000)
    assert run.cost == pytest.approx(lamps / 4, rel=0.01)


@pytest.mark.parametrize("preset", ["hedging", "production-control"])
@pytest.mark.parametrize("steps", [1, 2000, 50_000])
def test_it_keeps_within_few_steps(preset, steps):
    assert learners.train(wearlab.load(preset), "auto", steps, 0, {}).steps <= steps
