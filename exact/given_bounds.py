"""What the bounds that a user gave do to a cost, where they are reached.

Such a bound may be a real limit of the plant, so the cost is given with it. It may also be a mere truncation,
so the question is asked again without it, on one grid alone, and any difference that matters is told.
"""

import math
from collections.abc import Callable, Container
from dataclasses import dataclass
from typing import Any

from wearlab.core import progress
from wearlab.core.errors import WearlabError
from wearlab.core.policies.policy import Policy
from wearlab.exact import scoring
from wearlab.systems.bounds.interface import Bounds, Metrics, Values, bounds_of
from wearlab.systems.bounds.widening import Result, in_words
from wearlab.systems.loading import load
from wearlab.systems.scenario import Scenario

_MATTERS = 0.005  # of the cost
_SETTLED = 1e-3  # of the cost, between two lifts

Reached = Callable[[Bounds[Any], Metrics], Values]
Ask = Callable[[Scenario], Result]


def _amount(cost: float) -> str:
    return f"{cost:,.0f}" if 1000 <= abs(cost) < 1e15 else f"{cost:.4g}"


def _comparison(cost: float, without: float) -> str:
    if without == math.inf:
        return "is unbounded"
    if not (cost and math.isfinite(cost)):
        return f"is {_amount(without)}"
    change = (without - cost) / abs(cost)
    return f"is {_amount(without)}, which is {abs(change):.1%} {'more' if change > 0 else 'less'}"


@dataclass(frozen=True)
class _Lifted:
    keys: dict[str, Any]  # the bounds that were lifted, with their last values
    cost: float
    is_settled: bool
    failure: WearlabError | None = None  # of the first lift


def _lifted(own: Bounds[Any], found: Result, among: Container[str], reached: Reached, ask: Ask) -> _Lifted:
    """Lifts these given bounds for as long as they are reached, and the cost moves."""
    bounds, last, keys = own, found, dict[str, Any]()
    for lift in range(own.most_lifts + 1):
        wider = {
            key: value
            for key, value in reached(bounds, last.metrics).items()
            if key in among and bounds.is_given(key)
        }
        if not wider or lift == own.most_lifts:
            return _Lifted(keys, last.cost, is_settled=not wider)
        try:
            with scoring.aside(), progress.stage(0.0):
                plant = load(own.origin, **{**keys, **bounds.lifted(wider)})
                further = ask(plant)
        except WearlabError as error:
            return _Lifted(keys or wider, last.cost, False, None if keys else error)
        keys |= bounds.lifted(wider)
        if math.isclose(further.cost, last.cost, rel_tol=_SETTLED):
            break
        bounds, last = bounds_of(plant), further
    return _Lifted(keys, further.cost, is_settled=True)


def _sentence(plant: Scenario, cost: float, lifted: _Lifted, whose: str) -> str:
    given = in_words({key: getattr(plant, key) for key in lifted.keys})
    binds, it = (f"{given} bind", "them") if len(lifted.keys) > 1 else (f"{given} binds", "it")
    if lifted.failure:
        return f"{binds}, and without {it} there is no answer: {lifted.failure}"
    if lifted.is_settled:
        return f"{binds}. Without {it}, {whose} {_comparison(cost, lifted.cost)}."
    wider = in_words({key: value for key, value in lifted.keys.items() if value})
    return f"{binds}. With {wider}, {whose} {_comparison(cost, lifted.cost)}, and even that is reached."


def warnings(plant: Scenario, found: Result, whose: str, reached: Reached, ask: Ask) -> list[str]:
    """`ask` gives for another plant what was `found` for this one. `whose` says what cost that is.

    Two bounds may cancel, or each may hide the other. So they are lifted one at a time, and together.
    """
    own = bounds_of(plant)
    given = [key for key in reached(own, found.metrics) if own.is_given(key)]
    if not given:
        return []
    together = _lifted(own, found, [key for key in own.origin.key_names if own.is_given(key)], reached, ask)
    alone = [_lifted(own, found, [key], reached, ask) for key in given if len(together.keys) > 1]
    told, sentences = [found.cost], list[str]()
    for lifted in (*alone, together):
        is_news = not any(math.isclose(lifted.cost, cost, rel_tol=_MATTERS) for cost in told)
        if is_news or (lifted.failure and not sentences):
            sentences.append(_sentence(own.origin, found.cost, lifted, whose))
            told.append(lifted.cost)
    return sentences


def of_optimum(plant: Scenario, found: Result, is_required: bool, ask: Ask) -> list[str]:
    def reached(bounds: Bounds[Any], metrics: Metrics) -> Values:
        return bounds.reached_by_optimum(metrics, is_required)

    return warnings(plant, found, "the optimal cost", reached, ask)


def of_policy(plant: Scenario, policy: Policy, found: Result | None = None) -> list[str]:
    """`found` is its score on the plant's own grid, if that is at hand."""
    is_fixed = not policy.is_randomised
    as_scored = policy.as_scored

    def reached(bounds: Bounds[Any], metrics: Metrics) -> Values:
        return bounds.reached_by(policy, is_fixed, metrics)

    def ask(lifted: Scenario) -> Result:
        return scoring.plain_score(lifted, policy)

    try:
        return warnings(plant, found or ask(plant), "this policy's cost", reached, ask)
    finally:
        policy.as_scored = as_scored
