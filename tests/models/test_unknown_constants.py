"""Hidden fields that never change, against closed forms and the simulator."""

import numpy as np
import pytest
from scipy import stats
from support import assert_agrees
from unknown_models import BUY, SKIP, TEST, Drill, Kiosk, Supplier

import wearlab
from wearlab.agents.given_policies import resolve
from wearlab.exact import scoring

PROMISED = 1e-3


def newsvendor(mean, shortage):
    demands = np.arange(60)
    excess = np.arange(6)[:, None] - demands
    return (np.maximum(excess, -shortage * excess) @ stats.poisson.pmf(demands, mean)).min()


@pytest.mark.parametrize("keys", [{}, {"means": [0.1, 2.5]}, {"prior": [0.9999, 0.0001]}])
def test_a_rate_that_is_learned_costs_the_mean_of_the_optima(keys):
    plant = Kiosk(**keys)
    cost = np.dot(plant.prior, [newsvendor(mean, plant.shortage) for mean in plant.means])
    best = wearlab.solve(plant)
    assert best.certified and best.warnings == []
    assert (best.cost, best.bound) == pytest.approx((cost, cost), rel=PROMISED / 10)
    assert best.cost >= best.bound >= best.form["full_information_cost"]


def test_a_policy_that_stops_learning_pays_for_its_errors():
    """It tests until one result leads by two, which is the wrong one with the chance 1 / (1 + 3^2)."""

    def hasty(belief):
        bad = belief[..., 1]
        return np.where(bad < 0.11, BUY, np.where(bad > 0.89, SKIP, TEST))

    found = wearlab.evaluate(Supplier(bad_chance=0.5, bad_time=2), hasty)
    cost = 0.5 * (0.9 * 1 + 0.1 * 2) + 0.5 * (0.9 * 2 + 0.1 * 5) / 2
    assert found.cost == pytest.approx(cost, rel=PROMISED) and found.warnings == []


def test_a_policy_that_never_learns():
    found = wearlab.evaluate(
        Supplier(bad_chance=0.5, bad_time=2), lambda belief: np.where(belief[..., 1] < 0.6, BUY, SKIP)
    )
    assert found.cost == pytest.approx(0.5 * 1 + 0.5 * 5 / 2)


def test_with_a_discount_learning_has_a_price():
    plant = Kiosk(discount_factor=0.9)
    best = wearlab.solve(plant)
    assert best.certified and best.cost > 1.05 * best.form["full_information_cost"]
    assert_agrees(wearlab.simulate(plant, best.policy, decisions=4_000_000), best, PROMISED)


@pytest.mark.slow
def test_beside_a_hidden_field_that_changes():
    def wary(belief):
        return belief[..., 1] + belief[..., 3] > 0.4

    plants = [Drill(hard_chance=chance) for chance in (0, 1, 0.25)]
    soft, hard, unknown = (scoring.plain_score(plant, resolve(plant, wary)).cost for plant in plants)
    assert unknown == pytest.approx(0.75 * soft + 0.25 * hard, rel=PROMISED)


@pytest.mark.parametrize("penalty", [1e9, 1e25])
def test_a_huge_cost_on_a_hidden_value_is_never_risked(penalty):
    """Only a new bit is surely sharp, so it drills once and is changed."""
    best = wearlab.solve(Drill(penalty=penalty))
    assert best.certified and best.cost == pytest.approx((4 * 0.1 + 3) / 2)
