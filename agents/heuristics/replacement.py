"""Heuristics for replacement."""

from wearlab.agents.heuristics.limits import at_limit, never
from wearlab.agents.heuristics.one_parameter import best_constant
from wearlab.agents.interface import Heuristics
from wearlab.core.policies.policy import Policy
from wearlab.systems.replacement import Replacement

_B10 = 0.9  # the share of units that outlast it


def _at_about(plant: Replacement, age: float) -> Policy:
    """At the nearest decision, but not at once."""
    return at_limit(plant, max(round(age / plant.age_step), 1) * plant.age_step)


def at_mean_life(plant: Replacement) -> Policy:
    return _at_about(plant, plant.time_to_failure.mean)


def at_b10_life(plant: Replacement) -> Policy:
    return _at_about(plant, plant.time_to_failure.outlived_by(_B10))


BY_NAME: Heuristics = {
    "never": never,
    "best-constant": best_constant,
    "mean-life": at_mean_life,
    "b10-life": at_b10_life,
}
