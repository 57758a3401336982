"""Maintenance logs as they are kept. Each gives back the lives that it was made from."""

import re
import shlex

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import MAC_EPOCH

import wearlab
from wearlab.fitting.likelihoods import laws, misfit

FIRST_DAY = pd.Timestamp("2021-03-04")


@pytest.fixture(autouse=True)
def one_law(monkeypatch):
    monkeypatch.setattr(laws, "USUAL", ("exponential",))
    monkeypatch.setattr(misfit, "LEAST_FAILURES", np.inf)


@pytest.fixture
def fit(tmp_path):
    def fit(records, **options):
        text = records if isinstance(records, str) else records.to_csv(index=False)
        (tmp_path / "log.csv").write_text(text)
        return wearlab.fit(tmp_path / "log.csv", **options)

    return fit


def history(seed, scale=60, machines=4, events=7):
    """Whole days since the first, for each machine; and the lives between them."""
    lives = np.ceil(scale * np.random.default_rng(seed).weibull(3, (machines, events)))
    log = pd.DataFrame(
        {"asset": np.repeat(list("ABCDEFGH")[:machines], events), "day": lives.cumsum(axis=1).ravel()}
    )
    return log, sorted(lives[:, 1:].ravel())


def dated(log, form="%Y-%m-%d"):
    return log.assign(date=(FIRST_DAY + pd.to_timedelta(log.day, "D")).dt.strftime(form)).drop(columns="day")


def lives_of(fitted):
    """Those that are over."""
    return pytest.approx(sorted(fitted.lives.time[fitted.lives.line.notna()]))


def offered(fit, records, sentence, **options):
    """The options in the sentence of the question that has these words."""
    with pytest.raises(wearlab.WearlabError) as question:
        fit(records, **options)
    (text,) = [each for each in re.split(r"(?<=\.) ", str(question.value)) if sentence in each]
    return {name: shlex.split(value)[0] for name, value in re.findall(r"--(\w+) ('[^']*'|serial)", text)}


@pytest.mark.parametrize(
    ("title", "parts"),
    [
        ("Subsystem", "xy"),
        ("what", ["drive belt", "main bearing"]),
        ("Baugruppe", [71, 85]),
        ("failure", ["comp1", "comp2"]),
    ],
)
def test_each_part_has_its_own_history(fit, title, parts):
    (first, short), (second, long) = history(1, events=12), history(2, scale=170, events=5)
    log = pd.concat([first.assign(**{title: parts[0]}), second.assign(**{title: parts[1]})])
    log = dated(log.sort_values("day")).assign(Technician=np.resize(["Ana", "Bo", "Cy"], len(log)))
    fitted = fit(log, **offered(fit, log, "own history"))
    assert list(fitted.groups) == list(map(str, parts)) and not fitted.fits
    assert [short, long] == list(map(lives_of, fitted.groups.values()))
    assert long == lives_of(fit(log, where=f"{title}={parts[1]}"))


def test_a_column_that_names_no_part_is_no_question(fit):
    log, lives = history(3)
    rng, log = np.random.default_rng(0), dated(log).assign(failed=1)
    log = log.assign(
        Shift=np.resize([1, 2, 3], 28), Monteur=rng.choice(["Ana", "Bo"], 28), Site=log.asset < "C"
    )
    assert lives == lives_of(fit(log))


@pytest.mark.parametrize(
    "form", ["%y-%m-%d", "%y/%m/%d", "%d.%m.%y", "%m/%d/%y", "%d-%b-%y", "%y-%b-%d", "%Y%m%d"]
)
@pytest.mark.parametrize("shuffled", [False, True])
def test_two_digit_years(fit, form, shuffled):
    log, lives = history(4)
    assert lives == lives_of(fit(dated(log.sample(frac=1, random_state=0) if shuffled else log, form)))


