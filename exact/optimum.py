"""Solving a scenario, and scoring against its optimum."""

import time
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from wearlab.core import learning, progress
from wearlab.core.blas_threads import one_blas_thread
from wearlab.core.errors import NoExactModelError, WearlabError
from wearlab.core.policies.policy import Policy, TablePolicy
from wearlab.core.policies.rules import shown
from wearlab.core.spelling import one_of
from wearlab.exact import consistency, forms, given_bounds, grid_error, over_beliefs, scoring, traps
from wearlab.exact.discretisation import FASTEST, METHODS, Discretisation, Optimum
from wearlab.exact.grid_error import Refinement
from wearlab.exact.interface import EXACT_VIEWS
from wearlab.exact.results import Evaluation, Solution, cost_on_plant
from wearlab.exact.scoring import Score
from wearlab.systems.bounds import widening
from wearlab.systems.bounds.interface import bounds_of
from wearlab.systems.bounds.widening import Limit
from wearlab.systems.scenario import Scenario

_NO_GAP = 1e-9  # two ways to compute one cost differ by less
_GAP_WARNING = 0.005  # of the ratio of two costs; as for one cost on a given grid
_OWN_GRID_SHARE = 0.5  # of the time of a long solve; finer grids take the rest
_OPTIMUM_SHARE = 0.8  # of the time of a first evaluation
_LEAP = 10  # times a cost: a rise on a finer grid that no error of interpolation explains
_REMEMBERED = 16  # solutions, which is enough for the scenarios of one study to take turns


_solved: dict[tuple[Scenario, int], Solution] = {}  # with its failed audits


def _method(plant: Scenario, name: str | None) -> str:
    if over_beliefs.applies(plant):
        if name not in (None, over_beliefs.METHOD):
            raise WearlabError(
                f"With hidden fields the one method is {over_beliefs.METHOD}. Leave out the method."
            )
        return over_beliefs.METHOD
    method = FASTEST if name is None else one_of(name, METHODS, "method")
    if method == "control-limit" and not (plant.limit_form and plant.limit_form.stops_machine):
        raise WearlabError(
            "control-limit needs a choice between running and stopping one worn machine, which "
            f"{plant.system} does not have. Use policy-iteration."
        )
    return method


def _check_no_leap(plant: Scenario, cost: float, finer: float) -> None:
    """An optimum goes as near to a huge cost as its grid allows. Between the points, it may then pay it."""
    if finer - cost > _LEAP * abs(cost) and scoring.model_of(plant).pairs.has_huge_cost:
        raise WearlabError(
            f"The best policy on the grid costs {cost:.5g}, but between the grid's points it runs into a "
            f"huge cost: on a finer grid it costs {finer:.5g}. Leave out that cost, and let the step itself "
            "take the safe action where there is a risk; or use a range in place of the real-valued field."
        )


def _scored(
    plant: Scenario,
    policy: Policy,
    known: Score,
    level: int = 0,
    thorough: bool = False,
    is_hurried: bool = False,
    is_optimum: bool = True,
) -> tuple[Score, Refinement]:
    """A policy's score, which is `known` at `level`; or that on a finer grid if this is too coarse."""

    @cache
    def score_at(each: int) -> Score:
        return known if each == level else scoring.score_within(plant, policy, each)

    def cost_at(each: int) -> float:
        if is_optimum:
            _check_no_leap(plant, known.cost, score_at(each).cost)
        return score_at(each).cost

    settled = grid_error.by_coarser_grid(plant, cost_at, level) if is_hurried else None
    refinement = settled or grid_error.refine(plant, cost_at, level, thorough)
    score = score_at(refinement.level)
    return score, replace(refinement, margin=score.margin)


class _Optima:
    """The optimum at each level of refinement, each found from the one before."""

    def __init__(self, plant: Scenario, method: str, seconds: float) -> None:
        self._plant, problem = plant, scoring.discretised(plant)
        found = problem.optimise_within(seconds, method)
        self._found = {0: (found, found.policy or TablePolicy(problem.space, found.actions))}

    def at(self, level: int) -> tuple[Optimum, TablePolicy]:
        if level not in self._found:
            problem = scoring.freely_discretised(self._plant, level)
            found = problem.optimise(FASTEST, near=self._found[max(self._found)][1])
            self._found[level] = found, TablePolicy(problem.space, found.actions)
        return self._found[level]

    def cost_at(self, level: int) -> float:
        return self.at(level)[0].totals["cost"]

    def score_of(self, policy: TablePolicy, level: int) -> Score:
        found, own = self.at(level)
        if policy is own:
            return scoring.to_score(self._plant, found.totals)
        return scoring.score_within(self._plant, policy, level=level)

    def policy_at(self, level: int) -> TablePolicy:
        return scoring.as_shown(self._plant, self.at(level)[1])


