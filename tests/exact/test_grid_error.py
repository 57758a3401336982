"""Every cost is that of the plant, or says how far off it may be.

The presets' costs here are the independent ones of test_references.py.
"""

import math
import re

import numpy as np
import pytest
import support
from soak import checks, summary
from soak.systems import SOAK_DRAWS

import wearlab
from wearlab.exact.grids.problem import discretised

FLUID = {
    "system": "hedging",
    "time_to_failure": {"dist": "exponential", "mean": 150},
    "repair_efficiency": 1,
    "max_rate": 46,
    "demand_rate": 40,
    "repair_rate_min": 0.1,
    "repair_rate_max": 0.1,
    "holding_cost": 0.5,
    "backlog_cost": 12,
    "repair_cost": 0,
    "discount_rate": 0,
}
BOUNDED_LIFE = {
    "system": "repair-replace",
    "time_to_failure": {"dist": "uniform", "low": 9000, "high": 21_300},
    "repair_efficiency": 0,
    "max_failures": 100,
    "max_age": 40_000,
    "replacement_cost": 5000,
    "repair_cost": {"base": 700, "per_failure": 20, "per_age": 0.03},
}
# Maintenance is free, so the best policy stops all the time, and lives on what rounding gives it.
CONSTANT_STOP = {
    "system": "single-buffer",
    "conditions": 2,
    "wear": [[0.99, 0.01, 0], [0, 0.99, 0.01]],
    "capacity": 300,
    "supply_rate": 400,
    "demand_rate": 100,
    "holding_cost": 1,
    "shortage_cost": 60,
    "maintenance_cost_rate": 0,
    "repair_cost_rate": 9000,
    "operating_cost": 800,
    "operating_cost_slow": 400,
    "maintenance_time": 0.31,
    "repair_time": {"dist": "lognormal", "mean": 3, "sd": 1},
}


def grid_warnings(result):
    return [warning for warning in result.warnings if "grid" in warning]


def bielecki_kumar(plant):
    """The least average cost with one repair rate and no floor."""
    failure, repair, demand = 1 / plant.time_to_failure.mean, plant.repair_rate_max, plant.demand_rate
    decay = repair / demand - failure / (plant.max_rate - demand)
    below = plant.max_rate * failure / ((plant.max_rate - demand) * (failure + repair))
    point = math.log(below * (1 + plant.backlog_cost / plant.holding_cost)) / decay
    return plant.holding_cost * (point + demand / (failure + repair))


@pytest.mark.parametrize("bounds", [{}, {"surplus_min": -12_345, "surplus_max": 7777.7}])
def test_matches_bielecki_kumar_without_a_step(bounds):
    plant = wearlab.load(FLUID, **bounds)
    best = wearlab.solve(plant)
    assert best.cost == pytest.approx(bielecki_kumar(plant), rel=2e-4)
    assert best.certified and not best.warnings and best.grid_step == plant.grid_spacing


@pytest.mark.parametrize(("step", "warned"), [(1, False), (10, True), (50, True)])
def test_a_given_step_keeps_the_papers_scheme_and_tells_its_error(step, warned):
    plant = wearlab.load(FLUID, grid_step=step)
    best = wearlab.solve(plant)
    assert best.grid_error == pytest.approx(best.cost - bielecki_kumar(plant), rel=0.05)
    assert bool(grid_warnings(best)) == warned == (best.cost > 1.005 * bielecki_kumar(plant))
    assert bool(grid_warnings(wearlab.evaluate(plant, "optimal"))) == warned


@pytest.mark.slow
def test_a_plainly_wrong_step_is_worked_round():
    plant = wearlab.load(FLUID, grid_step=400)
    best = wearlab.solve(plant)
    assert "plainly wrong" in grid_warnings(best)[0]
    assert best.bound <= bielecki_kumar(plant) * 1.001 <= best.cost * 1.001
    assert best.cost == pytest.approx(wearlab.simulate(plant, best.policy, precision=0.003).cost, rel=0.007)
    assert wearlab.evaluate(plant, "optimal").gap == 0


