"""The cost and metrics of any policy, on the scenario's own grid or a finer one."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from wearlab.core import learning
from wearlab.core.blas_threads import one_blas_thread
from wearlab.core.policies.policy import Policy, TablePolicy
from wearlab.exact.discretisation import AT_START, MARGIN, Discretisation, Totals
from wearlab.exact.interface import EXACT_VIEWS
from wearlab.exact.model import Model
from wearlab.systems.scenario import Scenario

_VISITED = 1e-6  # a share of all decisions that the errors of an iteration do not reach


@dataclass(frozen=True)
class Score:
    cost: float
    metrics: dict[str, float]
    components: dict[str, float]
    returns_to_start: bool  # as far as its totals show
    margin: float = 0.0  # by how much the cost may be off, where it is not that of a grid


_recent: dict[Scenario, dict[int, Discretisation]] = {}  # one plant at a time: a model can take gigabytes


def discretised(plant: Scenario, level: int = 0) -> Discretisation:
    if plant not in _recent:
        forget_models()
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


def plain_score(plant: Scenario, policy: Policy, stochastic: bool = False, level: int = 0) -> Score:
    """Without the metrics that compare the policy with the scenario's baseline."""
    problem = discretised(plant, level)
    with one_blas_thread():
        return to_score(plant, problem.totals(policy, stochastic or policy.is_randomised))


def rough_score(plant: Scenario, policy: Policy, level: int = 0) -> Score:
    """As `plain_score`, but only to rank policies."""
    problem = discretised(plant, level)
    with one_blas_thread():
        return to_score(plant, problem.rough_totals(policy, policy.is_randomised))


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
