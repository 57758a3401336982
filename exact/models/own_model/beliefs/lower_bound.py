"""A proved lower bound, by interpolation between beliefs (Lovejoy 1991; Hauskrecht 2000).

Take N **points** b_1 ... b_N, which are beliefs, each within a group. They include the **corners**, at which
the hidden value is known. Write each next belief b' as a mixture of its group's points, sum of w_j(b') b_j,
and let it jump to one of them with its weight as the chance. With y for what is seen, that is a finite model:

    P(j | i, a) = sum over y of P(y | b_i, a) w_j(b' after b_i, a and y),   cost(i, a) = b_i @ cost(h, a)

Its matrix has the shape (N A, N), with the row i A + a. The points' optimal costs to go are their heights.

That model is the plant with one more signal, which tells the point. More information never costs more, so its
optimum bounds that of the plant, under either criterion. With only the corners it is the optimum with nothing
hidden. Any mixtures will do, and those with the greatest mean height give the best bound; see `envelope.py`.
"""

import numpy as np
from scipy import sparse

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.exact import policy_evaluation
from wearlab.exact.chains import Values, propagate
from wearlab.exact.componentwise import class_labels
from wearlab.exact.decision_process import PairWeights
from wearlab.exact.models.own_model.beliefs.envelope import Envelope
from wearlab.exact.models.own_model.beliefs.finite_models import FiniteModel
from wearlab.exact.models.own_model.beliefs.groups import COST, DURATION, Groups
from wearlab.exact.models.own_model.beliefs.outcomes import (
    Outcomes,
    Points,
    Start,
    expected_amounts,
    in_blocks,
)
from wearlab.exact.models.own_model.factored import RowPairs
from wearlab.exact.solvers import policy_iteration

_RARE = 1e-7  # an outcome with a smaller chance is left to the corners
_LONG_RUN = 1e6  # steps, for which a difference in gain counts beside the relative values
_FIRST_STEPS = 200  # the finite model jumps to its corners, and so ends far sooner than beliefs do
_MOST_SOLVES = 4  # for one set of points


def costs_to_go(values: Values, mean_duration: float) -> Floats:
    """The relative values, plus a long run of any excess in gain, so that all states can be compared."""
    return np.asarray(values.values + _LONG_RUN * mean_duration * (values.gain - np.min(values.gain)))


def _on_the_way(model: FiniteModel, rule: PairWeights) -> Floats:
    """The shares of the transient states in the first steps, if these decide between closed classes."""
    factors, visits = model.chain(rule).factors, np.zeros(model.states)
    if model.criterion.is_total or (labels := class_labels(factors)).max() == 0:
        return visits
    mass = model.start_chances
    for _ in range(_FIRST_STEPS):
        visits += mass * (labels < 0)
        mass = propagate(factors, mass)
    return np.asarray(visits / (visits.sum() or 1.0))


