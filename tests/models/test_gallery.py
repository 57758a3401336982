"""The systems that ship as models."""

import pickle
import shutil

import gymnasium
import pytest
from support import ROOT, assert_agrees, cli

import wearlab

GEOMETRIC = {"dist": "geometric", "mean": 5}


@pytest.mark.parametrize(
    ("preset", "keys", "cost", "tolerance"),
    [
        ("production-control", {}, 1.068721, 1e-5),
        ("production-control", {"backlog_max": 0, "lost_sale_cost": 10}, 1.123273, 1e-5),
        ("production-control", {"discount_rate": 0.01}, 107.09113, 1e-5),
        ("spares", {}, 3.3106529, 1e-7),
        ("spares", {"units": 4, "needed": 3}, 4.511844, 1e-7),
        ("lost-sales", {}, 6.0936424, 1e-7),
        ("lost-sales", {"lead_time": 3}, 6.5313711, 1e-7),
    ],
)
def test_the_reference_costs(preset, keys, cost, tolerance):
    """Each was computed independently of wearlab."""
    best = wearlab.solve(wearlab.load(preset, **keys))
    assert best.certified and not best.warnings and best.cost == pytest.approx(cost, rel=tolerance)


@pytest.mark.slow
def test_the_published_values_are_reproduced():
    assert wearlab.reproduce("zipkin", jobs=1).verdict.tolist() == ["matches"] * 3
    assert set(wearlab.reproduce("replacement", jobs=1).verdict) <= {"matches", "close"}


def test_chosen_bounds_lose_nothing_and_tight_ones_are_warned_of():
    plant = wearlab.load("lost-sales", demand=GEOMETRIC)
    chosen, wide = wearlab.solve(plant), wearlab.solve(wearlab.load(plant, order_max=30, position_max=50))
    assert chosen.cost == pytest.approx(wide.cost, rel=1e-9) and not chosen.warnings + wide.warnings
    for key, value in (("order_max", 5), ("position_max", 15)):
        tight = wearlab.solve(wearlab.load(plant, **{key: value}))
        assert tight.cost > chosen.cost and f"{key} = {value} binds" in tight.warnings[0]


def test_a_machine_that_is_never_used_loses_all_demand():
    plant = wearlab.load("production-control", backlog_max=0, lost_sale_cost=7)
    assert wearlab.evaluate(plant, lambda stock: 0 * stock).cost == pytest.approx(7 * 0.55)
    assert "at no cost" in wearlab.solve(wearlab.load(plant, lost_sale_cost=0)).warnings[0]


@pytest.mark.parametrize("lead_time", [2, 3, 5])
def test_an_order_takes_its_lead_time(lead_time):
    """One unit that fails in every period, and one spare at a time: it runs once in each lead time."""
    keys = {"units": 1, "needed": 1, "spares_max": 1, "wear": [[0, 1]], "lead_time": lead_time}
    found = wearlab.evaluate(wearlab.load("spares", **keys), lambda spares: [1, 1])
    assert found.metrics["availability"] == pytest.approx(1 / lead_time)


def test_the_redundant_unit_is_worth_keeping_and_twelve_are_too_many_to_solve():
    with_it, without = (wearlab.solve(wearlab.load("spares-redundant", units=each)).cost for each in (3, 2))
    assert with_it < 0.8 * without
    with pytest.raises(wearlab.NoExactModelError):
        wearlab.solve("spares-twelve")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "names"),
    [
        ("production-control-lost-sales", ["never", "sequential", "base-stock"]),
        ("spares", ["never", "condition-limit", "opportunistic"]),
        ("lost-sales", ["base-stock", "capped-base-stock"]),
    ],
)
@pytest.mark.sweep(preset=["lost-sales"])
def test_each_heuristic_holds_the_one_before_and_simulates_to_its_cost(preset, names):
    scores = [wearlab.evaluate(preset, name) for name in names]
    costs = [each.cost for each in scores]
    assert costs == sorted(costs, reverse=True) and scores[-1].gap >= 0 and costs[-1] < costs[0]
    assert_agrees(wearlab.simulate(preset, names[-1], decisions=10**7), scores[-1], slack=1e-4)


def test_a_file_needs_no_code_and_a_copy_of_the_code_is_another_model(tmp_path):
    (tmp_path / "mine.toml").write_text('System = "Lost Sales"\n"Lead time" = "1"\npenalty = 4\nformat = 1')
    plant = wearlab.load(tmp_path / "mine.toml")
    assert (plant.name, plant.system, plant.lead_time) == ("mine", "lost-sales", 1)
    assert pickle.loads(pickle.dumps(plant)).name == wearlab.load(plant, penalty=5).name == "mine"
    assert gymnasium.make("wearlab:Model-v1", scenario=plant).unwrapped.scenario == plant
    shutil.copy(ROOT / "systems/gallery/lost_sales.py", tmp_path / "copied.py")
    copied = wearlab.load(f"{tmp_path}/copied.py:LostSales", lead_time=1, penalty=4)
    assert copied.system == type("Changed", (type(plant),), {})().system == "model"
    assert wearlab.solve(copied).cost == wearlab.solve(plant).cost


@pytest.mark.parametrize(
    ("preset", "changes", "words"),
    [
        ("spares", {"lead_time": 1}, "lead_time must be at least 2"),
        ("spares", {"needed": 4}, "needed is 4"),
        ("spares", {"wear": [[0.5, 0.4]]}, "wear row 0 sums"),
        ("spares", {"visit_cost": -1}, "visit_cost"),
        ("spares", {"pumps": 2}, "unknown key 'pumps'"),
        ("production-control", {"yields": [1, 2, 1, 1]}, "yields"),
        ("production-control", {"yields": [1, 1]}, "wear has 4 rows"),
        ("production-control", {"demand_rate": 0}, "demand_rate"),
        ("lost-sales", {"demand": {"dist": "weibull"}}, "demand: dist is wrong"),
        ("lost-sales", {"holding_cost": 0}, "give order_max"),
    ],
)
def test_bad_values_are_refused_by_key(preset, changes, words):
    with pytest.raises(wearlab.ScenarioError, match=f"^{preset}: .*{words}") as refusal:
        wearlab.load(preset, **changes)
    assert ".py" not in str(refusal.value)


@pytest.mark.slow
def test_fit_says_which_systems_take_its_line(tmp_path):
    (tmp_path / "lives.csv").write_text("hours\n62\n118\n95\n141\n73\n104\n")
    (takers,) = [line for line in cli("fit", tmp_path / "lives.csv").stdout.splitlines() if line[:1] == "#"]
    assert all(each in takers for each in ("replacement", "make-to-stock", "line")) and "spares" not in takers
