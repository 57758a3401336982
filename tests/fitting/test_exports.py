"""Exports as they come. Each gives the lives that it was made from, or one stop whose command does."""

import re
import shlex
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pytest
from typer.testing import CliRunner

import wearlab
from wearlab.cli import app
from wearlab.fitting import choosing
from wearlab.fitting.likelihoods import laws

DAY_ZERO, END = pd.Timestamp("2024-02-05"), 1200


@pytest.fixture(autouse=True)
def quick_laws(monkeypatch, tmp_path):
    monkeypatch.setattr(laws, "USUAL", ("weibull",))
    monkeypatch.setattr(choosing, "SHARES", {})
    monkeypatch.chdir(tmp_path)


def on(days, form="%Y-%m-%d"):
    return (DAY_ZERO + pd.to_timedelta(np.asarray(days), "D")).strftime(form)


def log(seed=0, machines=6):
    """Machines are new on day 0 and after each failure. With all lives, and whether each failed."""
    rng, rows, lives = np.random.default_rng(seed), [], []
    for name in (f"M{each}" for each in range(machines)):
        days = np.cumsum([0, *np.ceil(220 * rng.weibull(3, 20))])
        days = days[days <= END]
        rows += [(name, day, "Failure" if day else "Installed") for day in days]
        lives += [*((gap, True) for gap in np.diff(days)), (END - days[-1], False)]
    return pd.DataFrame(rows, columns=["Asset", "day", "Event"]), sorted(each for each in lives if each[0])


def dated(rows):
    return rows.assign(Date=on(rows.day)).sort_values("day", kind="stable").drop(columns="day")


def lives_of(fitted):
    return sorted(zip(fitted.lives.time.round(6), fitted.lives.failed, strict=True))


def stop(records, **options):
    with pytest.raises(wearlab.WearlabError) as error:
        wearlab.fit(records, **options)
    return str(error.value)


def answered(records, **options):
    """The one stop, and the fit by the call with which it ends."""
    message = stop(records, **options)
    return message, eval(message.splitlines()[-1].strip(), {"wearlab": wearlab, "records": records})


UNTIL = {"until": on([END])[0]}


def test_all_doubts_come_at_once_with_a_command_that_runs():
    rows, lives = log()
    failures = rows[rows.Event == "Failure"]
    more = [
        failures[::3].assign(day=failures.day[::3] + 1),
        failures[1::4].assign(day=failures.day[1::4] + 40, State="CAN"),
    ]
    more.append(rows[rows.day == 0].assign(day=333, Event="Inspection"))
    rows = (
        pd.concat([rows, *more])
        .query("day <= @END")
        .fillna({"State": "DONE"})
        .replace("Failure", "Breakdown")
    )
    dated(rows).to_csv("it's a $log.csv", index=False)
    message = stop("it's a $log.csv", **UNTIL)
    assert re.findall(r"^(\d)\. ", message, re.M) == ["1", "2", "3", "4"]
    result = CliRunner().invoke(app, shlex.split(message.splitlines()[-1])[1:], catch_exceptions=False)
    assert result.stdout.startswith(f"{len(failures)} failures and 6 censored")
    assert lives_of(answered(dated(rows), **UNTIL)[1]) == lives


def test_many_columns_without_a_role_are_one_question():
    rows, lives = log(1)
    rng, rows = np.random.default_rng(0), dated(rows).drop(columns="Event")
    rows = rows.assign(
        **{title: rng.choice(["Y", "N"], len(rows)) for title in ("Permit", "Lifted", "Night")}
    )
    message, fitted = answered(rows, **UNTIL)
    assert "doubts" not in message and "ignore='rest'" in message and lives_of(fitted) == lives
    assert wearlab.fit(pd.DataFrame({"hours": [5, 8, 9], "failed": [1, 0, 1]}), ignore="rest").censored == 1


def test_a_column_along_which_lives_differ_is_a_question():
    rng = np.random.default_rng(0)
    records = pd.DataFrame(
        {"hours": np.repeat([300, 700], 15) * rng.weibull(3, 30), "Vendor": ["a"] * 15 + ["b"] * 15}
    )
    assert list(answered(records)[1].groups) == ["a", "b"]
    assert (
        wearlab.fit(records, ignore="Vendor").failures == wearlab.fit(records, ignore="rest").failures == 30
    )


