import numpy as np
import openpyxl
import pandas as pd
import pytest
import support
from scipy import stats

import wearlab
from wearlab.fitting.likelihoods.survival import kaplan_meier
from wearlab.fitting.options import Options
from wearlab.fitting.reading.records import read_spells
from wearlab.fitting.reading.table import Table
from wearlab.sim.processes import start_process

FAILURES = [54, 187, 216, 240, 244, 335, 361, 373, 375, 386]
NIST = pd.DataFrame({"time": [*FAILURES, 500], "event": [1] * 10 + [0], "count": [1] * 10 + [10]})


def law(fitted, dist):
    return next(each for each in fitted.fits if each.dist == dist)


def test_matches_nist_handbook():
    fitted = wearlab.fit(NIST)
    weibull = law(fitted, "weibull")
    assert weibull.parameters == pytest.approx({"shape": 1.7208, "scale": 606.53}, rel=2e-5)
    assert weibull.log_likelihood == pytest.approx(-75.135, abs=5e-4)
    assert law(fitted, "exponential").parameters["mean"] == pytest.approx((sum(FAILURES) + 5000) / 10)
    assert [each.aic for each in fitted.fits] == sorted(each.aic for each in fitted.fits)
    assert kaplan_meier(fitted._spells)[1] == pytest.approx(1 - np.arange(1, 11) / 20)
    assert len(wearlab.plots.fit(fitted).axes[0].lines) == 5


def test_matches_scipy_on_censored_data():
    data, fitted = stats.CensoredData(FAILURES, right=[500] * 10), wearlab.fit(NIST)
    shape, _, scale = stats.gamma.fit(data, floc=0)
    assert law(fitted, "gamma").parameters == pytest.approx({"shape": shape, "scale": scale}, rel=1e-4)
    sigma, _, median = stats.lognorm.fit(data, floc=0)
    assert law(fitted, "lognormal").parameters == pytest.approx(
        {"mu": np.log(median), "sigma": sigma}, rel=1e-4
    )


@pytest.mark.slow
def test_matches_power_transformers():
    """The records are those of RTE's ReLife, and the fit was made independently of wearlab."""
    path = support.ROOT.parent / "shared/data/power_transformer.csv"
    if not path.exists():
        pytest.skip("RTE's transformer records are not here")
    assert wearlab.fit(path).fits[0].parameters == pytest.approx({"shape": 3.4660, "scale": 81.44}, rel=5e-5)
    assert law(wearlab.fit(path, entry="none"), "weibull").parameters["shape"] == pytest.approx(
        4.119, abs=5e-4
    )


@pytest.mark.slow
def test_late_entry_and_both_kinds_of_interval():
    rng = np.random.default_rng(0)
    time, entry = 80 * rng.weibull(3, 12_000), rng.uniform(0, 90, 12_000)
    records = pd.DataFrame({"time": time.round(), "entry": entry.round()})[time > entry].query("time > 0")
    widths = []
    for rows in (4990, 5010):  # from the profile, and from the curvature
        intervals = law(wearlab.fit(records[:rows]), "weibull").intervals
        assert (
            intervals["shape"][0] < 3 < intervals["shape"][1]
            and intervals["scale"][0] < 80 < intervals["scale"][1]
        )
        widths.append(np.diff(intervals["shape"]))
    assert widths[0] == pytest.approx(widths[1], rel=0.01)


@pytest.mark.parametrize("unit", [1e-3, 1, 1e7])
@pytest.mark.slow
def test_few_failures_in_any_units(unit):
    records = pd.DataFrame(
        {
            "time": np.array([0.3, 0.5, 0.6, 0.85, 0.9, 1]) * unit,
            "failed": [1] * 5 + [0],
            "qty": [1] * 5 + [100],
        }
    )
    fitted = wearlab.fit(records)
    shape, _, scale = stats.weibull_min.fit(
        stats.CensoredData([0.3, 0.5, 0.6, 0.85, 0.9], right=[1] * 100), floc=0
    )
    assert len(fitted.fits) == 4
    assert law(fitted, "weibull").parameters == pytest.approx(
        {"shape": shape, "scale": scale * unit}, rel=1e-3
    )


def test_a_law_that_cannot_fit_does_not_stop_the_others():
    fitted = wearlab.fit(pd.DataFrame({"time": [7, 7, 7]}))
    assert [each.dist for each in fitted.fits] == ["exponential"] and len(fitted.skipped) == 3


