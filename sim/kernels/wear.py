"""Drawing an inspected machine's next condition."""

from typing import Any, NamedTuple

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.core.compiling import inlined
from wearlab.sim.kernels.variates import uniform

SLICES = 256  # of the guide table (Chen and Asau 1974); with so many, the first test mostly ends the search


class Wear(NamedTuple):
    """The rows' running sums; and for each equal slice of (0, 1), the first condition worth testing."""

    cumulative: Floats
    guide: Ints


def pack_wear(matrix: Floats) -> Wear:
    cumulative = np.cumsum(matrix, axis=1)
    cumulative /= cumulative[:, -1:]
    slices = np.arange(SLICES) / SLICES
    return Wear(cumulative, np.array([np.searchsorted(row, slices) for row in cumulative], dtype=np.int32))


@inlined
def next_condition(wear: Wear, condition: int, stream: Any) -> int:
    u = uniform(stream)
    following = int(wear.guide[condition, int(u * SLICES)])
    while wear.cumulative[condition, following] < u:
        following += 1
    return following
