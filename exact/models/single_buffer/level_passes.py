"""The passes of `cycles`, level by level, for a buffer that takes many periods to fill.

With r the chance of running, W the wear matrix, k the `whole` steps gained and f the `fraction`,

    v(x, i) = b(x, i) + r(x, i) sum_j W(i, j) [(1 - f) v(x + k, j) + f v(x + k + 1, j)]

at level x and condition i. Tables are by level and condition; they come with b and leave with v. If k = 0, a
level leads to itself. No condition may then improve, so that taking them in order leaves only the term with
j = i, which repeats: a geometric series.
"""

from typing import NamedTuple

import numpy as np

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.compiling import compiled


class Period(NamedTuple):
    """A period of running. The first three are the wear matrix, in compressed rows."""

    starts: Ints
    columns: Array  # unsigned, which spares the compiled code its test for negative ones
    chances: Floats
    staying: Floats  # by condition: the chance that neither it nor the level changes
    whole: int
    fraction: float

    @classmethod
    def of(cls, wear: Floats, whole: int, fraction: float) -> "Period":
        rows, columns = np.nonzero(wear)
        starts = np.searchsorted(rows, np.arange(len(wear) + 1))
        staying = np.diag(wear) * (0.0 if whole else 1 - fraction)
        return cls(starts, columns.astype(np.uint32), wear[rows, columns], staying, whole, fraction)


@compiled(_nrt=False)
def backward(period: Period, running: Floats, values: Floats) -> None:
    """The last row of `values` lies beyond the full buffer, and serves as room to work."""
    starts, columns, chances, staying, whole, fraction = period
    full, ahead = len(running) - 1, values[-1]
    for level in range(full - 1, -1, -1):
        near, far = values[min(level + whole, full)], values[min(level + whole + 1, full)]
        for condition in range(len(ahead)):
            ahead[condition] = near[condition] + fraction * (far[condition] - near[condition])
        for condition in range(running.shape[1] - 1, -1, -1):
            chance, total = running[level, condition], 0.0
            if chance:
                for entry in range(starts[condition], starts[condition + 1]):
                    total += chances[entry] * ahead[columns[entry]]
                if whole:
                    values[level, condition] += chance * total
                else:
                    later = chance * total / (1 - chance * staying[condition])
                    values[level, condition] += later
                    ahead[condition] += (1 - fraction) * later


@compiled(_nrt=False)
def forward(period: Period, running: Floats, visits: Floats) -> None:
    """The transpose: from the new machines to all visits."""
    starts, columns, chances, staying, whole, fraction = period
    full = len(running) - 1
    for level in range(full):
        near, far = visits[min(level + whole, full)], visits[min(level + whole + 1, full)]
        for condition in range(running.shape[1]):
            mass = visits[level, condition] * running[level, condition]
            if mass:
                if not whole:
                    mass /= 1 - running[level, condition] * staying[condition]
                for entry in range(starts[condition], starts[condition + 1]):
                    near[columns[entry]] += mass * chances[entry] * (1 - fraction)
                    far[columns[entry]] += mass * chances[entry] * fraction
