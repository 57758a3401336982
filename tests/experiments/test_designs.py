"""Sweeps with prices and with a requirement."""

import pytest

import wearlab

STOCKS = {"stock_max": [3, 4, 6]}


def swept(scenario="das-sarkar-1", vary=STOCKS, **options):
    return wearlab.sweep(scenario, vary, decisions=2000, **options)


def test_a_price_is_added_for_each_unit_and_changes_the_cheapest(tmp_path):
    free, priced = swept(out=tmp_path), swept(price={"Stock max": 0.01}, out=tmp_path)
    for column in ("cost", "simulated", "ci_low"):
        assert (priced[column] - free[column]).tolist() == pytest.approx([0.03, 0.04, 0.06])
    assert priced.filter(like="cost_of_").sum(axis=1).tolist() == pytest.approx(priced.cost.tolist())
    assert (free.cheapest.tolist(), priced.cheapest.tolist()) == ([False, False, True], [True, False, False])


def test_a_discounted_price_is_paid_for_ever():
    plant, vary = wearlab.load("replacement-discounted"), {"failure_cost": [10]}
    added = swept(plant, vary, price={"failure_cost": 2}).cost[0] - swept(plant, vary).cost[0]
    assert added == pytest.approx(20 / plant.discount_rate)


@pytest.mark.slow
def test_the_optimum_meets_a_requirement_and_rows_that_miss_it_are_marked(tmp_path):
    required, vary = "failure_rate<=0.0002", {"failure_cost": [5, 50]}
    table = swept("replacement", vary, require=required, agents="optimal,best-constant", out=tmp_path)
    assert table.meets.tolist() == [True, False, True, True]
    assert table.cost[0] == wearlab.solve("replacement", require=required).cost > table.cost[1]
    assert table.cheapest.tolist() == [True, False, False, False]
    assert "misses the requirement" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_a_design_that_cannot_meet_it_is_a_row_with_the_best_value(tmp_path):
    options = {"require": "service_level>=0.99", "agents": "optimal,never", "out": tmp_path}
    table = swept("multi-buffer-feeder", {"delay_cost": [1]}, **options)
    assert "The most that can be had is 0.97" in table.error[0] and not table.cheapest.any()
    assert "No setting meets" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("vary", "price", "cause"),
    [
        (STOCKS, {"repair_cost": 1}, "is not varied"),
        (STOCKS, {"stock_max": "dear"}, "must be a number"),
        ({"observe": ["age"]}, {"observe": 1}, "must be numbers"),
    ],
)
def test_bad_prices_are_refused(vary, price, cause):
    with pytest.raises(wearlab.WearlabError, match=cause):
        swept(vary=vary, price=price)