@dataclass(frozen=True)
class _Best:
    """The policy to report, with its score and a bound on the grid that its cost needs."""

    policy: TablePolicy
    score: Score
    bound: float
    of_policy: Refinement
    of_optimum: Refinement | None  # the same cost against the plant's optimum, if it is meant to be that


def _proved(cost: float, bound: float, problem: Discretisation) -> bool:
    return consistency.is_within(cost, bound, problem.rounding, problem.proved)


def _optimum_refined(plant: Scenario, optima: _Optima, of_policy: Refinement, thorough: bool) -> Refinement:
    """The optimal cost on finer grids. Beyond those that can be solved, it moves with the policy's."""
    of_optimum = grid_error.refine(plant, optima.cost_at, thorough=thorough)
    if len(of_optimum.costs) >= len(of_policy.costs):
        return of_optimum
    finest = max(of_optimum.costs)
    loss = max(of_policy.costs[finest] - of_optimum.costs[finest], 0.0)
    return replace(of_optimum, limit=of_policy.limit - loss, uncertainty=of_policy.uncertainty)


def _cheaper_at(optima: _Optima, policy: TablePolicy, level: int) -> tuple[TablePolicy, Score]:
    """This policy or that level's optimum, whichever costs less there."""
    scores = [(each, optima.score_of(each, level)) for each in (policy, optima.policy_at(level))]
    return min(scores, key=lambda pair: pair[1].cost)


def _best(plant: Scenario, optima: _Optima, thorough: bool) -> _Best:
    first, policy = optima.at(0)
    with progress.stage(0.5):
        score, of_policy = _scored(
            plant, policy, known=scoring.to_score(plant, first.totals), thorough=thorough
        )
    own, level, of_optimum = scoring.discretised(plant), 0, None
    only_best_of_its_form = not (own.searches or _proved(first.totals["cost"], first.bound, own))
    if only_best_of_its_form:
        return _Best(policy, score, min(first.bound, score.cost), of_policy, None)
    if thorough or plant.step_is_given or not own.resolves_optimum:
        of_optimum = _optimum_refined(plant, optima, of_policy, thorough)
        level = min(max(of_policy.level, of_optimum.level), max(of_optimum.costs))
    if level:
        policy, known = _cheaper_at(optima, policy, level)
        score, of_policy = _scored(plant, policy, level=level, known=known, thorough=thorough)
    # On a grid yet finer than the bound's, the bound moves with the cost.
    bound = min(optima.at(level)[0].bound + score.cost - of_policy.costs[level], score.cost)
    of_optimum = replace(
        of_optimum or of_policy, costs=of_policy.costs, level=of_policy.level, margin=of_policy.margin
    )
    return _Best(policy, score, bound, of_policy, of_optimum)


def _simplest(plant: Scenario, policy: TablePolicy) -> Policy:
    return plant.limit_form.simplest(policy.space, policy.actions) if plant.limit_form else policy


def search_in_words(problem: Discretisation, cost: float, bound: float, certified: bool) -> list[str]:
    if certified or not problem.searches:
        return []
    below = 100 * (1 - bound / cost)
    return [
        f'"Optimal" here is the best policy that a search found. The bound lies {below:.2g}% below its '
        f"cost: it is the optimum with {problem.hidden} observed too, which no policy here need reach."
    ]


def _method_warnings(plant: Scenario, best: _Best) -> list[str]:
    of_policy = grid_error.warnings(plant, best.of_policy)
    if best.of_optimum:
        return grid_error.warnings(plant, best.of_optimum, "the optimal") or of_policy
    return [
        *of_policy,
        "The best control-limit policy found is not optimal: it fails the optimality equations, and the "
        f"optimum costs {best.bound:.7g}. Use policy-iteration.",
    ]


