"""Records as plants keep them: a right fit, or a question whose advice leads to it."""

import re
import shlex
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
import support
from scipy import optimize, stats

import wearlab
from wearlab.fitting.likelihoods.survival import kaplan_meier, turnbull
from wearlab.fitting.options import Options
from wearlab.fitting.reading.records import read_spells
from wearlab.fitting.reading.table import Table

HOURS, FAILED = [412, 1655, 238, 871, 900, 530, 1900, 764, 333, 1210], [1, 0, 1, 1, 0, 1, 0, 1, 1, 0]
COLUMNS = {
    "time",
    "failed",
    "censored",
    "entry",
    "count",
    "lower",
    "upper",
    "start",
    "end",
    "machine",
    "renewed",
}


@pytest.fixture
def read(tmp_path):
    def spells(text, **options):
        (tmp_path / "records.csv").write_text(text)
        columns = {role: options.pop(role) for role in COLUMNS & options.keys()}
        return read_spells(Table(tmp_path / "records.csv", Options(columns, **options)))

    return spells


def weibull(records, **options):
    return next(each for each in wearlab.fit(records, **options).fits if each.dist == "weibull").parameters


def advice(error, option):
    """The values that a message gives for an option, as a shell would read them."""
    return [shlex.split(text)[0] for text in re.findall(rf"--{option} ('[^']*')", str(error))]


TIME_TITLES = ["hours", "Days in service", "Time to failure (h)", "Laufzeit", "Run time, h", "Mileage"]
FLAGS = [
    ("Failed", "1", "0"),
    ("censored", "no", "yes"),
    ("status", "2", "1"),
    ("Grund", "Ausfall", "Wartung"),
    ("Reason for removal", "Breakdown", "In service"),
    ("Censoring Indicator", "Failed", "Right"),
    ("Failure Mode", "Seal leak", ""),
    ("x", "1", "0"),
    ("kind", "A", "B"),
    ("Event", "Replacement", "End"),
]
EXTRAS = {
    "Serial number": [f"P-{700 + 13 * row}" for row in range(10)],
    "Site": list("NSNSSNNSSN"),
    "Cost": [120, 0, 340, 95, 0, 410, 0, 77, 260, 0],
    "No": list(range(1, 11)),
    "Comment": [f"see report {row}; page 2" for row in range(10)],
}


@pytest.mark.parametrize("seed", range(300))
@pytest.mark.sweep(seed=range(2 * len(FLAGS)))
def test_any_wording_gives_the_right_records_or_a_question(read, seed):
    rng = np.random.default_rng(seed)
    title, (flag, yes, no) = rng.choice(TIME_TITLES), FLAGS[seed % len(FLAGS)]
    columns = {title: HOURS, flag: [yes if each else no for each in FAILED]}
    columns |= {name: EXTRAS[name] for name in rng.choice(list(EXTRAS), rng.integers(3), replace=False)}
    table = pd.DataFrame(columns)[rng.permutation(list(columns))]
    text, options = table.to_csv(sep=rng.choice([",", ";", "\t", "|"]), index=False), {}
    for _ in range(3):
        try:
            spells = read(text, **options)
            break
        except wearlab.WearlabError as error:
            assert "--failed none" not in str(error)
            if "--time" in str(error):
                options["time"] = title
            else:
                (options["failed"],) = {flag, f"{flag}={yes}"} & set(advice(error, "failed"))
    assert (spells.time.tolist(), spells.failed.tolist()) == (HOURS, FAILED)


