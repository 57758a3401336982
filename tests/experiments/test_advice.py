"""`advise`. The contract suite also runs it on every system."""

import math
from pathlib import Path

import advice_coverage as coverage
import numpy as np
import pandas as pd
import pytest
import support
from own_models import Bank, certain
from scipy import integrate, stats

import wearlab
from wearlab.experiments.advice import now
from wearlab.fitting import resampling
from wearlab.fitting.lives import drawn_spells

pytestmark = pytest.mark.slow
LIVES = 1000 * np.random.default_rng(0).weibull(2.5, 30)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_best_age_and_its_saving_against_the_renewal_formula():
    advice = wearlab.advise("replacement", horizon=8760, current="limits:800")
    assert advice.recommended == "limits:494" and not advice.warnings and not list(Path().iterdir())
    cost_at = coverage.true_costs(coverage.LAWS["Weibull"])  # with 100 and 1,000 for the preset's 1 and 5
    alive = stats.weibull_min(2.5, scale=1000).sf
    dearer, best = ((5 - 4 * alive(age)) / integrate.quad(alive, 0, age)[0] for age in (800, 494))
    assert advice.saving == pytest.approx(8760 * (dearer - best), rel=1e-6)
    assert advice.failures["current"] == pytest.approx(
        8760 * dearer * (1 - alive(800)) / (5 - 4 * alive(800))
    )
    assert cost_at(800) == pytest.approx(dearer * (1000 - 900 * alive(800)) / (5 - 4 * alive(800)), rel=1e-5)
    assert advice.saving_low is None
    for role, cost in (("recommended", advice.cost), ("current", advice.current_cost)):
        span = advice.spans[role]
        assert (
            span["p5"] < span["mean"] == pytest.approx(8760 * cost, rel=0.02) and span["mean"] < span["p95"]
        )


def test_fewer_parameters_win_within_one_percent():
    """With so cheap a failure, the best age gains under 1% on never."""
    plant = wearlab.load("replacement", failure_cost=1.4)
    advice = wearlab.advise(plant)
    assert advice.recommended == "never" and 1e-4 < advice.gap < 0.01 and advice.saving == 0


def test_the_optimum_is_saved_beside_what_is_there():
    Path("multi-buffer-feeder-policy.json").write_text("mine")
    first, again = (wearlab.advise("multi-buffer-feeder") for _ in range(2))
    assert first.recommended == again.recommended == "multi-buffer-feeder-policy-2.json"
    assert Path("multi-buffer-feeder-policy.json").read_text() == "mine"
    assert wearlab.evaluate("multi-buffer-feeder", first.recommended).gap == 0
    assert "would give up 20.32%" in str(first) and "limits:1" in str(first)


def test_a_discounted_saving_is_the_difference_itself():
    advice = wearlab.advise("replacement-discounted", horizon=7)
    assert advice.saving == advice.current_cost - advice.cost > 0


@pytest.mark.parametrize(
    ("plant", "current"),
    [
        (lambda: "replacement-minimal", None),
        (lambda: support.hedging(4, surplus_min=None, grid_step=None, repair_rate_min=0.01), "limits:5,-inf"),
    ],
)
def test_a_cost_without_bound_is_said_to_be_one(plant, current):
    advice = wearlab.advise(plant(), current=current)
    assert advice.current_cost == advice.saving == math.inf and "current" not in advice.spans
    assert any("unbounded" in each for each in advice.warnings)


def test_a_rule_is_tuned_to_the_requirement():
    advice = wearlab.advise("replacement", require="failure_rate<=0.0002")
    found = wearlab.evaluate("replacement", advice.recommended)
    assert advice.recommended.startswith("limits:") and 0.000195 < found.metrics["failure_rate"] <= 0.0002
    assert 0 <= advice.gap < 0.01 < found.gap


def test_without_an_exact_model_it_simulates_and_says_so():
    advice = wearlab.advise("multi-buffer-six", at={"condition": 0, "levels": [3] * 6})
    assert (advice.exact, advice.gap, advice.now["exact"]) == (False, None, False)
    assert advice.saving_low < advice.saving < advice.saving_high
    assert any("by simulation" in each for each in advice.warnings)


def test_what_another_action_costs_by_hand():
    """Staying in place 0 costs 1 for ever. The trip to 1 and back costs 3 + 4 for two periods."""
    advice = wearlab.advise(certain([[0, 1], [0, 0]], [[1, 3], [4, 4]]), at={"place": 0})
    assert [each["extra"] for each in advice.now["others"]] == pytest.approx([5])


