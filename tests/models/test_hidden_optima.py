"""Optima and costs over beliefs, against closed forms, published values and the simulators."""

import json

import hidden_models
import numpy as np
import pytest
from hidden_models import INSPECT, MAINTAIN, Batch, Bearing, Pair, Tiger, Tool
from support import assert_agrees

import wearlab
from wearlab.cli import main

# The reference values that came with this plant's specification.
HIDDEN, DISCOUNTED, FULLY_SEEN = 0.62891828, 12.153815, 0.42588801
PROMISED = 1e-3


def wary(belief, stock):
    worn = belief[..., 1]
    return np.where(worn > 0.7, MAINTAIN, np.where((worn > 0.3) & (stock > 1), INSPECT, stock < 3))


@pytest.mark.parametrize(("keys", "cost"), [({}, HIDDEN), ({"discount_factor": 0.95}, DISCOUNTED)])
def test_the_reference_optima_are_certified_and_borne_out(keys, cost):
    plant = Tool(**keys)
    best = wearlab.solve(plant)
    assert best.certified and best.warnings == [] and best.method == "point-based"
    assert best.bound <= cost == pytest.approx(best.cost, rel=1e-4)
    assert_agrees(wearlab.simulate(plant, best.policy, decisions=10_000_000), best)
    assert_agrees(wearlab.simulate(plant, best.policy, engine="simpy", decisions=30_000), best, width=0.1)


def test_a_perfect_gauge_gives_the_optimum_with_nothing_hidden_and_a_useless_one_changes_nothing():
    assert wearlab.solve(Tool()).form["full_information_cost"] == pytest.approx(FULLY_SEEN, rel=1e-6)
    perfect, useless = wearlab.solve(Tool(gauge=[0, 1])), wearlab.solve(Tool(gauge=[0.3, 0.3]))
    assert (perfect.cost, perfect.bound) == pytest.approx((FULLY_SEEN, FULLY_SEEN), rel=1e-6)
    assert useless.bound <= HIDDEN == pytest.approx(useless.cost, rel=1e-4)
    assert FULLY_SEEN * 1.01 < wearlab.solve(Tool(gauge=[0.2, 0.8])).cost < HIDDEN * 0.99


def test_the_tiger_has_the_value_of_its_known_optimum():
    """That listens until one side has been heard twice more than the other. The unknowns are by that lead."""
    again = 0.85**2 + 0.15**2
    moves = np.array([[0, 1, 0], [1 - again, 0, again], [1, 0, 0]])
    cost = np.linalg.solve(np.eye(3) - 0.95 * moves, [1, 1, (100 * 0.15**2 - 10 * 0.85**2) / again])[0]
    best = wearlab.solve(Tiger(discount_factor=0.95))
    assert (best.cost, best.bound) == pytest.approx((cost, cost), rel=1e-9)


def replacement_by_age(plant):
    """By the hours run: the belief in a crack, and the cost of replacing then, by renewal and reward."""
    sound, cracked, hours = [1.0], [0.0], np.arange(3000)
    for _ in hours[1:]:
        cracked.append(cracked[-1] * (1 - plant.failure) + sound[-1] * plant.onset)
        sound.append(sound[-1] * (1 - plant.onset))
    alive = np.add(sound, cracked)
    length = np.cumsum(alive) - alive + 4 * alive + 24 * (1 - alive)
    return cracked / alive, (3000 * alive + 50_000 * (1 - alive)) / length


@pytest.mark.slow
@pytest.mark.sweep
def test_a_slow_drift_of_the_belief_gives_the_closed_form():
    beliefs, costs = replacement_by_age(Bearing())
    best = wearlab.solve(Bearing())
    assert best.certified and best.bound <= costs.min() == pytest.approx(best.cost, rel=PROMISED)
    for hours in (100, 1500):
        limit = beliefs[hours - 1 : hours + 1].mean()
        found = wearlab.evaluate(Bearing(), lambda belief, limit=limit: belief[..., 1] > limit)
        assert found.cost == pytest.approx(costs[hours], rel=PROMISED) and found.warnings == []


@pytest.mark.sweep
def test_what_never_changes_is_learned_and_then_costs_nothing_in_the_long_run():
    good, bad = (wearlab.solve(Batch(bad_chance=chance)).cost for chance in (0, 1))
    assert wearlab.solve(Batch()).cost == pytest.approx(0.7 * good + 0.3 * bad, rel=PROMISED)


@pytest.mark.parametrize("rate", [0, 0.1])
@pytest.mark.sweep(rate=[0.1])
def test_stages_vectors_and_steps_whose_length_is_hidden(rate):
    plant = Pair(discount_rate=rate)
    best = wearlab.solve(plant)
    assert best.certified and best.cost > best.form["full_information_cost"]
    assert_agrees(wearlab.simulate(plant, best.policy, decisions=3_000_000), best, PROMISED)


