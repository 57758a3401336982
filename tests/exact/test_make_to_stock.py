"""Make-to-stock at real sizes and under any demand, against a plain recursion, references and simulation."""

from dataclasses import replace

import numpy as np
import pytest
import support
from scipy import stats

import wearlab
from wearlab.agents.given_policies import resolve
from wearlab.exact import scoring
from wearlab.exact.grids.problem import discretised
from wearlab.exact.models.make_to_stock import MakeToStockProblem
from wearlab.exact.models.make_to_stock import resolve as resolution_of

PRESS = {
    "system": "make-to-stock",
    "stock_max": 50,
    "restart_level": 45,
    "lost_sale_cost": 500,
    "repair_cost": 50_000,
    "maintenance_cost": 5000,
    "holding_cost": 0.5,
    "production_time": 10,
    "maintenance_time": 8,
    "demand_interval": {"dist": "exponential", "mean": 12.5},
    "time_to_failure": {"dist": "weibull", "shape": 2.5, "mean": 2000},
    "repair_time": {"dist": "lognormal", "mean": 48, "sd": 24},
}
SMALL_PARTS = {
    **PRESS,
    "restart_level": 40,
    "lost_sale_cost": 20,
    "repair_cost": 100_000,
    "maintenance_cost": 10_000,
    "holding_cost": 0.01,
    "production_time": 1 / 30,
    "maintenance_time": 4,
    "demand_interval": {"dist": "exponential", "mean": 0.04},
    "time_to_failure": {"dist": "weibull", "shape": 2.5, "mean": 5000},
    "repair_time": {"dist": "lognormal", "mean": 24, "sd": 12},
}
SHORT_UNITS = {
    **PRESS,
    "stock_max": 5,
    "restart_level": 4,
    "lost_sale_cost": 20,
    "repair_cost": 1000,
    "maintenance_cost": 100,
    "holding_cost": 0.01,
    "production_time": 2,
    "maintenance_time": 12,
    "repair_time": 60,
    "demand_interval": {"dist": "exponential", "mean": 2.4},
    "time_to_failure": {"dist": "weibull", "shape": 2.5, "mean": 3000},
}
DEMANDS = {
    "gamma": {"dist": "gamma", "shape": 4, "mean": 10},
    "weibull": {"dist": "weibull", "shape": 2, "mean": 10},
    "bursts": {"dist": "weibull", "shape": 0.7, "mean": 10},
    "lognormal": {"dist": "lognormal", "mean": 10, "sd": 6},
    "uniform": {"dist": "uniform", "low": 6, "high": 14},
    "constant": 10,
    "empirical": {"dist": "empirical", "samples": [0, 3.5, 8, 8, 11, 14.2, 25]},
}


@pytest.mark.parametrize("observe", ["count", "age"])
@pytest.mark.parametrize(
    ("keys", "cost"),
    [
        (PRESS, 31.1172),
        ({**PRESS, "stock_max": 10, "restart_level": 8}, 12.2054),
        (SMALL_PARTS, 8.20039),
        (SHORT_UNITS, 0.55413),
        ({**SHORT_UNITS, "grid_step": 6}, 0.55413),
    ],
    ids=["stock of 50", "stock of 10", "small parts", "short units", "a step of three units"],
)
def test_matches_the_optimum_of_a_recursion_without_a_grid(keys, cost, observe):
    best = wearlab.solve(wearlab.load(keys, observe=observe))
    assert best.cost == pytest.approx(cost, rel=1e-4)
    assert best.certified and not best.warnings


