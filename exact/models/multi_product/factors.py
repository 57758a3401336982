"""Sparse LU factors of I - C M, for the same moves M under many diagonal matrices C of chances.

The matrix is diagonally dominant, so no pivot need be sought, and all its factors share one pattern.
`factors` has an entry for each of the pattern's: L before a row's pivot, and U from it on.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.compiling import compiled, loop


class Pattern(NamedTuple):
    """By turn of elimination: its unknown, and where its row of both factors begins and has its pivot."""

    order: Array
    starts: Array
    pivots: Array
    columns: Array  # by entry, as unknowns; within a row they are in the order of elimination

    @classmethod
    def of(cls, moves: sparse.csr_array, order: Ints) -> "Pattern":
        filled = (moves != 0)[order][:, order].toarray() | np.eye(len(order), dtype=bool)
        for turn in range(len(order)):
            later = slice(turn + 1, None)
            filled[turn + 1 + np.flatnonzero(filled[later, turn]), later] |= filled[turn, later]
        rows, columns = np.nonzero(filled)
        starts = np.searchsorted(rows, np.arange(len(order) + 1))
        parts = order, starts, np.flatnonzero(rows == columns), order[columns]
        return cls(*(each.astype(np.uint32) for each in parts))

    def entries(self, moves: sparse.csr_array) -> Floats:
        """Those of the moves, in the places of the factors."""
        return np.asarray(moves.toarray()[np.repeat(self.order, np.diff(self.starts)), self.columns])


@compiled()
def factorise(pattern: Pattern, moves: Floats, chances: Floats, factors: Floats) -> None:
    """Doolittle's method, row by row. In place of each pivot it leaves the reciprocal."""
    order, starts, pivots, columns = pattern
    row, turn_of = np.zeros(len(order)), np.empty_like(order)
    for turn in range(len(order)):
        unknown = order[turn]
        turn_of[unknown] = turn
        for entry in range(starts[turn], starts[turn + 1]):
            row[columns[entry]] = -chances[unknown] * moves[entry]
        row[unknown] += 1
        for entry in range(starts[turn], pivots[turn]):
            if row[columns[entry]]:
                earlier = turn_of[columns[entry]]
                multiplier = row[columns[entry]] = row[columns[entry]] * factors[pivots[earlier]]
                for other in range(pivots[earlier] + np.uint32(1), starts[earlier + 1]):
                    row[columns[other]] -= multiplier * factors[other]
        for entry in range(starts[turn], starts[turn + 1]):
            factors[entry] = row[columns[entry]]
        factors[pivots[turn]] = 1 / row[unknown]


@loop
def solve_values(pattern: Pattern, factors: Floats, x: Floats) -> None:
    """x becomes (I - C M)^-1 x."""
    order, starts, pivots, columns = pattern
    for turn in range(len(order)):
        total = 0.0
        for entry in range(starts[turn], pivots[turn]):
            total += factors[entry] * x[columns[entry]]
        x[order[turn]] -= total
    for turn in range(len(order) - 1, -1, -1):
        total = 0.0
        for entry in range(pivots[turn] + np.uint32(1), starts[turn + 1]):
            total += factors[entry] * x[columns[entry]]
        x[order[turn]] = (x[order[turn]] - total) * factors[pivots[turn]]


@loop
def solve_masses(pattern: Pattern, factors: Floats, x: Floats) -> None:
    """x becomes x (I - C M)^-1."""
    order, starts, pivots, columns = pattern
    for turn in range(len(order)):
        x[order[turn]] *= factors[pivots[turn]]
        mass = x[order[turn]]
        for entry in range(pivots[turn] + np.uint32(1), starts[turn + 1]):
            x[columns[entry]] -= mass * factors[entry]
    for turn in range(len(order) - 1, -1, -1):
        mass = x[order[turn]]
        for entry in range(starts[turn], pivots[turn]):
            x[columns[entry]] -= mass * factors[entry]
