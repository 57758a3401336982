"""Populations are fitted apart on request, and never pooled without a word."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import cli, cli_json

import wearlab
from wearlab.fitting import groups
from wearlab.fitting.likelihoods import log_rank
from wearlab.fitting.options import Options
from wearlab.fitting.reading.records import read_spells
from wearlab.fitting.reading.table import Table


def stressed(seed=0, size=15, scales=(900, 400, 150)):
    rng = np.random.default_rng(seed)
    lives = np.repeat(scales, size) * rng.weibull(2.5, size * len(scales))
    columns = {"hours": np.minimum(lives, 1000).round(1), "failed": 1 * (lives < 1000)}
    return pd.DataFrame({**columns, "Temp (C)": np.repeat([80, 100, 120][: len(scales)], size)})


def asked(records, **options):
    table = Table(records, Options(**options))
    try:
        groups.ask_about_unused(table, read_spells(table))
    except wearlab.WearlabError as question:
        return [str(question)]
    return []


def weibull(fitted):
    return list(next(each for each in fitted.fits if each.dist == "weibull").parameters.values())


@pytest.mark.slow
def test_each_group_matches_scipy_in_python_json_and_the_plot(tmp_path):
    records = stressed()
    fitted = wearlab.fit(records, by="temp")
    assert list(fitted.groups) == ["80", "100", "120"] and fitted.lives.group.nunique() == 3
    for value, rows in records.groupby("Temp (C)"):
        data = stats.CensoredData.right_censored(rows.hours, rows.failed == 0)
        assert weibull(fitted.groups[str(value)]) == pytest.approx(
            stats.weibull_min.fit(data, floc=0)[::2], rel=1e-4
        )
    legend = wearlab.plots.fit(fitted).axes[0].get_legend().get_texts()
    assert [text.get_text().partition(":")[0] for text in legend] == ["80", "100", "120"]
    records.to_csv(tmp_path / "test.csv", index=False)
    options = ["--by", "temp", "--where", "temp=80,120", "--where", "Temp (C)=100,120"]
    (found,) = cli_json("fit", tmp_path / "test.csv", *options)["groups"].values()
    assert found["fits"][0]["line"] == fitted.groups["120"].fits[0].line
    assert "never holds '90'" in cli("fit", tmp_path / "test.csv", "--where", "temp=90").stderr


def test_a_group_without_failures_gets_a_note_and_spellings_are_one():
    records = pd.DataFrame(
        {"hours": [5, 9, 4, 7], "failed": [1, 1, 0, 0], "site": ["Oslo", "\uff4fslo. ", "b", "b"]}
    )
    fitted = wearlab.fit(records, by="site")
    assert list(fitted.groups) == ["Oslo"] and fitted.notes == [
        "The group 'b' is not fitted. It has no failure."
    ]
    assert wearlab.fit(records, where={"site": ["OSLO"]}).failures == 2


def test_modes_of_failure_compete():
    records = pd.DataFrame(
        {"km": [5, 9, 4, 7, 15], "Failure Mode": ["Leak", "Wear", "Censored", "Wear", "Leak"]}
    )
    for mode, fitted in wearlab.fit(records, by="Failure Mode").groups.items():
        mean = next(each for each in fitted.fits if each.dist == "exponential").parameters["mean"]
        assert mean == pytest.approx(40 / 2) and mode in ("Leak", "Wear")


def test_the_log_rank_test_matches_scipy():
    records = stressed(scales=(900, 700)).round(-1).assign(failed=stressed(scales=(900, 700)).failed)
    spells, is_hot = read_spells(Table(records, Options())), (records["Temp (C)"] > 90).to_numpy()
    strata = log_rank.LogRank(spells, np.zeros(30))._strata
    parts = [
        stats.CensoredData.right_censored(each.hours, each.failed == 0) for _, each in records.groupby(is_hot)
    ]
    assert log_rank._chance(strata, [is_hot, ~is_hot], True, False) == pytest.approx(
        stats.logrank(*parts).pvalue
    )


def test_columns_that_split_the_lives_are_named():
    rng, records = np.random.default_rng(1), stressed()
    assert "'Temp (C)'" in asked(records)[0] and "--by 'Temp (C)'" in asked(records)[0]
    assert asked(records, by=("temp",)) == asked(records, where=("temp=80",)) == []
    load = rng.uniform(1, 3, 60)
    assert "bands" in asked(pd.DataFrame({"hours": 500 * rng.weibull(2, 60) / load**2, "load": load}))[0]
    crossing = pd.DataFrame({"hours": rng.weibull(np.repeat([0.9, 5], 40)), "lot": np.repeat(["a", "b"], 40)})
    inspected = records.assign(lower=records.hours // 100 * 100, upper=records.hours // 100 * 100 + 100)
    assert asked(crossing) and asked(inspected.drop(columns=["hours", "failed"]))


@pytest.mark.parametrize(("size", "count"), [(12, 2), (40, 4), (60, 12)])
@pytest.mark.sweep(size=[12, 40])
def test_a_column_that_means_nothing_is_seldom_named(size, count):
    """The tests' levels add up to 1.2%, or 3.6 of 300; over 11 has a chance of one in 3,000."""
    rng = np.random.default_rng(size)
    tables = (
        pd.DataFrame({"hours": rng.lognormal(5, 1, size), "lot": rng.integers(count, size=size)})
        for _ in range(300)
    )
    assert sum(bool(asked(each)) for each in tables) <= 11
