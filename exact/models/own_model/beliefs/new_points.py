"""The beliefs at which the lower bound's interpolation loses most."""

import numpy as np
from scipy import sparse

from wearlab.core.arrays import Floats
from wearlab.exact.models.own_model.beliefs.groups import Groups, digest
from wearlab.exact.models.own_model.beliefs.lower_bound import LowerBound
from wearlab.exact.models.own_model.beliefs.outcomes import Points, Start
from wearlab.exact.models.own_model.beliefs.paths import drawn_starts, walk
from wearlab.exact.models.own_model.beliefs.vectors import Vectors
from wearlab.exact.models.own_model.rules import certain

_LEAST_NEW = 64  # points that are wanted, however few there are
_SCOUTS, _LEAST_STEPS = 64, 64
_SCOUTED = 4  # beliefs that they try, for each point that there is
_SPREAD_SHARE = 0.2  # of the merit, which is for the width of a cell alone, as the vectors may be poor yet
_NEAR = 0.9  # with more weight on one point, a belief drifts too slowly to be followed step by step
_NEGLIGIBLE = 1e-9  # a chance in a new point; and a share of all merit


def _shares(amounts: Floats) -> Floats:
    amounts = np.maximum(amounts, 0)
    return np.asarray(amounts / (amounts.sum() or 1.0))


def _merits(
    points: Points, best: Vectors, reached: Points, flows: Floats, mixtures: sparse.csr_array
) -> Floats:
    """What interpolation loses at each belief, as far as the vectors tell, times how often it occurs."""
    flows = flows * (np.diff(mixtures.indptr) > 1)
    loss = best.at(reached) - mixtures @ best.at(points)
    spread = np.sqrt(reached.beliefs).sum(axis=1) - mixtures @ np.sqrt(points.beliefs).sum(axis=1)
    return _shares(flows * loss) + _SPREAD_SHARE * _shares(flows * spread)


def _further_on(points: Points, reached: Points, mixtures: sparse.csr_array) -> Points:
    """For those next to a point: the middle of the cell, in the direction in which they have left it."""
    nearest, weights = np.ravel(mixtures.argmax(axis=1)), mixtures.max(axis=1).toarray().ravel()
    places = np.flatnonzero((weights > _NEAR) & (weights < 1 - _NEGLIGIBLE))
    near = points.beliefs[nearest[places]]
    moved = (reached.beliefs[places] - near) / (2 * (1 - weights[places, None]))
    return Points(reached.groups[places], near + moved)


def new_points(
    points: Points, best: Vectors, reached: Points, flows: Floats, mixtures: sparse.csr_array, growth: float
) -> Points:
    """Of the beliefs that are `reached`, with these flows and as these mixtures of the points.

    A cell is a set of points that is mixed. Each of those that lose most gets the belief that does.
    `growth` is the number of those cells, as a share of the points.
    """
    merits = _merits(points, best, reached, flows, mixtures)
    order = np.argsort(-merits, kind="stable")[: int((merits > 0).sum())]
    cells = np.add.reduceat(digest(mixtures.indices), mixtures.indptr[:-1])[order]
    _, examples, numbers = np.unique(cells, return_index=True, return_inverse=True)
    totals = np.bincount(numbers, merits[order])
    count = min(max(int(growth * len(points)), _LEAST_NEW), int((totals > _NEGLIGIBLE).sum()))
    chosen = order[examples[np.argsort(-totals, kind="stable")[:count]]]
    if not len(chosen):
        return reached[chosen]
    new = reached[chosen] + _further_on(points, reached[chosen], mixtures[chosen])
    kept = np.where(new.beliefs > _NEGLIGIBLE, new.beliefs, 0.0)
    return Points(new.groups, kept / kept.sum(axis=1, keepdims=True))


class Scouts:
    """Paths of the true belief. The bound's own model jumps to its points, and so finds long ones late."""

    def __init__(self, groups: Groups) -> None:
        self._groups, self._start, self._rng = groups, Start.of(groups), np.random.default_rng(0)
        self._last = drawn_starts(self._start, _SCOUTS, self._rng)

    def beliefs(self, lower: LowerBound, vectors: Vectors) -> Points:
        """Every other one acts by the bound, and the rest by the vectors. Half go on from where they were."""

        def rule(points: Points) -> sparse.csr_array:
            actions = vectors.actions[vectors.least(points)]
            actions[::2] = lower.hopeful_actions(points[::2])
            return certain(actions, self._groups.action_count)

        first = self._last[_SCOUTS // 2 :] + drawn_starts(self._start, _SCOUTS // 2, self._rng)
        steps = max(_SCOUTED * len(lower.points) // _SCOUTS, _LEAST_STEPS)
        found = walk(self._groups, rule, first, self._start, steps, self._rng).points
        self._last = found[-_SCOUTS:]
        return found
