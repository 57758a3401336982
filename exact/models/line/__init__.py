"""The line's model. A state is a combination of the machines' phases that the crews allow, and the levels."""

import math

from wearlab.core import size_limits
from wearlab.core.errors import NoExactModelError
from wearlab.core.policies.limited_products import LimitedProduct
from wearlab.exact.models.line.phases import just_started
from wearlab.exact.models.line.problem import LineProblem
from wearlab.exact.models.line.stages import block_shape
from wearlab.systems.line import Line

_MOST_STATES = 10_000_000  # which take about ten minutes
_MOST_JOINT_ACTIONS = 4096
_MOST_OUTCOMES = 20_000_000  # of combinations of phases and joint actions
_MOST_FLOWS = 50_000_000  # entries of the small matrices, which are kept twice


def _flow_entries(plant: Line) -> int:
    last = plant.machines[-1].capacity + 1
    entries = last * min(last, len(plant.demand.values))
    for place, machine in enumerate(plant.machines):
        shape = block_shape(plant, place)
        outputs = min(machine.rate + 1, *shape[place == 0 :])
        entries += machine.working_conditions * math.prod(shape) * outputs
    return entries


def _check(size: int, most: int, what: str, mend: str) -> None:
    if size > most:
        raise NoExactModelError(
            f"The exact model would have {size_limits.spelt(size)} {what}; the limit is {most:,}. {mend}, or "
            "use simulation."
        )


def build(plant: Line, level: int) -> LineProblem:
    """There is no grid, so only level 0 is ever asked for."""
    grid, joint = plant.grid, plant.space.action_set.count
    smaller = "Take fewer machines, larger units or longer periods"
    _check(grid.size, _MOST_STATES, "states", smaller)
    seen = grid.combinations
    sizes = tuple(
        size + len(just_started(each)) for size, each in zip(seen.sizes, plant.machines, strict=True)
    )
    post_states = LimitedProduct(sizes, seen.idle, seen.most_busy).size * grid.others.size
    _check(post_states, size_limits.STATES * 2, "post-decision states", smaller)
    _check(joint, _MOST_JOINT_ACTIONS, "joint actions", "Take fewer machines or tasks")
    _check(seen.size * joint, _MOST_OUTCOMES, "ways to send the crews", "Take fewer machines or tasks")
    _check(_flow_entries(plant), _MOST_FLOWS, "ways for units to move", "Count in larger units")
    return LineProblem(plant)
