"""The cheapest policy on a grid that meets a requirement on one metric."""

import math
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from wearlab.core import progress
from wearlab.core.policies.mixed import MixedPolicy
from wearlab.core.policies.policy import Policy, TablePolicy
from wearlab.core.requirements import Requirement
from wearlab.exact import consistency
from wearlab.exact.decision_process import PROVED
from wearlab.exact.forms.prices import priced
from wearlab.exact.grids import error as grid_error
from wearlab.exact.grids import mixing, optimum
from wearlab.exact.grids.discretisation import FASTEST, Discretisation
from wearlab.exact.grids.error import Refinement
from wearlab.exact.grids.levels import Levels
from wearlab.exact.grids.multipliers import Bracket, Candidate, MultiplierSearch
from wearlab.exact.interface import Problem, Score, Shortfall
from wearlab.exact.results import Solution, level_of
from wearlab.systems.bounds import widening
from wearlab.systems.bounds.interface import bounds_of
from wearlab.systems.scenario import Scenario

_SEARCH_SHARE, _SEARCH_STEPS = 0.7, 25  # of the work; and the solves that are usual
_DIGITS = 6  # of the best value that can be had
_NOTICEABLE = 1e-4  # of the cost: a distance from the bound that is worth a warning


@dataclass(frozen=True)
class _Found:
    search: MultiplierSearch
    candidate: Candidate
    multiplier: float
    refinement: Refinement


def _as_table(policy: Policy) -> TablePolicy:
    if isinstance(policy, MixedPolicy):
        return policy.likelier
    return TablePolicy(policy.space, policy.table(policy.space.grid))


def _nearest(search: MultiplierSearch, candidate: Candidate) -> Shortfall:
    """The value is rounded so that it can itself be required."""
    plant, wanted = search.plant, search.requirement
    rounding = Context(_DIGITS, ROUND_FLOOR if wanted.is_least else ROUND_CEILING)
    best = float(rounding.create_decimal(f"{candidate.metrics[wanted.metric]:.10g}"))
    who = "The search found no policy that has" if search.levels.at().searches else "No policy has"
    finding = (
        f"{who} {wanted}. The {'most' if wanted.is_least else 'least'} that can be had is {best:g}. "
        "Require that, or change the plant."
    )
    bounds = bounds_of(plant)
    given = {
        key: getattr(plant, key)
        for key in bounds.reached_by_optimum(candidate.metrics, True)
        if bounds.is_given(key)
    }
    remarks = [f"That policy reaches {widening.in_words(given)}."] * bool(given)
    return Shortfall(
        wanted.shortfall(candidate.metrics),
        candidate.metrics,
        " ".join([finding, *remarks, *plant.requirement_warnings(candidate.metrics)]),
    )


def _at_level(search: MultiplierSearch, free: Policy, thorough: bool) -> _Found | Shortfall:
    """The grid's error is that of the least charged cost, which also counts the error of the metric."""
    candidate, multiplier = search.candidate(free), 0.0
    with progress.stage(_SEARCH_SHARE, _SEARCH_STEPS):
        if search.meets(candidate):
            search.best_at(0.0, candidate)
        elif isinstance(first := search.first_bracket(candidate), Bracket):
            bracket = search.narrowed(first)
            candidate, multiplier = mixing.just_meeting(search, bracket), bracket.multiplier
        else:
            return _nearest(search, first)

    def charged_cost(level: int) -> float:
        if level == search.level:
            return candidate.charged_cost(multiplier)
        return MultiplierSearch(search.levels, search.requirement, level, FASTEST).least(
            multiplier, candidate
        )[1]

    refinement = grid_error.refine(search.levels, charged_cost, search.level, thorough)
    return _Found(search, candidate, multiplier, refinement)


def _doubts(grid: Discretisation, cost: float, bound: float) -> list[str]:
    if grid.searches or cost - bound <= _NOTICEABLE * abs(cost):
        return []
    return [
        f"No policy of the state was found that meets the requirement at the bound, {bound:.7g}. That "
        "may take a finer grid, or one choice at the start between two ways of running the plant for good."
    ]


def _solution(problem: Problem[Scenario], free: Solution, found: _Found) -> Solution:
    plant, search, candidate = problem.plant, found.search, found.candidate
    grid, score = search.levels.at(), Score.of(plant, candidate.totals, search.level)
    allowed = PROVED * search.scale(candidate) + grid.rounding
    if not grid.searches:
        consistency.not_below(candidate.charged_cost(found.multiplier), search.bound, allowed)
    bound = min(search.bound, score.cost)
    certified = score.cost - bound <= allowed
    table, price = _as_table(candidate.policy), found.multiplier * candidate.totals[search.requirement.bottom]
    description = priced(problem.describe(table), search.requirement, price, candidate.policy)
    warnings = _doubts(grid, score.cost, bound)
    warnings += grid_error.warnings(plant, replace(found.refinement, level=search.level), "the optimal")
    warnings += problem.trap_warnings(candidate.policy, score)
    if math.isnan(score.metrics[search.requirement.metric]):
        warnings.append(f"Under this policy {search.requirement.metric} is 0 / 0. Require a rate instead.")
    return replace(
        free,
        cost=score.cost,
        bound=bound,
        policy=candidate.policy,
        metrics=score.metrics,
        components=score.components,
        certified=certified,
        iterations=free.iterations + search.iterations,
        warnings=warnings,
        states=problem.states,
        grid_error=found.refinement.costs[search.level] - found.refinement.limit,
        _description=description,
        _level=search.level,
        _multiplier=found.multiplier,
        _search_notes=optimum.search_in_words(grid, score.cost, bound, certified),
    )


def cheapest_meeting(
    problem: Problem[Scenario], levels: Levels, requirement: Requirement, free: Solution, thorough: bool
) -> Solution | Shortfall:
    """The search begins at `free`, the optimum without the requirement."""
    start = bounds_of(levels.plant).carried(free.policy)
    found = _at_level(MultiplierSearch(levels, requirement, level_of(free), free.method), start, thorough)
    if isinstance(found, _Found) and found.refinement.level != found.search.level:
        found = _at_level(
            MultiplierSearch(levels, requirement, found.refinement.level, FASTEST), start, thorough
        )
    return _solution(problem, free, found) if isinstance(found, _Found) else found
