"""The exact cost and metrics of any policy."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from wearlab.core.errors import ConvergenceError
from wearlab.core.policies.policy import Policy
from wearlab.exact.model import Model, Pairs
from wearlab.systems import catalog
from wearlab.systems.scenario import Scenario


@dataclass(frozen=True)
class Score:
    cost: float
    metrics: dict[str, float]
    components: dict[str, float]


def build_model(plant: Scenario) -> Model:
    model: Model = catalog.part("wearlab.exact.models", plant.system).build(plant)
    return model


_recent: dict[Scenario, Model] = {}  # one at a time: a model can take gigabytes


def model_of(plant: Scenario, fresh: bool = False) -> Model:
    if fresh or (model := _recent.get(plant)) is None:
        _recent.clear()
        model = _recent[plant] = build_model(plant)
    return model


def _ratio(top: Any, bottom: Any) -> float:
    return float(top / bottom) if bottom else float("nan")


def measure(plant: Scenario, model: Model, flow: Pairs) -> Score:
    totals = {**model.totals(flow), "time": float(model.post_flow(flow) @ model.duration)}
    cost = float(flow.weights @ model.cost[flow.states, flow.actions])
    if not np.isfinite(cost) or abs(totals["time"] * (plant.discount or 1.0) - 1) > 1e-6:
        raise ConvergenceError(
            "Rounding has spoilt this policy's equations. Bring the scenario's fastest and slowest rates "
            "closer together."
        )
    metrics = {name: _ratio(totals[top], totals[bottom]) for name, (top, bottom) in plant.ratios.items()}
    return Score(
        cost, metrics, {name: price * float(totals[tally]) for name, (tally, price) in plant.prices.items()}
    )


def plain_score(plant: Scenario, policy: Policy, stochastic: bool = False) -> Score:
    """Without the metrics that compare the policy with the scenario's baseline."""
    model = model_of(plant)
    return measure(plant, model, model.policy_flow(policy, stochastic))


@lru_cache(maxsize=64)
def _baseline(plant: Scenario, baseline: float) -> Score:
    return plain_score(plant, plant.constant_limit(baseline))


def compared(plant: Scenario, plain: Score) -> Score:
    if plant.baseline is None:
        return plain
    base = _baseline(plant, plant.baseline)
    extra = {
        name: _ratio(*parts) for name, parts in plant.comparisons(plain.cost, base.cost, base.metrics).items()
    }
    return Score(plain.cost, {**plain.metrics, **extra}, plain.components)


def score(plant: Scenario, policy: Policy, stochastic: bool = False) -> Score:
    return compared(plant, plain_score(plant, policy, stochastic))