def test_failures_that_crowd_at_the_end_of_a_bounded_life():
    """Under minimal repair each failure halves, on average, the life that is left."""
    ages = 21_300 - 12_300 * 0.5 ** np.arange(1, 101)
    cost = ((700 + 20 * np.arange(99) + 0.03 * ages[:99]).sum() + 5000) / ages[99]
    chosen = wearlab.evaluate(BOUNDED_LIFE, "never")
    assert chosen.cost == pytest.approx(cost, rel=1e-5) and not chosen.warnings
    given = wearlab.evaluate(wearlab.load(BOUNDED_LIFE, grid_step=1000), "never")
    assert given.grid_error == pytest.approx(given.cost - cost, rel=0.01) and grid_warnings(given)


@pytest.mark.parametrize("efficiency", [0, 0.3, 0.9, 1])
def test_matches_enumeration_of_an_empirical_life(efficiency):
    samples = [310, 420, 420, 777, 1250]

    def left(failures, age):
        """The cost and time from a repair at this age to the replacement."""
        virtual, total = (1 - efficiency) * age, np.zeros(2)
        uptimes = [each - virtual for each in samples if each > virtual] or [0]
        for uptime in uptimes:
            replaced = failures + 1 == 6 or age + uptime >= 1680  # which four lives of 420 meet exactly
            total += [10, uptime] if replaced else left(failures + 1, age + uptime) + np.array([2, uptime])
        return total / len(uptimes)

    life = {"dist": "empirical", "samples": samples}
    changes = {"repair_efficiency": efficiency, "max_failures": 6, "repair_cost": 2, "grid_step": None}
    plant = wearlab.load("repair-replace", time_to_failure=life, **changes)
    cost, time = left(0, 0.0)
    assert wearlab.evaluate(plant, "limits:1680").cost == pytest.approx(cost / time, rel=1e-4)


def test_an_age_out_of_reach_costs_no_accuracy():
    found = wearlab.solve(wearlab.load("repair-replace", max_age=1e12, grid_step=None))
    assert found.cost == pytest.approx(0.01787481, rel=1e-4) and not found.warnings


def test_a_constant_stop_gives_no_free_stock():
    best = wearlab.solve(CONSTANT_STOP)
    assert best.cost == pytest.approx(
        wearlab.simulate(CONSTANT_STOP, best.policy, precision=5e-4).cost, rel=1e-3
    )
    assert not grid_warnings(best)
    given = wearlab.solve(wearlab.load(CONSTANT_STOP, grid_step=1.5))
    assert given.grid_error == pytest.approx(given.cost - best.cost, rel=0.02) and grid_warnings(given)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("maker", [support.single_buffer, support.repair_replace, support.hedging])
def test_a_finer_grids_operator_transpose_and_rows_are_one_matrix(maker, seed):
    model, rng = discretised(maker(seed), 1).model, np.random.default_rng(0)
    some = np.sort(rng.choice(len(model.duration), 60, replace=False))
    some = np.union1d(some, len(model.duration) - np.arange(1, 200, 19))
    rows, values, mass = model.rows(some), rng.random(model.states), np.zeros(len(model.duration))
    mass[some] = rng.random(len(some))
    assert rows @ values == pytest.approx(model.expect(values)[some], rel=1e-9)
    assert mass[some] @ rows == pytest.approx(model.propagate(mass), rel=1e-9, abs=1e-12)
    assert rows.sum(axis=1) == pytest.approx(1 - model.criterion.discount_rate * model.duration[some])


@pytest.mark.parametrize("preset", ["single-buffer-3", "repair-replace", "hedging"])
def test_all_views_agree_on_a_chosen_grid(preset, tmp_path):
    bounds = {"surplus_min": None, "surplus_max": None} if preset == "hedging" else {}
    plant = wearlab.load(preset, grid_step="auto", **bounds)
    best = wearlab.solve(plant)
    best.policy.save(tmp_path / "best.json")
    (tmp_path / "plant.toml").write_text(plant.to_toml())
    limits = "limits:" + ",".join("never" if each is None else str(each) for each in best.form["limits"])
    for policy in (tmp_path / "best.json", limits, support.as_agent(best.policy)):
        assert wearlab.evaluate(tmp_path / "plant.toml", policy).gap == pytest.approx(0, abs=1e-6)
    assert 0 <= wearlab.evaluate(plant, wearlab.train(plant, steps=100_000)).gap < math.inf


