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
from wearlab.core.krylov import BICGSTAB_STEPS, iterate

FINAL_RESIDUAL = 1e-11  # the relative residual of a finished solve
NEGLIGIBLE_CHANCE = 1e-14  # a transition less likely than this does not join two classes of states
SAME_GAIN = 1e-10  # two gains this close, relative to their size, differ only by rounding
_MASS_RESIDUAL = 1e-13  # of a stationary law; tighter than for values, as rare states can cost much
_BIAS_RESIDUAL = 1e-9  # it must exceed the error of the gains, which is that residual times a mixing time
_MOST_NEGATIVE = 1e-9  # a stationary chance further below zero shows an iteration gone astray
_MOST_LOST = 1e-7  # and so does more mass lost than this
_VISITS_GAIN = 1e-8  # how closely iterated visits must give back the gain, to be trusted
_MASS_ROUNDING = 1e-16


@dataclass(frozen=True)
class Values:
    """`gain` is the cost per unit of time: zero if discounted, and one for each state if they differ."""

    gain: float | Floats
    values: Floats


@dataclass(frozen=True)
class IteratedChain:
    """A chain known by its products with vectors. Its methods give None where they do not converge."""

    expect: Callable[[Floats], Floats]  # P v
    propagate: Callable[[Floats], Floats]  # m P
    cost: Floats
    duration: Floats
    patience: int = BICGSTAB_STEPS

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
        x = iterate(apply, self.cost, start, lambda x: tolerance * abs(x[0]), self.patience)
        return None if x is None else Values(float(x[0]) / mean, x)

    def multichain_values(self) -> Values | None:
        """A gain for each state, where all steps last one unit of time.

        The costs are the gains plus a part in the range of I - P, which Krylov steps from zero never leave.
        """

        def apply(x: Floats) -> Floats:
            return x - self.expect(x)

        zeros, unit = np.zeros_like(self.cost), float(self.cost.mean())
        excess = iterate(apply, apply(self.cost), zeros, lambda x: _MASS_RESIDUAL * unit, self.patience)
        if excess is None:
            return None
        bias = iterate(apply, excess, zeros, lambda x: _BIAS_RESIDUAL * unit, self.patience)
        return None if bias is None else Values(self.cost - excess, bias)

    def visits(self, start: Floats) -> Floats | None:
        """Visits per unit of time. Krylov steps from the start keep each class's share of the mass."""
        x = iterate(
            lambda x: x - self.propagate(x) + x.sum() * start,
            start,
            start,
            lambda x: _MASS_RESIDUAL,
            self.patience,
        )
        if x is None or x.min() < -_MOST_NEGATIVE or abs(x.sum() - 1) > _MOST_LOST:
            return None
        x[x < _MASS_ROUNDING] = 0
        return x / float(x @ self.duration)

    def checked_visits(self, start: Floats, values: Values | None) -> Floats | None:
        """None unless the chain's `values` give all states one gain, and the visits give it back."""
        if values is None or not isinstance(values.gain, float):
            return None
        visits = self.visits(start)
        if visits is None or abs(visits @ self.cost - values.gain) > _VISITS_GAIN * abs(values.gain):
            return None
        return visits


def _factors(matrix: sparse.sparray) -> linalg.SuperLU:
    try:
        return linalg.splu(sparse.csc_array(matrix))
    except RuntimeError:
        raise ConvergenceError(
            "The policy's equations are singular to machine precision: some states are left too rarely. "
            "Bring the scenario's fastest and slowest rates closer together."
        ) from None


class FactoredChain:
    """A chain solved by elimination. It may have transient states and multichain closed classes."""

    def __init__(self, matrix: sparse.csr_array, cost: Floats, duration: Floats, discounted: bool) -> None:
        self._cost, self._duration, self._discounted = cost, duration, discounted
        if discounted:
            self._whole = _factors(sparse.eye_array(len(cost)) - matrix)
            return
        matrix = sparse.csr_array(matrix.multiply(matrix >= NEGLIGIBLE_CHANCE))
        matrix.eliminate_zeros()
        matrix = sparse.csr_array(sparse.diags_array(1 / matrix.sum(axis=1)) @ matrix)
        _, label = csgraph.connected_components(matrix, connection="strong")
        sources, targets = matrix.nonzero()
        transient = np.isin(label, label[sources[label[sources] != label[targets]]])
        self._recurrent, self._transient = np.flatnonzero(~transient), np.flatnonzero(transient)
        _, self._references, self._label = np.unique(
            label[self._recurrent], return_index=True, return_inverse=True
        )
        self._classes = _factors(self._bordered(matrix[self._recurrent][:, self._recurrent]))
        self._entering = matrix[self._transient][:, self._recurrent]
        if transient.any():
            staying = matrix[self._transient][:, self._transient]
            self._transient_factors = _factors(sparse.eye_array(len(self._transient)) - staying)

    def _bordered(self, matrix: sparse.csr_array) -> sparse.sparray:
        """I - P, with the value of each class's first state fixed at zero and its gain in that place."""
        size = matrix.shape[0]
        free = np.ones(size)
        free[self._references] = 0
        places = (np.arange(size), self._references[self._label])
        gains = sparse.csr_array((self._duration[self._recurrent], places), shape=matrix.shape)
        return (sparse.eye_array(size) - matrix) @ sparse.diags_array(free) + gains

    def values(self) -> Values:
        if self._discounted:
            return Values(0.0, self._whole.solve(self._cost))
        recurrent_values = self._classes.solve(self._cost[self._recurrent])
        gains = recurrent_values[self._references]
        recurrent_values[self._references] = 0
        gain, values = np.full_like(self._cost, gains[0]), np.empty_like(self._cost)
        gain[self._recurrent], values[self._recurrent] = gains[self._label], recurrent_values
        multichain = np.ptp(gains) > SAME_GAIN * abs(gains).max()
        if len(rest := self._transient):
            if multichain:
                arrive = self._transient_factors.solve(self._entering @ np.ones(len(recurrent_values)))
                gain[rest] = self._transient_factors.solve(self._entering @ gain[self._recurrent]) / arrive
            net = self._cost[rest] - gain[rest] * self._duration[rest]
            values[rest] = self._transient_factors.solve(net + self._entering @ recurrent_values)
        return Values(gain if multichain else float(gains[0]), values)

    def visits(self, start: Floats) -> Floats:
        """Visits per unit of time from the start distribution, or their discounted total."""
        if self._discounted:
            return np.asarray(np.maximum(self._whole.solve(start, trans="T"), 0))
        shares = np.zeros(len(self._recurrent))
        if len(self._references) == 1:
            shares[self._references] = 1.0
        else:
            arrivals = start[self._recurrent]
            if len(self._transient):
                arrivals = (
                    arrivals
                    + self._transient_factors.solve(start[self._transient], trans="T") @ self._entering
                )
            shares[self._references] = np.bincount(self._label, arrivals) / arrivals.sum()
        visits = np.zeros_like(start)
        visits[self._recurrent] = np.maximum(self._classes.solve(shares, trans="T"), 0)
        return visits


def marked(places: Ints, size: int) -> np.ndarray[tuple[int], np.dtype[np.bool_]]:
    mask = np.zeros(size, dtype=bool)
    mask[places] = True
    return mask