@pytest.mark.parametrize("word", ["Inspection", "Filter replaced", "Replacement deferred", "Running"])
@pytest.mark.parametrize("has_flag", [False, True])
def test_only_plain_words_renew(word, has_flag):
    rows, lives = log(2)
    rows = dated(pd.concat([rows, rows[rows.day == 0].assign(day=[77, 301, 305, 520, 91, 13], Event=word)]))
    options = UNTIL | {"failed": "Event=Failure"}
    if has_flag:
        rows = rows.assign(failed=1 * (rows.Event == "Failure")).rename(columns={"Event": "Job"})
        options = UNTIL
    column = "Job" if has_flag else "Event"
    assert f"--renewed '{column}=Installed'" in stop(rows, **options)
    assert lives_of(wearlab.fit(rows, renewed=f"{column}=Installed", **options)) == lives


@pytest.mark.parametrize("word", ["replaced", "Planned replacement", "0"])
def test_a_plain_renewal_censors_a_life(word, monkeypatch):
    monkeypatch.setattr(laws, "USUAL", ("exponential",))
    events = ["1", word, "1"] if word == "0" else ["Failed", word, "Failed"]
    records = pd.DataFrame({"machine": "a", "date": on([0, 30, 100]), "event": events})
    options = {} if word == "0" else {"failed": "event=Failed"}
    assert lives_of(wearlab.fit(records, **options)) == [(30, False), (70, True)]


def test_a_record_that_has_ended_has_no_running_life():
    events = ["Running", "Failed", "End", "Running", "Failed", "Failed"]
    records = pd.DataFrame({"machine": list("aaabbb"), "date": on([0, 40, 50, 0, 70, 160]), "event": events})
    assert lives_of(wearlab.fit(records)) == [(10, False), (40, True), (70, True), (90, True)]


def test_orders_within_a_time_are_one_event():
    rows, lives = log(3)
    again = rows[(rows.Event == "Failure") & (rows.day < END)][::4]
    rows = dated(pd.concat([rows, again.assign(day=again.day + 1)])).drop(columns="Event")
    assert lives_of(answered(rows, **UNTIL)[1]) == lives_of(wearlab.fit(rows, merge="36h", **UNTIL)) == lives
    assert wearlab.fit(rows, merge=0, **UNTIL).failures == len(rows) - 6


@pytest.mark.parametrize("shape", [0.6, 1, 3])
@pytest.mark.sweep(shape=[1])
def test_clean_logs_are_seldom_asked_about(shape, monkeypatch):
    """Each of the three tests of a log is meant to fire in under one clean log in a hundred."""
    monkeypatch.setattr(choosing.misfit, "LEAST_FAILURES", np.inf)
    rng, asked = np.random.default_rng(int(10 * shape)), 0
    for _ in range(40):
        days = np.cumsum(np.ceil(150 * rng.weibull(shape, (5, 40))), axis=1)
        rows = pd.DataFrame({"Asset": np.repeat(list("abcde"), 40), "day": days.ravel()}).query("day < 1500")
        try:
            wearlab.fit(dated(rows))
        except wearlab.WearlabError:
            asked += 1
    assert asked <= 3


def test_a_log_ends_at_its_last_date_unless_told_otherwise():
    rows, lives = log(4)
    last, options = rows.day.max(), {"failed": "Event=Failure"}
    assert lives_of(wearlab.fit(dated(rows), **options)) == lives_of(
        wearlab.fit(dated(rows), until=on([last])[0], **options)
    )
    assert lives_of(wearlab.fit(dated(rows), until="none", **options)) == [each for each in lives if each[1]]


def test_a_machine_that_has_long_been_silent_may_have_left():
    rows, _ = log(5)
    rows = dated(rows[(rows.Asset != "M2") | (rows.day < 250)])
    message, fitted = answered(rows, failed="Event=Failure")
    assert "'M2' had no event" in message and fitted.lives.time.max() < 450
    assert wearlab.fit(rows, failed="Event=Failure", **UNTIL).lives.time.max() > 900


@pytest.fixture
def status_rows():
    """A row each week for 30 weeks. A unit's last says whether it failed."""
    rng, rows, units = np.random.default_rng(0), [], []
    for unit, first in enumerate(rng.integers(1, 40, 20)):
        last = min(first + 30, first + 1 + int(40 * rng.weibull(2)))
        units.append((7 * first, 7 * last, last < first + 30))
        rows += [
            (f"S{unit}", 7 * (age - first), 7 * age, int(age == last < first + 30))
            for age in range(first, last + 1)
        ]
    return pd.DataFrame(rows, columns=["Serial", "day", "Age (days)", "failed"]), sorted(units)


