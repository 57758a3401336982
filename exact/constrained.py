"""The cheapest policy that meets a requirement on one metric."""

import math
import time
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from functools import lru_cache

from wearlab.core import learning, progress
from wearlab.core.blas_threads import one_blas_thread
from wearlab.core.errors import ImpossibleRequirementError
from wearlab.core.policies.mixed import MixedPolicy, differing_cells
from wearlab.core.policies.policy import Policy, TablePolicy
from wearlab.core.requirements import Requirement
from wearlab.exact import (
    consistency,
    forms,
    given_bounds,
    grid_error,
    mixing,
    optimum,
    over_beliefs,
    scoring,
    traps,
)
from wearlab.exact.discretisation import FASTEST, Discretisation
from wearlab.exact.forms.description import Description
from wearlab.exact.grid_error import Refinement
from wearlab.exact.model import PROVED
from wearlab.exact.multipliers import Bracket, Search, Trial
from wearlab.exact.results import Evaluation, Solution, level_of
from wearlab.systems.bounds import widening
from wearlab.systems.bounds.interface import bounds_of
from wearlab.systems.scenario import Scenario

_FREE_SHARE, _SEARCH_SHARE, _SEARCH_STEPS = 0.15, 0.7, 25  # of the work; and the solves that are usual
_DIGITS = 6  # of the best value that can be had
_NO_GAIN = 1e-9  # of a shortfall
_NOTICEABLE = 1e-4  # of the cost: a distance from the bound that is worth a warning


@dataclass(frozen=True)
class _Found:
    search: Search
    trial: Trial
    multiplier: float
    refinement: Refinement


def _as_table(policy: Policy) -> TablePolicy:
    if isinstance(policy, MixedPolicy):
        return policy.likelier
    return TablePolicy(policy.space, policy.table(policy.space.grid))


@dataclass(frozen=True)
class _Nearest:
    """Where no policy meets the requirement. Its `cost` is the shortfall of the one that comes nearest."""

    cost: float
    metrics: dict[str, float]
    finding: str


def _nearest(search: Search, trial: Trial) -> _Nearest:
    """The value is rounded so that it can itself be required."""
    plant, wanted = search.plant, search.requirement
    rounding = Context(_DIGITS, ROUND_FLOOR if wanted.is_least else ROUND_CEILING)
    best = float(rounding.create_decimal(f"{trial.metrics[wanted.metric]:.10g}"))
    who = "The search found no policy that has" if scoring.discretised(plant).searches else "No policy has"
    finding = (
        f"{who} {wanted}. The {'most' if wanted.is_least else 'least'} that can be had is {best:g}. "
        "Require that, or change the plant."
    )
    bounds = bounds_of(plant)
    given = {
        key: getattr(plant, key)
        for key in bounds.reached_by_optimum(trial.metrics, True)
        if bounds.is_given(key)
    }
    remarks = [f"That policy reaches {widening.in_words(given)}."] * bool(given)
    return _Nearest(
        wanted.shortfall(trial.metrics),
        trial.metrics,
        " ".join([finding, *remarks, *plant.requirement_warnings(trial.metrics)]),
    )


def _at_level(search: Search, free: Policy, thorough: bool) -> _Found | _Nearest:
    """The grid's error is that of the least charged cost, which also counts the error of the metric."""
    trial, multiplier = search.trial(free), 0.0
    with progress.stage(_SEARCH_SHARE, _SEARCH_STEPS):
        if search.meets(trial):
            search.best_at(0.0, trial)
        elif isinstance(first := search.first_bracket(trial), Bracket):
            bracket = search.narrowed(first)
            trial, multiplier = mixing.just_meeting(search, bracket), bracket.multiplier
        else:
            return _nearest(search, first)

    def charged_cost(level: int) -> float:
        if level == search.level:
            return trial.charged_cost(multiplier)
        return Search(search.plant, search.requirement, level, FASTEST).least(multiplier, trial)[1]

    refinement = grid_error.refine(search.plant, charged_cost, search.level, thorough)
    return _Found(search, trial, multiplier, refinement)


def _toss_in_words(policy: MixedPolicy) -> str:
    space, cells = policy.space, differing_cells(policy.first, policy.second)
    if len(cells) > 1:
        return (
            f"In {len(cells):,} states it draws between two actions, one of them with the chance "
            f"{policy.chance:.4g}. The table has the likelier."
        )
    first, second = (space.action_name(each.actions[cells[0]]) for each in (policy.first, policy.second))
    return (
        f"At {space.grid.in_words(space.grid.observations(cells)[0])} it draws its action: '{second}' with "
        f"the chance {policy.chance:.4g}, and otherwise '{first}'. The table has the likelier."
    )


def _priced(description: Description, requirement: Requirement, price: float, policy: Policy) -> Description:
    facts = description.facts | {"price": price}
    remarks = [
        f"{requirement} binds. Its price is {price:.4g}: the cost of tightening it, for each unit."
        if price
        else f"{requirement} costs nothing, since the optimum meets it."
    ]
    if isinstance(policy, MixedPolicy):
        facts["control_limit_form"] = None if facts["control_limit_form"] is None else False
        remarks.append(_toss_in_words(policy))
    return replace(description, facts=facts, remarks=[*remarks, *description.remarks])


def _doubts(problem: Discretisation, cost: float, bound: float) -> list[str]:
    if problem.searches or cost - bound <= _NOTICEABLE * abs(cost):
        return []
    return [
        f"No policy of the state was found that meets the requirement at the bound, {bound:.7g}. That "
        "may take a finer grid, or one choice at the start between two ways of running the plant for good."
    ]


