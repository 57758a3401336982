"""A finite-state controller, and its exact cost (Hansen 1998).

Each of its N **nodes** has a group of visible states and an action. What is seen next is one of the node's
outcomes o, which has the matrix M_o(h, h') over the H hidden values. The controller then goes to node n' with
the chance L(o, n'), a **link**. With the hidden value, the node is the state of a Markov chain:

    P(n', h' | n, h) = sum over the outcomes o of n of M_o(h, h') L(o, n')

The chain is kept as those two sparse factors, on the pairs (n, h) that can occur. Its gains, costs to go and
visits are given as arrays of shape (N, H), so b @ vectors[n] is the cost of going on from n at the belief b.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.errors import NoExactModelError
from wearlab.exact import policy_evaluation
from wearlab.exact.chains import Values
from wearlab.exact.closed_classes import Passage
from wearlab.exact.componentwise import ComponentwiseChain, class_labels
from wearlab.exact.decision_process import PairWeights
from wearlab.exact.models.own_model.beliefs.finite_models import FiniteModel
from wearlab.exact.models.own_model.beliefs.groups import COST, DURATION, Groups
from wearlab.exact.models.own_model.beliefs.lower_bound import costs_to_go
from wearlab.exact.models.own_model.beliefs.outcomes import Outcomes, Points, Start
from wearlab.exact.models.own_model.factored import RowPairs

_MOST_ENTRIES = 25_000_000  # of a controller's outcomes, or of the lower bound's matrix: about 2 GB


def fits(entries: float) -> bool:
    return entries <= _MOST_ENTRIES


def too_large(groups: Groups) -> NoExactModelError:
    return NoExactModelError(
        f"The model is too large to solve over beliefs, with {groups.hidden_count} hidden values and "
        f"{len(groups.states):,} visible states that matter. Give its fields smaller ranges, or use "
        "simulation."
    )


def check_size(groups: Groups) -> None:
    """Refuse a model if even a search's first controller, with a node for each corner, is too large."""
    by_row = np.diff(groups.branches.first_entries[groups.branches.first_branches])[:-1]
    if not fits(by_row.reshape(len(groups.states), -1).max(axis=1) @ groups.is_possible.sum(axis=1)):
        raise too_large(groups)


