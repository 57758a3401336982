"""The cost of a policy of the belief, by a controller that follows it.

The controller's cost is exact, but its nodes only stand for the beliefs. Let a(n) be the costs to go from
node n, a row with one for each hidden value. After a step, let b be the true belief, m the node that stands
for it, and l the node to which the controller links. Then, over the policy's steps,

    the policy's cost = the controller's cost + the mean of b @ (a(m) - a(l)) per unit of time

That identity is exact, and the terms are small, so paths of the belief give their mean with little noise.

A round draws paths, adds nodes where those are far from any, scores the controller, and corrects its cost.
The **margin** is three standard errors with allowances for bias, and at least the change since the last
round. Nodes and paths double until it is small enough.

If what is hidden sets the controller's closed classes apart, it starts from where the beliefs end up after
`settling`, and not from the first beliefs.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from wearlab.core.arrays import Floats, Ints
from wearlab.core.errors import ConvergenceError, NoExactModelError
from wearlab.exact.models.own_model.beliefs.controllers import Controller, fits, too_large
from wearlab.exact.models.own_model.beliefs.groups import COST, DURATION, Groups
from wearlab.exact.models.own_model.beliefs.nodes import Choices, Nodes
from wearlab.exact.models.own_model.beliefs.outcomes import Outcomes, Start, entry_counts, weighted_sums
from wearlab.exact.models.own_model.beliefs.paths import RESTART, Paths, Rule, drawn_from, drawn_starts, walk
from wearlab.exact.models.own_model.beliefs.settling import Settled, affordable_copies, settle

_SEED = 2**62 + 1  # far from the seeds that users try
_SETTLED, _ROUGH = 4e-4, 1e-2  # the margin that is enough, as a share of the cost
_SETTLED_IF_LARGE, _LARGE = 8e-4, 15_000  # the same from so many states on, when a round takes long
_COPIES, _FIRST_STEPS, _FIRST_NODES = 512, 64, 512
_ROUNDS = 7  # the last has two million steps
_MOST_NUMBERS = 30_000_000  # in the beliefs of one round's paths
_BATCHES, _CANDIDATES = 4, 8  # in which a round's nodes are drawn; and the beliefs that are tried for each
_WARM_UP = 0.25  # of a path, which is left out: a switch that happens only once is no part of a rate
_STANDARD_ERRORS = 3  # in the margin
_OF_CORRECTION = 0.05  # also in the margin, as the paths begin only near their long-run law
_DRIFT = 5  # standard errors, by which the mean belief may change along the paths
_NO_DRIFT = 1e-9
# The first paths on which beliefs settle, and the steps for which one must be still. The second are rough.
_SETTLING, _SETTLING_ROUGHLY = (1024, 1024), (256, 64)
_LEAST_PATIENCE = 8  # of further paths, which wait twice as long as any of the first has paused
_MOST_SETTLING = 400_000  # paths, each of which needs a link
_UNSETTLED = 1e-3  # the chance of beliefs that still move, beyond which the error is unknown


@dataclass(frozen=True)
class Followed:
    controller: Controller
    totals: Floats  # of all that is counted
    margin: float  # of the cost; infinite if the paths have not settled


@dataclass(frozen=True)
class _Correction:
    moved: Floats  # by node and hidden value: the mass that the policy has there and the links have not
    cost: float
    standard_error: float
    between_classes: float  # by how much switches to nodes of another gain may move the cost


class _UnsettledError(Exception):
    """What is hidden sets a controller's closed classes apart, into these `parts`."""

    def __init__(self, parts: Ints) -> None:
        self.parts = parts


