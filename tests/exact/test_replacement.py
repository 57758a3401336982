"""Replacement against published values, the textbook integrals and both simulators."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from support import assert_agrees

import wearlab
from wearlab.experiments.papers.comparing import published

LIVES = {
    "weibull": ({"dist": "weibull", "shape": 3, "scale": 4e4}, stats.weibull_min(3, scale=4e4)),
    "gamma": ({"dist": "gamma", "shape": 4, "scale": 0.5}, stats.gamma(4, scale=0.5)),
    "uniform": ({"dist": "uniform", "low": 10, "high": 140}, stats.uniform(10, 130)),
    "gompertz": ({"dist": "gompertz", "shape": 0.02, "rate": 0.1}, stats.gompertz(0.02, scale=10)),
}


@pytest.mark.parametrize("row", published("replacement"), ids=lambda row: row["cost"])
def test_the_published_optima(row):
    best = wearlab.solve(wearlab.load(row["preset"], failure_cost=row["failure_cost"]))
    assert best.certified and not best.warnings
    assert best.cost == pytest.approx(float(row["cost"]), rel=1e-4)
    assert best.form["age"] == pytest.approx(float(row["age"]), rel=0.005)


def textbook(life, age, is_minimal, rate, stops):
    """By SciPy's quadrature over the density. A planned stop is constant; the other, exponential."""
    after_planned, after_failure = math.exp(-rate * stops[0]), 1 / (1 + rate * stops[1])

    def weight(t):
        return math.exp(-rate * t) * life.sf(t) ** (1 - after_failure if is_minimal else 1)

    ends = [each for each in life.support() if 0 < each < age] or None
    failures = integrate.quad(lambda t: weight(t) * life.pdf(t) / life.sf(t), 0, age, points=ends)[0]
    cost = (0.5 if is_minimal else 8) * failures + weight(age)
    if rate:
        return cost / (1 - after_planned * weight(age) - after_failure * failures * (not is_minimal))
    return cost / (
        integrate.quad(weight, 0, age, points=ends)[0] + stops[0] * weight(age) + stops[1] * failures
    )


def plant_with(name, is_minimal, is_discounted):
    written, life = LIVES[name]
    rate, stops = 0.7 * is_discounted / life.mean(), (0.02 * life.mean(), 0.05 * life.mean())
    keys = {"time_to_failure": written, "failure_cost": 0.5 if is_minimal else 8, "discount_rate": rate}
    keys |= {"preventive_time": stops[0], "failure_time": {"dist": "exponential", "mean": stops[1]}}
    plant = wearlab.load("replacement", minimal_repair=is_minimal, **keys)
    return plant, lambda age: textbook(life, age, is_minimal, rate, stops)


