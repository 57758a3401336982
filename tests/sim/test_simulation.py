import csv

import numpy as np
import pytest
import support

import wearlab
from wearlab.sim import statistics
from wearlab.sim.processes import start_process


@pytest.mark.parametrize(
    ("preset", "changes"), [("das-sarkar-1", {}), ("multi-buffer-consumer", {}), ("repair-replace", {})]
)
@pytest.mark.slow
@pytest.mark.sweep("das-sarkar|multi-buffer")
def test_intervals_cover(preset, changes):
    """Over 500 seeds, true coverage of 95% falls outside 91.5% to 98% once in a thousand."""
    plant = wearlab.load(preset, **changes)
    best = wearlab.solve(plant)
    runs = [wearlab.simulate(plant, best.policy, decisions=20_000, seed=seed) for seed in range(500)]
    assert 0.915 <= np.mean([run.ci_low <= best.cost <= run.ci_high for run in runs]) <= 0.98
    for name, value in best.metrics.items():
        covered = np.mean([run.intervals[name][0] <= value <= run.intervals[name][1] for run in runs])
        assert covered >= 0.915, name


@pytest.mark.slow
@pytest.mark.sweep
def test_discounted_intervals_cover():
    plant = support.hedging(0)
    truth = wearlab.simulate(plant, "optimal", decisions=60_000_000, seed=10**6).cost
    runs = [wearlab.simulate(plant, "optimal", decisions=100_000, seed=seed) for seed in range(500)]
    assert 0.915 <= np.mean([run.ci_low <= truth <= run.ci_high for run in runs]) <= 0.98


@pytest.mark.slow
@pytest.mark.sweep
def test_the_warm_up_outlasts_a_slow_start():
    """The machine wears for twenty failures before the long run begins."""
    plant = wearlab.load("hedging", failures=0, max_failures=20, discount_rate=0, grid_step=2)
    worn = wearlab.simulate(wearlab.load(plant, failures=20), "limits:20", decisions=20_000_000)
    short = [wearlab.simulate(plant, "limits:20", decisions=10_000, seed=seed).cost for seed in range(300)]
    assert np.mean(short) == pytest.approx(worn.cost, rel=0.008)


@pytest.mark.parametrize("preset", support.SMALL)
def test_results_depend_on_the_seed_alone(preset):
    runs = [
        wearlab.simulate(preset, "optimal", decisions=300_001, seed=seed, jobs=jobs)
        for seed, jobs in ((1, 1), (1, 3), (2, 1))
    ]
    assert (runs[0].cost, runs[0].intervals) == (runs[1].cost, runs[1].intervals)
    assert runs[0].cost != runs[2].cost
    assert runs[0].decisions == 300_001 or preset == "hedging"
    assert sum(runs[0].components.values()) == pytest.approx(runs[0].cost)


def test_a_function_of_continuous_age_is_not_put_on_a_grid():
    plant = wearlab.load("repair-replace", grid_step=100)
    as_function = wearlab.simulate(plant, lambda age: age >= 420, decisions=20_000)
    assert as_function.cost == wearlab.simulate(plant, "limits:420", decisions=20_000).cost


def test_runs_in_different_closed_classes_count_equally():
    time = np.repeat([100.0, 10_000.0], 16)
    totals = {"time": time, "cost": time * np.repeat([1, 3], 16)}
    weighed = statistics.weighed_by_run({"time": time / 2}, totals)
    assert weighed["cost"].sum() / weighed["time"].sum() == pytest.approx(2)


def test_rare_failures_are_flagged_and_still_covered():
    run, exact = (
        wearlab.simulate("das-sarkar-9", "limits:8", decisions=2000),
        wearlab.evaluate("das-sarkar-9", "limits:8"),
    )
    assert run.metrics["failure_rate"] == 0 < exact.metrics["failure_rate"] < run.intervals["failure_rate"][1]
    assert "Only 0 failures" in run.warnings[0]


def test_a_tail_too_heavy_to_sample_is_flagged():
    for sd, flagged in ((2, False), (1e4, True)):
        plant = wearlab.load("single-buffer-3", repair_time={"dist": "lognormal", "mean": 1, "sd": sd})
        assert (
            "repair_time has so heavy" in str(wearlab.simulate(plant, "never", decisions=10**5).warnings)
        ) == flagged