def test_dates_that_could_be_read_both_ways_are_a_question(fit):
    few = "date\n21-03-14\n21-05-16\n22-01-19"
    with pytest.raises(wearlab.WearlabError, match=r"21 March 2014 or 14 March 2021.*--dates year-first"):
        fit(few)
    assert fit(few, dates="year-first").lives.time.tolist() == [63, 248]
    yearly = "date\n" + "".join(
        f"15/{month:02}/{year:02}\n" for year, month in enumerate([3, 1, 9, 4, 2, 12, 7, 8, 5], 2)
    )
    with pytest.raises(wearlab.WearlabError, match="--dates day-first or --dates year-first"):
        fit(yearly)
    mistyped = dated(history(4)[0], "%d/%m/%y").to_csv(index=False) + "D,31/02/22\n"
    with pytest.raises(wearlab.WearlabError, match=r"Line 30.*'31/02/22' is not a date"):
        fit(mistyped)


def test_spreadsheet_day_numbers(fit):
    log, lives = history(5)
    log["day"] += 45_000.25
    assert lives == lives_of(fit(log.rename(columns={"day": "Failure date"})))
    log = log.rename(columns={"day": "Tag"})
    assert lives == lives_of(
        fit(
            log.rename(columns={"Tag": "wann"}),
            **offered(fit, log.rename(columns={"Tag": "wann"}), "If so"),
        )
    )
    spans = "Installed,Removed\n45000,45030\n45010,45042.5\n45040,"
    found = fit(spans, **offered(fit, spans, "If so"), until="2023-05-01")  # which is day 45,047
    assert found.lives[["time", "failed"]].to_numpy().tolist() == [[30, True], [32.5, True], [7, False]]


@pytest.mark.parametrize("title", ["Odometer", "hours", "SMU reading"])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.sweep("hours|SMU")
def test_a_meter_that_does_not_start_at_zero(fit, title, order):
    log, lives = history(6)
    log = log.assign(day=log.day + np.repeat([900, 2400, 650, 7100], 7)).rename(columns={"day": title})[
        ::order
    ]
    for given in ({}, {"machine": "asset"}, {"machine": "asset", "repairable": True}):
        assert offered(fit, log, "readings of a meter", **given)["meter"] == title
    assert lives == lives_of(fit(log, meter=title))
    assert fit(log, machine="asset", meter="none").lives.time.max() > 7100


def test_a_meter_beside_dates_and_one_that_is_replaced(fit):
    log, lives = history(7)
    log = dated(log).assign(odometer=5000 + 10 * log.day).sample(frac=1, random_state=0)
    assert [10 * each for each in lives] == lives_of(fit(log, **offered(fit, log, "meter's reading")))
    log.loc[6, "odometer"] = 40
    with pytest.raises(wearlab.WearlabError, match="runs backward"):
        fit(log, meter="odometer")
    swaps = "km on,km off\n9000,9400\n120,700"
    assert fit(swaps, start="km on", end="km off").lives.time.tolist() == [400, 580]


def test_times_from_new_need_no_question(fit):
    for seed in range(40):
        log = history(seed)[0].rename(columns={"day": "days"})
        assert len(fit(log, machine="asset").lives) == 28


STOPS = [
    ("2024-05-01", "22:40", "2024-05-02", "00:10"),
    ("2024-05-03", "06:10", "2024-05-03", "06:55"),
    ("2024-05-03", "12:55", "2024-05-03", "15:10"),
]


@pytest.mark.parametrize(
    "titles",
    [
        ("Start Time", "End Time"),
        ("Time", "End Time"),
        ("From", "To"),
        ("Beginn", "Ende"),
        ("Time down", "Time up"),
    ],
)
@pytest.mark.parametrize("has_dates", [True, False])
def test_a_time_of_day_is_never_a_life(fit, titles, has_dates):
    log = pd.DataFrame(STOPS, columns=["Date", titles[0], "x", titles[1]]).drop(
        columns=["x", *["Date"] * (not has_dates)]
    )
    options = offered(fit, log, "from one to the other")
    fitted = fit(log, **options)
    assert (fitted.lives.time.tolist(), fitted.unit) == (pytest.approx([1.5, 0.75, 2.25]), "hours")
    if has_dates:
        assert fit(log, **options, gaps=True).lives.time.tolist() == pytest.approx([30, 6])