def test_a_policy_of_the_belief_has_a_margin_and_its_losses_add_up():
    found = wearlab.evaluate(Tool(), wary)
    assert 0 < found.grid_error < PROMISED * found.cost and found == wearlab.evaluate(Tool(), wary)
    assert_agrees(wearlab.simulate(Tool(), wary, decisions=2_000_000), found)
    assert wearlab.breakdown(Tool(), wary).excess.sum() == pytest.approx(found.cost - HIDDEN, rel=0.02)


@pytest.mark.parametrize("keys", [{}, {"discount_factor": 0.9}])
def test_the_margin_covers_a_cost_that_is_known_exactly(keys):
    """Each names the belief but does not use it, so its twin without the belief has the exact cost."""

    def by_signal(stock, signal):
        return np.where(signal, MAINTAIN, stock < 3)

    def drawn(stock, signal):
        return 0.8 * np.eye(4)[by_signal(stock, signal)] + 0.05

    for rule, stochastic in ((by_signal, False), (drawn, True)):
        exact = wearlab.evaluate(Tool(**keys), rule, stochastic=stochastic)
        named = lambda belief, stock, signal, rule=rule: rule(stock, signal)  # noqa: E731
        found = wearlab.evaluate(Tool(**keys), named, stochastic=stochastic)
        assert exact.grid_error == 0
        assert found.cost == pytest.approx(exact.cost, abs=found.grid_error + 1e-9)
        assert found.metrics == pytest.approx(exact.metrics, rel=PROMISED, abs=1e-9)


def test_a_randomised_policy_of_the_belief():
    def hesitant(belief, stock):
        maintains = belief[..., 1:] ** 2
        return maintains * np.eye(4)[MAINTAIN] + (1 - maintains) * np.eye(4)[1 * (stock < 3)]

    run = wearlab.simulate(Tool(), hesitant, stochastic=True, decisions=2_000_000)
    assert_agrees(run, wearlab.evaluate(Tool(), hesitant, stochastic=True))


def test_bounds_that_have_not_met_are_both_given(monkeypatch, capsys):
    plant = Tool(gauge=[0.5, 0.5])
    hurried = wearlab.solve(plant, time_limit=1e-6)
    assert not hurried.certified and hurried.bound < HIDDEN < hurried.cost
    assert f"between {hurried.bound:.7g} and this policy's {hurried.cost:.7g}" in hurried.warnings[0]
    monkeypatch.setattr("wearlab.exact.models.own_model.beliefs.problem.TIME_LIMIT", 1e-6)
    other = Tool(gauge=[0.6, 0.6])
    assert "may be up to" in wearlab.evaluate(other, wary).warnings[0]
    run = wearlab.simulate(other, wary, decisions=100_000)
    assert run.gap_low < run.cost / HIDDEN - 1 < run.gap_high
    source = f"{hidden_models.__file__}:Tool"
    command = ["simulate", source, "--set", "gauge=[0.7,0.7]", "--policy", "optimal", "--gap", "--json"]
    monkeypatch.setattr("sys.argv", ["wearlab", *command, "--decisions", "100000"])
    with pytest.raises(SystemExit):
        main()
    printed = json.loads(capsys.readouterr().out)
    bound = wearlab.solve(wearlab.load(source, gauge=[0.7, 0.7])).bound
    assert printed["gap_high"] == pytest.approx(printed["ci_high"] / bound - 1)


def test_a_free_and_perfect_inspection_gives_production_control():
    plant = wearlab.load("inspection", count_max=1)
    shared = {
        key: plant.keys_and_values()[key] for key in wearlab.load("production-control").keys_and_values()
    }
    seen = wearlab.solve(wearlab.load("production-control", **shared)).cost
    free = wearlab.load(plant, readings=np.eye(3).tolist(), inspection_time=0, inspection_cost=0)
    assert wearlab.solve(free).cost == pytest.approx(seen, rel=1e-4)
    assert wearlab.solve(plant).form["full_information_cost"] == pytest.approx(seen, rel=1e-6)


def test_inspecting_for_ever_is_a_trap_although_the_belief_only_tends_to_it():
    """The middle condition lies between the two limits. All demand is then lost."""
    plant = wearlab.load("inspection", count_max=1)
    found = wearlab.evaluate(plant, "belief-limit:doubt=0.4,limit=1.5,level=3")
    assert found.cost == pytest.approx(0.55 * 15 + 0.5 / 0.25, rel=PROMISED)
    assert found.grid_error < PROMISED * found.cost


@pytest.mark.slow
def test_auto_comes_within_one_percent():
    assert wearlab.evaluate(Tool(), wearlab.train(Tool(), "auto", steps=30_000_000)).gap < 0.01
