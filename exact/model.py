"""The general semi-Markov decision model.

A state and an action give a cost and a post-decision state, or "post". A post has a duration, and a
sparse or structured operator takes it to the next state. The first states are the cells of `grid`, where
a policy decides. Any others are forced: all their actions are the same.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from wearlab.core import size_limits
from wearlab.core.arrays import Floats, Ints
from wearlab.core.errors import ConvergenceError, NoExactModelError
from wearlab.core.policies.control_limits import LimitForm
from wearlab.core.policies.observations import Grid
from wearlab.core.policies.policy import Policy, TablePolicy
from wearlab.exact.chains import TIGHT, Chain, FactoredChain, Values, marked

_FEW = 1500  # posts that are quicker to eliminate than to iterate on


@dataclass(frozen=True)
class Pairs:
    """A weight on some (state, action) pairs, in rising order of state.

    As a policy the weights are probabilities. As a flow they are visits per unit of time, or under
    discounting the discounted number of visits.
    """

    states: Ints
    actions: Ints
    weights: Floats

    @classmethod
    def always(cls, actions: Ints) -> "Pairs":
        return cls(np.arange(len(actions), dtype=np.int32), actions, np.ones(len(actions)))

    @classmethod
    def from_table(cls, table: Floats) -> "Pairs":
        states, actions = np.nonzero(table)
        return cls(states, actions, table[states, actions])

    def visited(self, visits: Floats) -> "Pairs":
        weights = self.weights * visits[self.states]
        keep = weights > 0
        return Pairs(self.states[keep], self.actions[keep], weights[keep])


def check_size(states: int, actions: int, mend: str, most_states: int = size_limits.STATES) -> None:
    if states > most_states or states * actions > size_limits.STATE_ACTIONS:
        raise NoExactModelError(
            f"The exact model would have {states:,} states with {actions} actions each; the limits are "
            f"{most_states:,} states and {size_limits.STATE_ACTIONS:,} pairs. {mend}, or use simulation."
        )


class Model(ABC):
    grid: Grid
    limit_form: LimitForm
    cost: Floats  # by state and action
    post: Ints  # by state and action
    duration: Floats  # by post; discounted if the scenario is
    start: int = 0
    discount: float = 0.0
    stride: float = 0.0  # no policy's mean time per step is below this
    blurred: bool = False  # a cell stands for a continuous range of observations

    @abstractmethod
    def expect(self, values: Floats) -> Floats:
        """For each post, the expected value of the next state, discounted if the scenario is."""

    @abstractmethod
    def carry(self, mass: Floats) -> Floats:
        """The transpose of `expect`: from a mass on the posts to one on the next states."""

    @abstractmethod
    def rows(self, posts: Ints) -> sparse.csr_array:
        """The rows of `expect` for these posts, which rise."""

    @abstractmethod
    def entries(self, posts: Ints) -> int:
        """At most how many entries `rows` would have."""

    @abstractmethod
    def totals(self, flow: Pairs) -> dict[str, float]:
        """The scenario's tallies under a flow."""

    @property
    def states(self) -> int:
        return len(self.cost)

    @property
    def eliminate(self) -> bool:
        """Whether chains are solved by elimination from the start, because iterating would not pay."""
        return self.states <= 150

    @cached_property
    def mean_duration(self) -> float:
        return float(self.duration.mean())

    def observations(self, cells: slice, points: Floats) -> Floats:
        """What a policy sees in some cells, given their grid points."""
        return points

    def with_forced(self, actions: Ints) -> Ints:
        """Actions on the grid, extended to the forced states."""
        return np.concatenate([actions, np.zeros(self.states - len(actions), dtype=actions.dtype)])

    def chance_of(self, choice: Pairs, action: int) -> Floats:
        """The probability of one action, in the shape of the grid."""
        chances = np.bincount(choice.states, choice.weights * (choice.actions == action))
        return chances[: self.grid.size].reshape(self.grid.shape).astype(float)

    def post_flow(self, flow: Pairs) -> Floats:
        posts = self.post[flow.states, flow.actions]
        return np.bincount(posts, flow.weights, len(self.duration)).astype(float, copy=False)

    def _chosen(self, choice: Pairs) -> tuple[sparse.csr_array, Floats]:
        """The matrix from states to posts under a policy, and each state's expected cost."""
        places = choice.states.astype(np.int64) * self.cost.shape[1] + choice.actions
        costs, posts = self.cost.take(places), self.post.take(places)
        starts = np.arange(self.states + 1, dtype=np.int32)
        if len(places) > self.states:
            costs = np.bincount(choice.states, choice.weights * costs).astype(float)
            starts = np.searchsorted(choice.states, starts).astype(np.int32)
        return sparse.csr_array(
            (choice.weights, posts, starts), shape=(self.states, len(self.duration))
        ), costs

    def _whole_chain(self, chosen: sparse.csr_array, costs: Floats) -> Chain:
        back = chosen.T
        return Chain(
            lambda v: chosen @ self.expect(v), lambda m: self.carry(back @ m), costs, chosen @ self.duration
        )

    def _affordable_rows(self, posts: Ints) -> sparse.csr_array:
        if self.entries(posts) > size_limits.MATRIX_ENTRIES:
            raise ConvergenceError(
                f"This policy's equations would have to be written out, with up to {self.entries(posts):,} "
                f"entries; the limit is {size_limits.MATRIX_ENTRIES:,}. Use a coarser or smaller scenario."
            )
        return self.rows(posts)

    def values(self, choice: Pairs, guess: Values | None = None, tolerance: float = TIGHT) -> Values:
        """A policy's gain and values, solved on all states."""
        found = None if self.eliminate else self._whole_chain(*self._chosen(choice)).values(guess, tolerance)
        return found or self.embedded_values(choice, eliminate=True)

    def plain_values(self, choice: Pairs) -> Values:
        """By elimination on all states, as in textbooks. Only for comparison: it is far slower."""
        chosen, costs = self._chosen(choice)
        matrix = sparse.csr_array(chosen @ self._affordable_rows(np.arange(len(self.duration))))
        return FactoredChain(matrix, costs, chosen @ self.duration, self.discount > 0).values()

    def embedded_values(
        self, choice: Pairs, guess: Values | None = None, tolerance: float = TIGHT, eliminate: bool = False
    ) -> Values:
        """The same, solved on the posts that the policy uses; other values follow in one pass.

        Under a control limit all states past a line's limit share one post, so the unknowns are the
        embedded states of Tijms (1994) and the forced ones.
        """
        chosen, costs = self._chosen(choice)
        used = np.flatnonzero(marked(chosen.indices, len(self.duration)))
        chosen, rows = chosen[:, used], self._affordable_rows(used)
        matrix, ahead, duration = sparse.csr_array(rows @ chosen), rows @ costs, self.duration[used]
        found = None
        if not (eliminate or self.eliminate or len(used) <= _FEW):
            if guess is not None:
                guess = Values(guess.gain, rows @ guess.values - np.mean(guess.gain) * duration)
            found = Chain(matrix.dot, matrix.T.dot, ahead, duration).values(guess, tolerance)
        found = found or FactoredChain(matrix, ahead, duration, self.discount > 0).values()
        gain = found.gain if isinstance(found.gain, float) else chosen @ found.gain
        return Values(gain, costs + chosen @ found.values)

    def flow(self, choice: Pairs, known: Values | None = None) -> Pairs:
        """A policy's long-run flow from the start state. `known` are its values, if they are at hand."""
        chosen, costs = self._chosen(choice)
        start = np.zeros(self.states)
        start[self.start] = 1
        if not self.eliminate:
            chain = self._whole_chain(chosen, costs)
            values = known or chain.values(None, TIGHT)
            gain = values.gain if values and isinstance(values.gain, float) else None
            visits = None if gain is None else chain.visits(start)
            if gain is not None and visits is not None and abs(visits @ costs - gain) <= 1e-8 * abs(gain):
                return choice.visited(visits)
        used = np.unique(chosen.indices) if self.eliminate else self._reached_posts(chosen)
        chosen, rows = chosen[:, used], self._affordable_rows(used)
        exact = FactoredChain(
            sparse.csr_array(rows @ chosen), rows @ costs, self.duration[used], self.discount > 0
        )
        return choice.visited(exact.visits(start @ chosen) @ rows + (start if self.discount else 0))

    def _reached_posts(self, chosen: sparse.csr_array) -> Ints:
        reached, states = np.zeros(len(self.duration), dtype=bool), np.array([self.start])
        while len(posts := np.flatnonzero(marked(chosen[states].indices, len(reached)) & ~reached)):
            reached[posts] = True
            states = np.flatnonzero(marked(self._affordable_rows(posts).indices, self.states))
        return np.flatnonzero(reached)

    def choice(self, policy: Policy, stochastic: bool) -> Pairs:
        """A policy of the observations, as one of the model's states."""
        own_table = isinstance(policy, TablePolicy) and policy.space.grid == self.grid
        if own_table or not (stochastic or self.grid.continuous):
            return Pairs.always(self.with_forced(policy.table(self.grid)))
        table = np.zeros(self.cost.shape)
        table[self.grid.size :, 0] = 1
        for cells, points in self.grid.blocks():
            seen = self.observations(cells, points)
            table[cells] = chances(policy, seen, stochastic)
            if self.blurred:
                _average_over_cells(table[cells], self.grid, seen, policy, stochastic)
        return Pairs.from_table(table)

    def policy_flow(self, policy: Policy, stochastic: bool) -> Pairs:
        return self.flow(self.choice(policy, stochastic))

    def by_cell(self, policy: Policy, stochastic: bool, loss: Floats) -> tuple[Floats, Floats]:
        """For each cell of the scenario's grid, a policy's visits, and its visits times their `loss`."""
        flow = self.policy_flow(policy, stochastic)
        lost = flow.weights * loss[flow.states, flow.actions]
        visits, excess = (np.bincount(flow.states, each, self.states) for each in (flow.weights, lost))
        return visits[: self.grid.size].astype(float), excess[: self.grid.size].astype(float)

    def best_observed(self, actions: Ints) -> Ints | None:
        """Where a policy sees less than the state: the best table of its own, given the model's best."""
        return None


