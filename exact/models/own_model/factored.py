"""A semi-Markov decision model whose operator is a product of sparse factors, P = S A_0 A_1 ...

A post-decision state is a row of S. The operator is applied factor by factor.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy import sparse

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.criteria import Criterion
from wearlab.exact.chains import FINAL_RESIDUAL, Values
from wearlab.exact.closed_classes import ClosedClasses, Passage
from wearlab.exact.decision_process import PairWeights, SelfEvaluatingModel
from wearlab.exact.models.own_model import chains
from wearlab.exact.models.own_model.products import expect, least_by_state, propagate, rows_of
from wearlab.exact.pairs import Pairs
from wearlab.exact.policy_evaluation import closed_classes, factored_chain, selection_of

_FEW_STATES = 400  # up to which elimination is the quicker
_FEW_ENTRIES = 3_000_000  # of a policy's matrix, up to which elimination follows a failed iteration
# Steps from end to end, beyond which iteration is slower than elimination; and the most entries of
# a row, and states that a step gets ahead, at which elimination makes little fill.
_LONG, _MOST_NARROW = 50, 200
# Of modified policy iteration, for a first policy that has one closed class.
_WARM_ROUNDS, _WARM_SWEEPS = 5, 12
_MIXED = 0.1  # of the error: if the sweeps leave less, the policy has one class and soon forgets its start


class RowPairs(Pairs):
    """A state's rows follow each other, in the order of their first actions."""

    def __init__(self, first_rows: Ints, options: Ints, row_actions: Ints, cost: Floats) -> None:
        self.first_rows, self._options, self._actions = first_rows[:-1], options, row_actions
        self._starts, self._counts, self.cost = first_rows, np.diff(first_rows), cost

    @classmethod
    def one_each(cls, cost: Floats) -> Self:
        """A row for each state and action, as in this table of costs."""
        actions = np.tile(np.arange(cost.shape[1], dtype=np.int16), (len(cost), 1))
        return cls(np.arange(len(cost) + 1) * cost.shape[1], actions, actions.ravel(), cost.ravel())

    @property
    def shape(self) -> tuple[int, int]:
        return len(self._options), self._options.shape[1]

    @property
    def cost_tables(self) -> tuple[Floats, ...]:
        return (self.cost,)

    @property
    def rows(self) -> Ints:
        """By state and action."""
        return np.asarray(self.first_rows[:, None] + self._options)

    def at(self, states: Ints, actions: Ints) -> tuple[Floats, Ints]:
        rows = self.first_rows.take(states) + self._options[states, actions]
        return self.cost.take(rows), rows

    def first_action(self, rows: Ints) -> Ints:
        """That has each of these rows."""
        return np.asarray(self._actions[rows])

    @property
    def row_states(self) -> Ints:
        return np.repeat(np.arange(len(self._counts)), self._counts)

    def least(self, by_row: Floats, added: Floats | None = None) -> tuple[Floats, Ints]:
        """In each state, with its action. Their sum, if there are two amounts by row."""
        least, rows = least_by_state(self._starts, by_row, np.zeros(len(by_row)) if added is None else added)
        return least, self._actions[rows]

    def minimum(self, post_values: Floats, barred: int = -1) -> tuple[Floats, Ints]:
        assert barred < 0, "only a search over control limits bars an action"
        return self.least(self.cost, post_values)

    def least_rates(self, post_values: Floats, values: Floats, duration: Floats) -> tuple[Floats, Ints]:
        rates = self.cost + post_values
        rates -= np.repeat(values, self._counts)
        return self.least(np.divide(rates, duration, out=rates))


