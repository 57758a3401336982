"""Passes over one machine's life, from new to its next stop. The level only rises in it, until it is full.

Arrays are by level and condition, with "failed" as the last condition where they have it. A period of running
gains `whole` grid steps, or with chance `fraction` one more; `whole` is at least one.
"""

import numpy as np
from scipy import linalg, sparse

from wearlab.core.arrays import Floats, Ints
from wearlab.core.compiling import compiled

Rows = tuple[Ints, Ints, Floats]  # a sparse matrix: each row's first entry, the columns, and the entries


@compiled()
def _backward(wear: Rows, running: Floats, whole: int, fraction: float, values: Floats) -> None:
    starts, columns, chances = wear
    full = len(values) - 1
    ahead = np.empty(values.shape[1])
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


@compiled()
def _forward(wear: Rows, running: Floats, whole: int, fraction: float, visits: Floats) -> None:
    starts, columns, chances = wear
    full = len(visits) - 1
    for level in range(full):
        near, far = visits[min(level + whole, full)], visits[min(level + whole + 1, full)]
        for condition in range(running.shape[1]):
            mass = visits[level, condition] * running[level, condition]
            if mass:
                for entry in range(starts[condition], starts[condition + 1]):
                    near[np.uint32(columns[entry])] += mass * chances[entry] * (1 - fraction)
                    far[np.uint32(columns[entry])] += mass * chances[entry] * fraction


class Cycle:
    """A machine's life under one rule, given as the chance of `running` in each working state."""

    def __init__(self, wear: Floats, running: Floats, whole: int, fraction: float) -> None:
        rows = sparse.csr_array(wear)
        self._running = np.ascontiguousarray(running)
        self._motion = ((rows.indptr, rows.indices, rows.data), self._running, whole, fraction)
        when_full = np.vstack([running[-1, :, None] * wear, np.zeros(wear.shape[1])])
        self._when_full = linalg.lu_factor(np.eye(len(when_full)) - when_full)

    def totals(self, per_period: Floats | float, per_stop: Floats) -> Floats:
        """From each state, the expected total up to and with the stop. `per_stop` is by kind and level."""
        maintained = (1 - self._running) * per_stop[0, :, None]
        totals = np.column_stack([self._running * per_period + maintained, per_stop[1]])
        totals[-1] = linalg.lu_solve(self._when_full, totals[-1], check_finite=False)
        _backward(*self._motion, totals)
        return totals

    def visits(self, new: Floats) -> Floats:
        """The visits to each state of new machines, which are given by level."""
        visits = np.zeros((len(new), self._running.shape[1] + 1))
        visits[:, 0] = new
        _forward(*self._motion, visits)
        visits[-1] = linalg.lu_solve(self._when_full, visits[-1], trans=1, check_finite=False)
        return visits

    def stops(self, visits: Floats) -> Floats:
        """By kind and level."""
        return np.stack([(visits[:, :-1] * (1 - self._running)).sum(axis=1), visits[:, -1]])
