import numpy as np
import pytest
from scipy import integrate, special, stats

from wearlab.core.laws import integrals
from wearlab.core.laws.reading import read_law

PEERS = [
    ({"dist": "exponential", "rate": 0.5}, stats.expon(scale=2)),
    ({"dist": "gamma", "shape": 0.3, "rate": 2}, stats.gamma(0.3, scale=0.5)),
    ({"dist": "gamma", "shape": 8, "mean": 100}, stats.gamma(8, scale=12.5)),
    ({"dist": "weibull", "shape": 0.5, "rate": 5}, stats.weibull_min(0.5, scale=0.2)),
    ({"dist": "weibull", "shape": 3, "mean": 500 * special.gamma(4 / 3)}, stats.weibull_min(3, scale=500)),
    ({"dist": "lognormal", "mu": -1, "sigma": 1.2}, stats.lognorm(1.2, scale=np.exp(-1))),
    ({"dist": "lognormal", "mean": 4, "sd": 3}, stats.lognorm(np.log(25 / 16) ** 0.5, scale=3.2)),
    ({"dist": "uniform", "low": 5, "high": 20}, stats.uniform(5, 15)),
    ({"dist": "triangular", "low": 1, "mode": 2, "high": 5}, stats.triang(0.25, 1, 4)),
    ({"dist": "triangular", "low": 0, "mode": 0, "high": 5}, stats.triang(0, 0, 5)),
    ({"dist": "triangular", "low": 0, "mode": 5, "high": 5}, stats.triang(1, 0, 5)),
    (stats.fisk(4, scale=3), stats.fisk(4, scale=3)),
]


@pytest.mark.parametrize(("written", "peer"), PEERS)
def test_matches_scipy(written, peer):
    law, shares = read_law(written), np.array([0.999, 0.8, 0.5, 0.1, 1e-4])
    times = peer.isf(shares)
    assert law.mean == pytest.approx(peer.mean())
    assert law.survival(times) == pytest.approx(shares, rel=1e-7)
    assert law.at_hazard(-np.log(shares)) == pytest.approx(times, rel=1e-7)
    assert stats.kstest(law.sample(np.random.default_rng(0), 50_000), peer.cdf).pvalue > 1e-3
    limited = [integrate.quad(peer.sf, 0, end, limit=200, points=times[times < end])[0] for end in times]
    assert integrals.limited_mean(law, times) == pytest.approx(limited, rel=1e-6)
    assert integrals.excess_mean(law, times) == pytest.approx(
        peer.mean() - np.array(limited), abs=1e-6 * law.mean
    )
    points, weights = integrals.quadrature(law)
    assert np.exp(-points / law.mean) @ weights == pytest.approx(
        peer.expect(lambda t: np.exp(-t / law.mean)), rel=1e-5
    )


@pytest.mark.parametrize(
    ("written", "mean", "survival_at_two", "residual_at_two"),
    [
        (3, 3, 1, 1),
        ({"dist": "geometric", "p": 0.25}, 4, 0.75**2, 4),
        ({"dist": "empirical", "samples": [1, 2, 2, 7]}, 3, 0.25, 5),
        (stats.binom(3, 0.5), 1.5, 1 / 8, 1),
    ],
)
def test_atoms(written, mean, survival_at_two, residual_at_two):
    law = read_law(written)
    assert (law.mean, law.survival(2.0)) == pytest.approx((mean, survival_at_two))
    assert integrals.mean_residual_life(law, 2.0) == pytest.approx([residual_at_two])
    assert law.sample(np.random.default_rng(0), 400_000).mean() == pytest.approx(mean, rel=0.006)


def test_residual_life_where_survival_underflows():
    ages = np.array([0, 1, 30, 900, 1e5])
    erlang = read_law({"dist": "gamma", "shape": 2, "scale": 1})
    assert erlang.log_survival(ages) == pytest.approx(np.log1p(ages) - ages)
    assert integrals.mean_residual_life(erlang, ages) == pytest.approx((ages + 2) / (ages + 1), rel=1e-6)
    rayleigh = read_law({"dist": "weibull", "shape": 2, "scale": 1})
    expected = np.sqrt(np.pi) / 2 * special.erfcx(ages[:4])
    assert integrals.mean_residual_life(rayleigh, ages[:4]) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    "frozen",
    [
        stats.rv_discrete(values=([0.7, 0.1, 2.3], [0.25, 0.35, 0.4]))(),
        stats.rv_discrete(values=([0.1, 0.2, 3e6], [0.5, 0.4, 0.1]))(loc=0.7),
        stats.poisson(mu=2.5, loc=0.7),
        stats.nbinom(3, 0.4, 0.1),
        stats.randint(1, 9, loc=1 / 3),
    ],
)
def test_a_discrete_scipy_law_keeps_its_fractional_values(frozen):
    law = read_law(frozen)
    for values, chances in (law.atoms, law.rare_atoms):
        mean = values @ chances
        assert (mean, (values - mean) ** 2 @ chances) == pytest.approx((frozen.mean(), frozen.var()))
