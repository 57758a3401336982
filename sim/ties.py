"""The order of events that fall on the same instant, for both engines."""

import math

from wearlab.core.laws.distributions import Law

_HEAD_START = 1e-6  # of a demand interval: far above rounding, and far below any effect on the cost


def demand_head_start(*demand_intervals: Law) -> float:
    """A demand due at the instant when the machine finishes something is served first.

    Only a discrete law makes such ties. The machine then starts each run of work late by a millionth of
    the mean interval, which no rounding can undo; a power of two, so that it adds none.
    """
    means = [law.mean for law in demand_intervals if law.atoms is not None]
    return 2.0 ** math.floor(math.log2(_HEAD_START * min(means))) if means else 0.0
