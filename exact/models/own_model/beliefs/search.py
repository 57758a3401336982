"""The best policy over beliefs: points are added until its cost meets the lower bound, or time is up.

The lower bound's optimum is also a controller, which draws its next node by the mixtures' weights. Its cost
is an upper bound, and its costs to go are a first set of vectors, which point-based backups improve. The
policy takes the action of the vector that is least at the belief.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from wearlab.core import progress
from wearlab.core.errors import ConvergenceError
from wearlab.exact.interface import Totals
from wearlab.exact.models.own_model.beliefs.controllers import Controller, check_size, fits
from wearlab.exact.models.own_model.beliefs.groups import Groups
from wearlab.exact.models.own_model.beliefs.lower_bound import LowerBound
from wearlab.exact.models.own_model.beliefs.new_points import Scouts, new_points
from wearlab.exact.models.own_model.beliefs.outcomes import Outcomes, Start, entry_counts
from wearlab.exact.models.own_model.beliefs.vectors import Vectors

CERTIFIED = 1e-3  # how near the bound a certified cost is, and how well a cost is known without a warning
MARGIN = "cost margin"  # in a policy's totals: by how much the cost may be off, in either direction
# The policy is scored once the controller is this near the bound, as it loses about a third as much.
_WORTH_SCORING = 2.5e-3
_AGAIN = 1e-3  # the same for a second time; until then the bound may rise to meet the first
_WHILE_QUICK, _FEW_POINTS = 1e-4, 2000  # the same with up to so many points, when rounds are quick
_NEXT_ROUND = 2.5  # times as long as the last, as a rule
_BACKUPS = 2  # more gained nothing that could be measured
# New points, as shares of all: from a step of the bound's model, and from the scouts.
_FROM_BOUND, _FROM_SCOUTS = 0.4, 0.3


@dataclass(frozen=True)
class Found:
    vectors: Vectors
    totals: Totals
    bound: float
    rounds: int
    is_out_of_time: bool = False


class _Search:
    """`upper` is the cost of the best controller so far."""

    def __init__(self, groups: Groups, totals_of: Callable[[Vectors], Totals], rounding: float) -> None:
        self._groups, self._totals_of, self._rounding = groups, totals_of, rounding
        self.lower, self._scouts = LowerBound(groups), Scouts(groups)
        self.upper, self.rounds = math.inf, 0
        self._take_stock()

    def _take_stock(self) -> None:
        """Make the controller of the present points, and choose the next ones."""
        groups, lower, points = self._groups, self.lower, self.lower.points
        outcomes, start = Outcomes.of(groups, points, lower.actions), Start.of(groups)
        links = sparse.csr_array(sparse.vstack([lower.mixtures(outcomes), lower.mixtures(start)], "csr"))
        is_possible = groups.is_possible[points.groups]
        controller = Controller(groups, points, lower.actions, outcomes, start, links, is_possible)
        vectors = Vectors.at_points(groups, controller.least_gain, points, controller.vectors, lower.actions)
        if controller.cost <= self.upper:
            self.upper, self._vectors = controller.cost, vectors
        flows = np.append(lower.visits[outcomes.origins] * outcomes.chances, start.chances)
        scouted = self._scouts.beliefs(lower, vectors)
        self._new = new_points(points, vectors, outcomes.points + start.points, flows, links, _FROM_BOUND)
        self._new += new_points(
            points, vectors, scouted, np.ones(len(scouted)), lower.mixtures_of(scouted), _FROM_SCOUTS
        )
        self.rounds += 1

    @property
    def can_grow(self) -> bool:
        lower = self.lower
        entries = max(int(entry_counts(self._groups, lower.points, lower.actions).sum()), lower.entries)
        return len(self._new) > 0 and fits(entries * (1 + len(self._new) / len(lower.points)))

    def grow(self) -> None:
        self.lower.add(self._new)
        self._take_stock()

    def is_within(self, share: float, cost: float) -> bool:
        return cost - self.lower.cost <= share * abs(cost) + self._rounding

    def found(self) -> Found:
        """A backup at the points alone can lose what the policy needs between them. It is then undone."""
        vectors = self._vectors
        for _ in range(_BACKUPS):
            vectors = vectors.backed_up(self.lower.points)
        tried = [(vectors, totals := self._totals_of(vectors))]
        if totals["cost"] - np.nan_to_num(totals[MARGIN], posinf=0.0) > self.upper + self._rounding:
            tried.append((self._vectors, self._totals_of(self._vectors)))
        return Found(*min(tried, key=lambda each: each[1]["cost"]), self.lower.cost, self.rounds)


def search(groups: Groups, seconds: float, rounding: float, totals_of: Callable[[Vectors], Totals]) -> Found:
    """It begins no round that would end after so many seconds. `totals_of` scores the policy of vectors."""
    began, taken, scored = time.monotonic(), 0.0, None
    check_size(groups)
    own = _Search(groups, totals_of, rounding)
    while own.can_grow:
        near = _WORTH_SCORING if len(own.lower.points) > _FEW_POINTS else _WHILE_QUICK
        if own.is_within(min(near, _AGAIN) if scored else near, own.upper):
            scored = own.found()
        if scored and own.is_within(CERTIFIED, scored.totals["cost"]):
            return replace(scored, bound=own.lower.cost, rounds=own.rounds)
        now = time.monotonic()
        progress.reach(min((now - began) / seconds, 1.0))
        if now + _NEXT_ROUND * taken > began + seconds:
            return replace(
                scored if scored and scored.rounds == own.rounds else own.found(), is_out_of_time=True
            )
        try:
            own.grow()
        except ConvergenceError:  # what has been proved so far stands
            break
        taken = time.monotonic() - now
    return own.found()
