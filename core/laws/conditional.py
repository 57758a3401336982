"""Conditional laws: of a duration that is under way, and of a sum of durations that a life has outlasted."""

import math
from functools import lru_cache

import numpy as np
import scipy

from wearlab.core.arrays import Floats
from wearlab.core.laws.distributions import Geometric, Law, Weibull
from wearlab.core.laws.integrals import quadrature

_LAST_HAZARD = 700  # cumulative; beyond it a survival underflows
_UNDERFLOW = 600  # a cumulative hazard whose survival is near the smallest double
_MOST_IN_CLOSED_FORM = 1e8  # beyond which a difference of two ages loses half its digits
_SEARCH_ROUNDS, _SEARCH_PARTS = 8, 64  # together, 48 bits
_TILTS = np.append(0.0, np.geomspace(1e-7, 1e4, 200))  # per mean term; each is 14% above the last
_POINTS_PER_DEVIATION = 64  # of one term; rounding to them adds 0.004% to the variance
_DEVIATIONS = 10  # of the sum, on either side of its mean
_MOST_POINTS = 1 << 21  # which take a tenth of a second
_TERM_TAIL = 1e-10  # the chance of a longer term, which is left out
_FFT_NOISE = 1e-13  # of the largest chance
_REMEMBERED = 256  # sums: those of every count of a short life


def draw_beyond(law: Law, times: Floats, rng: np.random.Generator) -> Floats:
    """X given X > t, for each of the times."""
    hazards = rng.standard_exponential(len(times)) - law.log_survival(times)
    return np.maximum(law.at_hazard(np.minimum(hazards, _LAST_HAZARD)), times)


def residual_life(law: Law, age: float, rise: float) -> float:
    """The time from an age, however unlikely, until the cumulative hazard has risen by so much."""
    hazard = rise - float(law.log_survival(age))
    if math.isinf(hazard):
        return 0.0
    most = _MOST_IN_CLOSED_FORM if isinstance(law, Weibull | Geometric) else _UNDERFLOW
    if hazard < most and math.isfinite(end := float(law.at_hazard(hazard))):
        return max(end - age, 0.0)
    # The survival underflows, so search on its logarithm.
    low, high = age, 2 * age + law.mean
    for _ in range(_SEARCH_ROUNDS):
        ages = np.linspace(low, high, _SEARCH_PARTS + 1)
        first = max(int(np.argmax(law.log_survival(ages) <= -hazard)), 1)
        low, high = ages[first - 1], ages[first]
    return float(high - age)


def draw_elapsed(law: Law, size: int, rng: np.random.Generator) -> Floats:
    """The time since the last event of a renewal process, at a random instant."""
    lengths, chances = quadrature(law)
    by_length = lengths * chances
    return np.asarray(rng.random(size) * rng.choice(lengths, size, p=by_length / by_length.sum()))


def _tilted(times: Floats, chances: Floats, count: int, life: Law) -> tuple[float, Floats]:
    """The rate r for which chances times exp(-r t) centre the sum where survivors are; and those chances."""
    rates = _TILTS / (times @ chances)
    exponents = np.log(chances) - rates[:, None] * times
    log_totals = scipy.special.logsumexp(exponents, axis=1)
    tilted = np.exp(exponents - log_totals[:, None])
    means = tilted @ times
    best = int((count * (log_totals + rates * means) + life.log_survival(count * means)).argmax())
    return float(rates[best]), tilted[best]


@lru_cache(maxsize=_REMEMBERED)
def outlived_sums(term: Law, count: int, life: Law, lattice: float | None) -> tuple[Floats, Floats]:
    """The values and chances of a sum of `count` terms, given that a life outlasts it.

    `lattice` is a step of which all terms are multiples. The terms are tilted first, so that the sum's law
    stays accurate where surviving it is very unlikely. If it is impossible, the sum's least value is given.
    """
    times, chances = quadrature(term)
    kept = (np.cumsum(chances[::-1])[::-1] > _TERM_TAIL) & (chances > 0)
    times = times[kept]
    rate, chances = _tilted(times, chances[kept], count, life)
    mean = float(times @ chances)
    deviation = math.sqrt(float((times - mean) ** 2 @ chances))
    if len(times) == 1 or not deviation:
        return np.array([count * mean]), np.ones(1)
    reach = _DEVIATIONS * deviation * math.sqrt(count)
    low = max(count * mean - reach, 0.0)
    width = count * mean + reach + times[np.flatnonzero(chances > _TERM_TAIL)[-1]] - low
    step = max(lattice or deviation / _POINTS_PER_DEVIATION, width / _MOST_POINTS)
    size = scipy.fft.next_fast_len(math.ceil(width / step) + 2, real=True)
    below, upper = np.divmod(times / step, 1)
    places = np.append(below, below + 1) % size
    one_term = np.bincount(places.astype(int), np.append(chances * (1 - upper), chances * upper), size)
    points = int(low / step) + np.arange(size)
    tilted_sum = scipy.fft.irfft(scipy.fft.rfft(one_term) ** count, size)[
        points % size
    ]  # the convolution is circular
    visible = tilted_sum > _FFT_NOISE * count * tilted_sum.max()
    sums = step * points[visible]
    weights = np.log(tilted_sum[visible]) + rate * sums + life.log_survival(sums)
    return (sums, scipy.special.softmax(weights)) if weights.max() > -np.inf else (sums[:1], np.ones(1))
