"""Each fit is held against the records: a plain law, a mixture, the law of a count, or nothing."""

import math
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import cli, cli_json

import wearlab
from wearlab.core.laws.distributions import Weibull
from wearlab.fitting.likelihoods import misfit, mixture
from wearlab.fitting.spells import Spells

BATHTUB = {"dist": "weibull-mixture", "shares": [0.2, 0.8], "shapes": [0.8, 6], "scales": [40, 900]}


def bathtub(size, seed=0):
    rng = np.random.default_rng(seed)
    return np.where(rng.random(size) < 0.2, 40 * rng.weibull(0.8, size), 900 * rng.weibull(6, size))


def spells_of(lives, kind, rng):
    """Complete; or censored and entered late; or found at inspections; or rounded up."""
    zeros, ones = 0 * lives, np.ones(len(lives))
    if kind == "late":
        entry, end = rng.uniform(0, 0.8, len(lives)), rng.uniform(0.8, 2, len(lives))
        time = np.minimum(lives, end)
        return Spells(time, lives < end, entry, ones, time, zeros).picked(lives > entry)
    upper = lives if kind == "complete" else np.ceil(lives * 5) / 5
    return Spells(upper, ones > 0, zeros, ones, upper - 0.2 * (kind == "inspected"), zeros).merged()


@pytest.mark.parametrize("kind", ["complete", "late", "inspected"])
def test_the_true_law_is_seldom_contradicted_and_another_is(kind):
    rng = np.random.default_rng(0)
    sets = [spells_of(rng.weibull(2, 100), kind, rng) for _ in range(100)]
    assert sum(misfit.is_contradicted(Weibull(2, 1), each, 0) for each in sets) <= 1
    assert sum(misfit.is_contradicted(Weibull(0.7, 1), each, 0) for each in sets) >= 90


@pytest.mark.parametrize("kind", ["complete", "late", "inspected"])
@pytest.mark.parametrize("size", [3, 5])
def test_the_mixtures_likelihood_and_its_gradient(kind, size):
    rng, point = np.random.default_rng(0), np.array([0.4, 0.2, -0.5, 1.1, 0.3])[:size]
    spells, share = spells_of(rng.weibull(2, 40), kind, rng), 1 / (1 + math.exp(-0.4))
    first = stats.weibull_min(math.exp(0.2), scale=math.exp(-0.5))
    second = stats.weibull_min(math.exp(1.1), scale=math.exp(0.3))

    def alive(ages):
        return share * first.sf(ages) + (1 - share) * (second.sf(ages) if size == 5 else 1)

    density = share * first.pdf(spells.time) + (1 - share) * second.pdf(spells.time) * (size == 5)
    failing = alive(spells.lower) - alive(spells.time) if kind == "inspected" else density
    value, gradient = mixture._log_likelihood(point, spells)
    assert value == pytest.approx(
        spells.count @ np.log(np.where(spells.failed, failing, alive(spells.time)) / alive(spells.entry))
    )
    slopes = optimize.approx_fprime(point, lambda each: mixture._log_likelihood(each, spells)[0], 1e-7)
    assert gradient == pytest.approx(slopes, abs=1e-3)


@pytest.mark.slow
def test_early_failures_beside_wear_out_give_a_mixture_that_loads():
    fitted = wearlab.fit(bathtub(400))
    best = fitted.fits[0]
    assert best.dist == "weibull-mixture"
    for name in ("shares", "shapes", "scales"):
        for (low, high), true in zip(best.intervals[name], BATHTUB[name], strict=True):
            assert abs(true - (low + high) / 2) < high - low < 0.8 * true
    law = wearlab.load("replacement", **tomllib.loads(fitted.line)).time_to_failure
    assert law.survival([fitted.b10, fitted.b50]) == pytest.approx([0.9, 0.5], abs=1e-5)
    assert fitted.intervals["b50"][0] < fitted.b50 < fitted.intervals["b50"][1] < 1.1 * fitted.b50