def test_an_endless_backlog_is_refused():
    with pytest.raises(wearlab.ScenarioError, match="give surplus_min"):
        wearlab.load(FLUID, max_rate=41)
    assert wearlab.solve(wearlab.load(FLUID, max_rate=41, surplus_min=-2000)).certified


@pytest.mark.parametrize(
    ("preset", "changes", "cost"),
    [
        ("das-sarkar-1", {"grid_step": 5e-4, "observe": "age"}, 0.06488755),
        ("single-buffer-1", {"grid_step": 2e-5}, 0.9627327),
        ("single-buffer-1", {"grid_step": 1e-7}, 0.9627327),
        ("repair-replace", {"grid_step": 0.01}, 0.01787481),
        ("hedging", {"grid_step": 1e-4, "failures": 1, "max_failures": 20}, 3231.899),
    ],
)
def test_the_advice_for_too_fine_a_step_leads_to_the_right_cost(preset, changes, cost):
    with pytest.raises(wearlab.WearlabError, match="leave it out"):
        wearlab.solve(wearlab.load(preset, **changes))
    assert wearlab.solve(wearlab.load(preset, **{**changes, "grid_step": None})).cost == pytest.approx(
        cost, rel=3e-4
    )


def test_studies_pass_the_warning_on():
    plant = wearlab.load(FLUID, grid_step=20, surplus_min=-8000, surplus_max=8000)
    notes = wearlab.sweep(plant, {"grid_step": [2, 20]}, agents="hedge-fast", decisions=1000).attrs["notes"]
    assert [note for note in notes if "hedge-fast: On this grid" in note and "grid_step = 20" in note]
    assert "On this grid" in str(wearlab.bench(plant, agents=[], decisions=1000).attrs["notes"])
    assert "On this grid" in str(wearlab.learning_curve("hedging", steps=1_000_000).attrs["notes"])


@pytest.mark.slow
@pytest.mark.parametrize("turn", range(6))
@pytest.mark.parametrize("system", list(SOAK_DRAWS))
@pytest.mark.sweep("multi-product|line-lives|inspection", turn=[0])
def test_a_slice_of_the_soak(system, turn):
    small = {"line-lives": (1, 6), "inspection": (8, 9)}  # one machine; two conditions. More take a minute
    if not (seeds := small.get(system, range(2, 8))[turn : turn + 1]):
        pytest.skip("This system has fewer small plants.")
    trials = [
        checks.check_plant(system, seed, given, 2_000_000)
        for given in (False, True)
        for seed in seeds
        if not given or checks.case_of(system, seed).grid_step
    ]
    assert [
        line
        for each in trials
        for line in summary.findings(each)
        if re.search("DISAGREES|REFUSED|warned", line)
    ] == []
    assert f"| {system} | chosen | {len(seeds)} | 0 |" in summary.table(trials)


def test_the_soak_notices_a_wrong_cost(monkeypatch):
    def dearer(plant, *rest, **options):
        return simulate(wearlab.load(plant, replacement_cost=1.02 * plant.replacement_cost), *rest, **options)

    simulate = checks.simulate
    monkeypatch.setattr(checks, "simulate", dearer)
    assert "DISAGREES" in str(list(summary.findings(checks.check_plant("repair-replace", 2, False, 10**6))))


@pytest.mark.slow
@pytest.mark.parametrize("sigma", [0.5, 1.2])
@pytest.mark.sweep(sigma=[1.2])
def test_a_long_tailed_life_with_no_real_max_age(sigma, tmp_path):
    """Uptimes then grow with the age, and no grid of even steps spans them."""
    life = {"dist": "lognormal", "mu": 7, "sigma": sigma}
    costs = {"repair_cost": {"base": 300, "per_failure": 40}, "replacement_cost": 2500}
    plant = wearlab.load("repair-replace", grid_step=None, max_age=1e9, time_to_failure=life, **costs)
    best = wearlab.solve(plant)
    assert not grid_warnings(best)
    best.policy.save(tmp_path / "best.json")
    assert wearlab.evaluate(plant, tmp_path / "best.json").cost == pytest.approx(best.cost, rel=1e-9)
    run = wearlab.simulate(plant, "limits:30000", decisions=20_000_000)
    support.assert_agrees(run, wearlab.evaluate(plant, "limits:30000"), slack=1e-3)
