"""Whether the records' own curve contradicts a law.

The ages are cut into stretches with equally many failures. In each, the law's hazard may be multiplied by a
factor of its own. If the law is right, twice what those factors add to the log-likelihood is chi-squared.
That holds under censoring, late entry and intervals alike, as all enter through the hazard.
"""

import numpy as np
from scipy import optimize, special

from wearlab.core.arrays import Floats
from wearlab.core.laws.distributions import Law
from wearlab.fitting.spells import Spells

LEAST_FAILURES = 10  # fewer can contradict nothing
# Of twice the log-likelihood, for each failure: hazards that are off by about a third. Every law is a little
# wrong, and many records would show it.
MATERIAL = 0.1
BY_CHANCE = 0.001
_MOST_STRETCHES = 12
_FACTORS = (-20.0, 20.0)  # their logarithms


def _edges(spells: Spells) -> tuple[Floats, int]:
    """And how many of them close a stretch without failures, which counts for two degrees of freedom."""
    times, places = np.unique(spells.time[spells.failed], return_inverse=True)
    passed = np.cumsum(np.bincount(places, spells.count[spells.failed])) / spells.failures
    stretches = min(round(1.3 * spells.failures**0.4), _MOST_STRETCHES)  # five or more failures in each
    cuts = np.unique(np.searchsorted(passed, np.arange(1, stretches) / stretches))
    cuts, margin = cuts[cuts < len(times) - 1], spells.rounding
    inner = times[cuts] if spells.inexact.any() else (times[cuts] + times[cuts + 1]) / 2
    first, last = spells.lower[spells.failed].min() - margin, times[-1] + margin
    outer = [*[first] * bool(first > spells.entry.min()), *[last] * bool(last < spells.time.max())]
    return np.unique([0.0, *inner, *outer, np.inf]), len(outer)


def is_contradicted(law: Law, spells: Spells, parameters: int) -> bool:
    if spells.failures < LEAST_FAILURES:
        return False
    edges, empty = _edges(spells)
    hazards = -law.log_survival(np.minimum(edges, spells.time.max()))
    exact, inexact = spells.exact, spells.inexact

    def by_stretch(ages: Floats) -> Floats:
        return np.asarray(np.clip(-law.log_survival(ages)[:, None], hazards[:-1], hazards[1:]))

    before = by_stretch(np.where(inexact, spells.lower, spells.time))
    survived = spells.count @ (before - by_stretch(spells.entry))
    within = by_stretch(spells.time[inexact]) - before[inexact]
    failures = np.bincount(
        np.searchsorted(edges, spells.time[exact]) - 1, spells.count[exact], len(edges) - 1
    )

    def loss(logs: Floats) -> tuple[float, Floats]:
        factors, counts = np.exp(logs), spells.count[inexact]
        rises = np.clip(within @ factors, 1e-300, 700)
        value = failures @ logs - survived @ factors + counts @ np.log(-np.expm1(-rises))
        return -float(value), -(failures + factors * (counts / np.expm1(rises) @ within - survived))

    ones = np.zeros(len(survived))
    best = optimize.minimize(loss, ones, jac=True, method="L-BFGS-B", bounds=[_FACTORS] * len(ones))
    deviance, freedom = 2 * (loss(ones)[0] - best.fun), max(len(ones) + empty - parameters + 1, 1)
    return bool(deviance > MATERIAL * spells.failures and special.chdtrc(freedom, deviance) < BY_CHANCE)