def _solve_within(plant: Scenario, method: str, thorough: bool, allowed: float) -> Solution:
    """Within the plant's bounds as they are, and so many seconds if fields are hidden."""
    failed_audits = plant.failed_audits()
    EXACT_VIEWS.get(plant.system)  # whose import is no part of the time reported
    with one_blas_thread():
        began = time.perf_counter()
        with progress.stage(_OWN_GRID_SHARE):
            optima = _Optima(plant, method, allowed)
        seconds = time.perf_counter() - began
        with progress.stage(1 - _OWN_GRID_SHARE):
            best = _best(plant, optima, thorough)
    if plant.failed_audits() > failed_audits:
        return _solve_within(plant, method, thorough, allowed)
    own, level = scoring.discretised(plant), best.of_policy.level
    score = scoring.compared(plant, best.score, level)
    is_met = _proved(score.cost, best.bound, own)
    is_settled = plant.step_is_given or not grid_error.warnings(plant, best.of_optimum or best.of_policy)
    certified = is_met and is_settled and _proved(score.cost, score.cost - score.margin, own)
    description = forms.describe(plant, best.policy)
    warnings = plant.warnings() + plant.run_warnings(score.metrics) + _method_warnings(plant, best)
    warnings += traps.warnings(plant, best.policy, score=score)
    is_out_of_time = optima.at(0)[0].is_out_of_time and not is_met
    if method == over_beliefs.METHOD and not is_met:
        warnings.append(over_beliefs.bounds_apart(score.cost, best.bound, is_out_of_time))
    return Solution(
        cost=score.cost,
        bound=best.bound,
        policy=_simplest(plant, best.policy),
        metrics=score.metrics,
        components=score.components,
        certified=certified,
        method=method,
        iterations=optima.at(0)[0].iterations,
        states=own.states,
        seconds=seconds,
        warnings=warnings,
        grid_step=own.step or None,
        grid_error=(best.of_optimum or best.of_policy).error,
        _description=description,
        _level=level,
        _search_notes=[]
        if method == over_beliefs.METHOD
        else search_in_words(own, score.cost, best.bound, certified),
        _is_margin=bool(score.margin),
        _is_cut_short=is_out_of_time and allowed < over_beliefs.TIME_LIMIT,
    )


def _beyond_bounds(plant: Scenario, best: Solution) -> Solution:
    """Where the best policy lets the state drift for ever, as a unit does that is never worth replacing."""
    bounds = bounds_of(plant)
    policy = bounds.optimum_beyond(best.policy)
    rates = bounds.limiting_rates(policy, True, [best.metrics])
    if not rates or (limit := Limit.of(plant, rates)).cost == np.inf:
        return best
    description = forms.describe(plant, TablePolicy(plant.space, policy.table(plant.grid)))
    return replace(
        best,
        cost=limit.cost,
        bound=limit.cost,
        policy=policy,
        metrics=limit.metrics,
        components=limit.components,
        _description=description,
    )


def _roughly(plant: Scenario, best: Solution, allowed: float) -> Score:
    """The optimum of a plant like that of `best`, without the check on finer grids."""

    def solve_on(wide: Scenario) -> Score:
        problem = scoring.freely_discretised(wide, best._level)
        with one_blas_thread():
            return scoring.to_score(wide, problem.optimise_within(allowed, _method(wide, None)).totals)

    return widening.for_optimum(plant, False, solve_on)[1]


def solve(
    plant: Scenario, method: str | None = None, thorough: bool = False, time_limit: float | None = None
) -> Solution:
    """With `thorough`, the grid error is estimated to more digits."""
    method, allowed = _method(plant, method), over_beliefs.seconds_of(time_limit)
    scoring.forget_models()
    wide, best = widening.for_optimum(
        plant, False, lambda each: _solve_within(each, method, thorough, allowed)
    )
    best = _beyond_bounds(wide, best)
    given = given_bounds.of_optimum(wide, best, False, lambda lifted: _roughly(lifted, best, allowed))
    solution = replace(best, warnings=given + best.warnings)
    if method in (FASTEST, over_beliefs.METHOD) and not (thorough or best._is_cut_short):
        if len(_solved) >= _REMEMBERED:
            del _solved[next(iter(_solved))]
        _solved[plant, plant.failed_audits()] = solution
    return solution