@pytest.mark.slow
def test_a_weak_few_give_an_infinite_scale_that_a_system_refuses(tmp_path):
    weak = (30 * stats.weibull_min.ppf((np.arange(40) + 0.5) / 40, 1.2)).round(2)
    records = pd.DataFrame({"hours": [*weak, 2000], "failed": [1] * 40 + [0], "count": [1] * 40 + [960]})
    records.to_csv(tmp_path / "weak.csv", index=False)
    found, (shape, _, scale) = cli_json("fit", tmp_path / "weak.csv"), stats.weibull_min.fit(weak, floc=0)
    best = found["fits"][0]
    assert [best["shares"][0], best["shapes"][0], best["scales"][0]] == pytest.approx(
        [0.04, shape, scale], rel=1e-3
    )
    assert best["scales"][1] is None is found["b10"]
    with pytest.raises(wearlab.ScenarioError, match=r"96\.0% of the units never fail.*needs a finite life"):
        wearlab.load("replacement", **tomllib.loads(found["line"]))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["complete", "rounded"])
def test_a_plain_law_is_not_taken_for_a_mixture(kind):
    lives = 10 * np.random.default_rng(0).weibull(2, 500)
    assert (
        wearlab.fit(np.ceil(lives / 3) * 3 if kind == "rounded" else lives).fits[0].dist != "weibull-mixture"
    )


@pytest.mark.slow
def test_where_nothing_fits_there_is_no_line(tmp_path):
    lives = np.repeat([100, 400, 900, 2000], 40) * np.random.default_rng(0).weibull(15, 160)
    pd.DataFrame({"hours": lives}).to_csv(tmp_path / "four.csv", index=False)
    output = cli("fit", tmp_path / "four.csv").stdout
    assert "contradicts each law" in output and "time_to_failure" not in output
    with pytest.raises(wearlab.WearlabError, match="No law fits"):
        wearlab.advise("replacement", records={"time_to_failure": lives})


def test_the_ages_by_which_shares_fail_match_a_profile_by_scipy():
    lives = stats.lognorm.ppf((np.arange(25) + 0.5) / 25, 1.1, scale=200)
    fitted, logs = wearlab.fit(lives), np.log(lives)
    assert fitted.fits[0].dist == "lognormal"
    for name, z in (("b10", stats.norm.ppf(0.1)), ("b50", 0)):
        assert getattr(fitted, name) == pytest.approx(math.exp(logs.mean() + z * logs.std()), rel=1e-5)
        for end in np.log(fitted.intervals[name]):
            best = optimize.minimize_scalar(
                lambda sigma, end=end, z=z: -stats.norm.logpdf(logs, end - z * sigma, sigma).sum(),
                bounds=(0.1, 9),
                method="bounded",
            )
            assert fitted.fits[0].log_likelihood + logs.sum() + best.fun == pytest.approx(1.9207, abs=1e-3)


def demand(quantities):
    return pd.DataFrame({"Week": np.arange(len(quantities)) + 1, "Used": quantities})


@pytest.mark.parametrize(
    ("law", "dist"),
    [
        (stats.poisson(3), "poisson"),
        (stats.nbinom(1.5, 0.3), "negative-binomial"),
        (stats.binom(12, 0.9), None),
    ],
)
def test_the_law_of_a_demand(law, dist):
    quantities = law.ppf((np.random.default_rng(0).permutation(80) + 0.5) / 80)
    fitted = wearlab.fit(demand(quantities), demand="Used")
    assert (fitted.mean, fitted.variance) == pytest.approx((quantities.mean(), quantities.var(ddof=1)))
    if dist is None:
        assert fitted.line is None and "empirical" in fitted.remarks()[-1]
        return
    own = wearlab.CountLaw(tomllib.loads(fitted.line)["demand"])
    assert fitted.fits[0].dist == dist and own.survival(np.arange(20)) == pytest.approx(
        law.sf(np.arange(20)), abs=0.015
    )
    assert len(wearlab.plots.fit(fitted).axes[0].lines) == 1 + len(fitted.fits)


@pytest.mark.parametrize(
    "periods",
    [
        {"month": range(1, 13)},
        {"Date": pd.date_range("2030-01-31", periods=12, freq="ME")},
        {"Month": pd.date_range("2030-01-01", periods=12, freq="MS").strftime("%b")},
        {"Period": pd.date_range("2030-01-01", periods=12, freq="MS").strftime("%Y-%m")},
        {},
    ],
    ids=str,
)
def test_a_table_of_demand_is_never_fitted_as_lives(periods):
    title = "Bearings" if periods else "Sales"
    table = pd.DataFrame({**periods, title: [3, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8]})
    for options in ({}, {"ignore": "rest"}):
        with pytest.raises(wearlab.WearlabError, match=f"--demand '{title}'"):
            wearlab.fit(table, **options)
    assert wearlab.fit(table, demand=title).mean == pytest.approx(52 / 12)


