"""Heuristics for single-buffer."""

from wearlab.agents.heuristics.limits import at_limit, never
from wearlab.agents.heuristics.one_parameter import best_constant, best_limit
from wearlab.agents.interface import Heuristics
from wearlab.core.policies.policy import Policy
from wearlab.systems.loading import load
from wearlab.systems.single_buffer import SingleBuffer


def machine_only(plant: SingleBuffer) -> Policy:
    """The limit that would be best with no buffer at all."""
    return at_limit(plant, best_limit(load(plant, capacity=0)))


BY_NAME: Heuristics = {"never": never, "best-constant": best_constant, "machine-only": machine_only}
