"""The best policy over beliefs: points are added until its cost meets the lower bound, or time is up.

The lower bound's optimum is also a controller, which draws its next node by the mixtures' weights. Its cost
is an upper bound, and its costs to go are a first set of vectors, which point-based backups improve. The
policy takes the action of the vector that is least at the belief.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from wearlab.core import progress
from wearlab.core.errors import ConvergenceError
from wearlab.exact.discretisation import MARGIN, Totals
from wearlab.exact.models.own_model.beliefs.controllers import Controller, check_size, fits
from wearlab.exact.models.own_model.beliefs.groups import Groups
from wearlab.exact.models.own_model.beliefs.lower_bound import LowerBound
from wearlab.exact.models.own_model.beliefs.new_points import new_points
from wearlab.exact.models.own_model.beliefs.outcomes import Outcomes, Points, entry_counts
from wearlab.exact.models.own_model.beliefs.vectors import Vectors
from wearlab.exact.over_beliefs import CERTIFIED

# The policy is scored once the controller is this near the bound, as it loses about a third as much.
_WORTH_SCORING = 2.5e-3
_WHILE_QUICK, _FEW_POINTS = (
    1e-4,
    2000,
)  # the same with up to so many points, when a round takes under a second
_NEXT_ROUND = 2.4  # times as long as the last, as a rule
_BACKUPS = 2  # more gained nothing that could be measured


@dataclass(frozen=True)
class _Round:
    cost: float  # of its controller
    vectors: Vectors
    new: Points


@dataclass(frozen=True)
class Found:
    vectors: Vectors
    totals: Totals
    bound: float
    rounds: int
    is_out_of_time: bool


def _round(groups: Groups, lower: LowerBound) -> _Round:
    points, actions = lower.points, lower.actions
    outcomes, start = Outcomes.of(groups, points, actions), Outcomes.of_start(groups)
    links = sparse.csr_array(sparse.vstack([lower.mixtures(outcomes), lower.mixtures(start)], "csr"))
    controller = Controller(groups, points, actions, outcomes, links, groups.is_possible[points.groups])
    vectors = Vectors.at_points(groups, controller.least_gain, points, controller.vectors, actions)
    flows = np.append(lower.visits[outcomes.origins] * outcomes.chances, start.chances)
    new = new_points(points, vectors, outcomes.points + start.points, flows, links)
    return _Round(controller.cost, vectors, new)


def _has_room(groups: Groups, lower: LowerBound, new: Points) -> bool:
    entries = max(int(entry_counts(groups, lower.points, lower.actions).sum()), lower.entries)
    return fits(entries * (1 + len(new) / len(lower.points)))


def search(groups: Groups, seconds: float, rounding: float, totals_of: Callable[[Vectors], Totals]) -> Found:
    """It begins no round that would end after so many seconds. `totals_of` scores the policy of vectors."""
    began = time.monotonic()
    check_size(groups)
    lower = LowerBound(groups)
    best = latest = _round(groups, lower)
    rounds, taken = 1, 0.0

    def is_within(share: float, cost: float) -> bool:
        return cost - lower.cost <= share * abs(cost) + rounding

    def found(is_out_of_time: bool = False) -> Found:
        vectors = best.vectors
        for _ in range(_BACKUPS):
            vectors = vectors.backed_up(lower.points)
        # A backup at the points alone can lose what the policy needs between them.
        totals = totals_of(vectors)
        if totals["cost"] - totals[MARGIN] > best.cost + rounding:
            plain = totals_of(best.vectors)
            vectors, totals = (best.vectors, plain) if plain["cost"] < totals["cost"] else (vectors, totals)
        return Found(vectors, totals, lower.cost, rounds, is_out_of_time)

    while len(latest.new) and _has_room(groups, lower, latest.new):
        near = _WORTH_SCORING if len(lower.points) > _FEW_POINTS else _WHILE_QUICK
        if is_within(near, best.cost) and is_within(CERTIFIED, (scored := found()).totals["cost"]):
            return scored
        now = time.monotonic()
        progress.reach(min((now - began) / seconds, 1.0))
        if now + _NEXT_ROUND * taken > began + seconds:
            return found(is_out_of_time=True)
        try:
            lower.add(latest.new)
            latest = _round(groups, lower)
        except ConvergenceError:  # what has been proved so far stands
            break
        best = min(latest, best, key=lambda each: each.cost)
        rounds, taken = rounds + 1, time.monotonic() - now
    return found()
