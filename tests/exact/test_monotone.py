"""A solution's table on each kind of system, and the structure that is read from it."""

import itertools

import numpy as np
import pandas as pd
import pytest

import wearlab
from wearlab.core.spaces.observations import Axis, Grid, Space
from wearlab.exact.monotone import monotone


def has_choice(sets, sign):
    return any((sign * np.diff(each) >= 0).all() for each in itertools.product(*sets))


@pytest.mark.parametrize("seed", range(25))
def test_monotone_agrees_with_trying_every_choice(seed):
    rng = np.random.default_rng(seed)
    sets = [rng.permutation(4)[: rng.integers(1, 4)].tolist() for _ in range(10)]
    table = pd.DataFrame(itertools.product(range(5), range(2)), columns=["x", "y"])
    table = table.assign(action=[each[0] for each in sets], name="", visits=1.0 * (rng.random(10) < 0.85))
    space = Space("any", Grid((Axis("x", 0, 1, 5), Axis("y", 0, 1, 2))), tuple("abcd"), {})
    found, reached = monotone(table.assign(ties=[each[1:] for each in sets]), space), table[table.visits > 0]
    for (field, other), (sign, holds, against) in itertools.product(
        ("xy", "yx"), ((1, "rises", "against_rising"), (-1, "falls", "against_falling"))
    ):
        lines = [[sets[state] for state in each.index] for _, each in reached.groupby(other)]
        assert found[holds][field] == all(has_choice(line, sign) for line in lines)
        if chain := found[against][field]:
            assert len({each[other] for each in chain}) == 1 and all(each["visits"] for each in chain)
            assert (np.diff([each[field] for each in chain]) > 0).all()
            assert not has_choice([sets[2 * each["x"] + each["y"]] for each in chain], sign)
        assert found[holds][field] == (chain is None)


def test_the_order_of_lost_sales_falls_with_the_stock_and_with_what_is_due():
    """Zipkin (2008)."""
    found = wearlab.solve("lost-sales").monotone()
    assert found.falls.all() and not found.rises.any() and found.pairs.min() > 50


@pytest.mark.sweep("line-lives")
@pytest.mark.parametrize(
    "preset", ["das-sarkar-1", "line-two", "line-lives", "multi-product-two", "replacement"]
)
def test_a_table_has_the_policy_and_its_visits(preset):
    best = wearlab.solve(preset)
    table = best.table()
    lost = wearlab.breakdown(preset, best.policy)
    assert table.visits.sum() == pytest.approx(lost.visits.sum(), rel=1e-6) and table.value.notna().all()
    assert len(best.monotone())


def test_with_the_age_seen_the_tables_values_are_the_decision_models():
    plant = wearlab.load("das-sarkar-1", observe="age")
    table, model = wearlab.solve(plant).table(), wearlab.decision_model(plant)
    states = model.states.assign(own=model.values).dropna().astype({"stock": int}).sort_values("age")
    met = table[table.visits > 1e-6].sort_values("age")
    both = pd.merge_asof(met, states, on="age", by="stock", direction="nearest")
    assert len(both) > 100 and np.ptp(both.value - both.own) < 1e-6
