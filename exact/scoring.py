"""The cost and metrics of any policy, on the scenario's own grid or a finer one."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

from wearlab.core import learning
from wearlab.core.blas_threads import one_blas_thread
from wearlab.core.policies.policy import Policy, TablePolicy
from wearlab.exact.discretisation import AT_START, MARGIN, Discretisation, Totals
from wearlab.exact.interface import EXACT_VIEWS
from wearlab.exact.model import Model
from wearlab.systems.bounds import widening
from wearlab.systems.bounds.interface import TooWideError, bounds_of
from wearlab.systems.bounds.widening import Answer
from wearlab.systems.scenario import Scenario

_VISITED = 1e-6  # a share of all decisions that the errors of an iteration do not reach
_KEPT_STATES, _KEPT_PLANTS = 1_000_000, 12  # of widened plants, which the members of a rule's family share


@dataclass(frozen=True)
class Score:
    cost: float
    metrics: dict[str, float]
    components: dict[str, float]
    returns_to_start: bool  # as far as its totals show
    margin: float = 0.0  # by how much the cost may be off, where it is not that of a grid


# One plant at a time, and a few widenings of it: a model can take gigabytes.
_recent: dict[Scenario, dict[int, Discretisation]] = {}


def _make_room_for(plant: Scenario) -> None:
    if not plant.space.is_widened:
        forget_models()
    widened = [each for each in _recent if each.space.is_widened]
    states = sum(problem.states for each in widened for problem in _recent[each].values())
    if states > _KEPT_STATES or len(widened) >= _KEPT_PLANTS:
        for each in widened:
            del _recent[each]


@contextmanager
def aside() -> Iterator[None]:
    """For work on another plant, after which the models of this one are still at hand."""
    kept = dict(_recent)
    try:
        yield
    finally:
        forget_models()
        _recent.update(kept)


def discretised(plant: Scenario, level: int = 0) -> Discretisation:
    if plant not in _recent:
        _make_room_for(plant)
    levels = _recent.setdefault(plant, {})
    if level not in levels:
        build = EXACT_VIEWS[plant.system].build
        with one_blas_thread():
            levels[level] = build(plant, level)
    learning.note_exact_model()
    return levels[level]


def freely_discretised(plant: Scenario, level: int) -> Discretisation:
    """The discretisation whose optimum tends to the plant's, whatever its own grid lets a policy see."""
    build_free = EXACT_VIEWS[plant.system].build_free
    return build_free(plant, level) if build_free and level else discretised(plant, level)


def as_shown(plant: Scenario, policy: TablePolicy) -> TablePolicy:
    """A finer grid's policy as one of what the plant shows, which may be rounded to its own grid."""
    rounded = any(not (axis.whole or axis.continuous) for axis in plant.grid.axes)
    return TablePolicy(plant.space, policy.table(plant.grid)) if rounded else policy


def forget_models() -> None:
    _recent.clear()


def model_of(plant: Scenario) -> Model:
    return discretised(plant).model


def _ratio(top: Any, bottom: Any) -> float:
    return float(top / bottom) if bottom else float("nan")


def to_score(plant: Scenario, totals: Totals) -> Score:
    metrics = {
        name: _ratio(totals[top], totals[bottom]) for name, (top, bottom) in plant.metric_ratios.items()
    }
    components = {name: price * float(totals[tally]) for name, (tally, price) in plant.tally_prices.items()}
    return Score(
        totals["cost"], metrics, components, totals.get(AT_START, 0.0) > _VISITED, totals.get(MARGIN, 0.0)
    )


def score_within(plant: Scenario, policy: Policy, level: int = 0) -> Score:
    """Within the plant's bounds as they are, and at its own points of decision."""
    problem = discretised(plant, level)
    with one_blas_thread():
        return to_score(plant, problem.totals(policy))


def answer(plant: Scenario, policy: Policy, level: int = 0) -> Answer[Score]:
    """The policy's score within bounds that do not matter, with the plant that has those."""
    is_fixed = not policy.is_randomised
    return widening.for_policy(plant, policy, is_fixed, partial(score_within, level=level))


def drifts(plant: Scenario, policy: Policy) -> bool:
    """Whether under the policy the state goes beyond every bound."""
    return bool(bounds_of(plant).keys) and isinstance(answer(plant, policy).found, widening.Limit)


def with_room(plant: Scenario, policy: Policy) -> tuple[Scenario, Policy]:
    """For tables and figures by state: the plant with every state that the policy reaches, and the policy."""
    if not bounds_of(plant).keys:
        return plant, policy
    found = answer(plant, policy)
    return found.bounds.spanning(found.policy, not policy.is_randomised)


def _as_score(found: Score | widening.Limit) -> Score:
    return found if isinstance(found, Score) else Score(found.cost, found.metrics, found.components, False)


def plain_score(plant: Scenario, policy: Policy, level: int = 0) -> Score:
    """Without the metrics that compare the policy with the scenario's baseline."""
    return _as_score(answer(plant, policy, level).found)


def rough_score(plant: Scenario, policy: Policy, level: int = 0) -> Score:
    """As `plain_score`, but only to rank policies. For that, the widest bounds within the limits will do."""
    scores = []

    def score_on(wide: Scenario, carried: Policy) -> Score:
        problem = discretised(wide, level)
        with one_blas_thread():
            scores.append(to_score(wide, problem.rough_totals(carried)))
        return scores[-1]

    try:
        return _as_score(widening.for_policy(plant, policy, not policy.is_randomised, score_on).found)
    except TooWideError:
        if not scores:
            raise
        return scores[-1]


@lru_cache(maxsize=64)
def _baseline(plant: Scenario, limit: float, level: int) -> Score:
    return plain_score(plant, plant.constant_limit(limit), level=level)


def compared(plant: Scenario, plain: Score, level: int = 0) -> Score:
    if plant.baseline_limit is None:
        return plain
    base = _baseline(plant, plant.baseline_limit, level)
    parts = plant.comparisons(plain.cost, base.cost, base.metrics)
    return replace(plain, metrics={**plain.metrics, **{name: _ratio(*pair) for name, pair in parts.items()}})


def score(plant: Scenario, policy: Policy) -> Score:
    return compared(plant, plain_score(plant, policy))
