"""The chances of times in whole periods. `systems/stops.py` derives those of a stop."""

import math

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.core.laws.distributions import Law
from wearlab.core.laws.integrals import excess_mean, survival_between
from wearlab.systems.stops import Stop

NEGLIGIBLE = 1e-17  # a chance that a sum of chances cannot show
_MOST_SUMMED = 2e6  # periods; an integral stands for any later ones


def periods_begun_beyond(law: Law, first: int) -> float:
    """The expected number of periods that begin within a time, beyond the `first` ones."""
    last = first + math.ceil(min(law.outlived_by(NEGLIGIBLE), _MOST_SUMMED)) + 1
    rest = excess_mean(law, np.array([last - 0.5]))[0] if law.survival(last) > 10 * NEGLIGIBLE else 0.0
    return float(law.survival(np.arange(first, last)).sum() + rest)


def lasting(stop: Stop, count: int) -> Floats:
    """P(N > k) for k = 0, ..., count - 1, where the stop lasts N periods."""
    if stop.is_ceiling:
        return np.append(1.0, stop.time.survival(np.arange(1, count)))
    chances = np.append(1.0, stop.uncut * survival_between(stop.time, np.arange(count + 1.0))[1:])
    return np.minimum.accumulate(chances)  # where they are level, rounding must not make them rise


def periods_beyond(stop: Stop, first: int) -> float:
    """E max(N - first, 0), for first >= 1."""
    if stop.is_ceiling:
        return periods_begun_beyond(stop.time, first)
    return stop.uncut * float(excess_mean(stop.time, np.array([float(first)]))[0])