def test_other_clock_times(fit):
    log = pd.DataFrame(STOPS, columns=["Start date", "Start time", "End date", "End time"])
    for options in ({}, {"start": "Start time", "end": "End time"}):
        assert fit(log, key="repair_time", unit="hours", **options).lives.time.tolist() == pytest.approx(
            [1.5, 0.75, 2.25]
        )
    assert fit("a,b\n11:30 PM,12:15 AM\n11:00 am,1:00 pm", start="a", end="b").lives.time.tolist() == [
        0.75,
        2,
    ]
    with pytest.raises(wearlab.WearlabError, match="times of day, which are not lives"):
        fit(log, time="End time")
    with pytest.raises(wearlab.WearlabError, match="times of day, which are not lives"):
        fit("Date,Time,End\n2024-05-01,06:00,07:00", time="Time")
    repairs = fit("Date,Duration\n2024-05-01,01:30\n2024-05-04,02:00", key="repair_time")
    assert repairs.lives.time.tolist() == [1.5, 2]
    events = "Failure date,Failure time\n2024-05-01,06:00\n2024-05-02,18:00\n2024-05-03,00:00"
    assert fit(events).lives.time.tolist() == pytest.approx([1.5, 0.25])
    assert fit("Date,Start,End,Duration\n2024-05-01,06:00,07:00,0:55", key="repair_time").unit == "hours"


def test_bare_times_from_pandas(fit):
    typed = pd.Series(["00:30:00", "02:15:00", None, "23:00:00"])
    parsed = pd.DataFrame({"time": pd.to_datetime(typed, format="%H:%M:%S")})
    for fitted in (wearlab.fit(parsed), wearlab.fit(parsed.time.dt.time), fit(parsed)):
        assert fitted.lives.time.tolist() == [0.5, 2.25, 23] and "1 row has no time" in str(fitted.notes)
    today = pd.DataFrame({"time": FIRST_DAY + pd.to_timedelta(typed.dropna())})
    with pytest.raises(wearlab.WearlabError, match="to_timedelta"):
        wearlab.fit(today)


@pytest.mark.parametrize("epoch", [None, MAC_EPOCH])
def test_both_kinds_of_workbook(epoch, tmp_path):
    def saved(title, values, form):
        book = openpyxl.Workbook()
        book.epoch = epoch or book.epoch
        book.active.append([title])
        for row, value in enumerate(values, 2):
            book.active.cell(row, 1, value).number_format = form
        book.save(tmp_path / "log.xlsx")
        return tmp_path / "log.xlsx"

    hours = [3, 26, 60, 2400]
    path = saved("duration", [each / 24 for each in hours], "h:mm")
    for records in (path, pd.read_excel(path)):
        assert wearlab.fit(records).lives.time.tolist() == pytest.approx(hours)
    serials = [45_000 - 1462 * bool(epoch) + each for each in (0, 20)]
    for form in ("0", "yyyy-mm-dd"):
        assert wearlab.fit(saved("date", serials, form), until="2023-05-01").lives.time.tolist() == [20, 27]


def test_missing_times_are_counted(fit):
    fitted = fit("hours,status\nNA,\n5,F\nn/a,F\n7,S\n-,S\n,F\n#N/A,F\n9,F")
    assert fitted.lives[["time", "failed", "line"]].to_numpy().tolist() == [[5, 1, 3], [7, 0, 5], [9, 1, 9]]
    assert fitted.notes == ["5 rows have no time, and are skipped. The first is line 2."]
    assert fit("hours,entry\n5,NA\n7,1\n9,0").lives.entry.tolist() == [1, 0]
    assert (
        fit("hours,cost\n5,n/a\n" + "".join(f"{9 + row % 3},{100 + row}\n" for row in range(9))).failures
        == 10
    )
    assert wearlab.fit([4, np.nan, 6, None]).notes == ["2 rows have no time, and are skipped."]
    assert "life across it is too long" in fit("date,id\n2024-01-01,a\n,a\n2024-01-09,a").notes[0]


