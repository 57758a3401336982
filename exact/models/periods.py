"""Times that are rounded up to whole periods."""

import math

import numpy as np

from wearlab.core.laws.distributions import Law
from wearlab.core.laws.integrals import excess_mean

NEGLIGIBLE = 1e-17  # a chance that a sum of chances cannot show
_MOST_SUMMED = 2e6  # periods of a stop; an integral stands for any later ones


def periods_beyond(law: Law, first: int) -> float:
    """The expected number of whole periods that a stop lasts beyond the `first` ones."""
    last = first + math.ceil(min(law.outlived_by(NEGLIGIBLE), _MOST_SUMMED)) + 1
    rest = excess_mean(law, np.array([last - 0.5]))[0] if law.survival(last) > 10 * NEGLIGIBLE else 0.0
    return float(law.survival(np.arange(first, last)).sum() + rest)
