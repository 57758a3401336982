"""Heuristics for hedging."""

import math

import numpy as np

from wearlab.agents.interface import Heuristics
from wearlab.core.policies.policy import Policy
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


def _hedge(plant: Hedging, repair_rate: float, slow_from: float) -> Policy:
    points = [(hedging_point(plant, rate, repair_rate), slow_from) for rate in plant.failure_rates]
    return plant.limit_policy(np.ravel(points))


def no_stock(plant: Hedging) -> Policy:
    return plant.limit_policy(np.tile([0.0, math.inf], len(plant.failure_rates)))


def hedge_slow(plant: Hedging) -> Policy:
    return _hedge(plant, plant.repair_rate_min, -math.inf)


def hedge_fast(plant: Hedging) -> Policy:
    return _hedge(plant, plant.repair_rate_max, math.inf)


BY_NAME: Heuristics = {"no-stock": no_stock, "hedge-slow": hedge_slow, "hedge-fast": hedge_fast}