def test_two_tickets_are_one_event(fit):
    fitted = fit(
        "id,date,failed\na,2024-01-01,1\na,2024-01-09,0\nb,2024-01-09,1\na,2024-01-09,1\na,2024-01-20,0",
        until="none",
    )
    assert fitted.lives[["time", "failed"]].to_numpy().tolist() == [[8, True], [11, False]]
    assert "1 row is at the same time" in fitted.notes[-2] and "one event, as on line 4" in fitted.notes[-1]
    assert fit("id,time\n1,120\n1,300\n1,300\n1,410", machine="id").lives.time.tolist() == [120, 180, 110]
    stops = "id,start,end\na,2024-01-01,2024-01-04\na,2024-01-02,2024-01-03\na,2024-01-10,2024-01-11"
    assert fit(stops, gaps=True).lives.time.tolist() == [6]


def test_kinds_of_truncation(fit):
    text = "Hours,Truncation Time,Truncation Indicator\n50,20,Left\n70,,None\n30,99,none\n"
    assert fit(text).lives.entry.tolist() == [20, 0, 0]
    right = text + "40,60,Right"
    assert fit(right, **offered(fit, right, "Keep the other rows")).lives.entry.tolist() == [20, 0, 0]
    for text in (right, "time,right_truncation\n4,9\n5,7", "time,truncation_time\n4,9\n5,7"):
        with pytest.raises(wearlab.WearlabError, match="right truncation"):
            fit(text)


def test_an_age_beside_other_numbers_is_a_question(fit):
    text = "Age,ran,Cost\n" + "".join(
        f"{3 + row * 5 % 7},{210 + 37 * row},{row * 90 % 400}\n" for row in range(9)
    )
    with pytest.raises(wearlab.WearlabError, match="--time 'ran' or --time 'Age'"):
        fit(text)
    assert fit(text, time="ran").lives.time[0] == 210
    assert (
        fit(text, ignore="ran").columns["time"]
        == fit(text.replace("Age", "Age at failure").replace("ran", "load")).columns["time"][:3]
    )


@pytest.mark.parametrize("kind", ["schedule", "own times", "one unit", "dates", "grades"])
def test_readings_are_not_lives(fit, kind):
    rng = np.random.default_rng(0)
    hours = np.tile(250.0 * np.arange(1, 9), 5) + (rng.integers(0, 200, 40) if kind == "own times" else 0)
    rows = pd.DataFrame({"Laser": np.repeat(np.arange(101, 106), 8), "hours": hours})
    title = {"own times": "wall thickness", "grades": "condition"}.get(kind, "Strom")
    rows[title] = (hours * np.repeat(rng.uniform(1, 3, 5), 8) / 1000).round(0 if kind == "grades" else 2)
    rows = rows[:8].drop(columns="Laser") if kind == "one unit" else rows.sample(frac=1, random_state=0)
    if kind == "dates":
        rows = dated(rows.rename(columns={"hours": "day", "Laser": "unit"}))
    with pytest.raises(wearlab.WearlabError, match=rf"readings of '{title}'.* not lives.*--wear"):
        fit(rows)


def test_what_was_read_is_shown(fit):
    fitted = fit("id,date,note\np<1>,2024-01-01,x\np<1>,2024-01-09,y", until="2024-01-12", ignore="note")
    assert fitted._reading.first_lives()[1] == [
        ["8", "failed", "2 to 3", "p<1> | 2024-01-01  to  p<1> | 2024-01-09"],
        ["3", "censored", "3 to the end", "p<1> | 2024-01-09  to  the end"],
    ]
    assert "Lives range from 3 to 8 days" in fitted._repr_html_() and "p<1>" not in fitted._repr_html_()
    assert fitted.lives.from_line.tolist() == [2, 3] and fitted.lives.line.isna().tolist() == [False, True]
