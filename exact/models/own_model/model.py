"""A listed model as a semi-Markov decision model.

A post-decision state is one of the step's rows. With S the step's matrix and A_k that of stage k, the
operator is P = S A_0 A_1 ..., and is applied factor by factor.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.policies.listed_grids import ListedGrid
from wearlab.exact.chains import Values
from wearlab.exact.model import Charges, PairWeights, SelfEvaluatingModel, copy_without, weighed
from wearlab.exact.models.own_model import chains
from wearlab.exact.pairs import Pairs
from wearlab.exact.policy_evaluation import selection_of
from wearlab.systems.own_model.listing.rows import Layer
from wearlab.systems.own_model.listing.search import Search
from wearlab.systems.own_model.model import Model as UsersModel

_FEW_STATES = 400  # up to which elimination is the quicker
_FEW_ENTRIES = (
    3_000_000  # of a policy's matrix, up to which elimination is the better use of time after a failure
)
_WARM_ROUNDS, _WARM_SWEEPS = (
    5,
    12,
)  # of modified policy iteration, for a first policy that has one closed class


class RowPairs(Pairs):
    """A state's rows follow each other, in the order of their first actions."""

    def __init__(self, layer: Layer, cost: Floats) -> None:
        self._firsts, self._options, self._actions = layer.first_rows[:-1], layer.options, layer.row_actions
        self._counts, self.cost = np.diff(layer.first_rows), cost

    @property
    def shape(self) -> tuple[int, int]:
        return len(self._options), self._options.shape[1]

    @property
    def largest_cost(self) -> float:
        return float(abs(self.cost).max())

    @property
    def rows(self) -> Ints:
        """By state and action."""
        return np.asarray(self._firsts[:, None] + self._options)

    def at(self, states: Ints, actions: Ints) -> tuple[Floats, Ints]:
        rows = self._firsts[states] + self._options[states, actions]
        return self.cost[rows], rows

    def least(self, by_row: Floats) -> tuple[Floats, Ints]:
        """In each state, with its action."""
        least = np.minimum.reduceat(by_row, self._firsts)
        rows = np.flatnonzero(~(by_row > np.repeat(least, self._counts)))
        return least, self._actions[rows[np.searchsorted(rows, self._firsts)]]

    def minimum(self, post_values: Floats, barred: int = -1) -> tuple[Floats, Ints]:
        assert barred < 0, "only a search over control limits bars an action"
        return self.least(self.cost + post_values)

    def least_rates(self, post_values: Floats, values: Floats, duration: Floats) -> tuple[Floats, Ints]:
        return self.least((self.cost + post_values - np.repeat(values, self._counts)) / duration)


def _matrix(layer: Layer, chances: Floats, following: Layer) -> sparse.csr_array:
    shape = len(layer.amounts), len(following.codes)
    return sparse.csr_array((chances, layer.columns, layer.first_entries), shape=shape)


