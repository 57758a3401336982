"""Passes over a machine's life, and choices buffer by buffer, against the matrices written out."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import support
from threadpoolctl import threadpool_info, threadpool_limits

import wearlab
from wearlab.core.blas_threads import one_blas_thread
from wearlab.core.krylov import iterate
from wearlab.exact import policy_evaluation, scoring
from wearlab.exact.chains import FINAL_RESIDUAL
from wearlab.exact.decision_process import PairWeights
from wearlab.exact.models.single_buffer import cycles
from wearlab.exact.pairs import TabulatedPairs

SLOW = [[0.999, 0, 0.001, 0], [0, 0.5, 0.25, 0.25], [0, 0, 0.99, 0.01]]
WEARS = ["uniform", SLOW, {"dist": "exponential", "mean": 0.3}, {"dist": "uniform", "low": 0, "high": 0.3}]


def assert_passes_match_elimination(model, rule):
    assert model.evaluates(rule)
    found, expected = (
        model.rule_values(rule, None, FINAL_RESIDUAL),
        policy_evaluation.plain_values(model, rule),
    )
    assert found.gain == pytest.approx(expected.gain, rel=1e-9)
    scale = abs(expected.values).max()
    assert found.values - found.values[0] == pytest.approx(
        expected.values - expected.values[0], abs=1e-8 * scale
    )
    visits = (model.rule_frequencies(rule, None), policy_evaluation.eliminated_frequencies(model, rule))
    ours, theirs = (np.bincount(each.states, each.weights, model.states) for each in visits)
    assert ours == pytest.approx(theirs, abs=1e-10)


def multi_buffer_model(seed):
    stops = {key: {"dist": "geometric", "p": 0.3} for key in ("maintenance_time", "repair_time")}
    plant = support.multi_buffer(seed, conditions=3, count=3, wear=WEARS[seed // 2 % 4], **stops)
    return scoring.problem_of(
        wearlab.load(plant, **{f"buffers.{place}.capacity": 5 - place for place in range(3)})
    ).model


@pytest.mark.parametrize("seed", range(16))
def test_multi_buffer_passes(seed):
    """Random rules have loops of many lengths. Some never run in the worst conditions."""
    model, rng = multi_buffer_model(seed), np.random.default_rng(seed)
    actions = rng.integers(seed // 8, 8, model.grid.size)
    actions[(3 - seed % 3) * model.stocks :] = 0
    assert_passes_match_elimination(model, PairWeights.deterministic(model.with_forced(actions)))


@pytest.mark.parametrize("seed", range(8))
def test_choosing_buffer_by_buffer_finds_the_best_set(seed):
    model, rng = multi_buffer_model(seed), np.random.default_rng(seed)
    table = TabulatedPairs(model.cost, model.post_state)
    post_values, values = 20 * rng.random(len(model.duration)), rng.random(model.states)
    for ask in (
        lambda pairs: pairs.minimum(post_values),
        lambda pairs: pairs.minimum(post_values, barred=0),
        lambda pairs: pairs.least_rates(post_values, values, model.duration),
    ):
        (least, actions), (expected, best) = ask(model.pairs), ask(table)
        assert least == pytest.approx(expected, rel=1e-12)
        assert np.array_equal(actions[: model.grid.size], best[: model.grid.size])


@pytest.mark.parametrize("most_products", [0, 10**6], ids=["compiled", "by blocks"])
@pytest.mark.parametrize("seed", range(8))
def test_single_buffer_passes(seed, most_products, monkeypatch):
    """With gains that are whole, split or beyond the capacity; and rules that mix, or run only in places."""
    monkeypatch.setattr(cycles, "_MOST_PRODUCTS", most_products)
    rates = {"demand_rate": 2, "supply_rate": [3, 2.37, 2.1, 30][seed % 4]}
    plant = wearlab.load("single-buffer-3", conditions=5, capacity=6, grid_step=0.1, **rates)
    model, rng = scoring.problem_of(plant).model, np.random.default_rng(seed)
    running = rng.random((6, model.stocks)).round(seed // 4)
    running[5 - seed % 3 :] = running[:, 20:45] = 0
    assert_passes_match_elimination(
        model, PairWeights.from_table(np.c_[running.ravel(), 1 - running.ravel()])
    )


@pytest.mark.parametrize("size", [1, 5, 300])
def test_gmres_meets_the_residual_asked_for(size):
    rng = np.random.default_rng(size)
    chances = rng.dirichlet(np.full(size, 0.01), size)
    matrix, b = np.eye(size) - 0.999 * chances, rng.random(size)
    x = iterate(matrix.dot, b, np.zeros(size), lambda _: 1e-10, patience=0)
    assert x == pytest.approx(np.linalg.solve(matrix, b), rel=1e-8)


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def test_blas_has_one_thread_while_solving_and_gets_the_others_back():
    seen = set()

    def policy(condition):
        seen.update(blas_threads())
        return condition >= 3

    import scipy.linalg  # noqa: F401

    with threadpool_limits(2):
        wearlab.evaluate("single-buffer-3", policy)
        assert {1} <= seen and blas_threads() == {2}
        with ThreadPoolExecutor(4) as threads:
            list(threads.map(lambda _: one_blas_thread()(time.sleep)(0.001), range(100)))
        assert blas_threads() == {2}
