"""Heuristics for multi-buffer. They serve every buffer."""

from wearlab.agents.heuristics.limits import at_limit, never
from wearlab.agents.heuristics.one_parameter import best_constant, best_limit
from wearlab.agents.interface import Heuristics
from wearlab.core.policies.policy import Policy
from wearlab.systems.loading import load
from wearlab.systems.multi_buffer import MultiBuffer


def machine_only(plant: MultiBuffer) -> Policy:
    """The limit that would be best with no buffers at all."""
    unbuffered = load(plant, **{f"buffers.{place}.capacity": 0 for place in range(len(plant.buffers))})
    return at_limit(plant, best_limit(unbuffered))


BY_NAME: Heuristics = {"never": never, "best-constant": best_constant, "machine-only": machine_only}
