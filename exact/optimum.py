"""Solving a scenario, and scoring against its optimum."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wearlab.core.errors import ConvergenceError, WearlabError
from wearlab.core.policies.policy import Policy, TablePolicy
from wearlab.core.spelling import one_of
from wearlab.exact import forms, policy_evaluation, scoring
from wearlab.exact.bellman import SolverResult
from wearlab.exact.forms.description import Description
from wearlab.exact.model import Model, PairWeights, PartiallyObservedModel
from wearlab.exact.solvers import control_limit, linear_program, policy_iteration, value_iteration
from wearlab.systems.scenario import Scenario

METHODS: dict[str, Callable[[Model], SolverResult]] = {
    "policy-iteration": policy_iteration.solve,
    "value-iteration": value_iteration.solve,
    "linear-program": linear_program.solve,
    "control-limit": control_limit.solve,
}
FASTEST = "policy-iteration"  # no other is faster on any system: see docs/performance.md
_PROVED = 1e-6  # how near the bound a certified cost is; every method's own tolerance is below it
_ROUNDING = 1e-12  # of the largest cost rate, which is what counts when the optimal cost is next to zero
_NO_GAP = 1e-9  # two ways to compute one cost differ by less
_REMEMBERED = 16  # solutions, which is enough for the scenarios of one study to take turns


@dataclass(frozen=True)
class Solution:
    """The best policy found. No policy costs less than `bound`; `certified` says that `cost` meets it."""

    cost: float
    bound: float
    policy: Policy
    metrics: dict[str, float]
    components: dict[str, float]
    certified: bool
    method: str
    iterations: int
    states: int
    seconds: float
    warnings: list[str]
    _description: Description = field(repr=False)
    grid_error: float | None = None

    @property
    def form(self) -> dict[str, Any]:
        """The policy in its paper's terms: `limits`, `control_limit_form`, and the system's own keys."""
        return self._description.facts


@dataclass(frozen=True)
class Evaluation:
    """A policy's exact cost; `gap` is cost / optimal cost - 1."""

    cost: float
    gap: float
    metrics: dict[str, float]
    components: dict[str, float]


_solved: dict[Scenario, Solution] = {}


def _method(plant: Scenario, name: str | None) -> str:
    method = FASTEST if name is None else one_of(name, METHODS, "method")
    if method == "control-limit" and not plant.limit_form.stops_machine:
        raise WearlabError(
            f"control-limit needs a choice between running and stopping a worn machine, which {plant.system} "
            "does not have. Use policy-iteration."
        )
    return method


def solve(plant: Scenario, method: str | None = None) -> Solution:
    method, began = _method(plant, method), time.perf_counter()
    model = scoring.model_of(plant, fresh=True)
    result = METHODS[method](model)
    rule = PairWeights.deterministic(result.actions)
    score = scoring.measure(plant, model, policy_evaluation.frequencies(model, rule, result.values))
    rounding = _ROUNDING * float(model.cost.max()) / model.mean_duration / (plant.discount or 1.0)
    warnings = plant.warnings()
    if abs(score.cost - result.bound) > _PROVED * score.cost + rounding:
        if method != "control-limit" or result.bound > score.cost:
            raise ConvergenceError(
                f"{method} ended with cost {score.cost:.9g} and lower bound {result.bound:.9g}, which do not "
                "meet. Try another method, or bring the scenario's extreme rates and costs closer together."
            )
        warnings.append(
            "The best control-limit policy found is not optimal: it fails the optimality equations, and the "
            f"optimum costs {result.bound:.7g}. Use policy-iteration."
        )
    actions = result.actions[: model.grid.size]
    if isinstance(model, PartiallyObservedModel):
        actions = model.best_observed(result.actions)
        score = scoring.plain_score(plant, TablePolicy(plant.space, actions))
    score, description = scoring.compared(plant, score), forms.describe(plant, actions)
    solution = Solution(
        cost=score.cost,
        bound=min(result.bound, score.cost),
        policy=plant.limit_form.simplest(plant.space, actions),
        metrics=score.metrics,
        components=score.components,
        certified=score.cost - result.bound <= _PROVED * score.cost + rounding,
        method=method,
        iterations=result.iterations,
        states=model.states,
        seconds=time.perf_counter() - began,
        warnings=warnings + forms.edge_warnings(plant, score.metrics, description),
        _description=description,
    )
    if method == FASTEST:
        if len(_solved) >= _REMEMBERED:
            del _solved[next(iter(_solved))]
        _solved[plant] = solution
    return solution


def optimum(plant: Scenario) -> Solution:
    """The scenario's solution, from memory if it was solved lately."""
    return _solved.get(plant) or solve(plant)


def gap(cost: float, best: float) -> float:
    if best <= 0:
        return 0.0 if cost <= 0 else np.inf
    return 0.0 if abs(cost / best - 1) < _NO_GAP else cost / best - 1


def evaluate(plant: Scenario, policy: Policy, stochastic: bool = False) -> Evaluation:
    best = optimum(plant).cost
    score = scoring.score(plant, policy, stochastic)
    return Evaluation(score.cost, gap(score.cost, best), score.metrics, score.components)
