"""Loops over machines that each have parameters of their own. These lie in the rows of a table of words.

`example` is any parameters of that system, and only gives their type.
"""

from typing import Any

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.compiling import simulating
from wearlab.core.pointers import WORD, address_of, put, size_of, taken
from wearlab.sim.kernels.dispatch import allows
from wearlab.sim.kernels.loops import advance_one


@simulating
def words_of(example: Any) -> int:
    return size_of(example) // WORD + 1


@simulating
def store(example: Any, table: Ints, row: int, parameters: Any) -> bool:
    """False if they are of another type."""
    return put(address_of(table[row]), parameters, example)


@simulating
def advance(
    example: Any,
    table: Ints,
    machines: Array,
    actions: Ints,
    seen: Floats,
    scaling: Floats,
    scaled: Array,
    outcome: Floats,
) -> None:
    """As `kernels.loops.advance`, with each machine's own parameters."""
    for index in range(len(machines)):
        plant = taken(address_of(table[index]), example)
        advance_one(plant, machines, index, actions, seen, scaling, scaled, outcome)


@simulating
def fill_allowed(example: Any, table: Ints, machines: Array, actions: Ints, found: Array) -> None:
    """`found` is by machine and action."""
    for index in range(len(machines)):
        plant = taken(address_of(table[index]), example)
        for action in range(len(actions)):
            found[index, action] = allows(plant, machines[index], actions[action])
