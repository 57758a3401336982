"""The chain of one policy, as a product of sparse factors. Its equations are solved by iteration."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from wearlab.core.arrays import Floats, Ints
from wearlab.core.criteria import Criterion
from wearlab.core.krylov import iterate
from wearlab.exact.chains import SAME_GAIN, IteratedChain, Values
from wearlab.exact.models.own_model.products import LARGE, expect, left_side, propagate, rows_of

_DAMPING = 0.9  # of a sweep; the rest is a self-loop, for periodic chains
_SHORT_STEPS = 0.1  # the quantile of the durations by which a sweep moves
_FEW_REACHED = 0.8  # of the states: with more, a copy of their rows costs what it saves
_SAME_LENGTH = 1e-14  # as the rounding of a sum of chances leaves steps of one length
_RESPONSE_RESIDUAL = 1e-7  # relative; a response is itself a small correction
_ITERATED_GAIN = 10 * SAME_GAIN  # how well iterated gains are known


@dataclass(frozen=True)
class _LargeChain(IteratedChain):
    factors: Sequence[sparse.csr_array] = ()

    def _left_side(self, share: Floats, x: Floats) -> Floats:
        return left_side(self.factors, share, x)


@dataclass(frozen=True)
class Chain:
    """Its methods give None where they do not converge. Under discounting, (I - P) 1 = rate x duration."""

    factors: Sequence[sparse.csr_array]
    cost: Floats
    duration: Floats
    criterion: Criterion

    @cached_property
    def iterated(self) -> IteratedChain:
        parts = partial(expect, self.factors), partial(propagate, self.factors), self.cost, self.duration
        return (
            IteratedChain(*parts)
            if self.factors[0].nnz < LARGE
            else _LargeChain(*parts, factors=self.factors)
        )

    def values(self, guess: Values | None, tolerance: float) -> Values | None:
        """Discounted values are relative ones plus gain / rate, for well-conditioned equations."""
        if not (rate := self.criterion.discount_rate):
            return self.iterated.values(guess, tolerance)
        found = self.iterated.values(guess and Values(rate * float(guess.values[0]), guess.values), tolerance)
        return found and Values(0.0, found.values + found.gain / rate)

    def _in_equal_steps(self) -> IteratedChain:
        """By Schweitzer's (1971) transformation, which keeps each closed class's share of the mass."""
        moving = self.duration.min() / self.duration
        if moving.min() > 1 - _SAME_LENGTH:
            return replace(self.iterated, cost=self.cost / self.duration, duration=np.ones(len(moving)))
        return IteratedChain(
            lambda values: values + moving * (expect(self.factors, values) - values),
            lambda mass: mass + propagate(self.factors, moving * mass) - moving * mass,
            self.cost / self.duration,
            np.ones(len(moving)),
        )

    def several_gains(self) -> Values | None:
        if self.criterion.is_total or not self.duration.min() > 0:
            return None
        if (found := self._in_equal_steps().multichain_values()) is None:
            return None
        is_one = np.ptp(found.gain) <= _ITERATED_GAIN * np.abs(found.gain).max()
        return Values(
            float(np.mean(found.gain)) if is_one else found.gain, self.duration.min() * found.values
        )

    def reached_from(self, start: Floats) -> tuple[Ints, "Chain"] | None:
        """The states that it reaches, in rising order, and the chain on these; if that pays and is easy."""
        matrix, *stages = self.factors
        if stages or matrix.nnz < LARGE or np.count_nonzero(start) > 1:
            return None
        from scipy.sparse import csgraph

        states = np.sort(csgraph.breadth_first_order(matrix, start.argmax(), return_predecessors=False))
        if len(states) > _FEW_REACHED * len(start):
            return None
        rows, numbers = rows_of(matrix, states), np.zeros(len(start), matrix.indices.dtype)
        numbers[states] = np.arange(len(states))
        own = sparse.csr_array((rows.data, numbers.take(rows.indices), rows.indptr), shape=(len(states),) * 2)
        return states, Chain([own], self.cost[states], self.duration[states], self.criterion)

    def visits(self, start: Floats) -> Floats | None:
        """Per unit of time."""
        if not (reached := self.reached_from(start)):
            return self._visits(start)
        states, chain = reached
        found = chain._visits(start[states])
        return None if found is None else np.bincount(states, found, len(start)).astype(float)

    def _visits(self, start: Floats) -> Floats | None:
        """Discounted ones are those of a chain that starts again for the mass that it loses."""
        if rate := self.criterion.discount_rate:

            def restarting(mass: Floats) -> Floats:
                return propagate(self.factors, mass) + rate * float(mass @ self.duration) * start

            visits = replace(self.iterated, propagate=restarting).visits(start)
            return None if visits is None else visits / rate
        if not self.duration.min() > 0:
            return None
        shares = self._in_equal_steps().visits(start)
        return None if shares is None else shares / self.duration

    def response(self, added: Floats, visits: Floats) -> Floats | None:
        """The change in the visits, if this mass, which sums to zero, is added to the states all the time."""
        shares, allowed = visits / (visits @ self.duration), _RESPONSE_RESIDUAL * float(abs(added).max())

        def apply(change: Floats) -> Floats:  # the last term makes the change take no time
            return change - propagate(self.factors, change) + float(change @ self.duration) * shares

        return iterate(apply, added, np.zeros_like(added), lambda change: allowed)

    def swept(self, values: Floats, sweeps: int) -> tuple[float, Floats, float]:
        """A rough gain and rough relative values, by value iteration; and the share of the error left.

        That is the span of the residuals, which falls only as fast as the chain forgets its start.
        """
        short = float(np.quantile(self.duration[self.duration > 0], _SHORT_STEPS))
        moving, gain, spans = _DAMPING * short / np.maximum(self.duration, short), 0.0, []
        for _ in range(sweeps):
            residual = self.cost + expect(self.factors, values) - values
            gain = float(residual.sum() / self.duration.sum())
            residual -= gain * self.duration
            values = values + moving * residual
            spans.append(float(np.ptp(residual)))
        return gain, values, spans[-1] / spans[0] if spans[0] else 0.0
