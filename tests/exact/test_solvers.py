import itertools

import numpy as np
import pytest
import support

import wearlab
from wearlab.agents.given_policies import resolve
from wearlab.core.policies.policy import TablePolicy
from wearlab.exact import scoring
from wearlab.exact.grids.problem import discretised
from wearlab.exact.solvers import linear_program

COARSE = {
    "make_to_stock": lambda seed: support.make_to_stock(
        seed, observe="age", grid_step=4, stock_max=2, restart_level=seed % 2
    ),
    "single_buffer": support.single_buffer,
    "multi_buffer": support.multi_buffer,
    "repair_replace": lambda seed: support.repair_replace(seed % 4 + seed // 4 * 8, grid_step=10),
    "hedging": support.hedging,
}


def cost_of(plant, actions):
    return scoring.plain_score(plant, TablePolicy(plant.space, np.array(actions))).cost


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("system", COARSE)
@pytest.mark.slow
@pytest.mark.sweep(seed=range(3))
def test_methods_agree(system, seed):
    plant = COARSE[system](seed)
    best = wearlab.solve(plant, "policy-iteration")
    for method in ("value-iteration", "linear-program"):
        found = wearlab.solve(plant, method)
        assert (found.cost, found.bound) == pytest.approx((best.cost, best.cost), rel=1e-6)
    assert linear_program.optimise(scoring.problem_of(plant).model)[0] == pytest.approx(best.cost, rel=1e-5)
    if system != "hedging":
        limited = wearlab.solve(plant, "control-limit")
        assert limited.form["control_limit_form"]
        assert limited.certified == (limited.cost <= best.cost * (1 + 1e-6))
        assert limited.certified or not best.form["control_limit_form"]


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("system", ["single", "multi"])
@pytest.mark.slow
@pytest.mark.sweep(seed=range(3))
def test_matches_enumeration(system, seed):
    if system == "single":
        plant = support.single_buffer(seed, conditions=2, capacity=2, grid_step=1)
    else:
        plant = support.multi_buffer(
            seed, conditions=1 + seed % 4 // 2, count=2 - seed % 4 // 2, most=1 + seed % 4 // 2
        )
    tables = itertools.product(range(len(plant.space.actions)), repeat=plant.grid.size)
    best = discretised(plant).optimise().totals["cost"]
    assert best == pytest.approx(min(cost_of(plant, table) for table in tables), rel=1e-9)


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.slow
@pytest.mark.sweep(seed=range(4))
def test_the_count_search_matches_enumeration(seed):
    plant = support.make_to_stock(seed, stock_max=2, restart_level=seed % 2, repair_cost=25)
    choices = [*range(1, 11), np.inf]
    costs = [
        scoring.plain_score(plant, plant.limit_policy(np.array(pair))).cost
        for pair in itertools.product(choices, choices)
    ]
    best = wearlab.solve(plant)
    assert best.bound <= best.cost <= min(costs) * (1 + 1e-9)


def test_an_optimum_without_control_limit_form():
    """Condition 1 is dear to run in, and condition 2 is cheap and lasts."""
    costs = [0.1, 50, 0.1]
    wear = [[0.2, 0.4, 0.4, 0], [0, 0.9, 0, 0.1], [0, 0, 0.99, 0.01]]
    plant = wearlab.load(
        "single-buffer-3",
        conditions=3,
        wear=wear,
        operating_cost=costs,
        operating_cost_slow=costs,
        grid_step=0.5,
    )
    best, limited = wearlab.solve(plant), wearlab.solve(plant, "control-limit")
    assert best.certified and not best.form["control_limit_form"]
    assert best.form["broken_conditions"] == [1, 5]
    assert not limited.certified and limited.cost > 1.1 * best.cost
    assert limited.bound == pytest.approx(best.cost)
    assert "not optimal" in limited.warnings[-1]


def test_value_iteration_on_a_periodic_chain():
    plant = wearlab.load(
        "multi-buffer-feeder", conditions=2, wear=[[0, 1, 0], [0, 0, 1]], maintenance_time=1, repair_time=1
    )
    assert wearlab.solve(plant, "value-iteration").cost == pytest.approx(wearlab.solve(plant).cost, rel=1e-7)


def split_plant():
    """From empty, one period leads to level 1 in condition 1 or 2. Stops of 0.001 never move the level."""
    wear = [[0, 0.3, 0.7, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    plant = wearlab.load(
        "single-buffer-3",
        conditions=3,
        wear=wear,
        capacity=2,
        grid_step=1,
        maintenance_time=1e-3,
        holding_cost=1,
    )
    return plant, lambda condition, level: (level > 0) & ~((condition == 1) & (level == 1))


def test_several_closed_classes_are_weighed_from_the_start():
    plant, policy = split_plant()
    at_level = 0.8 + np.array([1, 2]) - 8 * 1e-3 / 2
    assert scoring.plain_score(plant, resolve(plant, policy)).cost == pytest.approx(at_level @ [0.7, 0.3])


@pytest.mark.slow
def test_a_step_at_which_stops_are_free_is_worked_round():
    plant, policy = split_plant()
    plant = wearlab.load(plant, maintenance_time=0.03)
    found = wearlab.evaluate(plant, policy)
    assert "plainly wrong at a grid_step of 1" in found.warnings[0]
    assert found.cost == pytest.approx(wearlab.simulate(plant, policy, precision=0.001).cost, rel=0.005)


def test_an_optimum_whose_gain_depends_on_the_state():
    plant, _ = split_plant()
    plant = wearlab.load(plant, repair_time=1e-3)
    costs = [cost_of(plant, table) for table in itertools.product((0, 1), repeat=9)]
    for method in ("policy-iteration", "linear-program"):
        assert discretised(plant).optimise(method).totals["cost"] == pytest.approx(min(costs))


@pytest.mark.parametrize("system", COARSE)
def test_the_operator_its_transpose_and_its_rows_are_one_matrix(system):
    model, rng = scoring.problem_of(COARSE[system](2)).model, np.random.default_rng(0)
    rows = model.rows(np.arange(len(model.duration)))
    values, mass = rng.random(model.states), rng.random(len(model.duration))
    assert rows @ values == pytest.approx(model.expect(values), rel=1e-9)
    assert mass @ rows == pytest.approx(model.propagate(mass), rel=1e-9, abs=1e-12)
    assert rows.sum(axis=1) == pytest.approx(1 - model.criterion.discount_rate * model.duration)


@pytest.mark.parametrize("preset", support.SMALL)
def test_the_breakdown_adds_up_to_the_excess_cost(preset):
    policy, best = "limits:3", wearlab.solve(preset)
    table = wearlab.breakdown(preset, policy)
    assert table.excess.sum() == pytest.approx(wearlab.evaluate(preset, policy).cost - best.bound, rel=1e-6)
    assert table.excess.is_monotonic_decreasing and table.action[0] != table.optimal_action[0]


def test_a_limit_between_grid_points_is_not_rounded():
    def saving(step):
        plant = wearlab.load("repair-replace", grid_step=step)
        return wearlab.evaluate(plant, "limits:397").cost - wearlab.evaluate(plant, "limits:403").cost

    assert saving(10) == pytest.approx(saving(1), rel=0.02)


@pytest.mark.parametrize(
    ("preset", "changes"),
    [
        ("das-sarkar-1", {"grid_step": 2}),
        ("repair-replace", {"grid_step": 40}),
        ("single-buffer-3", {"grid_step": 0.5}),
    ],
)
@pytest.mark.slow
def test_the_grid_error_is_that_against_a_much_finer_grid(preset, changes):
    coarse = wearlab.solve(wearlab.load(preset, **changes), grid_error=True)
    fine = wearlab.solve(wearlab.load(preset, grid_step=changes["grid_step"] / 32))
    assert coarse.grid_error == pytest.approx(coarse.cost - fine.cost, rel=0.25)


@pytest.mark.parametrize(
    ("preset", "changes", "warning"),
    [
        ("hedging", {"surplus_max": 10}, "surplus_max = 10 binds"),
        ("hedging", {"surplus_min": -2}, "surplus_min = -2 binds"),
        ("hedging", {"max_rate": 1.05}, "too weak"),
        ("hedging", {"max_rate": 0.5}, "too weak"),
        ("repair-replace", {"max_age": 400}, "max_age = 400 binds"),
        ("repair-replace", {"max_failures": 2}, "max_failures = 2 binds"),
        ("single-buffer-3", {"maintenance_cost_rate": 9}, "condition 4"),
    ],
)
def test_warnings(preset, changes, warning):
    assert warning in " ".join(wearlab.solve(wearlab.load(preset, **changes)).warnings)
    assert not wearlab.solve(
        wearlab.load(preset, **({"surplus_min": -60, "grid_step": None} if preset == "hedging" else {}))
    ).warnings


@pytest.mark.parametrize(
    ("preset", "changes", "message"),
    [
        ("multi-buffer-six", {}, "1,458,024,057 states"),
        ("das-sarkar-1", {"grid_step": 0.0005, "observe": "age"}, "Raise grid_step"),
        ("das-sarkar-1", {"stock_max": 5000}, "Lower stock_max"),
        ("repair-replace", {"grid_step": 0.01}, "Raise grid_step"),
        ("hedging", {"grid_step": 1e-4, "max_failures": 100}, "Raise grid_step"),
    ],
)
def test_what_cannot_be_solved_is_refused(preset, changes, message):
    with pytest.raises(wearlab.NoExactModelError, match=message):
        wearlab.solve(wearlab.load(preset, **changes))
