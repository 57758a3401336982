"""One huge cost must not set the tolerance for the rest."""

import numpy as np
import pytest
import tabled_models
from scipy import sparse
from tabled_models import METHODS, UNIT, Tabled

import wearlab
from wearlab.core.errors import ConvergenceError
from wearlab.exact import consistency
from wearlab.exact.elimination import FactoredChain


def tabled(rows, **keys):
    """Each row has, for each action, a cost and the chances of the next places. Each step takes one unit."""
    moves = [[[to.get(place, 0) for place in range(len(rows))] for _, to in row] for row in rows]
    prices = [[cost / UNIT for cost, _ in row] for row in rows]
    return Tabled(prices=prices, moves=moves, times=np.ones_like(prices).tolist(), **keys)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.sweep(seed=range(8))
def test_random_models_against_rational_arithmetic(seed):
    assert tabled_models.faults(seed) == []


@pytest.mark.parametrize("seed", range(4))
def test_large_random_models_against_rational_arithmetic(seed):
    assert tabled_models.faults(seed, climates=151, methods=METHODS[:1]) == []


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("toll", [1e18, -1e18])
def test_staying_is_found_although_the_way_out_has_a_huge_value(toll, method):
    """The cheapest first actions lead out, to a cost of 3. The round of 0 and 1 costs (4 + 1) / 2."""
    plant = tabled(
        [[(0, {2: 1}), (4, {1: 1})], [(0, {2: 1}), (1, {0: 1})], [(toll, {3: 1})] * 2, [(3, {3: 1})] * 2]
    )
    best = wearlab.solve(plant, method)
    assert best.certified and (best.cost, best.bound) == pytest.approx((2.5, 2.5))


@pytest.mark.parametrize("chance", [1e-9, 1e-13, 1e-17])
def test_a_penalty_that_the_optimum_pays_with_a_tiny_chance(chance):
    risky = (1, {0: 1 - chance, 1: chance})
    plant = tabled([[(2, {0: 1}), risky], [(0.5 / chance, {0: 1})] * 2])
    best = wearlab.solve(plant)
    assert best.certified and (best.cost, best.bound) == pytest.approx((1.5, 1.5))
    assert wearlab.evaluate(plant, lambda place: 0 * place).gap == pytest.approx(1 / 3)


def test_a_tiny_chance_of_a_cheaper_regime_is_tried_until_it_comes():
    plant = tabled([[(3, {0: 1}), (9, {0: 1 - 1e-11, 1: 1e-11})], [(1e15, {2: 1})] * 2, [(2, {2: 1})] * 2])
    assert wearlab.solve(plant).cost == pytest.approx(2)


def test_a_dead_end_leaves_the_breakdown_of_a_policy_that_avoids_it():
    plant = tabled([[(1, {0: 1}), (3, {0: 1}), (0, {1: 1})], [(1e40, {1: 1})] * 3])
    assert wearlab.breakdown(plant, lambda place: 1 + 0 * place).excess.sum() == pytest.approx(2)


def test_huge_amounts_that_cancel_are_refused():
    plant = tabled([[(1e17, {1: 1})], [(-1e17, {2: 1})], [(3, {0: 1})]])
    with pytest.raises(ConvergenceError, match="cancel"):
        wearlab.solve(plant)


class Oven(wearlab.Model):
    """Without a penalty, what it would forbid is left undone."""

    penalty: float = 0.0
    costs = ("upkeep", "stock")
    counts = ("sold",)

    def fields(self):
        return {"soot": range(4), "loaves": range(5)}

    def actions(self):
        return ("rest", "bake", "sweep")

    def step(self, state, action, chance, tally):
        tally.upkeep += self.penalty * (state.soot == 3) + 4 * (action == 2)
        if action == 1 and (self.penalty or state.soot < 2):
            state.loaves = min(state.loaves + 1, 4)
            state.soot = min(state.soot + chance.flip(0.2), 3)
        elif action == 2:
            state.soot = 0
        if chance.flip(0.5):
            tally.sold += state.loaves > 0
            tally.stock += 3 * (state.loaves == 0)
            state.loaves = max(state.loaves - 1, 0)
        tally.stock += 0.3 * state.loaves
        return 1