@pytest.mark.parametrize(
    ("text", "times", "failed"),
    [
        ("Days in service,Failed\n412,1\n655,0", [412, 655], [1, 0]),
        ("Time to failure\n412\n655", [412, 655], [1, 1]),
        ("Time to failure\n412,5\n655", [412.5, 655], [1, 1]),
        ("Time, h\n412,5\n655,25", [412.5, 655.25], [1, 1]),
        ("Operating hours\n1 412\n655", [1412, 655], [1, 1]),
        ("Days in service   Failed\n412 1\n655 0", [412, 655], [1, 0]),
        ('"hours","event"\n"7",412,1\n"3",655,0', [412, 655], [1, 0]),
        ('"hours" "event"\n"1" 412 1\n"2" 655 0', [412, 655], [1, 0]),
        ('"x"\n"1",412\n"2",655', [412, 655], [1, 1]),
        ("asset,Operating time,status\n,hours,\nA,412,F\nB,655,S", [412, 655], [1, 0]),
        ("Hours,Failure Mode\n4,Wear\n6,Suspended\n7,Surge", [4, 6, 7], [1, 0, 1]),
        ("duration,failed\n62:30:00,1\n1:00:36,0", [62.5, 1.01], [1, 0]),
    ],
)
def test_what_is_read_unaided(read, text, times, failed):
    spells = read(text)
    assert (spells.time.tolist(), spells.failed.tolist()) == (pytest.approx(times), failed)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("Pump data\n412,1\n655,0", {}, "a time and a flag"),
        ("Days in service Failed\n412 1\n655 0", {}, "more words than"),
        ("time,event,how many\n100,1,1\n200,1,2\n500,0,40", {}, "--count 'how many'"),
        ("Seen,Hours,State\n0,500,F\n500,900,F\n900,900,S", {}, "--lower 'Seen'"),
        ("pump,time\na,5\na,9\nb,4\nb,7", {}, "--repairable --machine 'pump'"),
        ("Hours,Side\n5,Left\n9,Right\n4,Left", {}, "--ignore 'Side'"),
        ("Hours,Failure Mode\n4,Wear\n6,Suspended\n7,PM", {}, "--failed 'Failure Mode=Wear'"),
        ("Hours,Why\n4,worn\n6,planned", {"failed": "Why=wron"}, "Did you mean 'worn'"),
        ("Hours,Why\n4,worn\n6,planned\n7,", {"censored": "Why=planned"}, "Line 4"),
        ("Hours,it's $(x)\n4,a\n6,b\n7,a", {}, re.escape(shlex.quote("it's $(x)=a"))),
        ("Hours,Censoring\n4,Interval\n6,Right", {}, "--lower"),
        ("lower,upper\n4,3", {}, "Line 2: the lower bound is above"),
        ("id,time\n1,120\n1,100", {"repairable": True}, "--gaps"),
        ("date,id\n01/02/2031,a\n05/03/2031,a", {}, "--dates day-first"),
        ("date,id\n13/02/2031,a\n05/23/2031,a", {}, "one way"),
        ("date,id\n2031-02-30,a\n2031-03-01,a", {}, "Line 2.*not a date"),
        ("date,id,hours\n2031-01-02,a,3\n2031-03-01,a,5", {}, "--time 'hours', or --time 'date'"),
        ("date,who\n2031-01-02,7\n2031-03-01,7\n2031-04-01,31", {}, "--machine 'who'"),
        ("installed,removed\n2031-01-02,2031-03-01\n2031-01-02,", {}, "--until"),
        ("id,start,end\na,2031-01-02,2031-01-03\na,2031-05-02,2031-05-04", {}, "--gaps"),
    ],
)
def test_what_is_asked(read, text, options, message):
    with pytest.raises(wearlab.WearlabError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d %H:%M:%S", "%d.%m.%Y %H:%M", "%m/%d/%y %I:%M %p", "%d %b %Y %H:%M"]
)
def test_a_dated_log_gives_the_gaps_of_each_machine(read, form):
    hours = {"11": [6, 1506, 3006], "12": [400, 2000]}
    events = [(datetime(2031, 1, 1) + timedelta(hours=each), name) for name in hours for each in hours[name]]
    text = "when,machineID\n" + "".join(
        f"{when:{form}},{name}\n" for when, name in sorted(events, reverse=True)
    )
    assert sorted(read(text).time * 24) == pytest.approx([1006, 1500, 1500, 1600])
    spells = read(text, unit="hours", until="2031-05-11 00:00")
    assert sorted(spells.time[~spells.failed]) == pytest.approx([114, 1120])


def test_other_dated_logs(read):
    stops = "id,start,end\na,2031-01-02,2031-01-03\na,2031-01-23,2031-01-25"
    assert read(stops, gaps=True, until="2031-02-01").time.tolist() == [20, 7]
    assert read(stops, key="repair_time").time.tolist() == [1, 2]
    lives = read("Installed,Removed\n2031-01-01,2031-01-31\n2031-02-01,", until="2031-02-11")
    assert (lives.time.tolist(), lives.failed.tolist()) == ([30, 10], [1, 0])
    log = "Date,Time,Asset,Work\n02/01/2031,06:00,a,CM\n03/02/2031,18:00,a,PM\n04/02/2031,06:00,a,CM"
    spells = read(log, dates="day-first", failed="Work=CM", renewed="Work=PM")
    assert (spells.time.tolist(), spells.failed.tolist()) == ([32.5, 0.5], [0, 1])
    assert read("pump,time\na,5\na,9\nb,4\nb,7", machine="pump").time.tolist() == [5, 4, 4, 3]


def test_python_tables_and_spreadsheets(tmp_path):
    hours = [62.5, 118.25, 9.5, 80.75]
    durations = [timedelta(hours=each) for each in hours]
    book = openpyxl.Workbook()
    for row in [["duration"], *([each] for each in durations)]:
        book.active.append(row)
    book.active["A2"].number_format = book.active["A4"].number_format = "h:mm"
    book.save(tmp_path / "a.xlsx")
    for records in (
        hours,
        np.array(hours),
        pd.Series(hours, name="x"),
        pd.Series(durations),
        tmp_path / "a.xlsx",
    ):
        assert read_spells(Table(records, Options())).time.tolist() == pytest.approx(hours)
    assert wearlab.fit(hours, key="repair_time").fits[0].line.startswith("repair_time = ")
    book.active.append(["=A2+A3"])
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(wearlab.WearlabError, match=r"A6.*never calculated"):
        wearlab.fit(tmp_path / "a.xlsx")


