"""A cost to go over beliefs, as the least of some linear costs, and its point-based backup."""

from dataclasses import dataclass

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.core.least_vectors import least_vectors
from wearlab.exact.models.own_model.beliefs.groups import COST, DURATION, Groups
from wearlab.exact.models.own_model.beliefs.outcomes import Points, in_blocks


@dataclass(frozen=True, eq=False)
class Vectors:
    """Each is the cost of a plan from each hidden value, less the gain for the time that passes."""

    groups: Groups
    gain: float
    firsts: Ints  # by group, and one more: its first vector
    vectors: Floats
    actions: Ints  # the first of each plan

    @classmethod
    def at_points(
        cls, groups: Groups, gain: float, points: Points, vectors: Floats, actions: Ints
    ) -> "Vectors":
        """From a vector for each point. Only those that are least at some point are kept."""

        def of(kept: Ints) -> "Vectors":
            firsts = np.searchsorted(points.groups[kept], np.arange(len(groups.states) + 1))
            return cls(groups, gain, firsts, vectors[kept], actions[kept])

        order = np.argsort(points.groups, kind="stable")
        return of(order[np.unique(of(order).least(points))])

    def least(self, points: Points) -> Ints:
        return least_vectors(self.vectors, self.firsts, points.groups, points.beliefs)

    def at(self, points: Points) -> Floats:
        return np.asarray(np.einsum("ph,ph->p", self.vectors[self.least(points)], points.beliefs))

    def _plans(self, points: Points, action: int) -> Floats:
        """By point: the vector of this action, followed by the best plan after each outcome."""
        amounts = self.groups.amounts[self.groups.rows(points.groups, action)]
        plans = amounts[..., COST] - self.gain * amounts[..., DURATION]
        for places, outcomes in in_blocks(self.groups, points, np.full(len(points), action)):
            later = outcomes.matrix @ self.vectors[self.least(outcomes.points)].ravel()
            plans[places] += np.reshape(later, (len(places), -1))
        return np.asarray(plans)

    def q_values(self, points: Points) -> Floats:
        """By point and action."""
        actions = range(self.groups.action_count)
        return np.column_stack([(self._plans(points, each) * points.beliefs).sum(axis=1) for each in actions])

    def backed_up(self, points: Points) -> "Vectors":
        """The best plan at each point, one step longer (Pineau and others 2003)."""
        vectors, actions = np.empty_like(points.beliefs), np.empty(len(points), np.int64)
        least = np.full(len(points), np.inf)
        for action in range(self.groups.action_count):
            plans = self._plans(points, action)
            costs = (plans * points.beliefs).sum(axis=1)
            better = costs < least
            vectors[better], actions[better], least[better] = plans[better], action, costs[better]
        return self.at_points(self.groups, self.gain, points, vectors, actions)
