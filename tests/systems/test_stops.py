"""Stops on a line and on a multi-buffer plant keep their mean, in every view, unless `round_up` is set."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import wearlab
from wearlab.core.laws.reading import read_law
from wearlab.exact.models.periods import lasting, periods_beyond
from wearlab.sim.states.line import future
from wearlab.systems import catalog
from wearlab.systems.stops import Stop

# Each with its mean. Most have some mass under one period.
LAWS = {
    "constant": (2.3, 2.3),
    "uniform": ({"dist": "uniform", "low": 0.2, "high": 3.4}, 1.8),
    "just one period": ({"dist": "uniform", "low": 0, "high": 2}, 1.0),
    "exponential": ({"dist": "exponential", "mean": 1.3}, 1.3),
    "steep at zero": ({"dist": "gamma", "shape": 0.4, "mean": 2.5}, 2.5),
    "long tail": ({"dist": "lognormal", "mean": 1.5, "sd": 2}, 1.5),
    "samples": ({"dist": "empirical", "samples": [0.1, 0.1, 0.4, 2, 7.4]}, 2.0),
    "whole, with zeros": (stats.poisson(1.7), 1.7),
    "scipy": (stats.chi2(3, scale=0.7), 2.1),
}
FAILING = 0.25  # the chance in each period of work


def line(repair, **keys):
    machine = {"conditions": 1, "wear": [[1 - FAILING, FAILING]], "capacity": 1}
    machine["repair"] = {"time": repair, "cost": 6}
    return {"system": "line", "demand": 1, "lost_sale_cost": 10, "machines": [machine], **keys}


def feeder(repair, capacity=0, **keys):
    buffer = {"capacity": capacity, "supply_rate": 4, "demand_rate": 1, "holding_cost": 0}
    return {
        "system": "multi-buffer",
        "machine": "feeder",
        "conditions": 1,
        "wear": [[1 - FAILING, FAILING]],
        "maintenance_time": 1,
        "repair_time": repair,
        "maintenance_cost_rate": 1,
        "repair_cost_rate": 3,
        "delay_cost": 10,
        "buffers": [buffer | {"operating_cost": 0, "operating_cost_slow": 0}],
        **keys,
    }


def renewal_cost(plant, periods):
    """A cycle is a life and a repair of so many periods on average, in each of which the demand is lost."""
    per_cycle = 6 + 10 * periods if plant is line else (3 + 10) * periods
    return per_cycle / (1 / FAILING + periods)


@pytest.mark.parametrize("plant", [line, feeder])
@pytest.mark.parametrize("name", LAWS)
def test_the_exact_cost_is_that_of_the_mean(plant, name):
    law, mean = LAWS[name]
    assert wearlab.evaluate(plant(law), "never").cost == pytest.approx(renewal_cost(plant, mean), rel=1e-6)


@pytest.mark.parametrize(("engine", "decisions"), [("compiled", 400_000), ("simpy", 8_000)])
@pytest.mark.parametrize("plant", [line, feeder])
@pytest.mark.slow
def test_so_is_the_simulated_cost(plant, engine, decisions):
    for law, mean in LAWS.values():
        run = wearlab.simulate(plant(law), "never", engine=engine, decisions=decisions, seed=1)
        assert abs(run.cost - renewal_cost(plant, mean)) < 2 * (run.ci_high - run.cost) < 0.2 * run.cost


@pytest.mark.parametrize("plant", [line, feeder])
@pytest.mark.parametrize(
    ("law", "periods"),
    [(0.3, 1), (2.3, 3), ({"dist": "exponential", "mean": 1.3}, 1 / (1 - math.exp(-1 / 1.3)))],
)
def test_round_up_waits_for_the_next_period(plant, law, periods):
    found = wearlab.evaluate(plant(law, round_up=True), "never")
    assert found.cost == pytest.approx(renewal_cost(plant, periods), rel=1e-9)


def test_a_buffer_meets_the_neighbouring_whole_numbers():
    """The buffer is full at each failure, so a repair of 3.4 loses one period's demand four times in ten."""
    found = wearlab.evaluate(feeder(3.4, capacity=3), "never")
    assert found.cost == pytest.approx((3 * 3.4 + 10 * 0.4) / (4 + 3.4), rel=1e-9)


def optimum_by_hand(wear, service, repair, capacity=3):
    """Value iteration for one machine of rate 2, over the condition, the level and a job's periods left.

    Jobs are given as chances by their periods. Nothing is decided during one, so those may as well be known.
    """
    failed, longest = len(wear), max(*service, *repair)
    values = np.zeros((failed + 1, capacity + 1, longest + 1))
    for _ in range(2000):
        new = np.zeros_like(values)
        for condition, level in np.ndindex(values.shape[:2]):
            own, kept = 0.3 * level + 12 * (level == 0), max(level - 1, 0)
            new[condition, level, 1:] = own + values[0, kept, :-1]
            price, job = (9, repair) if condition == failed else (2, service)
            best = price + sum(chance * new[condition, level, periods] for periods, chance in job.items())
            if condition < failed:
                best = min(best, own + np.dot(wear[condition], values[:, min(kept + 2, capacity), 0]))
            new[condition, level, 0] = best
        gain, values = (new - values)[0, 0, 0], (values + new) / 2
    return gain


