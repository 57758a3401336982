import numba
import numpy as np
import pytest
from scipy import stats

from wearlab.core.laws.reading import read_law
from wearlab.sim.kernels import draws, production, variates


@numba.njit
def sample(law, streams, size):
    values = np.empty(size)
    for index in range(size):
        values[index] = draws.draw(law, streams[0])
    return values


def drawn(written, size=1_000_000):
    streams = np.zeros(1, variates.STREAM)
    streams[:] = variates.seeded_streams(len(streams), np.random.SeedSequence(0))
    return sample(draws.sampler(read_law(written)), streams, size)


def test_a_stream_is_numpys_sfc64():
    words, peer = np.random.SeedSequence(0).generate_state(3, np.uint64), np.random.SFC64()
    peer.state = {**peer.state, "state": {"state": np.append(words, np.uint64(1))}}
    assert drawn({"dist": "uniform", "low": 0, "high": 1}, 99) == pytest.approx(
        np.random.Generator(peer).random(99), abs=1e-15
    )


@pytest.mark.parametrize(
    "written",
    [
        {"dist": "exponential", "mean": 3},
        {"dist": "gamma", "shape": 0.4, "scale": 2},
        *({"dist": "gamma", "shape": shape, "scale": 2} for shape in (1.01, 8, 1e6)),
        {"dist": "weibull", "shape": 0.5, "scale": 2},
        {"dist": "lognormal", "mu": 1, "sigma": 0.5},
        {"dist": "triangular", "low": 1, "mode": 2, "high": 6},
        stats.fisk(4),
        stats.beta(0.5, 2),
    ],
)
def test_draws_follow_the_law_out_to_its_tails(written):
    shares = np.concatenate([[1, 1 - 1e-5, 1 - 1e-4], np.linspace(0.999, 0.001, 500), [3e-4, 1e-4, 1e-5]])
    edges = np.append(read_law(written).at_hazard(-np.log(shares)), np.inf)
    counts = np.histogram(drawn(written, 4_000_000), edges)[0]
    assert stats.chisquare(counts, -np.diff(np.append(shares, 0)) * 4_000_000).pvalue > 1e-3


@pytest.mark.parametrize(
    "written", [{"dist": "geometric", "p": 0.3}, {"dist": "empirical", "samples": [0, 2, 2, 2.5, 9]}]
)
def test_atoms_get_their_shares(written):
    (values, chances), found = read_law(written).atoms, drawn(written)
    assert np.isin(found, values).all()
    assert [np.mean(found == value) for value in values[:4]] == pytest.approx(chances[:4], rel=0.01)


@pytest.mark.parametrize("written", [{"dist": "exponential", "mean": 1}, 1], ids=["random", "with ties"])
@pytest.mark.slow
def test_a_few_demands_are_served_as_one_by_one(written):
    @numba.njit
    def served(serve, law, streams, stocks, spans):
        rows, until, interval = np.empty((len(spans), 5)), 1.0, 1.0
        for row in range(len(spans)):
            left, until, interval, demands, held = serve(
                law, streams[0], stocks[row], until, interval, spans[row]
            )
            rows[row] = float(left), until, interval, float(demands), held
        return rows

    rng, found = np.random.default_rng(0), []
    stocks, spans = rng.integers(5, size=5000), rng.integers(10, size=5000) / 2
    for serve in (production.serve, production.serve_few):
        streams = np.zeros(1, draws.BLOCK_STREAM)
        streams["source"] = variates.seeded_streams(1, np.random.SeedSequence(0))
        found.append(served(serve, draws.sampler(read_law(written)), streams, stocks, spans))
    assert set(found[0][:, 3]) >= {0, 1, 2, 3, 4}
    np.testing.assert_allclose(*found, atol=1e-9)