@pytest.mark.parametrize("is_discounted", [False, True])
@pytest.mark.parametrize("is_minimal", [False, True])
@pytest.mark.parametrize("name", LIVES)
def test_timed_stops_cost_what_the_integrals_give(name, is_minimal, is_discounted):
    plant, cost_at = plant_with(name, is_minimal, is_discounted)
    best = wearlab.solve(plant)
    age, step = best.form["age"], plant.age_step
    assert best.cost == pytest.approx(cost_at(age), rel=1e-7) and not best.warnings
    highest = min(1.5 * age, 0.9999 * LIVES[name][1].support()[1])
    least = optimize.minimize_scalar(cost_at, bounds=(age / 2, highest), options={"xatol": step / 100})
    assert best.cost == pytest.approx(least.fun, rel=1e-3) and age == pytest.approx(least.x, rel=0.01)
    assert wearlab.evaluate(plant, f"limits:{40 * step}").cost == pytest.approx(cost_at(40 * step), rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("is_discounted", [False, True])
@pytest.mark.parametrize(("name", "is_minimal"), [("gompertz", False), ("gamma", True), ("uniform", True)])
@pytest.mark.sweep(name=["gamma", "gompertz"])
def test_both_simulators_bear_it_out(name, is_minimal, is_discounted):
    """With few decisions to a life, so that a run sees many."""
    plant, _ = plant_with(name, is_minimal, is_discounted)
    plant = wearlab.load(plant, decision_step=plant.time_to_failure.mean / 3, failure_cost=1.2)
    for policy in ("never", "mean-life"):
        exact = wearlab.evaluate(plant, policy)
        assert_agrees(wearlab.simulate(plant, policy, decisions=3 * 10**6), exact)
    if not is_minimal or name == "uniform":  # SciPy takes long over the gamma law's residual lives
        decisions = 250_000 if is_discounted else 100_000
        assert_agrees(
            wearlab.simulate(plant, "mean-life", engine="simpy", decisions=decisions), exact, width=0.01
        )


@pytest.mark.parametrize("method", ["value-iteration", "linear-program", "control-limit"])
@pytest.mark.parametrize("preset", ["replacement", "replacement-minimal", "replacement-discounted"])
def test_every_method_finds_the_same_age(preset, method):
    plant = wearlab.load(preset, decision_step=10 * wearlab.load(preset).age_step)
    best, other = wearlab.solve(plant), wearlab.solve(plant, method)
    assert other.form == best.form and other.cost == pytest.approx(best.cost, rel=1e-6)


@pytest.mark.parametrize(
    ("keys", "cost"),
    [
        ({"time_to_failure": {"dist": "exponential", "mean": 50}}, 5 / 50),
        ({"time_to_failure": {"dist": "weibull", "shape": 0.6, "mean": 50}}, 5 / 50),
        ({"time_to_failure": {"dist": "exponential", "mean": 50}, "minimal_repair": True}, 5 / 50),
        ({"time_to_failure": {"dist": "geometric", "p": 0.02}, "minimal_repair": True}, 5 / 50),
        ({"time_to_failure": {"dist": "exponential", "mean": 50}, "discount_rate": 0.1}, 5 / 50 / 0.1),
        ({"failure_cost": 0.9}, 0.9 / (1000 * math.gamma(1.4))),
    ],
)
def test_without_wear_or_a_dearer_failure_it_is_never(keys, cost):
    best = wearlab.solve(wearlab.load("replacement", **keys))
    assert best.form["age"] is None and best.cost == pytest.approx(cost, rel=1e-7) and not best.warnings


def test_a_sample_of_lives_is_best_replaced_just_before_one():
    """Before 50, one in five has failed at 30."""
    life = {"dist": "empirical", "samples": [30, 50, 80, 80, 130]}
    best = wearlab.solve(wearlab.load("replacement", time_to_failure=life, failure_cost=2))
    costs = [1 / 30, 1.2 / 46, 1.4 / 64, 1.8 / 74]
    assert best.cost == pytest.approx(min(costs), rel=1e-3) and 79.9 < best.form["age"] < 80


def test_what_a_given_step_and_a_free_stop_change_is_said():
    assert (
        "smaller decision_step" in wearlab.solve(wearlab.load("replacement", decision_step=400)).warnings[0]
    )
    always_stopped = wearlab.load(
        "replacement", preventive_time=3000, time_to_failure={"dist": "exponential", "mean": 9}
    )
    assert "keep the unit stopped" in wearlab.solve(always_stopped).warnings[0]


def test_the_gompertz_law():
    law, reference = (
        wearlab.load("replacement", time_to_failure=LIVES["gompertz"][0]).time_to_failure,
        LIVES["gompertz"][1],
    )
    assert law.mean == pytest.approx(reference.mean(), rel=1e-7)
    assert stats.kstest(law.sample(np.random.default_rng(0), 10**5), reference.cdf).pvalue > 0.01


@pytest.mark.parametrize(
    "changes",
    [{"preventive_cost": 0}, {"failure_time": -1}, {"decision_step": 1e-6}, {"minimal_repair": "often"}],
)
def test_bad_values_are_refused_by_key(changes):
    with pytest.raises(wearlab.ScenarioError, match=next(iter(changes))):
        wearlab.load("replacement", **changes)


@pytest.mark.slow
def test_the_report_draws_the_cost_against_the_age(tmp_path):
    table = wearlab.bench("replacement", agents="never", decisions=10**5, out=tmp_path, jobs=1)
    assert table.policy.tolist() == ["optimal", "best-constant", "b10-life", "mean-life", "never"]
    assert "Cost against the age" in (tmp_path / "report.html").read_text()
