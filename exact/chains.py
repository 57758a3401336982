"""The Markov renewal chain of one policy: its values, and how often it visits each state.

Average cost: v = c - g tau + P v. Discounted: P carries the discount, and v = c + P v.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from wearlab.core.arrays import Floats, Ints
from wearlab.core.errors import ConvergenceError
from wearlab.exact.krylov import iterate

TIGHT = 1e-11  # the relative residual of a finished solve
UNREAL = 1e-14  # a transition less likely than this does not join two classes of states


@dataclass(frozen=True)
class Values:
    """`gain` is the cost per unit of time: zero if discounted, and one for each state if they differ."""

    gain: float | Floats
    values: Floats


@dataclass(frozen=True)
class Chain:
    """A chain known by its products with vectors. Its methods give None where they do not converge."""

    expect: Callable[[Floats], Floats]  # P v
    carry: Callable[[Floats], Floats]  # m P
    cost: Floats
    duration: Floats

    def values(self, guess: Values | None, tolerance: float) -> Values | None:
        """A small residual at every state proves the gain, whatever classes the chain has."""
        mean = float(self.duration.mean())
        share = self.duration / mean

        def apply(x: Floats) -> Floats:  # x[0] stands for the gain, as values are free up to a constant
            result = self.expect(x)
            np.subtract(x, result, out=result)
            result += x[0] * share
            return result

        start = np.zeros_like(self.cost)
        if guess is not None:
            start = guess.values + (np.mean(guess.gain) * mean - guess.values[0])
        x = iterate(apply, self.cost, start, lambda x: tolerance * abs(x[0]))
        return None if x is None else Values(float(x[0]) / mean, x)

    def visits(self, start: Floats) -> Floats | None:
        """Visits per unit of time. Krylov steps from the start keep each class's share of the mass."""
        x = iterate(lambda x: x - self.carry(x), np.zeros_like(start), start, lambda x: TIGHT * 1e-2)
        if x is None or x.min() < -1e-9 or abs(x.sum() - 1) > 1e-7:
            return None
        x[x < 1e-16] = 0
        return x / float(x @ self.duration)


def _factors(matrix: sparse.sparray) -> linalg.SuperLU:
    try:
        return linalg.splu(sparse.csc_array(matrix))
    except RuntimeError:
        raise ConvergenceError(
            "The policy's equations are singular to machine precision: some states are left too rarely. "
            "Bring the scenario's fastest and slowest rates closer together."
        ) from None


class FactoredChain:
    """A chain solved by elimination. It may have transient states and several closed classes."""

    def __init__(self, matrix: sparse.csr_array, cost: Floats, duration: Floats, discounted: bool) -> None:
        self._cost, self._duration, self._discounted = cost, duration, discounted
        if discounted:
            self._whole = _factors(sparse.eye_array(len(cost)) - matrix)
            return
        matrix = sparse.csr_array(matrix.multiply(matrix >= UNREAL))
        matrix.eliminate_zeros()
        matrix = sparse.csr_array(sparse.diags_array(1 / matrix.sum(axis=1)) @ matrix)
        _, label = csgraph.connected_components(matrix, connection="strong")
        sources, targets = matrix.nonzero()
        passing = np.isin(label, label[sources[label[sources] != label[targets]]])
        self._closed, self._passing = np.flatnonzero(~passing), np.flatnonzero(passing)
        _, self._heads, self._label = np.unique(label[self._closed], return_index=True, return_inverse=True)
        self._classes = _factors(self._bordered(matrix[self._closed][:, self._closed]))
        self._entering = matrix[self._passing][:, self._closed]
        if passing.any():
            staying = matrix[self._passing][:, self._passing]
            self._transient = _factors(sparse.eye_array(len(self._passing)) - staying)

    def _bordered(self, matrix: sparse.csr_array) -> sparse.sparray:
        """I - P, with the value of each class's first state fixed at zero and its gain in that place."""
        size = matrix.shape[0]
        free = np.ones(size)
        free[self._heads] = 0
        places = (np.arange(size), self._heads[self._label])
        gains = sparse.csr_array((self._duration[self._closed], places), shape=matrix.shape)
        return (sparse.eye_array(size) - matrix) @ sparse.diags_array(free) + gains

    def values(self) -> Values:
        if self._discounted:
            return Values(0.0, self._whole.solve(self._cost))
        inside = self._classes.solve(self._cost[self._closed])
        gains = inside[self._heads]
        inside[self._heads] = 0
        gain, values = np.full_like(self._cost, gains[0]), np.empty_like(self._cost)
        gain[self._closed], values[self._closed] = gains[self._label], inside
        several = np.ptp(gains) > 1e-10 * abs(gains).max()
        if len(rest := self._passing):
            if several:
                arrive = self._transient.solve(self._entering @ np.ones(len(inside)))
                gain[rest] = self._transient.solve(self._entering @ gain[self._closed]) / arrive
            net = self._cost[rest] - gain[rest] * self._duration[rest]
            values[rest] = self._transient.solve(net + self._entering @ inside)
        return Values(gain if several else float(gains[0]), values)

    def visits(self, start: Floats) -> Floats:
        """Visits per unit of time from the start distribution, or their discounted total."""
        if self._discounted:
            return np.asarray(np.maximum(self._whole.solve(start, trans="T"), 0))
        shares = np.zeros(len(self._closed))
        if len(self._heads) == 1:
            shares[self._heads] = 1.0
        else:
            arrivals = start[self._closed]
            if len(self._passing):
                arrivals = arrivals + self._transient.solve(start[self._passing], trans="T") @ self._entering
            shares[self._heads] = np.bincount(self._label, arrivals) / arrivals.sum()
        visits = np.zeros_like(start)
        visits[self._closed] = np.maximum(self._classes.solve(shares, trans="T"), 0)
        return visits


def marked(places: Ints, size: int) -> np.ndarray[tuple[int], np.dtype[np.bool_]]:
    mask = np.zeros(size, dtype=bool)
    mask[places] = True
    return mask