@pytest.mark.parametrize("rate", [0, 0.05])
def test_a_requirement_costs_the_same_as_without_the_forbidden_action(rate):
    free, plain, penalised = (
        wearlab.solve(Oven(penalty=penalty, discount_rate=rate), require=require)
        for penalty, require in ((0, None), (0, "sold<=0.3"), (1e20, "sold<=0.3"))
    )
    assert penalised.certified and penalised.cost == pytest.approx(plain.cost) != free.cost


def test_a_built_in_system_that_never_maintains_does_not_depend_on_the_price_of_it():
    dear, huge = (
        wearlab.solve(wearlab.load("multi-product-two", maintenance_cost=each)) for each in (1e4, 1e20)
    )
    assert huge.certified and huge.cost == pytest.approx(dear.cost)


def test_where_a_chain_ends_is_known_however_rarely_it_leaves():
    """From 0 the chain climbs against a drift, and ends at one of two tops, with odds of 1 to 3."""
    length = 40
    chances = np.zeros((length + 2, length + 2))
    for state in range(length):
        chances[state, max(state - 1, 0)], chances[state, state + 1] = 0.9, 0.1
    chances[length - 1, length:] = 0.025, 0.075
    chances[length:, length:] = np.eye(2)
    ones = np.ones(length + 2)
    visits = FactoredChain(sparse.csr_array(chances), ones, ones, False).visits(np.eye(length + 2)[0])
    assert visits[length:] == pytest.approx([0.25, 0.75])


def test_a_cost_below_a_bound_is_raised_within_its_margin_and_refused_beyond():
    assert consistency.not_below(0.999, 1.0, 0.002) == 1.0
    with pytest.raises(ConvergenceError, match="below the bound"):
        consistency.not_below(0.99, 1.0, 0.002)
    with pytest.raises(ConvergenceError, match="do not meet"):
        consistency.check_meets("policy-iteration", 1.0, 0.0, 1e-12)


class Checklist(wearlab.Model):
    """Some checks take no time, and then a shift takes one unit."""

    checks: int = 1
    every_shift: bool = False
    costs = ("checking", "shifts")

    def fields(self):
        return {"done": range(self.checks + 1), "tired": range(2)}

    def actions(self):
        return ("slow", "quick")

    def step(self, state, action, chance, tally):
        if state.done < self.checks:
            state.done += 1
            tally.checking += 0.02 - 0.01 * action
            return 0
        tally.shifts += 2 + 2 * state.tired
        state.tired = chance.flip(0.5)
        state.done *= not self.every_shift
        return 1


class BlindChecklist(Checklist):
    hidden = ("tired",)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("checks", "every_shift"), [(1, False), (250, False), (250, True)])
def test_steps_that_take_no_time(checks, every_shift, method):
    keys, checking = {"checks": checks, "every_shift": every_shift}, 0.01 * checks
    assert wearlab.solve(Checklist(**keys), method).cost == pytest.approx(3 + checking * every_shift)
    total = 2 + checking + 9 * (3 + checking * every_shift)
    assert wearlab.solve(Checklist(**keys, discount_factor=0.9), method).cost == pytest.approx(total)


def test_many_first_steps_that_take_no_time_with_a_hidden_field():
    best = wearlab.solve(BlindChecklist(checks=100))
    assert best.certified and best.cost == pytest.approx(3)


class Tank(wearlab.Model):
    inflow: wearlab.Law = {"dist": "uniform", "low": 0, "high": 1}
    costs = ("upkeep",)

    def fields(self):
        return {"level": wearlab.Real(0, 3)}

    def actions(self):
        return ("wait", "drain")

    def step(self, state, action, chance, tally):
        tally.upkeep += 1e12 * (state.level > 2.5) + action
        state.level = min(state.level * (1 - action) + chance.draw(self.inflow), 3)
        return 1


def test_a_policy_that_runs_into_a_huge_cost_between_grid_points_is_not_returned():
    with pytest.raises(wearlab.WearlabError, match="between the grid's points"):
        wearlab.solve(Tank())
