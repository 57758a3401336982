"""Where a policy's beliefs end up, if something hidden never changes, such as an unknown rate of demand.

The hidden values then fall into *parts*, and the belief in each part converges: to 0 or 1 if the policy goes
on learning, or to anything if it comes to take only actions that teach nothing. The long-run cost depends on
the law of that limit. A controller cannot give it, since its few nodes would forget a certainty, or be
trapped in a false one. So paths of the true belief are drawn from the start until they have settled, and a
controller takes over from there.

Two things remove most of the paths' noise. They are drawn as if all parts were equally likely, and weighted
by the likelihood ratio, so that a rare part is not missed. And the changes in the belief that could not be
foreseen have a mean of zero, so their sums serve as control variates. If every path learns the truth, each
part thus gets exactly its prior chance.
"""

import math
from dataclasses import dataclass

import numpy as np

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.compiling import compiled
from wearlab.core.steps.hidden.moves import Branches
from wearlab.exact.models.own_model.beliefs.groups import COST, Groups
from wearlab.exact.models.own_model.beliefs.outcomes import ALL_BUT_RULED_OUT, Points, Start, as_beliefs
from wearlab.exact.models.own_model.beliefs.paths import Rule, drawn_branches, drawn_entries, weights_after
from wearlab.exact.pairs import ordinary_size

_REFUTED = 1e-6  # a part whose chance falls below this is given up; or below less, where a cost is huge
_STILL = 1e-9  # a relative change in a part's chance that is only rounding
_MOST_STEPS = 60_000  # enough to tell a failure rate of 1 in 1,000 steps from one of 1 in 10,000
_MOST_WORK = 60_000_000  # steps of all paths: some ten seconds
_NO_VARIANCE = 1e-12  # of a control variate


@dataclass(frozen=True)
class Settled:
    """By path: its last belief, its likelihood ratio, its control variates, and its first belief's number."""

    points: Points
    ratios: Floats
    controls: Floats
    strata: Ints
    unsettled: float  # the chance of the paths whose beliefs still moved at the end
    longest_pause: int  # in steps, after which a belief has moved again
    steps: float  # of a path in the mean, without its last pause

    def _fitted(self, covariances: Floats) -> Floats:
        """By path: the fit of a regression on the controls, given its covariances with them."""
        centred = self.controls - self.controls.mean(axis=0)
        spread = centred.T @ centred / len(centred) + _NO_VARIANCE * np.eye(centred.shape[1])
        return np.asarray(centred @ np.linalg.solve(spread, covariances))

    @property
    def start(self) -> Start:
        """With the weights under which the controls have a mean of zero."""
        weights = self.ratios * np.maximum(1 - self._fitted(self.controls.mean(axis=0)), 0)
        return Start(self.points, weights / weights.sum())

    def standard_error(self, costs: Floats) -> float:
        """Of the mean of these costs, by path, under those weights."""
        terms = self.ratios * (costs - self.start.chances @ costs)
        terms -= self._fitted((terms - terms.mean()) @ self.controls / len(terms))
        terms -= (np.bincount(self.strata, terms) / np.bincount(self.strata))[self.strata]
        return float(terms.std()) / math.sqrt(len(terms))


@compiled()
def _foresee(branches: Branches, rows: Ints, beliefs: Floats, parts: Ints, expected: Floats) -> None:
    """Adds the chance of each part after the step, before its outcome is seen."""
    for copy in range(len(rows)):
        first, end = branches.first_branches[rows[copy]], branches.first_branches[rows[copy] + 1]
        for entry in range(branches.first_entries[first], branches.first_entries[end]):
            chance = beliefs[copy, branches.sources[entry]] * branches.chances[entry]
            expected[copy, parts[branches.arrivals[entry]]] += chance


def _never_left(groups: Groups, parts: Ints) -> Array:
    """By part: whether no action leads out of it."""
    branches = groups.branches
    steps = slice(branches.first_entries[branches.first_branches[-2]])  # the start's entries come last
    before, after = parts[branches.sources[steps]], parts[branches.arrivals[steps]]
    return np.asarray(np.bincount(before[before != after], minlength=parts.max() + 1) == 0)


def _refuted(groups: Groups) -> float:
    costs = groups.amounts[..., COST]
    return _REFUTED * (ordinary_size(costs) or 1.0) / (float(abs(costs).max()) or 1.0)


def settle(
    groups: Groups, rule: Rule, parts: Ints, copies: int, patience: int, rng: np.random.Generator
) -> Settled:
    """`parts` numbers them by hidden value. A belief has settled once it is still for `patience` steps."""
    start, in_part = Start.of(groups), np.eye(parts.max() + 1)[parts]
    is_final, refuted = _never_left(groups, parts), _refuted(groups)
    counts = np.ceil(copies * start.chances).astype(np.int64)
    strata = np.repeat(np.arange(len(counts)), counts)
    places, beliefs = start.points.groups[strata], start.points.beliefs[strata]
    ratios = (start.chances / counts * len(strata))[strata]
    evened = as_beliefs(beliefs / np.maximum(beliefs @ in_part, ALL_BUT_RULED_OUT)[:, parts])
    controls, pauses = np.zeros((len(strata), len(is_final))), np.zeros(len(strata), np.int64)
    moving, longest_pause, work = np.arange(len(strata)), 0, 0
    for _ in range(_MOST_STEPS):
        if not len(moving) or (work := work + len(moving)) > _MOST_WORK:
            break
        own, even = beliefs[moving], evened[moving]
        chances = rule(Points(places[moving], own))
        rows = groups.rows(places[moving], chances.indices[drawn_entries(chances, rng)])
        drawn = np.maximum(drawn_branches(groups, rows, even, rng), groups.branches.first_branches[rows])
        weights, even_weights = weights_after(groups, drawn, own), weights_after(groups, drawn, even)
        ratios[moving] *= weights.sum(axis=1) / even_weights.sum(axis=1)
        places[moving], evened[moving] = groups.branches.targets[drawn], as_beliefs(even_weights)
        expected = np.zeros((len(moving), len(is_final)))
        _foresee(groups.branches, rows, even, parts, expected)
        controls[moving] += evened[moving] @ in_part - expected

        weights = as_beliefs(weights)
        before, after = own @ in_part, weights @ in_part
        has_moved = (abs(after - before) > _STILL * before + ALL_BUT_RULED_OUT).any(axis=1)
        is_refuted = (after < np.minimum(refuted, before * (1 - _STILL)))[:, parts]
        beliefs[moving] = as_beliefs(np.where(is_refuted, weights * ALL_BUT_RULED_OUT, weights))
        longest_pause = max(longest_pause, int(pauses[moving[has_moved]].max(initial=0)))
        pauses[moving] = np.where(has_moved, 0, pauses[moving] + 1)
        is_left = beliefs[moving] @ in_part > ALL_BUT_RULED_OUT
        is_known = (is_left.sum(axis=1) == 1) & is_final[is_left.argmax(axis=1)]
        moving = moving[~is_known & (pauses[moving] < patience)]
    unsettled = float(ratios[moving].sum() / ratios.sum())
    steps = float(work - pauses.sum()) / len(strata)
    return Settled(Points(places, beliefs), ratios, controls, strata, unsettled, longest_pause, steps)


def affordable_copies(settled: Settled, patience: int) -> int:
    """With paths like these, and a margin for chance."""
    return int(_MOST_WORK / 2 / (settled.steps + patience))