class FactoredModel(SelfEvaluatingModel):
    least_cost = -np.inf
    pairs: RowPairs

    def __init__(
        self,
        factors: Sequence[sparse.csr_array],
        pairs: RowPairs,
        duration: Floats,
        start: Floats,
        criterion: Criterion,
    ) -> None:
        self._step, *self._stages = factors
        self.pairs, self.duration, self.criterion = pairs, duration, criterion
        self._start, self.start = start, int(start.argmax())
        self._iteration_failed = False
        self._last_chosen: tuple[Ints, sparse.csr_array] | None = None

    def totals(self, frequencies: PairWeights) -> dict[str, float]:
        return {}

    @cached_property
    def post_state(self) -> Ints:  # type: ignore[override]
        return self.pairs.rows

    @cached_property
    def cost(self) -> Floats:  # type: ignore[override]
        return np.asarray(self.pairs.cost[self.post_state])

    @property
    def start_chances(self) -> Floats:
        return self._start

    def expect(self, values: Floats) -> Floats:
        return expect([self._step, *self._stages], values)

    def propagate(self, mass: Floats) -> Floats:
        return propagate([self._step, *self._stages], mass)

    def rows(self, post_states: Ints) -> sparse.csr_array:
        rows = rows_of(self._step, post_states)
        for stage in self._stages:
            rows = rows @ stage
        return sparse.csr_array(rows)

    @property
    def stages(self) -> list[sparse.csr_array]:
        """The factors after the step's."""
        return self._stages

    def factors(self, post_states: Ints) -> list[sparse.csr_array]:
        return [rows_of(self._step, post_states), *self._stages]

    @cached_property
    def _row_entries(self) -> Array:
        """At most."""
        counts = np.ones(self.states)
        for factor in reversed([self._step, *self._stages]):
            sums = np.append(0, np.cumsum(counts[factor.indices]))
            counts = np.minimum(np.diff(sums[factor.indptr]), self.states)
        return counts

    def entries(self, post_states: Ints) -> int:
        return int(self._row_entries[post_states].sum())

    @cached_property
    def _is_long_and_narrow(self) -> bool:
        """States are numbered as they were found. If no step gets far ahead, some take very many to reach."""
        step = self._step
        if self._stages or self.criterion.is_total or step.nnz > _MOST_NARROW * len(self.duration):
            return False
        farthest = np.maximum.reduceat(step.indices, step.indptr[self.pairs.first_rows])
        ahead = int((farthest - np.arange(self.states)).max())
        return ahead <= _MOST_NARROW and ahead * _LONG < self.states

    @property
    def prefers_elimination(self) -> bool:
        return self.states <= _FEW_STATES or self._iteration_failed or self._is_long_and_narrow

    def evaluates(self, rule: PairWeights) -> bool:
        return not self.prefers_elimination

    def _chosen(self, rows: Ints) -> sparse.csr_array:
        """Of the step. The last are kept, since a solver's final policy is asked for several times."""
        if self._last_chosen is None or not np.array_equal(self._last_chosen[0], rows):
            self._last_chosen = None  # whose memory is needed
            self._last_chosen = rows, rows_of(self._step, rows)
        return self._last_chosen[1]

    def chain(self, rule: PairWeights) -> chains.Chain:
        if len(rule.states) == self.states:
            costs, rows = self.pairs.at(rule.states, rule.actions)
            first, duration = self._chosen(rows), self.duration.take(rows)
        else:
            selection, costs = selection_of(self, rule)
            first, duration = selection @ self._step, selection @ self.duration
        return chains.Chain([first, *self._stages], costs, duration, self.criterion)

    def _is_quickly_written(self, rule: PairWeights) -> bool:
        """After an iteration has failed. The model then keeps to elimination."""
        self._iteration_failed = self.entries(self.pairs.at(rule.states, rule.actions)[1]) <= _FEW_ENTRIES
        return self._iteration_failed

    def rule_values(self, rule: PairWeights, guess: Values | None, tolerance: float) -> Values | None:
        chain = self.chain(rule)
        return chain.values(guess, tolerance) or (
            None if self._is_quickly_written(rule) else chain.several_gains()
        )

    def rule_frequencies(self, rule: PairWeights, known: Values | None) -> PairWeights | None:
        chain = self.chain(rule)
        visits = chain.visits(self._start)
        if visits is None and not (self.criterion.is_total or chain.duration.all()):
            known = known or chain.values(None, FINAL_RESIDUAL)
            visits = chain.iterated.checked_visits(self._start, known)
        return None if visits is None else rule.visited(visits)

    def passage(self, rule: PairWeights) -> Passage | None:
        chain = self.chain(rule)
        if self.prefers_elimination or not (reached := chain.reached_from(self._start)):
            return closed_classes(self, rule, chain.iterated).passage
        states, own = reached
        start = int(np.searchsorted(states, self.start))
        rows = partial(rows_of, own.factors[0])
        found = ClosedClasses(own.iterated, rows, start, is_written=True).passage
        return found and replace(
            found, entering=np.bincount(states, found.entering, self.states).astype(float)
        )

    def response(self, rule: PairWeights, added: Floats, visits: Floats) -> Floats:
        """As `Chain.response`, for a rule that has one gain."""
        chain = self.chain(rule)
        if not self.prefers_elimination and (found := chain.response(added, visits)) is not None:
            return found
        return factored_chain(self, rule).response(added)

    def first_actions(self) -> Ints:
        """One action everywhere would often let the plant run down, into many closed classes."""
        values = np.zeros(self.states)
        actions = self.pairs.least(self.pairs.cost / np.maximum(self.duration, self.least_mean_duration))[1]
        for _ in range(0 if self.states <= _FEW_STATES else _WARM_ROUNDS):
            gain, values, left = self.chain(PairWeights.deterministic(actions)).swept(values, _WARM_SWEEPS)
            actions = self.pairs.minimum(self.expect(values) - gain * self.duration)[1]
            if left < _MIXED:
                break
        return actions