def test_periods_that_are_missing_or_shared_are_a_question():
    table = demand([2, 0, 0, 1, 3, 0, 1, 4])
    with pytest.raises(wearlab.WearlabError, match="with 0 where there was no demand"):
        wearlab.fit(table[table.Used > 0], demand="Used")
    both = pd.concat([table.assign(Part="seal"), table.assign(Part="belt", Used=table.Used + 1)])
    with pytest.raises(wearlab.WearlabError, match="--by 'Part'"):
        wearlab.fit(both, demand="Used")
    assert [each.mean for each in wearlab.fit(both, demand="Used", by="Part").groups.values()] == [
        19 / 8,
        11 / 8,
    ]


def test_the_negative_binomial_law_matches_scipy():
    for mean, sd in ((0.4, 3), (5, 2.3), (4000, 900)):
        law = wearlab.CountLaw({"dist": "negative-binomial", "mean": mean, "sd": sd})
        values, chances = law.atoms
        assert chances == pytest.approx(
            stats.nbinom(mean**2 / (sd**2 - mean), mean / sd**2).pmf(values), rel=1e-8
        )
        assert law.mean == pytest.approx(mean, rel=1e-10)
    with pytest.raises(ValueError, match="square root of the mean"):
        wearlab.CountLaw({"dist": "negative-binomial", "mean": 4, "sd": 2})


@pytest.mark.parametrize("noise", [0, 0.4])
def test_a_matrix_that_the_lives_contradict_is_refused(noise):
    """Each machine wears at an even pace, which no matrix does. Noise makes some readings improve."""
    rng, rows, lives = np.random.default_rng(0), [], [41, 37, 45, 40, 36, 43, 39, 44]
    for machine, life in enumerate(lives):
        bands = np.clip(4 * np.arange(life) / life + noise * rng.normal(size=life), 0, 3).astype(int)
        rows += [(machine, day, band) for day, band in enumerate([0, *bands[1:], "failed"])]
    log = pd.DataFrame(rows, columns=["machine", "time", "condition"])
    with pytest.raises(wearlab.WearlabError, match=r"8 lives on record have a mean of 40\.6.*--lives"):
        wearlab.fit(log, wear=True)
    assert wearlab.fit(log, wear=True, lives=True).lives.time.tolist() == lives


@pytest.mark.slow
@pytest.mark.parametrize(
    "preset", ["replacement", "das-sarkar-1", "repair-replace", "hedging", "multi-product-two"]
)
@pytest.mark.sweep("repair-replace")
def test_every_system_with_a_life_takes_a_mixture(preset):
    mean = wearlab.load(preset).time_to_failure.mean
    plant = wearlab.load(
        preset, time_to_failure=BATHTUB | {"shapes": [1.2, 3], "scales": [0.3 * mean, 1.3 * mean]}
    )
    policy = "hedge-fast" if preset == "hedging" else "never"
    exact = wearlab.evaluate(plant, policy)
    for engine, decisions in (("compiled", 1_000_000), ("simpy", 60_000)):
        run = wearlab.simulate(plant, policy, engine=engine, decisions=decisions)
        assert run.cost == pytest.approx(exact.cost - (exact.grid_error or 0), abs=run.ci_high - run.ci_low)


def test_the_mixture_law_matches_scipy():
    law = wearlab.load("replacement", time_to_failure=BATHTUB).time_to_failure
    ages = np.geomspace(1e-6, 1500, 60)
    kinds = [stats.weibull_min(0.8, scale=40), stats.weibull_min(6, scale=900)]
    assert law.survival(ages) == pytest.approx(0.2 * kinds[0].sf(ages) + 0.8 * kinds[1].sf(ages), rel=1e-10)
    assert law.mean == pytest.approx(0.2 * kinds[0].mean() + 0.8 * kinds[1].mean())
    assert law.at_hazard(-law.log_survival(ages)) == pytest.approx(ages, rel=1e-8)
    assert stats.ks_2samp(law.sample(np.random.default_rng(1), 5000), bathtub(5000)).pvalue > 0.01
