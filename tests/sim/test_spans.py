"""Totals over spans of time, against closed forms and the exact rates."""

import math

import corner_shop
import numpy as np
import pytest
import support
from own_models import certain
from scipy import stats

import wearlab

ENGINES = {"compiled": 20_000, "simpy": 500}  # runs
MEMORYLESS = {"time_to_failure": {"dist": "exponential", "mean": 10}, "decision_step": 25}


def totals(plant, policy, horizon, engine, runs=None, **options):
    spans = {"horizon": horizon, "runs": runs or ENGINES[engine]}
    return wearlab.simulate(plant, policy, engine=engine, decisions=5000, **spans, **options).totals


def assert_mean(values, expected, name=""):
    assert values.mean() == pytest.approx(expected, rel=1e-6, abs=4 * stats.sem(values) + 1e-9), name


@pytest.mark.parametrize("engine", ENGINES)
def test_memoryless_failures_are_poisson_though_a_step_outlasts_the_span(engine):
    found = totals(wearlab.load("replacement", **MEMORYLESS), "never", 12, engine)
    assert list(found) == ["cost", "preventive", "failure", "failures", "replacements"]
    assert (found.cost == 5 * found.failures).all()
    seen = np.bincount(np.minimum(found.failures, 4).astype(int))
    chances = np.append(stats.poisson.pmf(range(4), 1.2), stats.poisson.sf(3, 1.2))
    assert stats.chisquare(seen, len(found) * chances).pvalue > 0.001


@pytest.mark.parametrize("engine", ENGINES)
def test_a_discounted_span_begins_at_the_start_and_its_counts_are_whole(engine):
    """By Campbell's theorem, for a Poisson process of failures."""
    plant = wearlab.load("replacement", **MEMORYLESS, discount_rate=0.05, minimal_repair=True)
    found = totals(plant, "never", 30, engine, runs=8 * ENGINES[engine])
    assert_mean(found.cost, 5 * 0.1 * (1 - math.exp(-1.5)) / 0.05)
    assert_mean((found.cost - found.cost.mean()) ** 2, 25 * 0.1 * (1 - math.exp(-3)) / 0.1)
    assert_mean(found.failures, 3)
    assert (found.failures % 1 == 0).all()


@pytest.mark.parametrize("engine", ENGINES)
def test_a_cycle_of_fixed_length_is_met_at_all_its_points(engine):
    """A cost of 6 in every third period falls into a span of 1 a third of the time."""
    plant = certain([[1], [2], [0]], [[6], [0], [0]])
    assert_mean(totals(plant, lambda place: 0 * place, 1, engine).cost, 2)
    assert (totals(plant, lambda place: 0 * place, 6, engine, runs=20).cost == 12).all()


@pytest.mark.parametrize("engine", ENGINES)
def test_what_is_paid_at_the_horizon_belongs_to_the_next_span(engine):
    plant = wearlab.load(certain([[0]], [[1]]), discount_factor=0.5)
    assert totals(plant, lambda place: 0 * place, 3, engine, runs=2).cost.tolist() == pytest.approx(
        [1.75] * 2
    )


PLANTS = {
    "make-to-stock": (lambda: support.make_to_stock(1, stock_max=2, restart_level=1), "limits:3", 4),
    "multi-product": (lambda: support.multi_product(1), "limits:30", 4),
    "single-buffer": (lambda: support.single_buffer(0, grid_step=None), "limits:3", 0.7),
    "multi-buffer": (lambda: support.multi_buffer(1), "limits:2", 2),
    "repair-replace": (lambda: support.repair_replace(2), "limits:150", 60),
    "hedging": (lambda: support.steady_hedging(1, max_failures=None), "limits:2,1", 0.4),
    "line": (lambda: support.line(1), "limits:1", 3),
    "from outside": (lambda: wearlab.load(corner_shop.FILE), "optimal", 3),
}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", PLANTS)
@pytest.mark.slow
@pytest.mark.sweep("multi-product-simpy|line-simpy|make-to-stock-compiled")
def test_each_component_of_a_short_span_has_its_long_run_rate(name, engine):
    make, policy, horizon = PLANTS[name]
    plant = make()
    exact, found = wearlab.evaluate(plant, policy), totals(plant, policy, horizon, engine)
    assert found.cost.tolist() == pytest.approx(found[list(exact.components)].sum(axis=1).tolist())
    for component, rate in exact.components.items():
        if (found[component] > 0).sum() > 30 or not rate:
            assert_mean(found[component], rate * horizon, component)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_cost_that_accrues_is_cut_at_both_ends_of_a_span(engine):
    """The machine is always being maintained, at a rate of 2, and all of a demand of 2 goes short."""
    stop = {"dist": "exponential", "mean": 7}
    plant = support.single_buffer(0, maintenance_cost_rate=2, maintenance_time=stop)
    found = totals(plant, "limits:0", 1.5, engine, runs=50)
    assert found[["maintenance", "shortage", "demand"]].to_numpy() == pytest.approx(3)


def test_a_policy_that_draws_is_followed_and_jobs_change_nothing():
    plant = certain([[0, 1], [1, 0]], [[1, 3], [1, 3]])
    found = totals(plant, lambda place: np.tile([0.7, 0.3], (len(place), 1)), 10, "compiled", stochastic=True)
    assert_mean((found.moved - 3) ** 2, 10 * 0.3 * 0.7)
    one, two = (totals("replacement", "limits:500", 900, "compiled", runs=99, jobs=jobs) for jobs in (1, 2))
    assert one.equals(two)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"runs": 5}, "horizon"),
        ({"horizon": 0}, "above zero"),
        ({"horizon": math.nan}, "above zero"),
        ({"horizon": 1, "runs": 0}, "runs"),
        ({"horizon": 1e25}, "Shorten the horizon"),
    ],
)
def test_bad_spans_are_refused(options, cause):
    with pytest.raises(wearlab.WearlabError, match=cause):
        wearlab.simulate("replacement", "never", decisions=100, **options)