@pytest.mark.parametrize(
    ("round_up", "service", "repair"),
    [
        (False, {1: 0.6, 2: 0.4}, {1: 0.55, 3: 0.225, 4: 0.225}),  # the half that last 3.5, less 0.25 / 2.5
        (True, {2: 1}, {1: 0.5, 4: 0.5}),
    ],
)
def test_the_optimum_of_a_line_is_that_of_a_chain_written_by_hand(round_up, service, repair):
    wear = [[0.85, 0.15, 0, 0], [0, 0.7, 0.2, 0.1], [0, 0, 0.6, 0.4]]
    machine = {"conditions": 3, "wear": wear, "rate": 2, "capacity": 3, "holding_cost": 0.3}
    machine["repair"] = {"time": {"dist": "empirical", "samples": [0.75, 3.5]}, "cost": 9}
    machine["maintenance"] = [{"time": 1.4, "cost": 2}]
    plant = line(1, lost_sale_cost=12, machines=[machine], round_up=round_up)
    assert wearlab.solve(plant).cost == pytest.approx(optimum_by_hand(wear, service, repair), rel=1e-6)


def test_the_chances_are_those_of_rounding_at_random():
    law = stats.gamma(1.5, scale=2)
    stop = Stop(read_law(law), round_up=False)
    at_random = np.array([integrate.quad(law.sf, k, k + 1)[0] for k in range(120)])
    expected = np.append(1, at_random[1:] * (law.mean() - 1) / at_random[1:].sum())
    assert lasting(stop, 120) == pytest.approx(expected, abs=1e-9)
    assert periods_beyond(stop, 4) == pytest.approx(expected[4:].sum())
    drawn = stop.sample(np.random.default_rng(0), 200_000)
    assert [(drawn > k).mean() for k in range(9)] == pytest.approx(expected[:9], abs=0.005)


@pytest.mark.parametrize(
    ("law", "elapsed", "left"),
    [
        (3.25, 1, 2.25),
        (3.001, 3, 1),
        ({"dist": "uniform", "low": 0, "high": 4}, 2, 4 / 3),  # of 3/8 that last beyond 2, 1/8 last beyond 3
        ({"dist": "exponential", "mean": 2}, 0, 1 / (1 - math.exp(-0.5))),
    ],
)
def test_what_is_left_of_a_job_under_way(law, elapsed, left):
    ones = np.ones((40_000, 1), dtype=int)
    state = {"jobs": ones, "elapsed": elapsed * ones, "ages": 0 * ones}
    drawn = future(wearlab.load(line(law)), state, np.random.default_rng(0))["periods_left"]
    assert drawn.mean() == pytest.approx(left, rel=0.02)


@pytest.mark.parametrize("plant", [line, feeder])
@pytest.mark.parametrize("law", [3, {"dist": "geometric", "p": 0.4}, stats.randint(1, 6)])
@pytest.mark.slow
def test_whole_periods_are_left_as_they_are(plant, law):
    kept, rounded = (
        wearlab.simulate(plant(law, round_up=each), "never", decisions=2000).cost for each in (False, True)
    )
    assert kept == rounded


@pytest.mark.parametrize(("plant", "key"), [(line, "machines.0.repair.time"), (feeder, "repair_time")])
def test_a_mean_under_one_period_is_refused_with_a_period_that_would_do(plant, key):
    with pytest.raises(wearlab.ScenarioError, match=f"{key} .* at most 0.4 times .* by 3, .*round_up = true"):
        wearlab.load(plant({"dist": "uniform", "low": 0, "high": 0.8}))
    assert not wearlab.load(plant({"dist": "uniform", "low": 0, "high": 2.4})).round_up


@pytest.mark.parametrize("plant", [line, feeder])
@pytest.mark.parametrize(
    ("keys", "round_up"),
    [
        ({}, False),
        ({"format": 2}, False),
        ({"format": 1}, True),
        ({"format": 1, "Round-Up": False}, False),
        ({"round_up": True}, True),
    ],
)
def test_the_format_sets_the_default_and_a_written_file_keeps_it(plant, keys, round_up, tmp_path):
    loaded = wearlab.load(plant(1.5, **keys))
    (tmp_path / "plant.toml").write_text(loaded.to_toml())
    assert loaded.round_up is round_up and wearlab.load(tmp_path / "plant.toml") == loaded
    assert wearlab.load(loaded, round_up=not round_up) != loaded


def test_round_up_typed_under_a_table_is_sent_to_the_top():
    with pytest.raises(wearlab.ScenarioError, match="Move round_up to the top"):
        wearlab.load(line(1.5), **{"machines.0.round_up": True})


def test_no_preset_or_suite_has_moved():
    names = [f"{suite}/{name}" for suite in catalog.suites() for name in catalog.suite_members(suite)]
    names += catalog.presets()
    for name in (name for name in names if "line" in name or "buffers" in name or "multi-buffer" in name):
        plant = wearlab.load(name)
        is_line = plant.system == "line"
        stops = [plant.stop(job) for each in plant.machines for job in each.jobs] if is_line else plant.stops
        assert all(stop.is_ceiling for stop in stops), name
