"""Costs accrue on the stock as it is at each instant."""

import numpy as np
import pytest
from scipy import integrate, stats

import wearlab


def discounted_optimum(plant, maintenance, repair):
    """By value iteration, with the chance of each stock at each instant integrated over time."""
    stocks, rate, failed = (
        np.arange(-plant.backlog_max, plant.stock_max + 1),
        plant.discount_rate,
        len(plant.yields),
    )
    cost_rate = plant.holding_cost * stocks.clip(0) - plant.backlog_cost * stocks.clip(max=0)
    cost_rate[0] += plant.lost_sale_cost * plant.demand_rate

    def moved(t):
        chances = stats.poisson.pmf(stocks[:, None] - stocks, plant.demand_rate * t)
        chances[:, 0] = stats.poisson.sf(stocks - stocks[0] - 1, plant.demand_rate * t)
        return np.exp(-rate * t) * chances

    def over(weight, low, high):
        return integrate.quad_vec(lambda t: weight(t) * moved(t), low, high, epsrel=1e-9)[0]

    def stop(law, price):
        ends = law.ppf([0, 1 - 1e-13])
        lasting = over(np.ones_like, 0, ends[0]) + over(law.sf, *ends)
        return price + lasting @ cost_rate, over(law.pdf, *ends)

    stops = stop(maintenance, plant.maintenance_cost), stop(repair, plant.repair_cost)
    step_cost, step = over(np.ones_like, 0, plant.production_time) @ cost_rate, moved(plant.production_time)
    values, good = np.zeros((failed + 1, len(stocks))), plant.yields[:, None]
    for _ in range(int(25 / rate / plant.production_time) + 50):
        maintain, mend = (cost + move @ values[0] for cost, move in stops)
        worn = plant.wear @ values
        produce = step_cost + (good * np.roll(worn, -1, axis=1) + (1 - good) * worn) @ step.T
        produce[:, -1] = np.inf
        idle = step_cost + values[:failed] @ step.T
        values = np.vstack([np.minimum(np.minimum(idle, produce), maintain), mend])
    return values[0, plant.backlog_max]


def test_a_discounted_optimum_agrees_with_integration_over_time():
    keys = {"stock_max": 2, "backlog_max": 1, "lost_sale_cost": 30, "production_time": 0.5, "repair_cost": 5}
    plant = wearlab.load("production-control", discount_rate=0.1, **keys)
    best = wearlab.solve(plant)
    expected = discounted_optimum(plant, stats.uniform(1, 2), stats.gamma(2, scale=4))
    assert best.cost == pytest.approx(expected, rel=1e-5)
    assert best.metrics["demanded"] == pytest.approx(plant.demand_rate, rel=1e-5)


@pytest.mark.parametrize("system", ["production-control", "inspection"])
def test_a_unit_does_not_serve_the_demand_of_its_own_step(system):
    """With room for one, a cycle is a step of making it, and whole steps until a demand has taken it."""
    keys = {"stock_max": 1, "backlog_max": 0, "wear": [[1 - 1e-9, 1e-9]], "yields": [1], "lost_sale_cost": 3}
    plant = wearlab.load(system, **keys, **({"readings": [[1]]} if system == "inspection" else {}))
    cycle = 1 + 1 / -np.expm1(-plant.demand_rate)
    found = wearlab.evaluate(plant, lambda stock: 1 + 0 * stock)
    assert found.metrics["served_at_once"] == pytest.approx(1 / cycle)
    assert found.metrics["mean_stock"] == pytest.approx(1 / plant.demand_rate / cycle)
    assert found.metrics["stock_at_max"] == pytest.approx(found.metrics["mean_stock"])
    assert found.components["lost_sales"] == pytest.approx(3 * (plant.demand_rate - 1 / cycle))
