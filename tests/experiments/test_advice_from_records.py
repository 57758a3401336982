"""`advise` with records, from a state, and on its page."""

import math
import re
import shlex
from pathlib import Path

import advice_coverage as coverage
import numpy as np
import pandas as pd
import pytest
import support
from scipy import integrate, stats

import wearlab
from wearlab.fitting.plausible import plausible

pytestmark = pytest.mark.slow
LIVES = 1000 * np.random.default_rng(0).weibull(2.5, 30)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def advised(records, plant="replacement", **options):
    return wearlab.advise(plant, records={"time_to_failure": records}, **options)


@pytest.mark.parametrize("early", [0, 12])
@pytest.mark.sweep(early=[0])
def test_the_interval_is_that_of_all_plausible_laws_whatever_the_placeholder(early):
    """Each law's saving is worked out here by the renewal formula, and not interpolated."""
    lives = np.append(LIVES + 500 * bool(early), 30 * np.random.default_rng(1).weibull(1, early))
    advice, fitted = advised(lives, wearlab.load("replacement", time_to_failure=7)), wearlab.fit(lives)
    assert advice.fits == {"time_to_failure": fitted.fits[0].law}
    written = [law for law, _ in plausible(fitted, np.random.default_rng(0)).values[1:]]
    assert {each["dist"] for each in written} >= ({"weibull-mixture"} if early else {"weibull", "gamma"})
    ages, savings = np.linspace(0, float(advice.recommended.partition(":")[2]), 2000), []
    for law in map(wearlab.core.laws.reading.read_law, written):
        alive = law.survival(ages)
        savings.append(5 / law.mean - (5 - 4 * alive[-1]) / np.trapezoid(alive, ages))
    ends = np.percentile(savings, [2.5, 97.5])
    assert [advice.saving_low, advice.saving_high] == pytest.approx(ends, abs=0.05 * np.ptp(ends))
    assert 0 < advice.loss < advice.loss_high < 0.2 * advice.cost


@pytest.mark.parametrize("name", coverage.LAWS)
@pytest.mark.sweep(name=["bathtub"])
def test_a_slice_of_the_long_check(name):
    found = coverage.outcome(name, 0)
    assert found.gap < 0.25 and found.is_mixture == (name == "bathtub")


def test_no_confidence_is_claimed_beyond_the_oldest_unit():
    records = pd.DataFrame(
        {"time": [9, 10, 11, 11.5, 12, 12], "failed": [1] * 5 + [0], "count": [1] * 5 + [5000]}
    )
    advice = advised(records)
    assert "beyond the oldest unit on record, at 12" in advice.warnings[0]
    assert advice.saving_low is advice.loss_high is None and "95%" not in str(advice)


def test_a_log_is_fitted_as_the_plants_own_process():
    rng, rows = np.random.default_rng(0), []
    for name in "abcdef":
        ages = 300 * np.cumsum(rng.standard_exponential(40)) ** (1 / 3)
        rows += [*((name, age, "Failed") for age in ages[ages < 700]), (name, 700, "End")]
    log = pd.DataFrame(rows, columns=["machine", "time", "event"])
    shape = (len(log) - 6) / np.log(700 / log.time).sum()
    for records, options in (
        (log, {"machine": "machine"}),
        (wearlab.fit(log, machine="machine", meter="none"), {}),
    ):
        assert advised(records, "replacement-minimal", **options).fits["time_to_failure"][
            "shape"
        ] == pytest.approx(shape, rel=1e-5)