@pytest.mark.parametrize(
    ("plant", "state"),
    [
        (lambda: wearlab.load("das-sarkar-1", observe="age"), {"stock": 2, "age": 20}),
        (lambda: wearlab.load("das-sarkar-1"), {"stock": 2, "count": 3}),
        (lambda: wearlab.load("multi-buffer-consumer"), {"condition": 2, "levels": "3, 1"}),
        (lambda: support.line(1), {"conditions": [0, 0], "levels_0": 1, "levels.1": 1}),
        (lambda: wearlab.load(Bank(units=2), discount_rate=0.1), None),
    ],
)
def test_exact_action_costs_are_borne_out_by_rollouts(plant, state):
    plant = plant()
    best = wearlab.solve(plant)
    seen = now.read_state(plant, state) if state else np.zeros(len(plant.grid.axes))
    action = np.asarray(best.policy.act(seen[None])[0])
    exact = {str(other): extra for other, extra, _ in now._exact(plant, None, seen, action)}
    for other, extra, half in now._simulated(plant, best.policy, seen, action, best.cost):
        assert extra == pytest.approx(exact[str(other)], abs=2 * half + 1e-9), other


@pytest.mark.parametrize(
    "law",
    [
        {"dist": "exponential", "mean": 90},
        {"dist": "gamma", "shape": 3, "mean": 90},
        {"dist": "lognormal", "mean": 90, "sd": 50},
    ],
    ids=lambda law: law["dist"],
)
def test_refits_spread_as_new_samples_do(law):
    from wearlab.fitting.likelihoods.laws import fit_law

    life, rng = wearlab.load("replacement", time_to_failure=law).time_to_failure, np.random.default_rng(1)
    lives = life.sample(rng, 3000)
    records = pd.DataFrame({"time": np.minimum(lives, 130), "failed": lives < 130})
    spells = drawn_spells(wearlab.fit(records))
    fit = fit_law(law["dist"], spells)
    coordinates, points = resampling.plausible_laws(fit, spells, rng)
    for name, ends in fit.intervals.items():  # of the profile likelihood
        values = [coordinates.written(point)[name] for point in points]
        assert np.percentile(values, [2.5, 97.5]) == pytest.approx(sorted(ends), abs=0.1 * abs(np.ptp(ends)))


def test_the_interval_of_an_exponential_mean_is_near_the_exact_one():
    """Twice the total time over the mean is chi-squared (Epstein and Sobel 1953)."""
    lives = stats.expon.ppf((np.arange(30) + 0.5) / 30)
    fitted = wearlab.fit(lives)
    own = next(each for each in fitted.fits if each.dist == "exponential")
    coordinates, points = resampling.plausible_laws(own, drawn_spells(fitted), np.random.default_rng(0))
    means = [coordinates.law_at(point).mean for point in points]
    assert np.percentile(means, [2.5, 97.5]) == pytest.approx(
        2 * lives.sum() / stats.chi2.ppf([0.975, 0.025], 60), rel=0.06
    )


def test_records_without_wear_cannot_show_that_work_pays():
    lives = 1000 * stats.expon.ppf((np.arange(30) + 0.5) / 30) ** 0.75
    advice = wearlab.advise("replacement", records={"time_to_failure": lives})
    assert advice.saving_low <= 0 and "cannot show that preventive work pays" in advice.warnings[0]


def test_the_command_writes_a_page_in_which_names_stay_text():
    Path("lives.csv").write_text("hours\n" + "\n".join(map(str, LIVES / 12)))
    Path("<b>.toml").write_text(wearlab.load("das-sarkar-1").to_toml())
    arguments = ["<b>.toml", "--records", "time_to_failure=lives.csv", "--at", "stock=2", "--at", "count=9"]
    found = support.cli_json("advise", *arguments, "--out", "advice")
    assert (
        found["saving_low"] < found["saving"] < found["saving_high"] and found["now"]["action"] == "maintain"
    )
    page = Path("advice/report.html").read_text()
    places = [
        page.index(each) for each in (found["rule_in_words"], "The money", "The risk", "The assumptions")
    ]
    assert places == sorted(places) and "<b>" not in page


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"at": {"stock": 2}}, "Give count too"),
        ({"at": {"stok": 2}}, "Did you mean 'stock'"),
        ({"at": {"stock": 9, "count": 1}}, "from 1 to 3"),
        ({"at": {"stock": "1,2", "count": 1}}, "one number"),
        ({"records": {"time_to_failur": LIVES}}, "Did you mean 'time_to_failure'"),
        ({"records": {"repair_cost": LIVES}}, "is no law"),
        ({"records": {"time_to_failure": LIVES}, "demand": "time"}, "--demand applies to none"),
        ({"records": {"time_to_failure": LIVES}, "untill": 3}, "Did you mean 'until'"),
        ({"records": {"time_to_failure": "missing.csv"}}, "records of time_to_failure: Cannot read"),
        ({"current": "limts:4"}, "The current policy"),
        ({"horizon": -1}, "above zero"),
        ({"out": "."}, "not known to be advice"),
    ],
)
def test_bad_input_is_refused(options, cause):
    Path("report.html").write_text("mine")
    with pytest.raises(wearlab.WearlabError, match=cause):
        wearlab.advise("das-sarkar-1", **options)