def optimum(plant: Scenario) -> Solution:
    """The scenario's solution, from memory if it was solved lately."""
    best = _solved.get((plant, plant.failed_audits())) or solve(plant)
    learning.note_exact_model()
    return best


def search_notes(plant: Scenario) -> list[str]:
    """What a gap is measured against, where that is not a proved optimum."""
    return optimum(plant)._search_notes


def gap(plant: Scenario, cost: float, best: float) -> float:
    """The excess over the optimum, as a share of its size. Beside an optimum of zero, that is undefined."""
    if best <= 0 and not plant.can_earn:
        return 0.0 if cost <= 0 else np.inf
    if best == 0:
        return np.nan
    excess = (cost / best - 1) * (1 if best > 0 else -1)
    return 0.0 if abs(excess) < _NO_GAP else excess


def gap_on_plant(plant: Scenario, cost: float, is_most: bool = False) -> float | None:
    """The gap of a simulated cost, which has no grid error; None where there is no exact model.

    Over beliefs the optimum is known only to lie above its bound, so the most that a gap can be is to that.
    """
    try:
        best = optimum(plant)
    except NoExactModelError:
        return None
    return gap(plant, cost, best.bound if is_most and over_beliefs.applies(plant) else cost_on_plant(best))


def _gap_warnings(
    plant: Scenario, best: Solution, cost: float, least: float, refinement: Refinement
) -> list[str]:
    """A cost can be right while the optimum beside it is not."""
    reported, real = gap(plant, cost, least), gap(plant, refinement.limit, cost_on_plant(best))
    if not abs(reported - real) > _GAP_WARNING * (1 + real):
        return []
    return [
        f"The cost is accurate, but the optimum is not: on the real plant the gap is about {real:.2%}. "
        "solve gives the mend."
    ]


def _check_bound(plant: Scenario, score: Score, best: Solution) -> None:
    """On a grid, a policy may act between the points, and so gain as much as a grid may be off."""
    problem = scoring.discretised(plant, best._level)
    off_grid = (abs(best.grid_error) + _GAP_WARNING * abs(best.cost)) * problem.is_approximate
    consistency.not_below(score.cost, best.bound, score.margin + off_grid + problem.rounding)


def evaluate(plant: Scenario, policy: Policy, is_hurried: bool = False) -> Evaluation:
    """The gap compares two costs on one grid, so that their errors largely cancel."""
    with progress.stage(0.0 if (plant, plant.failed_audits()) in _solved else _OPTIMUM_SHARE):
        best = optimum(plant)
    failed_audits = plant.failed_audits()
    answer = scoring.answer(plant, policy, best._level)
    if isinstance(known := answer.found, Limit):
        beyond = gap(plant, known.cost, min(best.cost, known.cost))
        warnings = [*known.warnings, *policy.notes]
        return Evaluation(
            known.cost, beyond, known.metrics, known.components, 0.0, warnings, **shown(policy.rule)
        )
    wide, as_run = answer.scored
    score, refinement = _scored(wide, as_run, known, best._level, is_hurried=is_hurried, is_optimum=False)
    if plant.failed_audits() > failed_audits:
        return evaluate(plant, policy, is_hurried)
    least = best.cost
    if refinement.level != best._level:
        least = scoring.plain_score(plant, best.policy, level=refinement.level).cost
    elif not wide.space.is_widened:
        _check_bound(plant, score, best)
    if wide.space.is_widened:  # where a limit between the optimum's points may be a little cheaper
        least = min(least, score.cost)
    warnings = given_bounds.of_policy(answer.bounds.plant, policy, None if refinement.level else score)
    warnings += plant.run_warnings(score.metrics)
    warnings += grid_error.warnings(wide, refinement) or _gap_warnings(
        plant, best, score.cost, least, refinement
    )
    if over_beliefs.applies(plant) and not best.certified:
        warnings.append(over_beliefs.gap_at_most(gap(plant, score.cost, best.bound)))
    warnings += [*traps.warnings(wide, as_run, score), *policy.notes]
    score = scoring.compared(plant, score, refinement.level)
    return Evaluation(
        score.cost,
        gap(plant, score.cost, least),
        score.metrics,
        score.components,
        refinement.error,
        warnings,
        **shown(policy.rule),
    )