@pytest.mark.parametrize("efficiency", [0, 0.4, 1])
@pytest.mark.slow
def test_simulated_records_give_back_the_scenario(efficiency):
    plant = wearlab.load("repair-replace", repair_efficiency=efficiency, max_failures=6, max_age=1e5)
    events = []
    process = start_process(plant, np.random.SeedSequence(0), events.append)
    for _ in range(1000):
        process.step(0)
    failures = pd.DataFrame(events).query("event == 'failure'")
    records = pd.DataFrame({"machine": (failures.failures == 1).cumsum(), "age": failures.age})
    (found,) = wearlab.fit(records, repairable=True).fits
    for name, true in (("shape", 3), ("scale", 500), ("repair_efficiency", efficiency)):
        low, high = found.intervals[name]
        assert low <= true <= high and high - low < 0.35 * max(true, 0.5)


TIMES, FLAGS = [12.5, 1300.25, 47.0, 260.75, 900.0], [1, 1, 0, 1, 0]
SPELLINGS = [
    ("event", "1", "0"),
    ("Censored", "0", "1"),
    ("status", "F", "S"),
    ("Failed ", "TRUE", "false"),
    ("x", "failed", "Suspended"),
]


@pytest.mark.parametrize("seed", range(40))
def test_any_form_of_a_file_gives_the_same_records(tmp_path, seed):
    rng = np.random.default_rng(seed)

    def one(*choices):
        return choices[rng.integers(len(choices))]

    (title, yes, no), delimiter, quote = one(*SPELLINGS), one(",", ";", "\t"), one("{}", '"{}"', " {} ")
    mark = one(".", ",") if delimiter != "," or '"' in quote else "."
    rows = [
        [one("time", " Time (h)", "AGE_hours"), title],
        *(
            [str(time).replace(".", mark), yes if flag else no]
            for time, flag in zip(TIMES, FLAGS, strict=True)
        ),
    ]
    rows.insert(int(rng.integers(1, 6)), one([], ["", ""]))
    rows = one([], [["Pompes à eau"], []], [["Exported", "2024"]]) + rows
    text = one("\n", "\r\n", "\r").join(delimiter.join(map(quote.format, row)) for row in rows)
    path = tmp_path / "records"
    path.write_bytes(text.encode(one("utf-8", "utf-8-sig", "utf-16", "cp1252")))
    if seed % 8 == 0:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(
                [float(row[0].replace(",", ".")), *row[1:]] if row and row[0][:1].isdigit() else row
            )
        book.save(path)
    records = read_spells(Table(path, Options()))
    assert (records.time.tolist(), records.failed.tolist()) == (TIMES, FLAGS)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("time,status\n5,1\n6,0", {}, "--failed 'status' or --censored 'status'"),
        ("time,censor\n5,1\n6,0", {}, "--failed 'censor'"),
        ("time,ok\n5,1\n6,0", {}, "--failed 'ok'"),
        ("time,event\n5,1\n6,2", {}, "Line 3, column 'event'"),
        ("time,event\n5,1\n6,", {}, "Line 3, column 'event'"),
        ("time,event\n5,1\n6,5,0", {}, "Line 3 has 3 cells"),
        ("time;event\n1,234;1\n950;1", {}, "1,234 could mean 1234 or 1.234"),
        ("time;event\n1.234;1\n950;1", {}, "--decimal"),
        ("time;event\n1.5;1\n2,5;1", {}, "decimal point .* decimal comma"),
        ("time\n5\n-6", {}, "Line 3.*negative"),
        ("time\n5\n#DIV/0!", {}, "Line 3.*not a number"),
        ("time,event\nNA,1\nNA,0", {}, "No row has a time"),
        ("time\n5\n500+", {}, "Line 3.*not a number"),
        ("time\n5\n0", {}, "Line 3: a failure at time 0"),
        ("pump,time\na,5\nTotal,5", {}, "Line 3 looks like a total"),
        ("time,entry\n5,6", {}, "Line 2: the entry is after"),
        ("time,n\n5,3\n6,8", {}, "--count 'n'"),
        ("time,age\n5,6", {}, "could each give the time"),
        ("time,event\n5,0", {}, "no failure"),
        ("time,event\n", {}, "no records"),
        ("time\n5", {"time": "tmie"}, "Did you mean 'time'"),
        ("time\n5\n9\n3", {"repairable": True}, "Line 4.*not after"),
        ("machine,time\na,5\nb,9", {"repairable": True}, "No machine runs on"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused(tmp_path, text, options, message):
    (tmp_path / "records.csv").write_text(text)
    with pytest.raises(wearlab.WearlabError, match=message):
        wearlab.fit(tmp_path / "records.csv", **options)


def test_the_options_settle_what_the_file_does_not(tmp_path):
    (tmp_path / "records.csv").write_text("h;status\n1.200;1\n800;0\n400;0")
    for options, mean in (
        ({"failed": "status"}, 2400),
        ({"censored": "status"}, 1200),
        ({"failed": "none"}, 800),
    ):
        fitted = wearlab.fit(tmp_path / "records.csv", time="h", decimal="comma", **options)
        assert law(fitted, "exponential").parameters["mean"] == pytest.approx(mean)
