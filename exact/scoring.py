"""The exact cost and metrics of any policy."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from wearlab.core.errors import ConvergenceError
from wearlab.core.policies.policy import Policy
from wearlab.exact import policy_evaluation
from wearlab.exact.model import Model, PairWeights
from wearlab.systems import catalog
from wearlab.systems.scenario import Scenario

_TIME_BALANCE = 1e-6  # by which frequencies may miss adding up to one unit of time, as for `certified`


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


def measure(plant: Scenario, model: Model, frequencies: PairWeights) -> Score:
    totals = {
        **model.totals(frequencies),
        "time": float(model.post_frequencies(frequencies) @ model.duration),
    }
    cost = float(frequencies.weights @ model.cost[frequencies.states, frequencies.actions])
    if not np.isfinite(cost) or abs(totals["time"] * (plant.discount or 1.0) - 1) > _TIME_BALANCE:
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
    return measure(plant, model, policy_evaluation.policy_frequencies(model, policy, stochastic))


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
