"""Paths of the belief under a policy. They draw what is seen, and never a hidden value."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from wearlab.core.arrays import Floats, Ints
from wearlab.core.compiling import compiled, loop
from wearlab.core.steps.hidden.moves import Branches
from wearlab.exact.models.own_model.beliefs.groups import Groups
from wearlab.exact.models.own_model.beliefs.outcomes import Points, Start, as_beliefs

Rule = Callable[[Points], sparse.csr_array]  # the chance of each joint action, by point
RESTART = -1


@dataclass(frozen=True)
class Paths:
    """All arrays are by step and then copy, flat. `points` and `chances` have one step more."""

    copies: int
    points: Points
    chances: sparse.csr_array  # of the actions
    taken: Ints  # the entry of `chances` that was drawn
    branches: Ints  # within the row; or `RESTART`, with the chance that discounting takes


@loop
def _drawn_branch(branches: Branches, row: int, belief: Floats, uniform: float) -> int:
    for branch in range(branches.first_branches[row], branches.first_branches[row + 1]):
        for entry in range(branches.first_entries[branch], branches.first_entries[branch + 1]):
            uniform -= belief[branches.sources[entry]] * branches.chances[entry]
        if uniform < 0:
            return branch
    return RESTART


@compiled()
def _draw(branches: Branches, rows: Ints, beliefs: Floats, uniforms: Floats, drawn: Ints) -> None:
    for copy in range(len(rows)):
        drawn[copy] = _drawn_branch(branches, rows[copy], beliefs[copy], uniforms[copy])


@compiled()
def _move(branches: Branches, drawn: Ints, beliefs: Floats, after: Floats) -> None:
    for copy in range(len(drawn)):
        branch = drawn[copy]
        if branch != RESTART:
            for entry in range(branches.first_entries[branch], branches.first_entries[branch + 1]):
                weight = beliefs[copy, branches.sources[entry]] * branches.chances[entry]
                after[copy, branches.arrivals[entry]] += weight


def drawn_branches(groups: Groups, rows: Ints, beliefs: Floats, rng: np.random.Generator) -> Ints:
    """One of each row, or `RESTART`."""
    drawn = np.empty(len(rows), np.int64)
    _draw(groups.branches, rows, beliefs, rng.random(len(rows)), drawn)
    return drawn


def weights_after(groups: Groups, drawn: Ints, beliefs: Floats) -> Floats:
    """The next beliefs, times the chances of these branches."""
    weights = np.zeros_like(beliefs)
    _move(groups.branches, drawn, beliefs, weights)
    return weights


def drawn_entries(chances: sparse.csr_array, rng: np.random.Generator) -> Ints:
    """One in each row."""
    if chances.nnz == chances.shape[0]:
        return np.arange(chances.nnz)
    sums = np.append(0, np.cumsum(chances.data))
    low, high = sums[chances.indptr[:-1]], sums[chances.indptr[1:]]
    found = np.searchsorted(sums, low + rng.random(len(low)) * (high - low), side="right") - 1
    return np.asarray(np.minimum(found, chances.indptr[1:] - 1))


def drawn_from(points: Points, weights: Floats, count: int, rng: np.random.Generator) -> Points:
    return points[rng.choice(len(points), count, p=weights / weights.sum())]


def drawn_starts(start: Start, count: int, rng: np.random.Generator) -> Points:
    return drawn_from(start.points, start.chances, count, rng)


def walk(
    groups: Groups,
    rule: Rule,
    first: Points,
    start: Start,
    steps: int,
    rng: np.random.Generator,
) -> Paths:
    """A path from each of the `first` points. One that restarts does so from the outcomes of the `start`."""
    points, chances, taken, within, entries = [first], [rule(first)], [], [], 0
    for _ in range(steps):
        now, entry = points[-1], drawn_entries(chances[-1], rng)
        rows = groups.rows(now.groups, chances[-1].indices[entry])
        drawn = drawn_branches(groups, rows, now.beliefs, rng)
        weights = weights_after(groups, drawn, now.beliefs)
        targets, restarts = groups.branches.targets[drawn], drawn == RESTART
        if restarts.any():
            fresh = drawn_starts(start, int(restarts.sum()), rng)
            targets[restarts], weights[restarts] = fresh.groups, fresh.beliefs
        taken.append(entries + entry)
        within.append(np.where(restarts, RESTART, drawn - groups.branches.first_branches[rows]))
        entries += chances[-1].nnz
        points.append(Points(targets, as_beliefs(weights)))
        chances.append(rule(points[-1]))
    whole = Points(
        np.concatenate([each.groups for each in points]), np.vstack([each.beliefs for each in points])
    )
    stacked = sparse.csr_array(sparse.vstack(chances, "csr"))
    return Paths(len(first), whole, stacked, np.concatenate(taken), np.concatenate(within))