class ListedModel(SelfEvaluatingModel):
    least_cost = -np.inf
    grid: ListedGrid
    pairs: RowPairs

    def __init__(self, plant: UsersModel, search: Search) -> None:
        step, *stages = layers = search.layers
        following = [*stages, step]
        self._step, *self._stages = (
            _matrix(each, each.chances, after) for each, after in zip(layers, following, strict=True)
        )
        self.grid, self.discount_per_time, self._tallies = (
            search.grid(),
            plant.discount_per_time,
            plant.tallies,
        )
        self.duration, self._amounts = step.amounts[:, 0].copy(), step.amounts[:, 1:]
        self._add_stages(step, stages, following[0])
        self.pairs = RowPairs(step, self._amounts[:, : len(plant.tally_prices)].sum(axis=1))
        self._start = np.bincount(search.start.columns, search.start.chances, len(step.codes)).astype(float)
        self.start = int(self._start.argmax())
        self._iteration_failed = False
        self.least_mean_duration = self._least_mean_duration(plant)

    def _add_stages(self, step: Layer, stages: Sequence[Layer], following: Layer) -> None:
        """Their tallies count as the step begins, and so without its discount."""
        if not any(stage.amounts.any() for stage in stages):
            return
        later = np.zeros((len(step.codes), self._amounts.shape[1]))
        for stage, matrix in reversed(list(zip(stages, self._stages, strict=True))):
            later = stage.amounts[:, 1:] + matrix @ later
        plain = _matrix(step, step.plain_chances, following) if len(step.plain_chances) else self._step
        for column in range(later.shape[1]):
            self._amounts[:, column] += plain @ later[:, column]

    def _least_mean_duration(self, plant: UsersModel) -> float:
        """Where some steps take no time: from the least time that so many steps must take."""
        if self.duration.min() > 0:
            return 0.0
        least, instant, steps = np.zeros(self.states), self.states + 1, 0
        while (still := int((least <= 0).sum())) < instant:
            if not still:
                return float(least.min()) / steps
            instant, steps = still, steps + 1
            least, actions = self.pairs.least(self.duration + self.expect(least))
        state = int(np.argmin(least))
        for _ in range(min(instant, _FEW_STATES)):  # on to a state of the loop itself
            state = int(self.rows(self.pairs.at(np.array([state]), actions[[state]])[1]).indices[0])
        action = plant.space.action_set.numbered(actions[[state]]).ravel().tolist()
        raise plant.own_step.endless_instant(self.grid.observations(np.array([state]))[0].tolist(), action)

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
        return chains.expect([self._step, *self._stages], values)

    def propagate(self, mass: Floats) -> Floats:
        return chains.propagate([self._step, *self._stages], mass)

    def rows(self, post_states: Ints) -> sparse.csr_array:
        rows = self._step[post_states]
        for stage in self._stages:
            rows = rows @ stage
        return sparse.csr_array(rows)

    @cached_property
    def _row_entries(self) -> Array:
        """At most."""
        counts = np.ones(self.states)
        for factor in reversed([self._step, *self._stages]):
            counts = np.minimum(np.add.reduceat(counts[factor.indices], factor.indptr[:-1]), self.states)
        return counts

    def entries(self, post_states: Ints) -> int:
        return int(self._row_entries[post_states].sum())

    def totals(self, frequencies: PairWeights) -> dict[str, float]:
        _, rows = self.pairs.at(frequencies.states, frequencies.actions)
        return dict(zip(self._tallies, (frequencies.weights @ self._amounts[rows]).tolist(), strict=True))

    def charged(self, charges: Charges) -> Self:
        by_row = dict(zip(self._tallies, self._amounts.T, strict=True)) | {"time": self.duration}
        twin = copy_without(self, "cost")
        twin.pairs = copy_without(self.pairs)
        twin.pairs.cost = self.pairs.cost + weighed(by_row, charges)
        return twin

    @property
    def prefers_elimination(self) -> bool:
        return self.states <= _FEW_STATES or self._iteration_failed

    def evaluates(self, rule: PairWeights) -> bool:
        return not self.prefers_elimination

    def chain(self, rule: PairWeights) -> chains.Chain:
        selection, costs = selection_of(self, rule)
        first = self._step[selection.indices] if len(rule.states) == self.states else selection @ self._step
        return chains.Chain([first, *self._stages], costs, selection @ self.duration, self.discount_per_time)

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
        visits = self.chain(rule).visits(self._start)
        return None if visits is None else rule.visited(visits)

    def first_actions(self) -> Ints:
        """One action everywhere would often let the plant run down, into many closed classes."""
        values = np.zeros(self.states)
        actions = self.pairs.least(self.pairs.cost / np.maximum(self.duration, self.least_mean_duration))[1]
        for _ in range(0 if self.states <= _FEW_STATES else _WARM_ROUNDS):
            gain, values = self.chain(PairWeights.deterministic(actions)).swept(values, _WARM_SWEEPS)
            actions = self.pairs.minimum(self.expect(values) - gain * self.duration)[1]
        return actions
