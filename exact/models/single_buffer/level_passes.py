"""The passes of `cycles`, level by level, for a buffer that takes many periods to fill."""

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.core.compiling import compiled

Rows = tuple[Ints, Ints, Floats]  # a sparse matrix: each row's first entry, the columns, and the entries


def sparse_rows(matrix: Floats) -> Rows:
    rows, columns = np.nonzero(matrix)
    return np.searchsorted(rows, np.arange(len(matrix) + 1)), columns.copy(), matrix[rows, columns]


@compiled(_nrt=False)
def backward(wear: Rows, running: Floats, whole: int, fraction: float, values: Floats) -> None:
    """The last row of `values` lies beyond the full buffer, and serves as room to work."""
    starts, columns, chances = wear
    full, ahead = len(running) - 1, values[-1]
    for level in range(full - 1, -1, -1):
        near, far = values[min(level + whole, full)], values[min(level + whole + 1, full)]
        for condition in range(len(ahead)):
            ahead[condition] = near[condition] + fraction * (far[condition] - near[condition])
        for condition in range(running.shape[1]):
            if running[level, condition]:
                total = 0.0
                for entry in range(starts[condition], starts[condition + 1]):
                    total += chances[entry] * ahead[np.uint32(columns[entry])]
                values[level, condition] += running[level, condition] * total


@compiled(_nrt=False)
def forward(wear: Rows, running: Floats, whole: int, fraction: float, visits: Floats) -> None:
    starts, columns, chances = wear
    full = len(running) - 1
    for level in range(full):
        near, far = visits[min(level + whole, full)], visits[min(level + whole + 1, full)]
        for condition in range(running.shape[1]):
            mass = visits[level, condition] * running[level, condition]
            if mass:
                for entry in range(starts[condition], starts[condition + 1]):
                    near[np.uint32(columns[entry])] += mass * chances[entry] * (1 - fraction)
                    far[np.uint32(columns[entry])] += mass * chances[entry] * fraction


@compiled(_nrt=False)
def backward_slowly(wear: Rows, running: Floats, fraction: float, values: Floats) -> None:
    """Where a period gains less than a grid step, and no condition improves."""
    starts, columns, chances = wear
    for level in range(len(running) - 2, -1, -1):
        own, above = values[level], values[level + 1]
        for condition in range(running.shape[1] - 1, -1, -1):
            chance, total, staying = running[level, condition], 0.0, 0.0
            if chance:
                for entry in range(starts[condition], starts[condition + 1]):
                    total += chances[entry] * fraction * above[columns[entry]]
                    if columns[entry] == condition:
                        staying = chances[entry] * (1 - fraction)
                    else:
                        total += chances[entry] * (1 - fraction) * own[columns[entry]]
                own[condition] = (own[condition] + chance * total) / (1 - chance * staying)


@compiled(_nrt=False)
def forward_slowly(wear: Rows, running: Floats, fraction: float, visits: Floats) -> None:
    starts, columns, chances = wear
    for level in range(len(running) - 1):
        own, above = visits[level], visits[level + 1]
        for condition in range(running.shape[1]):
            chance, first = running[level, condition], starts[condition]
            if chance:
                if columns[first] == condition:
                    own[condition] /= 1 - chance * chances[first] * (1 - fraction)
                mass = own[condition] * chance
                for entry in range(first, starts[condition + 1]):
                    above[columns[entry]] += mass * chances[entry] * fraction
                    if columns[entry] != condition:
                        own[columns[entry]] += mass * chances[entry] * (1 - fraction)
