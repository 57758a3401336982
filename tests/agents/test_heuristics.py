from unittest.mock import Mock

import numpy as np
import pytest
import support
from scipy import integrate, optimize, stats

import wearlab
from wearlab.agents.given_policies import resolve
from wearlab.agents.heuristics.hedging import hedging_point
from wearlab.exact import scoring


@pytest.mark.parametrize("name", ["age-replacement", "availability"])
def test_matches_barlow_hunter(name):
    life = stats.gamma(8, scale=12.5)

    def loss(age):
        uptime = integrate.quad(life.sf, 0, age)[0]
        top = -uptime if name == "availability" else 10 * life.sf(age) + 400 * life.cdf(age)
        return top / (uptime + 12.5 * life.sf(age) + 200 * life.cdf(age))

    age = optimize.minimize_scalar(loss, bounds=(5, 90)).x
    plant = wearlab.load("das-sarkar-1", repair_cost=400, maintenance_cost=10)
    assert resolve(plant, name).limits == [round(age / 10)]
    assert resolve(wearlab.load(plant, observe="age"), name).limits == pytest.approx([age], rel=1e-4)


def test_a_machine_that_does_not_age_is_never_maintained():
    plant = wearlab.load("das-sarkar-1", time_to_failure={"dist": "exponential", "mean": 100})
    assert resolve(plant, "availability").limits == [np.inf]


@pytest.mark.parametrize(
    ("preset", "limits"),
    [
        ("das-sarkar-8", range(10, 30)),
        ("single-buffer-3", range(22)),
        ("multi-buffer-consumer", range(12)),
        ("repair-replace", np.arange(571.5, 700, 3)),
    ],
)
@pytest.mark.slow
def test_best_constant_is_the_best(preset, limits):
    least = min(wearlab.evaluate(preset, f"limits:{limit}").cost for limit in limits)
    assert wearlab.evaluate(preset, "best-constant").cost == pytest.approx(least, rel=1e-9)


@pytest.mark.slow
def test_best_constant_by_simulation_is_the_exact_one(monkeypatch):
    plant = wearlab.load("das-sarkar-1")
    monkeypatch.setattr(scoring, "problem_of", Mock(side_effect=wearlab.NoExactModelError))
    assert resolve(plant, "best-constant").limits == [5]


def test_best_count_is_the_best():
    least = min(
        wearlab.evaluate("repair-replace", lambda failures, n=n: failures >= n).cost for n in range(1, 21)
    )
    assert wearlab.evaluate("repair-replace", "best-count").cost == pytest.approx(least)


@pytest.mark.parametrize("seed", range(4))
def test_machine_only_matches_renewal_reward(seed):
    plant = support.single_buffer(seed, repair_cost_rate=20)
    wear, rates = plant.wear_matrix, []
    for limit in range(1, plant.conditions + 1):
        visits = np.linalg.inv(np.eye(limit) - wear[:limit, :limit])[0]
        fails = visits @ wear[:limit, -1]
        stops = np.array([(1 - fails) * plant.maintenance_time.mean, fails * plant.repair_time.mean])
        cost = visits @ plant.operating_cost_slow[:limit] + stops @ (
            2 + np.array([plant.maintenance_cost_rate, 20])
        )
        rates.append(cost / (visits.sum() + stops.sum()))
    best = np.argmin([2 + plant.maintenance_cost_rate, *rates])
    assert min(resolve(plant, "machine-only").limits[0], plant.conditions) == best


@pytest.mark.parametrize(("discount", "point"), [(0.05, 2.3825), (0, 3.2482)])
def test_matches_akella_kumar(discount, point):
    plant = wearlab.load("hedging", backlog_cost=10, discount_rate=discount)
    assert hedging_point(plant, 0.1, 0.5) == pytest.approx(point, abs=5e-5)