def plain_cost(plant, limits):
    """By a dense chain on (count, stock), for constant times, and a life that ends only as a unit does."""
    most, interval = plant.stock_max, plant.demand_interval.mean

    def during(stock, time):
        demands = np.arange(200)
        chances = stats.poisson.pmf(demands, time / interval)
        lost = chances @ np.maximum(demands - stock, 0)
        return np.bincount(np.maximum(stock - demands, 0), chances, most + 1), plant.lost_sale_cost * lost

    counts, unit = max(limits), plant.production_time.mean
    moves = np.zeros((counts, most, counts, most))  # between the starts of units
    costs, times = np.zeros((2, counts, most))

    def restart(place, weight, stock, full, count):
        idle = max(stock - plant.restart_level, 0) * full
        times[place] += weight * idle * interval
        moves[(*place, count, stock - idle)] += weight

    for place in np.ndindex(counts, most):
        count, start = place
        survives = plant.time_to_failure.survival((count + 1) * unit) / plant.time_to_failure.survival(
            count * unit
        )
        left, costs[place] = during(start, unit)
        times[place] = unit
        for stock, chance in enumerate(left[:most]):
            stops = [(1 - survives, stock, plant.repair_time, plant.repair_cost)]
            if count + 1 >= limits[stock]:
                stops.append((survives, stock + 1, plant.maintenance_time, plant.maintenance_cost))
            else:
                restart(place, chance * survives, stock + 1, stock + 1 == most, count + 1)
            for weight, level, law, price in stops:
                after, lost = during(level, law.mean)
                costs[place] += chance * weight * (price + lost)
                times[place] += chance * weight * law.mean
                for end, share in enumerate(after[: level + 1]):
                    restart(place, chance * weight * share, end, level == most, 0)
    size = counts * most
    visits = np.linalg.solve(np.eye(size) - moves.reshape(size, size).T + 1, np.ones(size))
    return visits @ costs.ravel() / (visits @ times.ravel())


@pytest.mark.parametrize("seed", range(4))
def test_matches_a_dense_chain(seed):
    rng = np.random.default_rng(seed)
    life = {"dist": "empirical", "samples": [*(5 * rng.integers(2, 14, 6)), 80]}
    changes = {"production_time": 5, "maintenance_time": 7, "repair_time": 30, "time_to_failure": life}
    plant = wearlab.load("das-sarkar-1", stock_max=4, restart_level=seed, **changes)
    limits = rng.integers(3, 12, 4).tolist()
    found = wearlab.evaluate(plant, "limits:" + ",".join(map(str, limits)))
    assert found.cost == pytest.approx(plain_cost(plant, limits), rel=1e-4)


@pytest.mark.slow
def test_matches_the_reference_under_regular_demand():
    """The cost and limits were computed independently of wearlab."""
    maintenance = {"dist": "gamma", "shape": 8, "mean": 12.5}
    plant = wearlab.load("das-sarkar-1", demand_interval=DEMANDS["gamma"], maintenance_time=maintenance)
    best = wearlab.solve(plant)
    assert best.cost == pytest.approx(0.06316265, rel=1e-4) and best.form["limits"] == [5, 5, 5]
    by_age = wearlab.solve(wearlab.load(plant, observe="age"))
    assert best.bound == pytest.approx(by_age.bound, rel=1e-4) and by_age.bound < by_age.cost < best.cost
    table = wearlab.breakdown(plant, "limits:3")
    assert table.excess.sum() == pytest.approx(wearlab.evaluate(plant, "limits:3").cost - best.bound)


