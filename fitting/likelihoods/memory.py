"""Whether the lives on record contradict a wear matrix.

A matrix has no memory: where a machine goes next depends on its condition, and not on its age. That holds
whenever machines are renewed, so it can be tested where the lives themselves would mislead. Among pairs of
inspections with one first condition and one gap, the second condition is held against the age.
"""

import math

import numpy as np
from scipy import stats

from wearlab.core.arrays import Floats
from wearlab.fitting.pairs import Pairs

_BEYOND_CHANCE = 3.5  # standard errors: once in 2,000
_MATERIAL = 0.05  # the correlation of the two
_LEAST_LIVES = 3
_OTHER_MEAN, _OTHER_DEVIATION = 1.2, 1.5  # ratios beyond which advice from the matrix would be other advice


def life_under(wear: list[list[float]], period: float) -> tuple[float, float]:
    """The mean and the deviation of the time from new to failure."""
    staying = np.eye(len(wear)) - np.array(wear)[:, :-1]
    means = np.linalg.lstsq(staying, np.ones(len(wear)))[0]
    square = (2 * np.linalg.lstsq(staying, means)[0] - means)[0]
    return period * float(means[0]), period * math.sqrt(max(square - means[0] ** 2, 0))


def _age_matters(pairs: Pairs) -> bool:
    known = np.isfinite(pairs.age)
    strata = np.unique([pairs.first[known], pairs.periods[known]], axis=1, return_inverse=True)[1].ravel()
    sizes = np.bincount(strata)

    def centred(values: Floats) -> Floats:
        return np.asarray(values - (np.bincount(strata, values) / sizes)[strata])

    ages, moves = centred(stats.rankdata(pairs.age[known])), centred(pairs.second[known].astype(float))
    variance = (np.bincount(strata, ages**2) * np.bincount(strata, moves**2) / np.maximum(sizes - 1, 1)).sum()
    return bool(
        abs(ages @ moves) > max(_BEYOND_CHANCE, _MATERIAL * math.sqrt(len(ages))) * math.sqrt(variance) > 0
    )


def contradicting_lives(pairs: Pairs, wear: list[list[float]]) -> Floats | None:
    """Those that ended in failure, if the matrix cannot have given them."""
    lives = pairs.lives.time[pairs.lives.failed]
    if len(lives) < _LEAST_LIVES or not np.isfinite(pairs.age).any():
        return None
    mean, deviation = life_under(wear, pairs.period)
    is_alike = 1 / _OTHER_MEAN < lives.mean() / mean < _OTHER_MEAN
    is_alike &= deviation / _OTHER_DEVIATION <= lives.std(ddof=1) <= deviation * _OTHER_DEVIATION
    return None if is_alike or not _age_matters(pairs) else lives
