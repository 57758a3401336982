"""The closed classes that a chain reaches from its start, and its passage into them.

Which states lead to which is found from products with vectors alone, so the matrix is written out only for
those states that are left over.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import scipy

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.errors import NoExactModelError
from wearlab.exact.chains import NEGLIGIBLE_CHANCE, IteratedChain, closed_labels

_FEW_STATES = 5_000  # whose rows are sooner written out than searched by products
_MOST_SEARCHES = 50  # each of which takes some tens of products
_SETTLED = 1e-8  # the relative change in a step, of the flow into the closed classes
_MOST_STEPS = 3_000  # to settle that flow: ample for the errors of an iteration to leave the rarest states


@dataclass(frozen=True)
class Passage:
    """The means from the start until the chain enters a closed class."""

    decisions: float
    time: float
    cost: float  # per unit of that time
    entering: Floats  # the chance of entering at each state


def _closure(step: Callable[[Floats], Floats], state: int, within: Array, most: float) -> tuple[Array, Ints]:
    """The states that repeated steps reach from one; and those of them that took the most steps."""
    reached, newest = np.zeros(len(within), dtype=bool), np.array([state])
    for steps in itertools.count():
        reached[newest] = True
        further = np.flatnonzero((step(reached.astype(float)) > NEGLIGIBLE_CHANCE) & within & ~reached)
        if not len(further):
            break
        if steps * len(within) > most:
            raise NoExactModelError("The search for closed classes would take too long.")
        newest = further
    return reached, newest


class ClosedClasses:
    """`rows` writes out the chain's rows for some states. Without `iterates`, nothing else is used.

    `most_work` bounds one search, as its products times the states. A chain that `is_written` out already is
    not searched by products.
    """

    def __init__(
        self,
        chain: IteratedChain,
        rows: Callable[[Ints], scipy.sparse.csr_array],
        start: int,
        iterates: bool = True,
        most_work: float = math.inf,
        is_written: bool = False,
    ) -> None:
        self._chain, self._rows, self._start, self._iterates = chain, rows, start, iterates
        self._closure = partial(_closure, most=most_work)
        self.recurrent = np.zeros(len(chain.cost), dtype=bool)
        self.count = 0
        if iterates and not is_written:
            self._reached, farthest = self._closure(chain.propagate, start, ~self.recurrent)
            left = self._search(farthest)
        else:
            left = self._reached = self._reached_by_rows()
        if left.any():
            states = np.flatnonzero(left)
            labels = closed_labels(self._joining(states)[:, states])
            self.recurrent[states[labels >= 0]] = True
            self.count += len(np.unique(labels[labels >= 0]))

    def _joining(self, states: Ints) -> scipy.sparse.csr_array:
        rows = self._rows(states)
        rows.data[rows.data < NEGLIGIBLE_CHANCE] = 0
        rows.eliminate_zeros()
        return rows

    def _reached_by_rows(self) -> Array:
        from scipy.sparse import csgraph

        matrix, reached = self._joining(np.arange(len(self.recurrent))), np.zeros_like(self.recurrent)
        reached[csgraph.breadth_first_order(matrix, self._start, return_predecessors=False)] = True
        return reached

    def _search(self, farthest: Ints) -> Array:
        """A state is recurrent if all that it leads to lead back. Either way, those before it are settled.

        Gives the states that are not settled yet, which none leaves.
        """
        left, ahead, state = self._reached.copy(), self._reached, self._start
        for _ in range(_MOST_SEARCHES):
            behind, _ = self._closure(self._chain.expect, state, left)
            if not (ahead & ~behind).any():
                self.recurrent |= ahead
                self.count += 1
            left &= ~behind
            if left.sum() <= _FEW_STATES:
                break
            state = int(np.append(farthest[left[farthest]], np.flatnonzero(left)[-1])[0])
            ahead, farthest = self._closure(self._chain.propagate, state, left)
        return left

    def _restarting(self, mass: Floats) -> Floats:
        """A step of the chain that starts again in place of entering a closed class."""
        moved = self._chain.propagate(mass)
        staying = np.where(self.recurrent, 0.0, moved)
        staying[self._start] += moved[self.recurrent].sum()
        return staying

    def _eliminated_visits(self, start: Floats) -> Floats:
        from wearlab.exact.elimination import FactoredChain

        states = np.flatnonzero(self._reached & ~self.recurrent)
        rows, ones = self._joining(states), np.ones(len(states))
        entering = scipy.sparse.csr_array((rows @ self.recurrent.astype(float))[:, None])
        matrix = rows[:, states] + entering @ scipy.sparse.csr_array(start[None, states])
        visits = np.zeros(len(start))
        visits[states] = FactoredChain(matrix, ones, ones, is_total=False).visits(start[states])
        return visits

    @cached_property
    def passage(self) -> Passage | None:
        """None if the start is in a closed class itself, or gets there in no time.

        The equations of the passage are all but singular if it is long. Those of the restarting chain are
        not, and its stationary law is the passage's visits up to a factor. Plain steps then make even its
        tiniest entries accurate, as they only add and multiply chances.
        """
        if self.recurrent[self._start]:
            return None
        chain, start = self._chain, np.eye(1, len(self.recurrent), self._start)[0]
        by_step = replace(chain, propagate=self._restarting, duration=np.ones(len(start)))
        visits = by_step.visits(start) if self._iterates else None
        visits = self._eliminated_visits(start) if visits is None else visits
        entering = np.zeros_like(start)
        for _ in range(_MOST_STEPS):
            before, entering = entering, chain.propagate(visits) * self.recurrent
            if entering.any() and abs(entering - before).sum() <= _SETTLED * entering.sum():
                break
            visits = self._restarting(visits)
        flow, time = float(entering.sum()), float(visits @ chain.duration)
        if not (flow > 0 and time > 0):  # it is too rare for the arithmetic, or over at once
            return None
        return Passage(
            float(visits.sum()) / flow, time / flow, float(visits @ chain.cost) / time, entering / flow
        )
