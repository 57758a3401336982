"""How large a line's model may be."""

import math

from scipy import sparse

from wearlab.core import size_limits
from wearlab.core.spaces.limited_products import LimitedProduct
from wearlab.exact.decision_process import check_count
from wearlab.exact.models.line.phases import idling_phases, just_started
from wearlab.exact.models.line.stages import block_shape
from wearlab.systems.line import Line

_FEW_STATES = 600  # up to which elimination is quick. It also serves any chain, however slowly that mixes
_MANY_CONDITIONS = 100  # of one machine, through which iteration would be slow
_MOST_FILL = 30_000_000  # entries that elimination along those conditions makes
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
        entries += len(set(machine.success_chances)) * math.prod(shape) * outputs
    return entries


def check_sizes(plant: Line) -> None:
    grid, joint = plant.grid, plant.space.action_set.count
    smaller = "Take fewer machines, larger units or longer periods"
    check_count(grid.size, _MOST_STATES, "states", smaller)
    seen = grid.combinations
    idling = [idling_phases(plant, each) for each in plant.machines]
    started = [len(just_started(plant, each)) for each in plant.machines]
    sizes = tuple(map(sum, zip(seen.sizes, idling, started, strict=True)))
    without_crew = tuple(map(sum, zip(seen.idle, idling, strict=True)))
    post_states = LimitedProduct(sizes, without_crew, seen.most_busy).size * grid.others.size
    check_count(post_states, size_limits.STATES * 2, "post-decision states", smaller)
    check_count(joint, _MOST_JOINT_ACTIONS, "joint actions", "Take fewer machines or tasks")
    check_count(seen.size * joint, _MOST_OUTCOMES, "ways to send the crews", "Take fewer machines or tasks")
    check_count(_flow_entries(plant), _MOST_FLOWS, "ways for units to move", "Count in larger units")


def is_long_and_narrow(plant: Line) -> bool:
    """Whether one machine passes through many conditions one by one, while all else has few states."""
    states, longest = plant.grid.size, max(plant.machines, key=lambda machine: machine.working_conditions)
    is_long = longest.working_conditions >= _MANY_CONDITIONS and sparse.issparse(longest.wear_matrix)
    return is_long and states * states // longest.working_conditions <= _MOST_FILL


def is_eliminated(plant: Line) -> bool:
    """Whether its chains are solved by elimination, and not by iteration."""
    return plant.grid.size <= _FEW_STATES or is_long_and_narrow(plant)