@pytest.mark.parametrize("observe", ["count", "age"])
@pytest.mark.slow
def test_nearly_poisson_demand_gives_the_poisson_cost_and_bound(observe):
    plant = wearlab.load("das-sarkar-1", observe=observe, holding_cost=0.01)
    nearly = wearlab.solve(
        wearlab.load(plant, demand_interval={"dist": "gamma", "shape": 1.00001, "mean": 10})
    )
    best = wearlab.solve(plant)
    assert (nearly.cost, nearly.bound) == pytest.approx((best.cost, best.bound), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("demand", DEMANDS)
@pytest.mark.sweep(demand=list(DEMANDS)[:3])
def test_any_demand_agrees_with_simulation(demand):
    observe = ["count", "age"][list(DEMANDS).index(demand) % 2]
    changes = {"stock_max": 10, "restart_level": 6, "holding_cost": 0.002, "production_time.mean": 7}
    plant = wearlab.load("das-sarkar-1", demand_interval=DEMANDS[demand], observe=observe, **changes)
    exact = wearlab.evaluate(plant, "optimal")
    assert not exact.warnings
    support.assert_agrees(wearlab.simulate(plant, "optimal", decisions=40_000_000), exact, 3e-4, width=0.001)


@pytest.mark.slow
@pytest.mark.parametrize("observe", ["count", "age"])
@pytest.mark.parametrize(
    "keys", [PRESS, {**SHORT_UNITS, "stock_max": 30}], ids=["stock of 50", "short units"]
)
@pytest.mark.sweep("50-count|units-age")
def test_random_production_times_agree_with_simulation(keys, observe):
    unit = keys["production_time"]
    production = {"dist": "lognormal", "mean": unit, "sd": unit / 2}
    plant = wearlab.load(keys, production_time=production, observe=observe)
    run = wearlab.simulate(plant, "optimal", decisions=100_000_000)
    support.assert_agrees(run, wearlab.evaluate(plant, "optimal"), 1e-4, width=0.006)


@pytest.mark.parametrize("observe", ["count", "age"])
def test_cells_of_many_units_give_the_cost_of_single_ones(observe):
    """With 8,000 units in a life, a grid of single units is still within reach.

    Limits within cells have an error of first order, which must stay under half of the 0.1% promised.
    """
    production = {"dist": "gamma", "shape": 2, "mean": 0.375}
    plant = wearlab.load(
        SHORT_UNITS, production_time=production, observe=observe, **{"demand_interval.mean": 0.45}
    )
    coarse = resolution_of(plant, 0)
    assert coarse.block > 1 and coarse.age_step > 5 * 0.375
    fine = MakeToStockProblem(plant, replace(coarse, block=1, age_step=0.15, cutoff=1e-5))
    unit = 1 if observe == "count" else 0.375
    for limits in ([np.inf], [1234], [9000, 7000, 5000, 4000, 3003]):
        policy = plant.limit_policy(unit * np.array(limits, dtype=float))
        assert scoring.plain_score(plant, policy).cost == pytest.approx(fine.totals(policy)["cost"], rel=5e-4)


@pytest.mark.slow
def test_a_policy_that_stops_at_single_counts_is_not_missed():
    plant = wearlab.load(SHORT_UNITS, production_time=0.2, **{"demand_interval.mean": 0.24})
    assert discretised(plant).space.grid.axes[1].step > 1
    limit = wearlab.evaluate(plant, "limits:5000").cost
    assert wearlab.evaluate(plant, lambda count: count % 5000 == 0).cost == pytest.approx(limit, rel=1e-4)
    only_when_full = resolve(plant, lambda stock, count: (count % 5000 == 0) & (stock == 5))
    run = wearlab.simulate(plant, only_when_full, decisions=50_000_000)
    assert wearlab.evaluate(plant, only_when_full).cost == pytest.approx(
        run.cost, abs=run.ci_high - run.ci_low
    )


@pytest.mark.slow
def test_a_million_units_and_a_stock_of_500():
    """So large a stock rides out nothing here, and the plant is nearly Barlow and Hunter's."""
    changes = {
        "stock_max": 500,
        "restart_level": 400,
        "production_time": 0.005,
        "demand_interval.mean": 0.006,
    }
    plant = wearlab.load(
        SMALL_PARTS, lost_sale_cost=0, holding_cost=0, maintenance_time=1e-6, repair_time=1e-6, **changes
    )
    life, ages = stats.weibull_min(2.5, scale=plant.time_to_failure.scale), np.linspace(1, 5000, 50_000)
    worked = np.cumsum(life.sf(ages)) * (ages[1] - ages[0]) + 0.95
    per_hour_worked = ((10_000 + 90_000 * life.cdf(ages)) / worked).min()
    best = wearlab.solve(plant)
    assert best.cost == pytest.approx(per_hour_worked * 0.005 / 0.006, rel=2e-4)
    assert wearlab.evaluate(plant, "best-constant").gap == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("observe", ["count", "age"])
def test_an_optimum_of_many_units_serves_the_environments_scale(observe, tmp_path):
    plant = wearlab.load(SMALL_PARTS, observe=observe, stock_max=4, restart_level=2)
    wearlab.solve(plant).policy.save(tmp_path / "best.json")
    agent = support.as_agent(wearlab.load_policy(tmp_path / "best.json"))
    assert wearlab.evaluate(plant, agent).gap == pytest.approx(0, abs=1e-6)
    released = {"count": 514_003, "age": 17_133.36666666667}  # what an environment showed as 1
    assert plant.grid.scaling[1][1] == pytest.approx(released[observe], rel=1e-12)


@pytest.mark.parametrize("method", ["value-iteration", "control-limit"])
def test_the_methods_agree_on_the_bound_under_regular_demand(method):
    changes = {"stock_max": 2, "restart_level": 0, "production_time": 12, "observe": "age"}
    plant = wearlab.load("das-sarkar-1", demand_interval=DEMANDS["uniform"], **changes)
    assert wearlab.solve(plant, method).bound == pytest.approx(wearlab.solve(plant).bound, rel=1e-6)