@pytest.mark.slow
def test_interval_censoring_matches_scipy():
    lives = 50 * np.random.default_rng(0).weibull(2, 300)
    lower = np.minimum(lives // 10 * 10, 70)
    upper = np.where(lower == 70, np.inf, lower + 10)
    lower[:40] = upper[:40] = lives[:40]
    shape, _, scale = stats.weibull_min.fit(stats.CensoredData.interval_censored(lower, upper), floc=0)
    records = pd.DataFrame({"Hours Lower": lower, "Hours Upper": upper})
    assert weibull(records) == pytest.approx({"shape": shape, "scale": scale}, rel=1e-4)
    assert wearlab.plots.fit(wearlab.fit(records)).axes[0].lines[0].get_label() == "Turnbull"


def test_turnbulls_estimate(read):
    grouped = read("lower,upper,count\n0,1,3\n1,2,7\n2,,10\n2,3,5\n3,,5")
    assert turnbull(grouped)[2] == pytest.approx([0.9, 2 / 3, 1 / 3], abs=1e-5)
    # Current status: 1 of 4 had failed by age 1, 2 of 3 by 2 and 1 of 2 by 3; the last two pool to 3 in 5.
    once = read("time,censoring,count\n1,Left,1\n1,Right,3\n2,Left,2\n2,Right,1\n3,Left,1\n3,Right,1")
    assert turnbull(once)[2] == pytest.approx([0.75, 0.4, 0.4], abs=1e-3)
    late = read("time,event,entry\n5,1,0\n7,0,1\n8,1,6\n9,1,2\n12,0,8")
    assert turnbull(late)[2] == pytest.approx(kaplan_meier(late)[1], abs=1e-5)


def test_a_maximum_far_from_the_data_is_found():
    times, counts = np.array([2, 7, 40, 300, 1100, 2000]), np.array([4, 2, 2, 1, 1, 5000])
    fits = wearlab.fit(pd.DataFrame({"time": times, "event": [1] * 5 + [0], "count": counts})).fits

    def loss(point):
        law = stats.norm(*point)
        return -(counts[:5] @ law.logpdf(np.log(times[:5])) + counts[5] * law.logsf(np.log(times[5])))

    best = optimize.minimize(loss, [40, 12], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-12}).x
    found = next(each for each in fits if each.dist == "lognormal")
    assert len(fits) == 4 and list(found.parameters.values()) == pytest.approx(best, rel=1e-4)


def test_a_ridge_is_no_maximum():
    fitted = wearlab.fit(pd.DataFrame({"time": [5, 5], "censoring": ["Left", "Right"], "count": [3, 7]}))
    assert [each.dist for each in fitted.fits] == ["exponential"]
    assert fitted.fits[0].parameters["mean"] == pytest.approx(-5 / np.log(0.7))


def dense_search(gaps):
    """The likelihood of Kijima's type I on a grid of shapes and efficiencies, with the scale at its best."""
    before, best = np.cumsum(gaps) - gaps, -np.inf
    shapes = np.geomspace(0.05, 60, 400)[:, None]
    for kept in np.union1d(np.linspace(0, 1, 300), np.geomspace(1e-9, 1, 300)):
        start, end = kept * before / gaps.sum(), (kept * before + gaps) / gaps.sum()
        exposure = (end**shapes - start**shapes).mean(axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            values = (
                len(gaps) * (np.log(shapes[:, 0] / exposure / gaps.sum()) - 1)
                + (shapes[:, 0] - 1) * np.log(end).sum()
            )
        best = max(best, values[np.isfinite(values)].max())
    return best


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.slow
@pytest.mark.sweep(seed=[2, 3])
def test_no_repairable_fit_is_below_a_dense_search(seed):
    rng, gaps = np.random.default_rng(seed), []
    shape, kept = rng.choice([0.4, 0.7, 1.5, 3]), rng.choice([0, 0.01, 0.3, 1])
    for _ in range(rng.choice([8, 20, 60])):
        virtual = kept * sum(gaps)
        gaps.append((virtual**shape + rng.exponential()) ** (1 / shape) - virtual)
    gaps = 10 * np.array(gaps)
    gaps[0] += seed % 2 * 30 * gaps.mean()
    (found,) = wearlab.fit(gaps, repairable=True, gaps=True).fits
    assert -1e-6 <= found.log_likelihood - dense_search(gaps) < 0.05
    assert wearlab.fit(np.cumsum(gaps), repairable=True).fits[0].log_likelihood == pytest.approx(
        found.log_likelihood
    )


@pytest.mark.parametrize(
    ("name", "options", "parameters"),
    [("turnbull", {}, [7.6375, 161.76]), ("offshore", {"repairable": True}, [0.445, 2.818, 0.9915])],
)
@pytest.mark.slow
def test_public_records_as_they_are(name, options, parameters):
    path = support.ROOT.parent / f"shared/data/{name}.csv"
    if not path.exists():
        pytest.skip("The public records are not here")
    assert list(weibull(path, **options).values()) == pytest.approx(parameters, abs=5e-4, rel=5e-5)
