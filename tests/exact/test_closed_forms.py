import numpy as np
import pytest
from scipy import special

import wearlab

AKELLA = {
    "time_to_failure": {"dist": "exponential", "rate": 0.1},
    "repair_rate_min": 0.5,
    "repair_rate_max": 0.5,
    "backlog_cost": 10,
    "repair_cost": 0,
    "surplus_min": -60,
    "surplus_max": 10,
}


def test_matches_minimal_repair():
    """The least (2 H(T) + 10) / (T + m(T)), for the cumulative hazard H and the mean residual life m."""
    plant = wearlab.load("repair-replace", repair_efficiency=0, repair_cost=2, max_age=1800, max_failures=25)
    found = [wearlab.solve(wearlab.load(plant, grid_step=step)) for step in (60, 15, 3)]
    errors = [abs(best.cost / 0.01941515 - 1) for best in found]
    assert errors[0] > errors[1] > errors[2] < 1e-5
    assert found[-1].form["limits"][:5] == pytest.approx([546.7] * 5, abs=3)


@pytest.mark.parametrize("method", [None, "value-iteration", "control-limit"])
def test_matches_perfect_repair(method):
    plant = wearlab.load(
        "repair-replace", repair_efficiency=1, repair_cost=2, max_failures=5, max_age=6000, grid_step=20
    )
    assert wearlab.solve(plant, method).cost == pytest.approx(
        (4 * 2 + 10) / (5 * 500 * special.gamma(4 / 3)), rel=1e-7
    )


def test_uptimes_shorter_than_a_grid_step_still_add_age():
    """Under a constant life each uptime is 0.4 of the last, so the age tends to 500 / 0.6."""
    plant = wearlab.load("repair-replace", time_to_failure=500, repair_cost=2)
    assert wearlab.evaluate(plant, "never").cost == pytest.approx((19 * 2 + 10) / (500 / 0.6), rel=1.5 / 833)


@pytest.mark.parametrize("efficiency", [0, 0.5])
@pytest.mark.slow
def test_a_constant_failure_rate_is_not_aged_by_repair(efficiency):
    life = {"dist": "exponential", "mean": 2}  # at max_age its survival is exp(-1500)
    plant = wearlab.load("repair-replace", time_to_failure=life, repair_efficiency=efficiency, repair_cost=2)
    assert wearlab.solve(plant).cost == pytest.approx((19 * 2 + 10) / (20 * 2), rel=1e-6)


@pytest.mark.parametrize(
    ("discount", "point"), [(0.05, 2.3825), (0, 3.2482)], ids=["akella_kumar", "bielecki_kumar"]
)
def test_matches_hedging_point(discount, point):
    found = [
        wearlab.solve(wearlab.load("hedging", **AKELLA, discount_rate=discount, grid_step=h))
        for h in (0.5, 0.1, 0.01)
    ]
    errors = [abs(best.form["hedging_point"][0] - point) for best in found]
    assert errors[0] >= errors[1] >= errors[2] < 0.02


def test_matches_bielecki_kumar_cost():
    """The closed form of Bielecki and Kumar (1988)."""
    found = [
        wearlab.solve(wearlab.load("hedging", **AKELLA, discount_rate=0, grid_step=h), grid_error=True)
        for h in (0.2, 0.02)
    ]
    assert abs(found[1].cost - 4.9149) < abs(found[0].cost - 4.9149) / 8
    assert found[1].cost - found[1].grid_error == pytest.approx(4.9149, rel=1e-4)


@pytest.mark.parametrize(
    "production", [4, {"dist": "gamma", "shape": 0.5, "mean": 4}, {"dist": "exponential", "mean": 4}]
)
@pytest.mark.slow
def test_matches_a_loss_system(production):
    """With room for one unit and a life out of reach, a cycle is a production time and a demand interval."""
    plant = wearlab.load(
        "das-sarkar-1", stock_max=1, restart_level=0, production_time=production, time_to_failure=600
    )
    found = wearlab.evaluate(wearlab.load(plant, maintenance_time=1e-9), "limits:1")
    assert found.metrics["service_level"] == pytest.approx(10 / 14, rel=1e-6)
    assert found.cost == pytest.approx((2 + 0.4) / 14, rel=1e-6)


@pytest.mark.parametrize(
    "life",
    [
        {"dist": "weibull", "shape": 0.5, "mean": 100},
        {"dist": "lognormal", "mu": 3.5, "sigma": 1.4},
        {"dist": "empirical", "samples": [3, 33.3, 100, 200]},
        95.1,
        4,
    ],
)
@pytest.mark.slow
def test_without_maintenance_each_life_is_used_up(life):
    plant = wearlab.load("das-sarkar-1", time_to_failure=life)
    metrics = wearlab.evaluate(plant, "never").metrics
    assert metrics["productivity"] / metrics["failure_rate"] == pytest.approx(
        plant.time_to_failure.mean, rel=1e-5
    )
    assert sum(metrics[name] for name in ("productivity", "repair_share", "idle_share")) == pytest.approx(1)


def test_matches_the_renewal_reward_of_a_machine_without_buffer():
    plant = wearlab.load("single-buffer-3", capacity=0, conditions=1, wear=[[0.75, 0.25]])
    assert wearlab.evaluate(plant, "never").cost == pytest.approx((4 * 0.05 + 0.4 * (2.5 + 8)) / (4 + 0.4))
    assert wearlab.evaluate(plant, "limits:0").cost == pytest.approx(0.8 + 8)


def test_a_stochastic_policy_is_scored_by_its_probabilities():
    """With perfect repair and a fair coin, half of the machines are repaired once and last two lives."""
    plant = wearlab.load("repair-replace", repair_efficiency=1, repair_cost=2, max_failures=2)
    found = wearlab.evaluate(plant, lambda age: np.tile([0.5, 0.5], (len(age), 1)), stochastic=True)
    assert found.cost == pytest.approx((10 + 0.5 * 2) / (1.5 * plant.time_to_failure.mean))
