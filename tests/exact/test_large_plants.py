"""Buffers that take very many stops to cross, and the work of a multi-product solve."""

import numpy as np
import pytest
from scipy import sparse

import wearlab
from wearlab.core.errors import ConvergenceError
from wearlab.exact import policy_evaluation, scoring
from wearlab.exact.decision_process import PairWeights
from wearlab.exact.grids.discretisation import DecisionProblem
from wearlab.exact.grids.problem import discretised
from wearlab.exact.models.multi_product import factors, sweeps


def exponential(mean):
    return {"dist": "exponential", "mean": mean}


def optimum_on_grid(plant):
    scoring.forget_problems()
    return discretised(plant).optimise().totals


def single_buffer(**keys):
    stops = {"maintenance_time": exponential(0.3), "repair_time": {"dist": "lognormal", "mean": 0.6, "sd": 1}}
    return wearlab.load("single-buffer-3", **{"conditions": 4, "grid_step": 0.5, **stops, **keys})


@pytest.fixture
def no_elimination(monkeypatch):
    monkeypatch.setattr("wearlab.core.size_limits.MATRIX_ENTRIES", 0)
    monkeypatch.setattr("wearlab.exact.models.single_buffer.model._MOST_NARROW_DROPS", 0)


@pytest.mark.parametrize("step", [0.5, 2.0], ids=["whole steps a period", "part of a step"])
def test_capacity_that_the_optimum_never_reaches_changes_nothing(step, request):
    keys = {"grid_step": step, "holding_cost": 1}
    small = optimum_on_grid(single_buffer(capacity=40, **keys))
    request.getfixturevalue("no_elimination")
    large = optimum_on_grid(single_buffer(capacity=6000, **keys))
    for tally in ("cost", "shortage", "stock_time", "failures"):
        assert large[tally] == pytest.approx(small[tally], rel=1e-7)


def test_a_long_buffer_is_solved_where_improvement_makes_two_far_ranges(no_elimination):
    keys = {"capacity": 500, "supply_rate": 24, "grid_step": 1, "holding_cost": 8e-3, "shortage_cost": 3}
    plant = single_buffer(**keys, maintenance_time={"dist": "uniform", "low": 0.3, "high": 0.7})
    best = wearlab.solve(plant)
    run = wearlab.simulate(plant, best.policy, decisions=1_000_000, seed=2)
    assert best.certified
    assert best.cost - best.grid_error == pytest.approx(run.cost, rel=0.01)


def test_closed_ranges_of_one_gain_are_not_mixed(monkeypatch):
    """With nothing priced, all cost the same. From the empty buffer the level stays low."""
    monkeypatch.setattr("wearlab.exact.models.single_buffer.model._MOST_NARROW_DROPS", 0)
    free = {"holding_cost": 0, "shortage_cost": 0, "maintenance_cost_rate": 0, "repair_cost_rate": 0}
    short = {"dist": "uniform", "low": 0.05, "high": 0.4}
    stops = {"maintenance_time": short, "repair_time": short, "operating_cost": 0, "operating_cost_slow": 0}
    plant = single_buffer(capacity=150, supply_rate=12, grid_step=0.25, **free, **stops)
    model = scoring.problem_of(plant).model
    levels = model.grid.observations(np.arange(model.grid.size))[:, 1]
    rule = PairWeights.deterministic(model.with_forced(((levels > 10) & (levels < 100)).astype(np.int16)))
    expected = model.totals(policy_evaluation.eliminated_frequencies(model, rule))
    assert model.totals(policy_evaluation.frequencies(model, rule)) == pytest.approx(expected, abs=1e-8)


def test_a_failed_proof_in_a_vast_buffer_offers_a_capacity(monkeypatch):
    def fail(*arguments):
        raise ConvergenceError("The bounds do not meet.")

    monkeypatch.setattr(DecisionProblem, "optimise", fail)
    with pytest.raises(wearlab.NoExactModelError, match=r"Lower it to 4\.8e\+03"):
        wearlab.solve(single_buffer(capacity=20_000, grid_step=4))


def test_a_long_buffer_of_whole_units_changes_nothing_either():
    """Stops move the level by threes, so that levels of different remainders hardly mix."""

    def cost(capacity):
        rates = {"supply_rate": 5, "demand_rate": 3, "holding_cost": 2, "capacity": capacity}
        own = wearlab.load("multi-buffer-feeder").keys_and_values()["buffers"][0]
        return optimum_on_grid(wearlab.load("multi-buffer-feeder", buffers=[own | rates]))["cost"]

    assert cost(2500) == pytest.approx(cost(60), rel=1e-8)


def test_sparse_factors_give_the_inverse():
    rng = np.random.default_rng(5)
    moves = rng.random((40, 40)) * (rng.random((40, 40)) < 0.08)
    moves *= 0.99 / moves.sum(axis=1).max()
    chances, x = rng.choice([0, 0.4, 1, 1], 40), rng.normal(size=40)
    pattern = factors.Pattern.of(sparse.csr_array(moves), rng.permutation(40))
    found, values, masses = np.empty(len(pattern.columns)), x.copy(), x.copy()
    factors.factorise(pattern, pattern.entries(sparse.csr_array(moves)), chances, found)
    for solve, vector in ((factors.solve_values, values), (factors.solve_masses, masses)):
        getattr(solve, "py_func", solve)(pattern, found, vector)  # only compiled code can call them compiled
    inverse = np.linalg.inv(np.eye(40) - chances[:, None] * moves)
    assert values == pytest.approx(inverse @ x)
    assert masses == pytest.approx(x @ inverse)


def test_each_multi_product_evaluation_starts_from_the_one_before(monkeypatch):
    passes, backward = [], sweeps.backward
    monkeypatch.setattr(sweeps, "backward", lambda *arguments: passes.append(backward(*arguments)))
    model = scoring.problem_of(wearlab.load("multi-product-two")).model
    rule = PairWeights.deterministic(model.first_actions())
    first = policy_evaluation.values(model, rule)
    afresh = len(passes)
    assert policy_evaluation.values(model, rule, first).gain == pytest.approx(first.gain, rel=1e-11)
    assert len(passes) - afresh <= 4 < afresh
