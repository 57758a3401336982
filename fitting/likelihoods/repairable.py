"""A Weibull life and a repair efficiency, under Kijima's type I.

The likelihood often has several maxima, and one may lie within a millionth of perfect repair. So the share of
the age that a repair keeps is scanned on a logarithmic scale, with the best shape and scale at each point.
"""

import math
from collections.abc import Mapping

import numpy as np
from scipy import optimize

from wearlab.core.arrays import Floats
from wearlab.core.laws.distributions import Weibull
from wearlab.fitting.likelihoods import laws, posterior
from wearlab.fitting.likelihoods.fit import Ages, Fit
from wearlab.fitting.likelihoods.maximum import Likelihood
from wearlab.fitting.spells import Spells

_WEIBULL = laws.FAMILIES["weibull"]
_LEAST_LOG_KEPT = -30.0  # which stands for perfect repair; an efficiency nearer to one is hardly a double
_SCAN = 100  # points of each kind: even in the kept share, and in its logarithm
_SHORT_SCAN, _MANY_ROWS = 15, 5000  # so many rows leave a smooth profile
_MOST_PEAKS = 4  # of the scan, which are climbed
_LEVEL = 1e-7  # of the log-likelihood; an end of the range that is no lower is the maximum


def _kept(log_kept: float) -> float:
    least = math.exp(_LEAST_LOG_KEPT)
    return min(max((math.exp(min(log_kept, 0.0)) - least) / (1 - least), 0.0), 1.0)


def _best_at(spells: Spells, kept: float) -> tuple[float, float, float]:
    """The log-likelihood, the log shape and the log scale. Given the shape, the scale is explicit."""
    virtual = spells.virtual(kept)
    top = float(virtual.time.max())
    log_ends, failures = np.log(virtual.time / top), spells.failures
    with np.errstate(divide="ignore"):
        log_starts = -np.log1p(spells.time / virtual.entry)  # over the ends
    log_failures = float(log_ends[spells.failed].sum())

    def log_exposure(shape: float) -> float:
        return math.log(float(np.exp(shape * log_ends) @ -np.expm1(shape * log_starts)) / failures)

    def loss(log_shape: float) -> float:
        shape = math.exp(log_shape)
        return failures * (log_exposure(shape) - log_shape + 1 + math.log(top)) - (shape - 1) * log_failures

    found = optimize.minimize_scalar(loss, bounds=_WEIBULL.bounds[0], method="bounded")
    log_scale = math.log(top) + log_exposure(math.exp(found.x)) / math.exp(found.x)
    return -float(found.fun), float(found.x), float(np.clip(log_scale, *_WEIBULL.bounds[1]))


def quick_weibull(spells: Spells, kept: float = 0.0) -> Weibull:
    """Of a log's lives, which are exact and single, if a repair keeps this share of the age."""
    return Weibull(*np.exp(_best_at(spells, kept)[1:]).tolist())


def _peaks(spells: Spells) -> list[list[float]]:
    """The highest maxima of the profile over the kept share, each as a point to climb from."""
    points = _SCAN if len(spells.time) <= _MANY_ROWS else _SHORT_SCAN
    scan = np.union1d(np.log(np.linspace(0, 1, points)[1:]), -np.geomspace(1, -_LEAST_LOG_KEPT, points))
    heights = np.array([_best_at(spells, _kept(each))[0] for each in scan])
    padded = np.pad(heights, 1, constant_values=-np.inf)
    places = np.flatnonzero((heights > padded[:-2]) & (heights >= padded[2:]))
    peaks = []
    for place in places[np.argsort(-heights[places])][:_MOST_PEAKS]:
        around = (scan[max(place - 1, 0)], scan[min(place + 1, len(scan) - 1)])
        found = optimize.minimize_scalar(
            lambda each: -_best_at(spells, _kept(each))[0], bounds=around, method="bounded"
        )
        log_kept = float(found.x if -found.fun > heights[place] else scan[place])
        peaks.append([*_best_at(spells, _kept(log_kept))[1:], log_kept])
    return peaks


def fit_repairable(spells: Spells, shares: Mapping[str, float]) -> tuple[Fit, Ages]:
    """With the age by which each share of new machines has failed."""
    unit = float((spells.previous + spells.time).max())
    scaled = spells.over(unit)

    def value(point: Floats) -> float:
        return laws.log_likelihood(_WEIBULL.make(*point[:2]), scaled.virtual(_kept(point[2])))

    bounds = (*_WEIBULL.bounds, (_LEAST_LOG_KEPT, 0.0))
    found = Likelihood(value, bounds, _peaks(scaled))
    laws.check_maximum(found, range(2))
    log_kept = float(found.best[2])
    for end in (_LEAST_LOG_KEPT, 0.0):
        log_kept = end if value(np.append(found.best[:2], end)) >= found.value - _LEVEL else log_kept
    ends = found.intervals(range(3))
    parameters = laws.parameters_at("weibull", found.best, unit)
    intervals = laws.intervals_at("weibull", ends, unit)
    parameters["repair_efficiency"] = 1 - _kept(log_kept)
    intervals["repair_efficiency"] = (1 - _kept(ends[2][1]), 1 - _kept(ends[2][0]))
    law = Weibull(parameters["shape"], parameters["scale"])
    ages = laws.profiled_ages(
        shares, _WEIBULL, value, found.best, bounds, len(spells.time) > _MANY_ROWS, unit
    )
    return Fit("weibull", parameters, intervals, found.value - spells.failures * math.log(unit), law, 3), ages


def plausible_repairs(fit: Fit, spells: Spells, rng: np.random.Generator) -> Floats:
    """Rows of a shape, a scale and an efficiency."""

    def value(point: Floats) -> float:
        return laws.log_likelihood(_WEIBULL.make(*point[:2]), spells.virtual(abs(point[2])))

    best = np.append(laws.point_of("weibull", fit.parameters), 1 - fit.parameters["repair_efficiency"])
    points = posterior.draws(value, best, np.array([*_WEIBULL.bounds, (0, 1)]), len(spells.time), rng)
    return np.column_stack([np.exp(points[:, :2]), 1 - points[:, 2]])
