"""Parameters drawn in proportion to their likelihood, where a profile of each would take too long.

This is importance resampling. Points come from a Student law about the maximum, with the
likelihood's curvature as its first spread. That law is moved to the weighted points, and all is done again.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special, stats

from wearlab.core.arrays import Floats
from wearlab.fitting.likelihoods.maximum import curvature

DRAWS = 2000  # which leaves fifty beyond each end of a 95% interval
MOST_WEIGHED = 3000  # rows; with more, the likelihood is nearly normal, and slow
_FREEDOM = 4  # of the Student law, whose tails must be heavier than the likelihood's
_ROUNDS = (1000, 1000, 3000)  # points
_WIDEST = 1.0  # first spread, along a ridge or at a bound
_KEPT_SPREAD = 0.25  # of the last round's, so that a few heavy points cannot make the law collapse


def draws(
    log_likelihood: Callable[[Floats], float],
    best: Floats,
    bounds: Floats,
    rows: int,
    rng: np.random.Generator,
) -> Floats:
    """By draw and parameter. The prior is flat within the `bounds`."""

    def value(point: Floats) -> float:
        with np.errstate(all="ignore"):
            found = log_likelihood(point)
        return found if np.isfinite(found) else -np.inf

    sizes, directions = np.linalg.eigh(
        np.nan_to_num(curvature(lambda point: -value(point), best), posinf=0, neginf=0)
    )
    centre, spread = best, directions / np.maximum(sizes, _WIDEST**-2) @ directions.T
    if rows > MOST_WEIGHED:
        return np.asarray(np.clip(rng.multivariate_normal(centre, spread, DRAWS), *bounds.T))
    for count in _ROUNDS:
        proposal = stats.multivariate_t(centre, spread, df=_FREEDOM, allow_singular=True, seed=rng)
        points = np.vstack([best, proposal.rvs(count).reshape(count, -1)])
        points = points[((points >= bounds[:, 0]) & (points <= bounds[:, 1])).all(axis=1)]
        weights = special.softmax(np.array(list(map(value, points))) - proposal.logpdf(points))
        weights = np.minimum(weights, len(weights) ** -0.5)  # against a few that outweigh all
        weights /= weights.sum()
        centre = weights @ points
        spread = _KEPT_SPREAD * spread + (1 - _KEPT_SPREAD) * (weights * (points - centre).T) @ (
            points - centre
        )
    return np.asarray(rng.choice(points, DRAWS, p=weights))


def interval(values: Floats, estimate: float) -> tuple[float, float]:
    """95%. It reaches an estimate that lies on a bound."""
    low, high = np.quantile(values, [0.025, 0.975], method="nearest").tolist()
    return min(low, estimate), max(high, estimate)


def widening(failures: float, parameters: int) -> float:
    """Resamples of a few records vary less than new samples would (Hesterberg 2015)."""
    free = max(failures - parameters, 1.0)
    return float(stats.t.ppf(0.975, free) / stats.norm.ppf(0.975) * math.sqrt((failures + 1) / free))
