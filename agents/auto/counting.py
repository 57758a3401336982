"""Counting the outcomes of simulated steps, by cell and action."""

from typing import Any, NamedTuple

import numpy as np

from wearlab.agents.auto.strata import spread_evenly
from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.compiling import inlined, simulating
from wearlab.sim.kernels.cells import cell_of
from wearlab.sim.kernels.dispatch import observe, reset, step
from wearlab.sim.kernels.variates import uniform

PAIR = np.dtype([(name, "f8") for name in ("count", "cost", "squares", "time")])
MOVE = np.dtype([("key", "i8"), ("weight", "f8")])  # the key is 1 + pair x cells + next cell, or 0 if unused
_MULTIPLIER = 0x9E3779B97F4A7C15  # Fibonacci hashing
_RIVALS_SHARE = 0.7  # of the side steps; the others are spread over all actions
_MOST_PROBES = 64  # after which the table is as good as full, and the step is not counted


class Counts(NamedTuple):
    pairs: Array  # by cell and action
    moves: Array  # a hash table, whose length is a power of two
    shift: int  # of a hash, to leave a place in it


class Behaviour(NamedTuple):
    """A copy follows `usual`, or with chance `epsilon` takes up a random action.

    It keeps to that for a heavy-tailed number of steps, up to `longest`, and so reaches distant stocks too.
    """

    usual: Ints
    rivals: Ints  # by cell, the action that most side steps try
    epsilon: float
    longest: float
    side_chance: float  # of also trying another action from the same state


class Twins(NamedTuple):
    """Two machines. The first moves on, and the second takes the side steps.

    It copies only the state. With the streams too, it would repeat a draw until the first has made one.
    """

    machines: Array
    words: Array  # the same memory, with a row for each
    state_words: int
    strata: Array


@inlined
def _count(
    counts: Counts, cell: int, action: int, cost: float, time: float, factor: float, following: int
) -> None:
    key = 1 + (cell * counts.pairs.shape[1] + action) * len(counts.pairs) + following
    place = np.int64((np.uint64(key) * np.uint64(_MULTIPLIER)) >> np.uint64(counts.shift))
    for _ in range(_MOST_PROBES):
        move = counts.moves[place]
        if move.key == 0 or move.key == key:
            move.key = key
            move.weight += factor
            pair = counts.pairs[cell, action]
            pair.count += 1
            pair.cost += cost
            pair.squares += cost * cost
            pair.time += time
            return
        place = (place + 1) & (len(counts.moves) - 1)


@simulating
def count_steps(
    plant: Any,
    twins: Twins,
    grid: Any,
    actions: Ints,
    behaviour: Behaviour,
    counts: Counts,
    steps: int,
    seen: Floats,
) -> None:
    """Side steps count as steps."""
    machines, words = twins.machines, twins.words
    machine, choices, is_side = machines[0], len(actions), False
    repeated = repeats = 0
    observe(plant, machine, seen)
    cell = cell_of(grid, seen)
    for _ in range(steps):
        action, chance = int(behaviour.usual[cell]), uniform(machine.auxiliary)
        is_side = not is_side and chance < behaviour.side_chance
        if is_side:
            rival = int(behaviour.rivals[cell])
            if rival == action or uniform(machine.auxiliary) > _RIVALS_SHARE:
                rival = (action + 1 + int(chance / behaviour.side_chance * (choices - 1))) % choices
            action = rival
            for place in range(twins.state_words):
                words[1, place] = words[0, place]
        elif repeats:
            action, repeats = repeated, repeats - 1
        elif uniform(machine.auxiliary) < behaviour.epsilon:
            action = repeated = int(uniform(machine.auxiliary) * choices)
            repeats = int(min(1 / uniform(machine.auxiliary), behaviour.longest)) - 1
        moving = machines[int(is_side)]
        spread_evenly(
            twins.strata, words[int(is_side)], cell * choices + action, counts.pairs[cell, action].count
        )
        cost, time, factor = step(plant, moving, actions[action])
        observe(plant, moving, seen)
        following = cell_of(grid, seen)
        _count(counts, cell, action, cost, time, factor, following)
        if is_side:
            continue
        cell = following
        if (
            factor < 1 and uniform(machine.auxiliary) > factor
        ):  # so that visits are as the discount weighs them
            reset(plant, machine)
            observe(plant, machine, seen)
            cell = cell_of(grid, seen)
