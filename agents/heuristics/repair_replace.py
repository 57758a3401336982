"""Heuristics for repair-replace."""

import numpy as np

from wearlab.agents.heuristics.search import best_constant, cheapest, never
from wearlab.agents.interface import Heuristics
from wearlab.core.policies.policy import Policy
from wearlab.systems.repair_replace import RepairReplace


def always_replace(plant: RepairReplace) -> Policy:
    return plant.constant_limit(0.0)


def best_count(plant: RepairReplace) -> Policy:
    """Replace at a fixed failure, whatever the age."""

    def after(repairs: int) -> Policy:
        return plant.limit_policy(np.where(np.arange(plant.max_failures - 1) < repairs, np.inf, 0.0))

    return after(cheapest(plant, after, plant.max_failures))


BY_NAME: Heuristics = {
    "always-replace": always_replace,
    "never": never,
    "best-constant": best_constant,
    "best-count": best_count,
}
