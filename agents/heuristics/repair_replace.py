"""Heuristics for repair-replace."""

import numpy as np

from wearlab.agents.heuristics.limits import by_limits, never
from wearlab.agents.heuristics.search import best_constant, cheapest
from wearlab.agents.interface import Heuristics, Tuned
from wearlab.core.policies.policy import Policy
from wearlab.core.requirements import Requirement
from wearlab.systems.repair_replace import RepairReplace


def always_replace(plant: RepairReplace) -> Policy:
    return by_limits(plant, [0.0], "Replace at every failure.", 0)


def best_count(plant: RepairReplace, requirement: Requirement | None) -> Policy:
    """Replace at a fixed failure, whatever the age."""

    def after(repairs: int) -> Policy:
        limits = np.where(np.arange(plant.max_failures - 1) < repairs, np.inf, 0.0)
        return by_limits(
            plant, limits, f"Replace at failure number {repairs + 1}, and repair before that.", 1
        )

    return after(cheapest(plant, after, plant.max_failures, requirement))


BY_NAME: Heuristics = {
    "always-replace": always_replace,
    "never": never,
    "best-constant": best_constant,
    "best-count": Tuned(best_count),
}
