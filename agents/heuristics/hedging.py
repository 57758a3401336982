"""Heuristics for hedging."""

import math

import numpy as np

from wearlab.agents.heuristics.limits import by_limits
from wearlab.agents.interface import Heuristics
from wearlab.core.policies.policy import Policy
from wearlab.core.policies.rules import rounded
from wearlab.systems.hedging import Hedging


def hedging_point(plant: Hedging, failure_rate: float, repair_rate: float) -> float:
    """For one repair rate and no floor: Akella and Kumar (1986), or undiscounted Bielecki and Kumar (1988).

    The discounted share of time spent more than y below the point is `below` exp(-`decay` y). The best
    point makes the share in backlog equal to holding / (holding + backlog cost).
    """
    demand, rise, rho = plant.demand_rate, plant.max_rate - plant.demand_rate, plant.discount_rate
    if rise <= 0:
        return math.inf
    decay = plant.backlog_decay(failure_rate, repair_rate)
    if plant.backlog_cost == 0:
        return 0.0
    if decay <= 0 or plant.holding_cost == 0:
        return math.inf
    below = 1 - demand * decay / (failure_rate + repair_rate + rho)
    return max(math.log(below * (1 + plant.backlog_cost / plant.holding_cost)) / decay, 0.0)


def _at_points(plant: Hedging, points: list[float], is_fast: bool) -> Policy:
    """One point for each number of failures."""
    levels = ["as high as it goes" if point == math.inf else f"to {rounded(point)}" for point in points]
    if len(set(levels)) > 1:
        levels = [f"{level} after {count} failures" for count, level in enumerate(levels, plant.failures)]
    sentence = (
        f"Produce at full rate to raise the surplus {', '.join(dict.fromkeys(levels))}, and then hold it. "
        f"Always repair {'fast' if is_fast else 'slowly'}."
    )
    limits = [(point, math.inf if is_fast else -math.inf) for point in points]
    return by_limits(plant, np.ravel(limits), sentence, len(set(points) - {0, math.inf}))


def _hedge(plant: Hedging, is_fast: bool) -> Policy:
    repair_rate = plant.repair_rate_max if is_fast else plant.repair_rate_min
    return _at_points(
        plant, [hedging_point(plant, rate, repair_rate) for rate in plant.failure_rates], is_fast
    )


def no_stock(plant: Hedging) -> Policy:
    return _at_points(plant, [0.0] * len(plant.failure_rates), is_fast=True)


def hedge_slow(plant: Hedging) -> Policy:
    return _hedge(plant, is_fast=False)


def hedge_fast(plant: Hedging) -> Policy:
    return _hedge(plant, is_fast=True)


BY_NAME: Heuristics = {"no-stock": no_stock, "hedge-slow": hedge_slow, "hedge-fast": hedge_fast}