@pytest.mark.parametrize("ages", ["with dates", "alone", "from installation"])
def test_snapshots_give_one_life_for_each_unit(status_rows, ages):
    rows, units = status_rows
    if ages == "from installation":
        rows = rows.assign(Installed=on(rows.day - rows["Age (days)"])).drop(columns="Age (days)")
    message, fitted = answered(rows.drop(columns="day") if ages == "alone" else dated(rows))
    assert "--snapshots" in message
    assert sorted(zip(fitted.lives.entry, fitted.lives.time, fitted.lives.failed, strict=True)) == units


def test_snapshots_without_ages_give_no_life(status_rows):
    rows = dated(status_rows[0]).drop(columns="Age (days)")
    for options in ({}, {"snapshots": True}, {"ignore": "rest"}, {"ignore": "Serial"}):
        assert "has no ages" in (message := stop(rows, **options)) and "--ignore" not in message


def test_replacement_at_a_fixed_age_is_no_snapshot():
    lives = np.ceil(200 * np.random.default_rng(0).weibull(3, 60))
    rows = pd.DataFrame(
        {"machine": "a", "date": on(np.minimum(lives, 90).cumsum()), "failed": 1 * (lives < 90)}
    )
    assert wearlab.fit(rows).failures == (lives[1:] < 90).sum() > 0


def register(seed=0, size=300, oldest=4000):
    rng = np.random.default_rng(seed)
    start = -rng.integers(0, oldest, size)
    return start, start + np.ceil(2000 * rng.weibull(3, size))


def test_units_that_are_older_than_the_records_enter_late():
    start, end = register()
    start, end = start[end > -1000], end[end > -1000]
    rows = pd.DataFrame({"Installed": on(start), "Failed on": np.where(end <= 0, on(end), "")})
    assert "--since" in stop(rows, until=on([0])[0])
    fitted = wearlab.fit(rows, until=on([0])[0], since=on([-1000])[0])
    assert fitted.lives.entry.tolist() == np.maximum(-1000 - start, 0).tolist()
    low, high = fitted.fits[0].intervals["scale"]
    assert low < 2000 < high < wearlab.fit(rows, until=on([0])[0], since="none").fits[0].intervals["scale"][1]


@pytest.mark.parametrize("no_end", ["9999-12-31", "31.12.9999", "2099-12-31", "2060-01-01"])
def test_a_far_end_means_still_running(no_end):
    start, end = register(size=30)
    rows = pd.DataFrame({"Installed": on(start), "Removed": np.where(end <= 0, on(end), no_end)})
    lives = sorted(zip(np.minimum(end, 0) - start, end <= 0, strict=True))
    assert lives_of(wearlab.fit(rows, until=on([0])[0])) == lives
    assert answered(rows)[1].failures == (end <= 0).sum()


@pytest.mark.parametrize(
    ("start", "days"),
    [(2019, 547.4), ("2019", 547.4), ("Feb 2019", 686), ("Feb-19", 686), ("2019-02", 686), ("02/2019", 686)],
)
def test_a_bare_year_or_month_means_its_middle(start, days):
    rows = pd.DataFrame({"Installed": [start, start], "Removed": ["2021-01-01", "2021-03-01"]})
    assert wearlab.fit(rows).lives.time.tolist() == pytest.approx([days, days + 59], abs=1.1)


def test_a_life_within_the_year_of_its_start_is_not_refused():
    rows = pd.DataFrame({"Year installed": [2019, 2015], "Removed": ["2019-03-02", "2021-03-01"]})
    assert wearlab.fit(rows).lives.time[0] == pytest.approx(30, abs=0.5)  # half of the 60 days, in mean years


@pytest.mark.parametrize("first", [1931, 1962, 1990, 2040, 2061])
@pytest.mark.parametrize("form", ["%d/%m/%y", "%d %b %y"])
def test_two_digit_years_lie_together_in_any_century(first, form):
    days = [date(first + 4 * each + each % 3, 1 + each, 13 + each) for each in range(9)]
    fitted = wearlab.fit(pd.DataFrame({"date": [f"{each:{form}}" for each in days]}), dates="day-first")
    assert fitted.lives.time.tolist() == pytest.approx([each.days for each in np.diff(days)], abs=1)


