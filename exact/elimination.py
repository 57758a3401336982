"""The chain of one policy, solved by sparse elimination. See `chains` for its equations."""

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from wearlab.core.arrays import Floats
from wearlab.core.blas_threads import one_blas_thread
from wearlab.core.errors import ConvergenceError
from wearlab.exact.chains import NEGLIGIBLE_CHANCE, SAME_GAIN, Values, closed_labels


@one_blas_thread()  # this module may be the first to load SciPy's BLAS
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
        matrix = sparse.csr_array(matrix.multiply(matrix >= NEGLIGIBLE_CHANCE))
        matrix.eliminate_zeros()
        matrix = sparse.csr_array(sparse.diags_array(1 / matrix.sum(axis=1)) @ matrix)
        label = closed_labels(matrix)
        transient = label < 0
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

    def response(self, added: Floats) -> Floats:
        """The change in the visits, if this mass is added to the states all the time.

        Without discounting it must sum to zero over the states that lead into each closed class.
        """
        if self._discounted:
            return np.asarray(self._whole.solve(added, trans="T"))
        change, arriving = np.zeros_like(added), added[self._recurrent]
        if len(self._transient):
            change[self._transient] = self._transient_factors.solve(added[self._transient], trans="T")
            arriving += change[self._transient] @ self._entering
        arriving[self._references] = -(change @ self._duration) / len(self._references)
        change[self._recurrent] = self._classes.solve(arriving, trans="T")
        return change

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