def _solution(plant: Scenario, free: Solution, found: _Found) -> Solution:
    search, trial, problem = found.search, found.trial, scoring.discretised(plant)
    score = scoring.compared(plant, scoring.to_score(plant, trial.totals), search.level)
    allowed = PROVED * search.scale(trial) + problem.rounding
    if not problem.searches:
        consistency.not_below(trial.charged_cost(found.multiplier), search.bound, allowed)
    bound = min(search.bound, score.cost)
    certified = score.cost - bound <= allowed
    table, price = _as_table(trial.policy), found.multiplier * trial.totals[search.requirement.bottom]
    description = _priced(forms.describe(plant, table), search.requirement, price, trial.policy)
    warnings = plant.warnings() + plant.requirement_warnings(trial.metrics)
    warnings += plant.run_warnings(score.metrics) + _doubts(problem, score.cost, bound)
    warnings += grid_error.warnings(plant, replace(found.refinement, level=search.level), "the optimal")
    warnings += traps.warnings(plant, trial.policy, score=score)
    if math.isnan(score.metrics[search.requirement.metric]):
        warnings.append(f"Under this policy {search.requirement.metric} is 0 / 0. Require a rate instead.")
    return replace(
        free,
        cost=score.cost,
        bound=bound,
        policy=trial.policy,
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
        _search_notes=optimum.search_in_words(problem, score.cost, bound, certified),
    )


def _solve_within(
    plant: Scenario, requirement: Requirement, free: Solution, thorough: bool
) -> Solution | _Nearest:
    """Within the plant's bounds as they are. The search begins at `free`, the optimum without it."""
    start = bounds_of(plant).carried(free.policy)
    with one_blas_thread():
        found = _at_level(Search(plant, requirement, level_of(free), free.method), start, thorough)
        if isinstance(found, _Found) and found.refinement.level != found.search.level:
            found = _at_level(Search(plant, requirement, found.refinement.level, FASTEST), start, thorough)
    return _solution(plant, free, found) if isinstance(found, _Found) else found


def _met(
    plant: Scenario, requirement: Requirement, free: Solution, thorough: bool
) -> tuple[Scenario, Solution]:
    """With the plant whose chosen bounds leave room for it."""
    start = plant_of(plant, free)

    def agree(one: Solution | _Nearest, other: Solution | _Nearest) -> bool:
        if isinstance(one, Solution) or isinstance(other, Solution):
            return type(one) is type(other) and widening.same_cost(one, other)
        values = (each.metrics[requirement.metric] for each in (one, other))
        return widening.same_cost(one, other) and math.isclose(
            *values, rel_tol=10.0**-_DIGITS, abs_tol=_NO_GAIN * one.cost
        )

    wide, found = widening.for_optimum(
        start, True, lambda each: _solve_within(each, requirement, free, thorough), agree
    )
    if isinstance(found, _Nearest):
        raise ImpossibleRequirementError(found.finding)
    return wide, found


def solve(
    plant: Scenario,
    requirement: Requirement | None,
    method: str | None = None,
    thorough: bool = False,
    time_limit: float | None = None,
) -> Solution:
    if requirement is None:
        return optimum.solve(plant, method, thorough, time_limit)
    with progress.stage(_FREE_SHARE):
        is_usual = not (method or thorough) and time_limit is None
        free = optimum.optimum(plant) if is_usual else optimum.solve(plant, method, thorough, time_limit)
    if requirement.is_met(free.metrics):
        return replace(free, _description=_priced(free._description, requirement, 0.0, free.policy))
    if over_beliefs.applies(plant):
        raise over_beliefs.no_requirement()
    began = time.perf_counter()
    wide, best = _met(plant, requirement, free, thorough)
    seconds = free.seconds + time.perf_counter() - began

    def without(lifted: Scenario) -> Solution:
        return _met(lifted, requirement, optimum.optimum(lifted), thorough=False)[1]

    return replace(
        best, seconds=seconds, warnings=given_bounds.of_optimum(wide, best, True, without) + best.warnings
    )


@lru_cache(maxsize=4)
def _remembered(plant: Scenario, requirement: Requirement) -> Solution:
    return solve(plant, requirement)


def optimum_under(plant: Scenario, requirement: Requirement | None) -> Solution:
    """From memory, if it was solved lately."""
    best = _remembered(plant, requirement) if requirement else optimum.optimum(plant)
    learning.note_exact_model()
    return best


def evaluate(
    plant: Scenario, policy: Policy, requirement: Requirement | None, is_hurried: bool = False
) -> Evaluation:
    """With the gap to the optimum under the requirement. A policy that misses it may cost less."""
    if requirement is None:
        return optimum.evaluate(plant, policy, is_hurried=is_hurried)
    best = optimum_under(plant, requirement)
    if policy is best.policy:  # on the grid on which it meets the requirement
        return Evaluation(best.cost, 0.0, best.metrics, best.components, best.grid_error, best.warnings)
    found = optimum.evaluate(plant, policy, is_hurried=is_hurried)
    return replace(found, gap=optimum.gap(plant, found.cost, best.cost))


def plant_of(plant: Scenario, best: Solution) -> Scenario:
    """With the bounds that this optimum needed."""
    wide: Scenario = bounds_of(plant).widened(best.policy.space.widened_to).plant
    return wide


def problem_under(plant: Scenario, requirement: Requirement | None) -> Discretisation:
    """The plant's own discretisation, with the requirement's price among its costs."""
    best = optimum_under(plant, requirement)
    plant = plant_of(plant, best)
    if not (requirement and best._multiplier):
        return scoring.discretised(plant)
    search = Search(plant, requirement, 0, FASTEST)
    return search.charged(best._multiplier, search.trial(best.policy))
