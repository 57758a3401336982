"""Products with large sparse matrices, on all cores. No result depends on their number.

SciPy does the small ones, so that a small model waits for no compiling.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from itertools import pairwise

import numpy as np
from scipy import sparse

from wearlab.core.arrays import Array, Floats
from wearlab.core.compiling import simulating
from wearlab.core.cores import cores

LARGE = 1_000_000  # entries, which take ten times as long as to hand them to a thread
_STRETCHES = 11  # for each helping thread, so that none is waited for long if it begins late
_NONE = np.zeros(0)
_SUMS = 4  # into which a product from the left is split. Each needs a vector, and their number moves rounding


@cache
def _helpers(process: int) -> ThreadPoolExecutor:
    """A process that has been forked has lost the threads of its parent."""
    return ThreadPoolExecutor()


def _shared_out(work: Callable[[int, int], None], starts: Array, shares: int = 0) -> None:
    """Over stretches of rows that have about equally many entries. Each thread takes the next one left."""
    shares = shares or _STRETCHES * (cores() - 1) + 1
    edges = np.searchsorted(starts, np.linspace(0, starts[-1], shares + 1).astype(starts.dtype))
    edges[-1] = len(starts) - 1
    left = iter(list(pairwise(edges.tolist())))

    def do_some() -> None:
        for stretch in left:
            work(*stretch)

    others = [_helpers(os.getpid()).submit(do_some) for _ in range(min(cores(), shares) - 1)]
    do_some()
    for other in others:
        if not other.cancel():
            other.result()


def _unsigned(indices: Array) -> Array:
    """These spare compiled code its test for negative ones."""
    return indices.view(f"u{indices.itemsize}")


def _parts(matrix: sparse.csr_array) -> tuple[Array, Array, Floats]:
    return _unsigned(matrix.indptr), _unsigned(matrix.indices), matrix.data


@simulating
def _expect_rows(
    matrix: tuple[Array, ...], values: Floats, x: Floats, share: Floats, found: Floats, first: int, end: int
) -> None:
    """As `left_side`, unless x is empty. A row has two sums, so that no addition waits for the one before."""
    (starts, columns, chances), one = matrix, np.uint64(1)
    for row in range(np.uint64(first), np.uint64(end)):
        even, odd, entry, last = 0.0, 0.0, np.uint64(starts[row]), np.uint64(starts[row + one])
        while entry + one < last:
            even += chances[entry] * values[columns[entry]]
            odd += chances[entry + one] * values[columns[entry + one]]
            entry += one + one
        if entry < last:
            even += chances[entry] * values[columns[entry]]
        found[row] = x[row] - (even + odd) + x[0] * share[row] if len(x) else even + odd


@simulating
def _propagate_rows(
    starts: Array, columns: Array, chances: Floats, mass: Floats, found: Floats, first: int, end: int
) -> None:
    for row in range(first, end):
        own = mass[row]
        if own != 0:  # as in most states, under a good policy
            for entry in range(starts[row], starts[row + 1]):
                found[columns[entry]] += own * chances[entry]


@simulating
def _copy_rows(
    source: tuple[Array, ...], rows: Array, target: tuple[Array, ...], first: int, end: int
) -> None:
    """Each matrix is given by its `_parts`."""
    (starts, columns, chances), (new_starts, new_columns, new_chances) = source, target
    for row in range(first, end):
        entry = np.uint64(starts[rows[row]])
        for place in range(new_starts[row], new_starts[row + 1]):
            new_columns[place], new_chances[place] = columns[entry], chances[entry]
            entry += np.uint64(1)


@simulating
def _least_of_rows(
    starts: Array, cost: Floats, ahead: Floats, least: Floats, rows: Array, first: int, end: int
) -> None:
    for state in range(first, end):
        best, lowest = starts[state], cost[starts[state]] + ahead[starts[state]]
        for row in range(starts[state], starts[state + 1]):
            is_lower = cost[row] + ahead[row] < lowest
            best, lowest = row if is_lower else best, cost[row] + ahead[row] if is_lower else lowest
        least[state], rows[state] = lowest, best


def _expected(factor: sparse.csr_array, values: Floats, x: Floats = _NONE, share: Floats = _NONE) -> Floats:
    values, x, share = (np.ascontiguousarray(each, float) for each in (values, x, share))
    found = np.empty(factor.shape[0])
    _shared_out(partial(_expect_rows, _parts(factor), values, x, share, found), factor.indptr)
    return found


def expect(factors: Sequence[sparse.csr_array], values: Floats) -> Floats:
    """P v, where P is the product of the factors."""
    for factor in reversed(factors):
        values = factor @ values if factor.nnz < LARGE or values.ndim > 1 else _expected(factor, values)
    return values


def left_side(factors: Sequence[sparse.csr_array], share: Floats, x: Floats) -> Floats:
    """x - P x + x[0] share, in one pass with the product of the first factor, which is large."""
    return _expected(factors[0], expect(factors[1:], x), x, share)


def _propagated(factor: sparse.csr_array, mass: Floats) -> Floats:
    sums: dict[tuple[int, int], Floats] = {}

    def add_up(first: int, end: int) -> None:
        sums[first, end] = np.zeros(factor.shape[1])
        _propagate_rows(*_parts(factor), mass, sums[first, end], first, end)

    _shared_out(add_up, factor.indptr, _SUMS)
    total, *others = (sums[stretch] for stretch in sorted(sums))
    for other in others:
        total += other
    return total


def propagate(factors: Sequence[sparse.csr_array], mass: Floats) -> Floats:
    """m P."""
    for factor in factors:
        is_small = factor.nnz < LARGE or mass.ndim > 1
        mass = mass @ factor if is_small else _propagated(factor, np.ascontiguousarray(mass, float))
    return mass


def rows_of(matrix: sparse.csr_array, rows: Array) -> sparse.csr_array:
    if matrix.nnz < LARGE:
        return matrix[rows]
    starts = np.append(0, np.cumsum(matrix.indptr[1:].take(rows) - matrix.indptr.take(rows)))
    entries = (
        np.empty(starts[-1]),
        np.empty(starts[-1], matrix.indices.dtype),
        starts.astype(matrix.indptr.dtype),
    )
    chosen = sparse.csr_array(entries, shape=(len(rows), matrix.shape[1]))
    work = partial(_copy_rows, _parts(matrix), rows.astype(np.int64), _parts(chosen))
    _shared_out(work, chosen.indptr)
    return chosen


def least_by_state(starts: Array, cost: Floats, ahead: Floats) -> tuple[Floats, Array]:
    """The least sum of these two among each state's rows, and the first row that has it."""
    if len(cost) < LARGE // 4:
        by_row = cost + ahead
        least = np.minimum.reduceat(by_row, starts[:-1])
        rows = np.flatnonzero(~(by_row > np.repeat(least, np.diff(starts))))
        return least, rows[np.searchsorted(rows, starts[:-1])]
    least, rows = np.empty(len(starts) - 1), np.empty(len(starts) - 1, np.int64)
    _shared_out(partial(_least_of_rows, _unsigned(starts), cost, ahead, least, rows), starts)
    return least, rows