def test_merged_cells_stand_for_each_of_their_rows():
    book = openpyxl.Workbook()
    for row in [
        ["Pumps"],
        ["Hours", "Status"],
        ["h"],
        [40, "Failed"],
        [55],
        [70, "Running"],
        [None, "Failed"],
    ]:
        book.active.append(row)
    for cells in ("A1:B1", "B2:B3", "B4:B5", "A6:A7"):
        book.active.merge_cells(cells)
    book.save("pumps.xlsx")
    assert lives_of(wearlab.fit("pumps.xlsx")) == [(40, True), (55, True), (70, False), (70, True)]


def test_an_index_is_read():
    rows = pd.DataFrame({"unit": list("abcd"), "failed": [1, 0, 1, 1], "hours": [50, 80, 61, 61]})
    for records in (
        rows.set_index(["unit", "failed"]),
        rows.set_index("failed").hours,
        rows.set_index("hours").failed,
        rows[::-1],
    ):
        assert lives_of(wearlab.fit(records)) == lives_of(wearlab.fit(rows))
    for series in (rows.hours, rows.hours.rename(None)):
        assert wearlab.fit(series.value_counts()).lives[["time", "count"]].to_numpy().tolist() == [
            [61, 2],
            [50, 1],
            [80, 1],
        ]


def test_records_that_each_end_in_a_survivor_are_a_log_whatever_is_ignored():
    rows = pd.DataFrame(
        {"Rig Number": [71, 71, 85, 85], "Days": [5, 12, 7, 9], "Event": ["Failed", "End"] * 2}
    )
    for options in ({}, {"ignore": "Rig Number"}, {"ignore": "rest"}):
        assert lives_of(answered(rows, **options)[1]) == [(2, False), (5, True), (7, False), (7, True)]


@pytest.mark.parametrize("title", ["Bond (N)", "Zugkraft"])
def test_the_ages_of_a_survey_are_not_lives(title):
    months = np.repeat([0, 6, 12, 24], 4)
    rows = pd.DataFrame({"Months": months, title: 90 - months + np.random.default_rng(0).normal(0, 2, 16)})
    assert "was measured" in stop(rows) == stop(rows, ignore="rest")


def test_a_title_gives_the_unit_and_the_option_converts_it():
    rows = pd.DataFrame({"Time (h)": [48, 96, 60]})
    assert wearlab.fit(rows).unit == "hours" and wearlab.fit(rows, unit="days").lives.time.tolist() == [
        2,
        4,
        2.5,
    ]
    assert wearlab.fit(rows.set_axis(["Time (1000 h)"], axis=1)).unit is None


def test_under_minimal_repair_a_log_gives_the_power_law():
    """Its maximum is explicit. Some failures share a day, and a replacement renews."""
    rng, rows, ages = np.random.default_rng(0), [], []
    for name in "abcd":
        for began in (0, 500):
            own = np.ceil(130 * np.cumsum(rng.standard_exponential(90)) ** (1 / 2.5))
            ages += own[own < 500].tolist()
            rows += [(name, began, "Replaced"), *((name, began + age, "Failed") for age in own[own < 500])]
    rows = dated(pd.DataFrame(rows, columns=["Asset", "day", "Event"]))
    options = {"failed": "Event=Failed", "until": on([1000])[0], "repair_efficiency": 0}
    shape = len(ages) / np.log(500 / np.array(ages)).sum()
    assert rows.duplicated().any()
    assert wearlab.fit(rows, **options).fits[0].parameters == pytest.approx(
        {"shape": shape, "scale": 500 / (len(ages) / 8) ** (1 / shape)}, rel=1e-5
    )
    assert "not known at this first failure" in stop(rows[rows.Event == "Failed"], **options)


def test_years_of_the_calendar_are_not_lives():
    rows = pd.DataFrame({"Install year": [1981, 1990, 1994, 2003], "Failure year": [2017, None, 2015, 2021]})
    fitted = wearlab.fit(rows, until=2025)
    assert (lives_of(fitted), fitted.unit) == ([(18, True), (21, True), (35, False), (36, True)], "years")
    assert "years of the calendar" in stop(rows[["Failure year"]])


def test_snapshots_of_a_unit_that_was_renewed_are_refused():
    rows = pd.DataFrame(
        {"unit": "a", "date": on(range(5)), "age": [50, 51, 0, 1, 2], "failed": [0, 1, 0, 0, 0]}
    )
    assert "give the machine a new name" in stop(rows, snapshots=True)
