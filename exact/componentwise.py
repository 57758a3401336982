"""The chain of one policy, solved so that each number is accurate beside its own size.

The usual solves are accurate only beside the largest number, so one cost of 1e15 drowns all others. Here
the chain is stopped at one *renewal state* in each closed class, the one that it visits most. With Q the
matrix P without the columns of those states, or P itself under discounting,

    x = (I - Q)^-1 b

is the expected total of the amounts b until the next renewal. A class's gain is its renewal state's total
cost over its total time, and the relative values are the totals of c - g tau. As (I - Q)^-1 has no negative
entry, a huge amount reaches only those states that can lead to it, and in proportion to that chance.

Each solve is refined until every equation holds to the rounding of its own terms (Skeel 1980). Equations that
already do are left out of the next correction, so that their rounding does not spread to the others.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import scipy

from wearlab.core.arrays import Floats, Ints
from wearlab.core.criteria import Criterion
from wearlab.core.errors import ConvergenceError
from wearlab.core.krylov import iterate
from wearlab.exact.chains import (
    NEGLIGIBLE_CHANCE,
    SAME_GAIN,
    IteratedChain,
    Values,
    closed_labels,
    expect,
    propagate,
)

if TYPE_CHECKING:
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import SuperLU

    from wearlab.exact.elimination import StateReduction

_RESIDUAL = 1e-14  # of the terms of one equation: a few times the rounding of their sum
_CORRECTION = 1e-8  # the relative residual of one correction, which iteration reaches with ease
_MOST_CORRECTIONS = 80  # each settles some eight powers of ten, and doubles span about 600


def class_labels(factors: Sequence[csr_array]) -> Ints:
    """From 0 for the closed classes, or -1. The graph has a node for each row of each factor."""
    count = len(factors)
    blocks = [
        [factor >= NEGLIGIBLE_CHANCE if column == (row + 1) % count else None for column in range(count)]
        for row, factor in enumerate(factors)
    ]
    labels = closed_labels(scipy.sparse.block_array(blocks, format="csr"))[: factors[0].shape[0]]
    labels[labels >= 0] = np.unique(labels[labels >= 0], return_inverse=True)[1]
    return labels


def _smallest(amounts: Floats) -> float:
    return float(np.min(abs(amounts), where=amounts != 0, initial=np.inf))


class ComponentwiseChain:
    """P is the product of the `factors`. `written` multiplies them out, for elimination."""

    def __init__(
        self,
        factors: Sequence[csr_array],
        written: Callable[[], csr_array],
        duration: Floats,
        criterion: Criterion,
        iterates: bool,
    ) -> None:
        self._written, self._duration, self._criterion = written, duration, criterion
        self._iterates, self._goes_on = iterates, np.ones(len(duration))
        # A row that sums to 1 - 1e-12 would lose more of a huge value than all other costs come to.
        sums = self._goes_on if criterion.is_total else expect(factors, self._goes_on)
        self._scaling = scipy.sparse.diags_array(1 / sums)
        self._factors = [scipy.sparse.csr_array(self._scaling @ factors[0]), *factors[1:]]
        if not criterion.is_total:
            self._labels = class_labels(self._factors)
            self._renewals = self._most_visited()
            self._goes_on[self._renewals] = 0

    @cached_property
    def _matrix(self) -> csr_array:
        return scipy.sparse.csr_array(self._scaling @ self._written())

    def _most_visited(self) -> Ints:
        """In each closed class. The usual solves are good enough for that."""
        from wearlab.exact.elimination import FactoredChain

        states, ones = np.flatnonzero(self._labels >= 0), np.ones(len(self._labels))
        start, visits = (self._labels >= 0) / len(states), None
        if self._iterates:
            products = partial(expect, self._factors), partial(propagate, self._factors)
            visits = IteratedChain(*products, ones, ones).visits(start)
        if visits is None:
            visits = FactoredChain(self._matrix, ones, ones, is_total=False).visits(start)
        states = states[np.argsort(-visits[states], kind="stable")]
        return states[np.unique(self._labels[states], return_index=True)[1]]

    @cached_property
    def _eliminated(self) -> SuperLU | StateReduction:
        from wearlab.exact.elimination import transient_factors

        staying = scipy.sparse.csr_array(self._matrix @ scipy.sparse.diags_array(self._goes_on))
        renewing = self._matrix @ (1 - self._goes_on)
        return transient_factors(staying, renewing + self._criterion.discount_rate * self._duration)

    def _solved(self, amounts: Floats, negligible: float, transposed: bool = False) -> Floats:
        """A residual below `negligible` does not matter, however small its equation's terms."""

        def step(x: Floats) -> Floats:
            if transposed:
                return propagate(self._factors, x) * self._goes_on
            return expect(self._factors, x * self._goes_on)

        x = np.zeros_like(amounts)
        for _ in range(_MOST_CORRECTIONS):
            residual = amounts + step(x) - x
            residual[abs(residual) <= _RESIDUAL * (abs(amounts) + step(abs(x)) + abs(x)) + negligible] = 0
            if not (size := float(abs(residual).max())):
                return x
            if not np.isfinite(size):
                break
            residual, change = residual / size, None
            if self._iterates:
                change = iterate(lambda y: y - step(y), residual, np.zeros_like(x), lambda _: _CORRECTION)
            if change is None:
                self._iterates, change = False, self._eliminated.solve(residual, "T" if transposed else "N")
            x += size * change
        raise ConvergenceError(
            "Rounding has spoilt this policy's equations. Bring the scenario's extreme rates and costs "
            "closer together."
        )

    def until_renewal(self, amounts: Floats) -> Floats:
        """By state: the expected total of these amounts. Under discounting, that is for all time."""
        return self._solved(amounts, _RESIDUAL * _smallest(amounts))

    @cached_property
    def _times(self) -> Floats:
        return self.until_renewal(self._duration)

    def _by_state(self, cycle_totals: Floats) -> Floats:
        """From totals until renewal: the rates of the classes, weighted by the chances of ending in each."""
        rates = cycle_totals[self._renewals] / self._times[self._renewals]
        if np.ptp(rates) == 0:
            return np.full(len(self._labels), rates[0])
        arriving = np.zeros(len(self._labels))
        arriving[self._renewals] = rates
        ending = self.until_renewal(expect(self._factors, arriving))
        return np.where(self._labels >= 0, rates[self._labels], ending)

    def long_run(self, amounts: Floats) -> Floats:
        """By first state: these amounts per unit of time, or their discounted total."""
        totals = self.until_renewal(amounts)
        return totals if self._criterion.is_total else self._by_state(totals)

    def values(self, cost: Floats) -> Values:
        """A gain's error adds up over a whole cycle, so a second pass takes it out."""
        if self._criterion.is_total:
            return Values(0.0, self.until_renewal(cost))
        gain = self.long_run(cost)
        values = self.until_renewal(cost - gain * self._duration)
        error = self._by_state(values)
        values -= self.until_renewal(error * self._duration)
        values[self._renewals] = 0
        gain += error
        return Values(float(gain[0]) if np.ptp(gain) <= SAME_GAIN * abs(gain).min() else gain, values)

    def _by_class(self, mass: Floats, negligible: float) -> Floats:
        """How much of this mass ends in each closed class."""
        if len(self._renewals) == 1:
            return np.array([mass.sum()])
        is_transient = self._labels < 0
        passing = self._solved(mass * is_transient, negligible, transposed=True) * is_transient
        arriving = mass + propagate(self._factors, passing)
        return np.bincount(self._labels[~is_transient], arriving[~is_transient]).astype(float)

    def _in_cycles(self, times: Floats, negligible: float) -> Floats:
        """The visits during so much time in each closed class."""
        cycles = np.zeros(len(self._labels))
        cycles[self._renewals] = times / self._times[self._renewals]
        return self._solved(cycles, negligible / self._times[self._renewals].max(), transposed=True)

    def visits(self, start: Floats, cost: Floats) -> Floats:
        """Per unit of time, or their discounted total; down to those too rare for any `cost` to count."""
        negligible = _RESIDUAL * min(_smallest(cost) / (float(abs(cost).max()) or 1.0), 1.0)
        if self._criterion.is_total:
            return np.maximum(self._solved(start, negligible, transposed=True), 0)
        shares = np.maximum(self._by_class(start, negligible), 0)
        return np.maximum(self._in_cycles(shares / shares.sum(), negligible), 0)

    def response(self, added: Floats) -> Floats:
        """The change in the visits, if this mass, which sums to zero, is added to the states all the time.

        Each closed class keeps its share of the time.
        """
        negligible = _RESIDUAL * float(abs(added).max())
        change = self._solved(added, negligible, transposed=True)
        if self._criterion.is_total:
            return change
        return change - self._in_cycles(self._by_class(change * self._duration, negligible), negligible)