def test_the_default_length_shrinks_where_each_decision_has_many_events():
    plant = wearlab.load("das-sarkar-1", **{"demand_interval.mean": 0.002})
    run = wearlab.simulate(plant, "limits:5")
    assert run.decisions == 4000
    assert run.cost == pytest.approx(wearlab.evaluate(plant, "limits:5").cost, rel=1e-3)


def test_the_trace_tells_a_possible_story(tmp_path):
    plant = wearlab.load("das-sarkar-1", stock_max=4, restart_level=1)
    wearlab.simulate(plant, "limits:6", decisions=30_000, trace=tmp_path / "trace.csv")
    rows = list(csv.DictReader((tmp_path / "trace.csv").read_text().splitlines()))
    stock, time = 0, 0.0
    for row in rows:
        stock += {"unit finished": 1, "sale": -1}.get(row["event"], 0)
        assert int(row["stock"]) == stock and float(row["time"]) >= time
        time = float(row["time"])
        assert row["event"] != "lost sale" or stock == 0
        assert row["event"] != "switched on" or stock == 1
        assert row["event"] != "maintenance" or row["count"] == "6"
    assert {"failure", "repair done", "maintenance", "switched on", "lost sale"} <= {
        row["event"] for row in rows
    }


@pytest.mark.slow
def test_simpy_draws_residual_lives_where_survival_underflows():
    plant = wearlab.load("repair-replace", time_to_failure={"dist": "gamma", "shape": 2, "scale": 1})
    process = start_process(plant, np.random.SeedSequence(0))
    process.age = 2000 / (1 - plant.repair_efficiency)
    assert np.mean([process.repair() for _ in range(1000)]) == pytest.approx(1, rel=0.12)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"decisions": 0}, "decisions must be"),
        ({}, {"precision": 5}, "such as 0.01"),
        ({}, {"seed": -1}, "seed must be"),
        ({}, {"engine": "simpi"}, "Did you mean 'simpy'"),
        ({}, {"engine": "compiled", "trace": "unwritten.csv"}, "Only the simpy engine"),
        ({"discount_rate": 1e-12}, {}, "Raise discount_rate"),
    ],
)
def test_refusals(changes, options, message):
    with pytest.raises(wearlab.WearlabError, match=message):
        wearlab.simulate(wearlab.load("hedging", **changes), "no-stock", **options)


LONG_LIVED = {"time_to_failure.mean": 40_000, "repair_cost": 50_000, "demand_interval.mean": 1000}


@pytest.mark.slow
def test_the_default_run_goes_on_until_the_interval_is_one_percent():
    plant = wearlab.load("das-sarkar-1", **LONG_LIVED)
    run, exact = wearlab.simulate(plant, "never"), wearlab.evaluate(plant, "never").cost
    assert run.decisions > 4_000_000 and not run.warnings
    assert run.ci_high - run.cost <= 0.01 * run.cost
    assert run.cost == pytest.approx(exact, abs=run.ci_high - run.ci_low)


def test_a_precision_is_met_or_the_budget_is_named():
    run = wearlab.simulate("repair-replace", "limits:600", precision=2e-4)
    assert run.ci_high - run.cost <= 2e-4 * run.cost and run.decisions > 4_000_000
    cut = wearlab.simulate("repair-replace", "limits:600", precision=2e-4, decisions=100_000)
    assert cut.decisions == 100_000 and "The budget is spent" in cut.warnings[0]


def test_a_cycle_of_fixed_length_does_not_bias_the_interval():
    """Every machine fails 150 times by the end of its life, so a cycle has 149 decisions and no noise."""
    life = {"dist": "uniform", "low": 600, "high": 1500}
    keys = {"repair_efficiency": 0, "max_failures": 150, "max_age": 5000, "repair_cost": 2}
    plant = wearlab.load("repair-replace", time_to_failure=life, grid_step=None, **keys)
    run = wearlab.simulate(plant, "never", decisions=1_000_000)
    assert run.cost == pytest.approx((149 * 2 + 10) / 1500, abs=run.ci_high - run.ci_low)