def chances(policy: Policy, observations: Floats, stochastic: bool) -> Floats:
    return policy.probabilities(observations) if stochastic else Policy.probabilities(policy, observations)


def _average_over_cells(table: Floats, grid: Grid, points: Floats, policy: Policy, stochastic: bool) -> None:
    """Where the action changes within a cell, mix the actions by their shares of it."""
    place, axis = next((place, axis) for place, axis in enumerate(grid.axes) if axis.continuous)
    low = np.maximum(points[:, place] - axis.step / 2, axis.low)
    width = np.minimum(points[:, place] + axis.step / 2, axis.high) - low

    def at(rows: Ints, shares: Floats) -> Floats:
        probes = np.repeat(points[rows], len(shares), axis=0)
        probes[:, place] = (low[rows, None] + width[rows, None] * shares).ravel()
        return chances(policy, probes, stochastic).reshape(len(rows), len(shares), -1)

    ends = at(np.arange(len(points)), np.array([1e-3, 1 - 1e-3]))
    changing = np.flatnonzero((abs(ends - table[:, None]) > 0.02).any(axis=(1, 2)))
    if len(changing):
        parts = int(np.clip(10**6 // len(changing), 8, 256))
        table[changing] = at(changing, (np.arange(parts) + 0.5) / parts).mean(axis=1)
