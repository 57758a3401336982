"""A kind of problem from outside the package, with its own solver and bound, serves every command."""

import math
import time

import corner_shop
import numpy as np
import pytest

import wearlab
from wearlab.core.policies.policy import TablePolicy
from wearlab.exact import scoring
from wearlab.exact.interface import PROBLEMS, Problem, Score


class RenewalProblem(Problem):
    """The corner shop by renewal reward, with no decision process. Each refill begins a cycle."""

    methods = ("enumeration",)

    @property
    def states(self):
        return self.plant.capacity + 1

    def score(self, policy, level=0):
        plant = self.plant
        refills = np.flatnonzero(policy.table(plant.grid))
        if not len(refills) or refills[0] > 0:  # the shelf starts empty, and stays so
            rates = {"orders": 0.0, "held": 0.0, "lost": plant.sale_chance}
        elif (sold := plant.capacity - refills[-1]) == 0:
            rates = {"orders": 1.0, "held": plant.capacity, "lost": 0.0}
        else:
            rates = {"orders": plant.sale_chance / sold, "held": plant.capacity - (sold - 1) / 2, "lost": 0.0}
        cost = sum(price * rates[tally] for tally, price in plant.tally_prices.values())
        return Score.of(plant, {**rates, "time": 1.0, "cost": cost})

    def solve(self, options):
        """The bound lets a cycle sell any real number of units: it is the economic order quantity's."""
        plant, began = self.plant, time.perf_counter()
        stocks = np.arange(self.states)
        policies = [
            TablePolicy(plant.space, (stocks <= point).astype(np.int16)) for point in range(-1, self.states)
        ]
        best = min(policies, key=lambda policy: self.score(policy).cost)
        ordering = (
            math.sqrt(2 * plant.order_cost * plant.sale_chance * plant.holding_cost) + plant.holding_cost / 2
        )
        return self.solution(
            best,
            self.score(best),
            min(ordering, plant.lost_sale_cost * plant.sale_chance),
            certified=False,
            method=self.method(options.method),
            iterations=len(policies),
            seconds=time.perf_counter() - began,
        )


# Refilled when empty, the shelf holds 4, 3, 2 and 1 units for 1 / 0.6 days each.
BEST, BOUND = 3 * 0.6 / 4 + 0.1 * (4 + 1) / 2, math.sqrt(2 * 3 * 0.6 * 0.1) + 0.05
NEVER = 0.6 * 8


@pytest.fixture
def plant():
    on_a_grid = PROBLEMS[corner_shop.NAME]
    PROBLEMS.enter(corner_shop.NAME, RenewalProblem)
    yield wearlab.load(corner_shop.FILE, capacity=4)
    PROBLEMS.enter(corner_shop.NAME, on_a_grid)
    scoring.forget_problems()


def test_it_is_solved_by_its_own_method_with_its_own_bound(plant):
    best = wearlab.solve(plant)
    assert (best.cost, best.bound) == pytest.approx((BEST, BOUND))
    assert (best.method, best.certified, best.states) == ("enumeration", False, 5)
    assert best.policy(stock=np.arange(5)).tolist() == [1, 0, 0, 0, 0]
    with pytest.raises(wearlab.WearlabError, match="enumeration"):
        wearlab.solve(plant, method="value-iteration")


def test_a_policy_is_evaluated(plant):
    found = wearlab.evaluate(plant, lambda stock: stock <= 2)
    cost = 3 * 0.6 / 2 + 0.1 * (4 + 3) / 2
    assert (found.cost, found.gap, found.metrics["mean_stock"]) == pytest.approx((cost, cost / BEST - 1, 3.5))


def test_it_is_benched_and_the_simulator_bears_it_out(plant, tmp_path):
    rows = wearlab.bench(plant, agents=[], jobs=1, out=tmp_path).set_index("policy")
    assert rows.cost.to_dict() == pytest.approx({"optimal": BEST, "never": NEVER})
    assert set(rows.check) == {"agrees"} and rows.exact.all()
    assert "Sample path" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_it_gives_advice(plant, tmp_path):
    advice = wearlab.advise(plant, horizon=10, at={"stock": 0}, out=tmp_path)
    assert advice.exact and (advice.cost, advice.saving) == pytest.approx((BEST, 10 * (NEVER - BEST)))
    assert advice.now["action"] == "refill" and (tmp_path / "report.html").exists()


def test_what_it_does_not_offer_is_refused_by_name(plant):
    with pytest.raises(wearlab.NoExactModelError, match="no decision model"):
        wearlab.decision_model(plant)
    with pytest.raises(wearlab.NoExactModelError, match="no losses by state"):
        wearlab.breakdown(plant, "never")
    with pytest.raises(wearlab.WearlabError, match="under a requirement"):
        wearlab.solve(plant, require="mean_stock>=3")
