"""Heuristics for repair-replace."""

from wearlab.agents.families.repair_replace import count_limits
from wearlab.agents.heuristics.limits import by_limits, never
from wearlab.agents.heuristics.one_parameter import best_constant, cheapest
from wearlab.agents.interface import Heuristics, Tuned
from wearlab.core.policies.policy import Policy
from wearlab.core.requirements import Requirement
from wearlab.systems.repair_replace import RepairReplace


def always_replace(plant: RepairReplace) -> Policy:
    return by_limits(plant, [0.0], "Replace at every failure.", 0)


def best_count(plant: RepairReplace, requirement: Requirement | None) -> Policy:
    """Replace at a fixed failure, whatever the age."""

    def after(repairs: int) -> Policy:
        limits = count_limits(plant, repairs)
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