def test_a_question_ends_with_the_whole_command_and_units_must_agree():
    days = pd.Timestamp("2030-01-01") + pd.to_timedelta(np.cumsum(LIVES // 10), "D")
    pd.DataFrame({"Date": days.append(days[::3] + pd.Timedelta(days=1))}).to_csv("my log.csv", index=False)
    arguments = ["advise", "replacement", "--records", "time_to_failure=my log.csv", "--horizon", "365"]
    command = shlex.split(support.cli(*arguments).stderr.splitlines()[-1])[1:]
    assert "in 365 days" in support.cli(*command).stdout
    in_hours = wearlab.load("replacement", time_unit="h")
    with pytest.raises(
        wearlab.WearlabError, match=r"in days, but the scenario's times are in h\. Give --unit hours"
    ):
        advised("my log.csv", in_hours, merge=2)
    assert 500 < float(advised("my log.csv", in_hours, merge="2d", unit="hours").recommended[7:]) < 2400


def test_a_demand_from_records():
    sold = stats.nbinom(2, 0.5).ppf((np.random.default_rng(0).permutation(40) + 0.5) / 40)
    plant = wearlab.load("lost-sales", lead_time=1)
    advice = wearlab.advise(
        plant, records={"demand": pd.DataFrame({"sold": sold})}, demand="sold", current="base-stock:level=3"
    )
    assert advice.fits["demand"] == {
        "dist": "negative-binomial",
        "mean": sold.mean(),
        "sd": pytest.approx(sold.std(ddof=1)),
    }
    assert 0 < advice.saving_low < advice.saving < advice.saving_high and not advice.warnings


@pytest.mark.sweep
def test_wear_from_inspections():
    rng, rows = np.random.default_rng(0), []
    for machine in range(25):
        steps = rng.geometric(0.3, 4)
        rows += [(machine, *each) for each in enumerate([*np.repeat(range(4), steps), 4])]
    log = pd.DataFrame(rows, columns=["machine", "time", "condition"])
    advice = wearlab.advise("production-control", records={"wear": log})
    assert advice.fits["wear"] == wearlab.fit(log, wear=True).wear
    assert advice.saving_low < advice.saving < advice.saving_high


@pytest.mark.parametrize("is_minimal", [False, True])
@pytest.mark.parametrize("age", [37.13, 61.7])
@pytest.mark.sweep(age=[61.7])
def test_the_saving_from_now(is_minimal, age):
    """The span is so short that a new unit all but never fails in it."""
    life = stats.weibull_min(4, scale=80)
    law = {"dist": "weibull", "shape": 4, "scale": 80}
    plant = wearlab.load(
        "replacement", time_to_failure=law, preventive_cost=100, failure_cost=500, minimal_repair=is_minimal
    )
    advice = wearlab.advise(plant, horizon=12, at={"age": age})
    limit = max(float(advice.recommended[7:]), age)

    def failures(until):
        rise = life.logsf(age) - life.logsf(until)
        return rise if is_minimal else -math.expm1(-rise)

    reaching = 1 if is_minimal else 1 - failures(limit)
    planned = 500 * failures(limit) + reaching * (100 + 500 * life.cdf(age + 12 - limit))
    assert limit < age + 12
    assert advice.saving_from_now == pytest.approx(500 * failures(age + 12) - planned, rel=0.02)
    assert advice.failures["current"] == pytest.approx(failures(age + 12), rel=0.05)


def test_the_discounted_saving_from_the_start_is_the_saving():
    advice = wearlab.advise("replacement-discounted", at={"age": 0})
    assert advice.saving_from_now == pytest.approx(advice.saving, rel=0.02)


def test_the_page_is_for_a_manager_until_its_last_section():
    plant = wearlab.load(
        "replacement", preventive_cost=300, failure_cost=4000, time_unit="day", currency="<EUR>"
    )
    Path("North pump.toml").write_text(plant.to_toml())
    advice = advised(LIVES, "North pump.toml", horizon=365, out="advice")
    page = re.sub(r"<style>.*?</style>|<[^>]*>", " ", Path("advice/report.html").read_text(), flags=re.S)
    manager, analyst = page.split("For the analyst")
    age, alive = float(advice.recommended[7:]), wearlab.fit(LIVES).fits[0].distribution().survival
    failures = 365 * (1 - alive(age)) / integrate.quad(alive, 0, age)[0]
    for words in (
        "North pump",
        f"Replace at {age:g} days",
        f"&lt;EUR&gt; {advice.saving:,.1f} in 365 days",
        f"{failures:.3g} failures",
    ):
        assert words in manager
    assert not re.search(r"limits:|--\w|AIC|\.json|\.svg|\w_\w", manager)
    assert advice.recommended in analyst and "AIC" in analyst


@pytest.mark.parametrize("source", ["line-two", "hedging", "spares", "das-sarkar-1"])
def test_every_scenario_takes_labels_that_change_no_figure(source):
    plant = wearlab.load(source, time_unit="shifts", currency="kr")
    Path("plant.toml").write_text(plant.to_toml())
    assert (wearlab.load("plant.toml").time_unit, plant.currency) == ("shifts", "kr")
    assert wearlab.simulate(plant, "never" if source != "hedging" else "no-stock", decisions=2000).cost == (
        wearlab.simulate(source, "never" if source != "hedging" else "no-stock", decisions=2000).cost
    )
    with pytest.raises(wearlab.ScenarioError, match="currency: must be a short text"):
        wearlab.load(source, currency=3)


def test_a_model_keeps_its_own_meaning_of_those_names():
    class Meter(wearlab.Model):
        time_unit = 0.5
        currency: float = 3
        costs = ("fee",)

        def fields(self):
            return {"on": range(1)}

        def actions(self):
            return ("pay",)

        def step(self, state, action, chance, tally):
            tally.fee += self.currency
            return self.time_unit

    assert "It costs 8 per unit of time" in str(wearlab.advise(Meter(currency=4)))


def test_minimal_repair_is_never_free_by_the_tail_of_a_law():
    lives = stats.lognorm.ppf((np.random.default_rng(0).permutation(40) + 0.5) / 40, 0.3, scale=900)
    assert wearlab.fit(lives).fits[0].dist == "lognormal"
    for records in (lives, wearlab.fit(lives)):
        advice = advised(records, "replacement-minimal")
        assert advice.recommended.startswith("limits:") and advice.cost > 0