class LowerBound:
    """`actions` and `visits` are those of the finite model's optimum, by point.

    The visits include those `_on_the_way`, as points are tightened and added only where there are some.
    """

    def __init__(self, groups: Groups) -> None:
        self._groups = groups
        own, hidden = np.nonzero(groups.is_possible)
        self.points = Points(own, np.eye(groups.hidden_count)[hidden])
        self._values = Values(0.0, np.zeros(len(own)))
        self._envelope = Envelope(groups.is_possible, self.points, self._values.values)
        self._matrix = self._corner_rows(self.points)  # by point and action
        self._mean_duration = float(self._expected(DURATION).mean())
        self.cost = -np.inf
        self._solve(None)

    @property
    def entries(self) -> int:
        return int(self._matrix.nnz)

    def _expected(self, counted: int) -> Floats:
        return expected_amounts(self._groups, self.points, counted)

    def mixtures(self, outcomes: Outcomes | Start) -> sparse.csr_array:
        return self._envelope.mixtures(outcomes.points, outcomes.chances > _RARE)

    def mixtures_of(self, points: Points) -> sparse.csr_array:
        return self._envelope.mixtures(points, np.ones(len(points), dtype=bool))

    def hopeful_actions(self, points: Points) -> Ints:
        """At any beliefs: the actions that look best by the bound."""
        return np.asarray((self.mixtures_of(points) @ self._q).argmin(axis=1))

    def _rows(self, points: Points, actions: Ints, rare: float = _RARE) -> sparse.csr_array:
        blocks = [
            each.summed(self._envelope.mixtures(each.points, each.chances > rare))
            for _, each in in_blocks(self._groups, points, actions)
        ]
        return sparse.csr_array(sparse.vstack(blocks, "csr"))

    def _corner_rows(self, points: Points) -> sparse.csr_array:
        places, actions = np.divmod(
            np.arange(len(points) * self._groups.action_count), self._groups.action_count
        )
        return self._rows(points[places], actions, rare=np.inf)

    def _solve(self, first: Ints | None) -> None:
        start = Start.of(self._groups)
        model = FiniteModel(
            [self._matrix],
            RowPairs.one_each(self._expected(COST)),
            self._expected(DURATION).ravel(),
            start.chances @ self.mixtures(start),
            self._groups.criterion,
        )
        model.least_mean_duration = self._groups.least_mean_duration
        found = policy_iteration.solve(model, first)
        assert found.values
        rule = PairWeights.deterministic(found.actions)
        self.visits = policy_evaluation.frequencies(model, rule, found.values).by_state(len(self.points))
        self.visits += self.visits.sum() * _on_the_way(model, rule)
        self.cost, self.actions, self._values = max(self.cost, found.bound), found.actions, found.values
        self._envelope = Envelope(self._groups.is_possible, self.points, self._heights)
        self._q = self._net_costs() + (self._matrix @ self._heights).reshape(len(self.points), -1)

    def _net_costs(self) -> Floats:
        return np.asarray(self._expected(COST) - np.min(self._values.gain) * self._expected(DURATION))

    @property
    def _heights(self) -> Floats:
        return costs_to_go(self._values, self._mean_duration)

    def _tighten(self, is_tight: Array) -> Floats:
        """Mix anew the rows of each point's best action, until that is a tight one. Gives the action values.

        The other actions lose even with their looser rows, so most rows are never mixed.
        """
        heights, count = self._heights, self._groups.action_count
        net_costs = self._net_costs()
        q = net_costs + (self._matrix @ heights).reshape(-1, count)
        everywhere, sources, blocks = np.arange(len(q)), np.arange(q.size), [self._matrix]
        while len(places := np.flatnonzero(~is_tight[everywhere, q.argmin(axis=1)])):
            actions = q[places].argmin(axis=1)
            rows = self._rows(self.points[places], actions)
            q[places, actions], is_tight[places, actions] = net_costs[places, actions] + rows @ heights, True
            sources[places * count + actions] = sum(each.shape[0] for each in blocks) + np.arange(len(places))
            blocks.append(rows)
        self._matrix = sparse.csr_array(sparse.vstack(blocks, "csr"))[sources]
        return np.asarray(q)

    def add(self, new: Points) -> None:
        """Raise the bound with these further points."""
        old, count = len(self.points), self._groups.action_count
        self._matrix = sparse.csr_array(sparse.vstack([self._matrix, self._corner_rows(new)], "csr"))
        self.points += new
        is_old = np.arange(len(self.points)) < old
        q = self._tighten(np.repeat(is_old[:, None], count, axis=1))
        self._values = Values(float(np.min(self._values.gain)), np.append(self._heights, q[old:].min(axis=1)))
        self._matrix.resize((q.size, len(self.points)))
        self._envelope = Envelope(self._groups.is_possible, self.points, self._heights)
        is_tight = np.zeros(q.shape, dtype=bool)
        for _ in range(_MOST_SOLVES):
            self._solve(self._tighten(is_tight).argmin(axis=1).astype(np.int16))
            if is_tight[np.arange(len(q)), self.actions][self.visits > 0].all():
                break