class Controller:
    """`links` has a row for each of the nodes' `outcomes`, and then for each of the start's.

    `is_possible` says which hidden values can occur at each node.
    """

    def __init__(
        self,
        groups: Groups,
        nodes: Points,
        actions: Ints,
        outcomes: Outcomes,
        start: Start,
        links: sparse.csr_array,
        is_possible: Array,
    ) -> None:
        self.nodes, self.actions, self._groups = nodes, actions, groups
        self._is_possible, self._start, self._first_links = is_possible, start, links[len(outcomes.origins) :]
        first = self._first_links.T @ (start.chances[:, None] * start.points.beliefs)
        self.amounts = groups.amounts[groups.rows(nodes.groups, actions)][self._is_possible]
        self._model = FiniteModel(
            self._factors(outcomes, links),
            RowPairs.one_each(self.amounts[:, [COST]]),
            self.amounts[:, DURATION].copy(),
            first[self._is_possible],
            groups.criterion,
        )
        self._rule = PairWeights.deterministic(np.zeros(self._model.states, np.int16))

    def _factors(self, outcomes: Outcomes, links: sparse.csr_array) -> list[sparse.csr_array]:
        """The chain's two matrices: from (n, h) to (o, h'), and from there to (n', h')."""
        size, moves = self._groups.hidden_count, outcomes.matrix
        states, occurs = np.cumsum(self._is_possible) - 1, self._is_possible.ravel()[moves.row]
        before, after, chances = moves.row[occurs], moves.col[occurs], moves.data[occurs]
        is_used = np.bincount(after, minlength=moves.shape[1]) > 0
        used, hidden = np.divmod(np.flatnonzero(is_used), size)
        places = states[before], (np.cumsum(is_used) - 1)[after]
        moving = sparse.csr_array((chances, places), shape=(len(self.amounts), len(used)))
        rows = links[used]
        following = states[rows.indices * size + np.repeat(hidden, np.diff(rows.indptr))]
        return [moving, sparse.csr_array((rows.data, following, rows.indptr), shape=moving.shape[::-1])]

    def _by_node(self, by_state: Floats) -> Floats:
        table = np.zeros(self._is_possible.shape)
        table[self._is_possible] = by_state
        return table

    @cached_property
    def _classes(self) -> Ints:
        """By state: its closed class, or -1. Under discounting they do not matter."""
        if self._groups.criterion.is_total:
            return np.zeros(self._model.states, np.int64)
        return class_labels(self._model.chain(self._rule).factors)

    @cached_property
    def _componentwise(self) -> ComponentwiseChain | None:
        """A more careful solver, if there are several closed classes or a huge cost."""
        if self._classes.max() > 0 or self._model.pairs.has_huge_cost:
            return policy_evaluation.componentwise_chain(self._model, self._rule)[0]
        return None

    def hidden_parts(self) -> Ints:
        """By hidden value, a number that those share which occur in one closed class.

        All have the same, unless what is hidden sets some of the classes apart.
        """
        is_recurrent, size = self._classes >= 0, self._groups.hidden_count
        hidden = np.nonzero(self._is_possible)[1][is_recurrent]
        occurs = sparse.csr_array(
            (np.ones(len(hidden)), (self._classes[is_recurrent], hidden)), (self._classes.max() + 1, size)
        )
        parts: Ints = csgraph.connected_components(occurs.T @ occurs)[1].astype(np.int64)
        return parts if np.ptp(parts[hidden]) else np.zeros_like(parts)

    @cached_property
    def _values(self) -> Values:
        if self._componentwise:
            return self._componentwise.values(self.amounts[:, COST])
        return policy_evaluation.values(self._model, self._rule)

    @cached_property
    def gains(self) -> Floats:
        """By node and hidden value."""
        return self._by_node(np.broadcast_to(self._values.gain, self._model.states))

    @property
    def first_gains(self) -> Floats:
        """The long-run cost from each of the start's beliefs."""
        return np.asarray(((self._first_links @ self.gains) * self._start.points.beliefs).sum(axis=1))

    @cached_property
    def cost(self) -> float:
        counted = self._values.values if self._groups.criterion.is_total else self._values.gain
        return float(np.sum(self._model.start_chances * counted))

    @property
    def least_gain(self) -> float:
        return float(np.min(self._values.gain))

    @cached_property
    def vectors(self) -> Floats:
        """By node and hidden value: the cost to go."""
        return self._by_node(costs_to_go(self._values, self._model.mean_duration))

    @cached_property
    def relative_values(self) -> Floats:
        """As `vectors`, but with nothing added for a difference in gain."""
        return self._by_node(self._values.values)

    @cached_property
    def visits(self) -> Floats:
        """By node and hidden value."""
        if self._componentwise:
            return self._by_node(self._componentwise.visits(self._model.start_chances, self.amounts[:, COST]))
        visited = policy_evaluation.frequencies(self._model, self._rule, self._values)
        return self._by_node(visited.by_state(self._model.states))

    def response(self, added: Floats) -> Floats:
        """The change in the visits, if this mass were moved between nodes besides."""
        if self._componentwise:
            return self._by_node(self._componentwise.response(added[self._is_possible]))
        visits = self.visits[self._is_possible]
        return self._by_node(self._model.response(self._rule, added[self._is_possible], visits))

    def totals(self, visits: Floats) -> Floats:
        """The duration, cost and tallies. Visits with a `response` may be negative, but no count then is."""
        totals = visits[self._is_possible] @ self.amounts
        return np.asarray(np.where(self.amounts.min(axis=0) >= 0, np.maximum(totals, 0), totals))

    def passage(self) -> Passage | None:
        return self._model.passage(self._rule)