def _is_drifting(paths: Paths) -> bool:
    """Whether the mean belief still changes late in the paths, on its way to where there may be no nodes."""
    beliefs = paths.points.beliefs.reshape(-1, paths.copies, paths.points.beliefs.shape[1])
    change = beliefs[-1] - beliefs[len(beliefs) // 2]
    noise = change.std(axis=0) / math.sqrt(paths.copies)
    return bool((abs(change.mean(axis=0)) > _DRIFT * noise + _NO_DRIFT).any())


class _Follower:
    def __init__(self, groups: Groups, rule: Rule, settled: Settled | None = None) -> None:
        self._groups, self._rule, self._rng = groups, rule, np.random.default_rng(_SEED)
        self._start, self._is_settled = settled.start if settled else Start.of(groups), settled is not None
        first = Choices.of(self._start.points, rule(self._start.points))
        self._nodes = Nodes(first[np.unique(first.kinds, return_index=True)[1]] if settled else first)
        self._first, self.is_at_limit = drawn_starts(self._start, _COPIES, self._rng), False
        self._close(self._nodes.choices)

    def _add(self, new: Choices) -> None:
        self._nodes = Nodes(self._nodes.choices + new)
        own = self._nodes.choices
        if not fits(entry_counts(self._groups, own.points, own.actions).sum()):
            raise too_large(self._groups)

    def _close(self, new: Choices) -> None:
        """Add a node of each kind that the new nodes lead to, and so on until every outcome has one."""
        while len(new):
            outcomes = Outcomes.of(self._groups, new.points, new.actions)
            likeliest = np.argsort(-outcomes.chances, kind="stable")[: np.count_nonzero(outcomes.chances)]
            reached = outcomes.points[likeliest]
            new = self._nodes.missing(Choices.of(reached, self._rule(reached)))
            self._add(new)

    def _grow(self, met: Choices, chances: Floats, count: int) -> None:
        """Draw new nodes from those met, by their squared distance (Arthur and Vassilvitskii 2007)."""
        added = self._nodes.missing(met)
        self._add(added)
        for _ in range(_BATCHES):
            tried = self._rng.integers(len(met), size=count * _CANDIDATES // _BATCHES)
            weights = chances[tried] * self._nodes.nearest(met[tried])[0] ** 2
            if weights.any():
                new = met[self._rng.choice(tried, count // _BATCHES, p=weights / weights.sum())].distinct()
                self._add(new)
                added += new
        self._close(added)

    def _links(self, outcomes: Outcomes, may_draw: bool) -> sparse.csr_array:
        """The links from these outcomes, and then from the start's. An outcome that cannot occur has none."""
        occurs = np.append(outcomes.chances, self._start.chances) > 0
        reached = (outcomes.points + self._start.points)[np.flatnonzero(occurs)]
        chances = self._rule(reached)
        by_choice = self._nodes.links(Choices.of(reached, chances), may_draw or self._is_settled)
        links = weighted_sums(by_choice, chances.data, chances.indptr)
        firsts = links.indptr[np.append(0, np.cumsum(occurs))]
        return sparse.csr_array((links.data, links.indices, firsts), shape=(len(occurs), links.shape[1]))

    def _correction(
        self, paths: Paths, met: Choices, controller: Controller, outcomes: Outcomes, links: sparse.csr_array
    ) -> _Correction:
        groups, copies, nearest = self._groups, paths.copies, self._nodes.nearest(met)[1]
        entries = paths.chances.data, nearest, paths.chances.indptr
        standing = sparse.csr_array(entries, shape=(len(paths.points), len(controller.nodes)))
        first = int(_WARM_UP * len(paths.taken) / copies) * copies
        steps = first + np.flatnonzero(paths.branches[first:] != RESTART)
        linked = links[outcomes.firsts[nearest[paths.taken[steps]]] + paths.branches[steps]]
        switches, beliefs = standing[steps + copies] - linked, paths.points.beliefs[steps + copies]
        terms = np.einsum("sh,sh->s", switches @ controller.relative_values, beliefs)
        before = met[paths.taken[first:]]
        rows = groups.rows(before.points.groups, before.actions)
        durations = np.einsum("sh,sh->s", groups.amounts[rows, :, DURATION], before.points.beliefs)
        times = durations.reshape(-1, copies).sum(axis=0) / groups.criterion.time_covered
        if not times.any():  # the paths are too short to get past the steps that take no time
            return _Correction(np.zeros_like(controller.visits), 0.0, math.inf, 0.0)
        sums = np.bincount(steps % copies, terms, copies)
        cost = float(sums.sum() / times.sum())
        error = float((sums - cost * times).std() / times.mean()) / math.sqrt(copies)
        jumps = np.bincount(
            steps % copies, np.einsum("sh,sh->s", switches @ controller.gains, beliefs), copies
        )
        between = float(abs(jumps.mean()) + _STANDARD_ERRORS * jumps.std() / math.sqrt(copies))
        return _Correction(switches.T @ beliefs / times.sum(), cost, error, between)

    def round(self, number: int, is_rough: bool) -> Followed:
        groups, steps = self._groups, _FIRST_STEPS << number
        paths = walk(groups, self._rule, self._first, self._start, steps, self._rng)
        met = Choices.of(paths.points, paths.chances)
        self.is_at_limit = 2 * met.points.beliefs.size > _MOST_NUMBERS
        self._grow(met, paths.chances.data, _FIRST_NODES << max(number - 1, 0))
        nodes, actions = self._nodes.choices.points, self._nodes.choices.actions
        outcomes = Outcomes.of(groups, nodes, actions)
        links = self._links(outcomes, may_draw=len(met) > len(paths.points))
        controller = Controller(groups, nodes, actions, outcomes, self._start, links, nodes.beliefs > 0)
        if not self._is_settled and (parts := controller.hidden_parts()).any():
            raise _UnsettledError(parts)
        correction, visits = self._correction(paths, met, controller, outcomes, links), controller.visits
        self._first = drawn_from(nodes, visits.sum(axis=1), _COPIES, self._rng)
        totals = controller.totals(visits)
        cost = totals[COST] + correction.cost
        margin = _STANDARD_ERRORS * correction.standard_error + _OF_CORRECTION * abs(correction.cost)
        margin += correction.between_classes
        if is_rough:
            totals[COST] = cost
        else:
            totals = controller.totals(visits + controller.response(correction.moved))
            margin += float(abs(totals[COST] - cost))
        return Followed(controller, totals, math.inf if _is_drifting(paths) else margin)


def _followed(follower: _Follower, rounding: float, is_rough: bool) -> Followed:
    before = follower.round(0, is_rough)
    found = before if is_rough else replace(before, margin=math.inf)
    for number in range(1, _ROUNDS):
        share = _SETTLED if len(found.controller.amounts) < _LARGE else _SETTLED_IF_LARGE
        wanted = (_ROUGH if is_rough else share) * abs(found.totals[COST]) + rounding
        if found.margin <= wanted or follower.is_at_limit:
            break
        try:
            latest = follower.round(number, is_rough)
        except (NoExactModelError, ConvergenceError):
            break
        change = 0.0 if is_rough else float(abs(latest.totals[COST] - before.totals[COST]))
        found, before = replace(latest, margin=max(latest.margin, change)), latest
    return found


def _after_settling(groups: Groups, rule: Rule, parts: Ints, rounding: float, is_rough: bool) -> Followed:
    """If the first paths leave too much noise, as many are drawn as should be enough."""
    rng = np.random.default_rng(_SEED + 1)

    def followed(settled: Settled) -> tuple[Followed, float]:
        found = _followed(_Follower(groups, rule, settled), rounding, is_rough)
        gains = found.controller.first_gains
        noise = _STANDARD_ERRORS * settled.standard_error(gains)
        doubt = math.inf if settled.unsettled > _UNSETTLED else settled.unsettled * float(np.ptp(gains))
        return replace(found, margin=found.margin + noise + doubt), noise

    first = settle(groups, rule, parts, *(_SETTLING_ROUGHLY if is_rough else _SETTLING), rng)
    found, noise = followed(first)
    wanted = _SETTLED * abs(found.totals[COST]) + rounding
    if is_rough or noise <= wanted or math.isinf(found.margin):
        return found
    patience = max(2 * first.longest_pause, _LEAST_PATIENCE)
    enough = len(first.ratios) * (noise / wanted) ** 2 if wanted else math.inf
    copies = int(min(2 * enough, _MOST_SETTLING, affordable_copies(first, patience)))
    if copies <= len(first.ratios):
        return found
    return followed(settle(groups, rule, parts, copies, patience, rng))[0]


def follow(groups: Groups, rule: Rule, rounding: float, is_rough: bool = False) -> Followed:
    """Score a rule, in rounds until its cost settles or a limit is met. If rough, correct only the cost."""
    try:
        return _followed(_Follower(groups, rule), rounding, is_rough)
    except _UnsettledError as unsettled:
        parts = unsettled.parts
    return _after_settling(groups, rule, parts, rounding, is_rough)
