"""Runs of the step that add no leaf: those beyond the cut, and those that fail."""

import math
from typing import Any

from wearlab.core.compiling import inlined, simulating
from wearlab.core.steps.listing.walk import (
    COST,
    MOST_RARE_STATES,
    RECENT_RARE,
    SHOWN_ANSWERS,
    TIME,
    TOO_MANY_OUTCOMES,
    open_share,
    open_sums,
    run,
    walk_at,
)

_RARE_FAILURES = 20  # that are run again in Python, which is slow to fail
USUAL_CUT = 1e-12
_EXCUSED = 1e-9  # a path's chance, below which a listing beyond the usual cut passes over a fault


@inlined
def _keep_path(walk: Any, path: Any, size: float) -> None:
    path.size, path.stage, path.question = size, walk.stage, walk.is_rare - 1
    for place in range(len(walk.before)):
        path.before[place], path.action[place] = walk.before[place], walk.action[place]
    for place in range(min(walk.known, SHOWN_ANSWERS)):
        path.answers[place] = walk.answers[place]


@simulating
def add_rare(address: int, code: int, time: float) -> float:
    """Add to the doubt, and keep where the path has led, unless one led there lately."""
    walk = walk_at(address)
    cost, doubts = 0.0, open_sums(walk) + 2 * walk.width
    for place in range(walk.cost_count):
        cost += abs(walk.tallies[place])
    for place in range(walk.tally_count * walk.is_aside):
        walk.cut_off[place] = max(walk.cut_off[place], abs(walk.tallies[place]))
    for which, amount in ((TIME, time), (COST, cost)):
        walk.sums[doubts + which] += walk.weight * amount * walk.is_aside
        size = walk.weight * amount * open_share(walk)
        if size > 2 * walk.worst[which].size:
            _keep_path(walk, walk.worst[which], size)
    if not walk.real_count and walk.leaf_count and walk.leaves[walk.leaf_count - 1].code == code:
        return 0.0
    state, key = walk.rare_states[min(walk.rare_count, MOST_RARE_STATES - 1)], 4099 * code + walk.stage + 3
    state.stage, state.code = walk.stage, code
    for axis in range(walk.real_count):
        state.reals[axis] = walk.after[walk.reals[axis].place]
        key = 4099 * key + int(8 * math.log(abs(state.reals[axis]) + walk.reals[axis].unit / 1e3))
    if walk.recent_rare[key % (RECENT_RARE - 3)] != key:
        walk.recent_rare[key % (RECENT_RARE - 3)] = key
        walk.rare_count += 1
    return 0.0


@simulating
def run_again(address: int, first_note: int, nested: int) -> float:
    """After a failure, in Python. Returns the time, or -1 if the path is given up.

    A model need not hold for outcomes that will never be seen: a count may be cut off by its field's range.
    """
    walk = walk_at(address)
    is_excused = walk.is_rare or (walk.cut < USUAL_CUT and walk.weight * open_share(walk) < _EXCUSED)
    is_worth_it = not is_excused or walk.rare_failures < _RARE_FAILURES
    if walk.trouble == TOO_MANY_OUTCOMES and walk.is_rare:
        walk.trouble = 0
    elif is_worth_it and not walk.trouble and walk.part != walk.in_python:
        walk.note_count = first_note
        if walk.nested > nested:  # the failed run has begun a draw
            draw = walk.draws[walk.nested - 1]
            walk.note_count, walk.fresh = draw.first_note, draw.question + 1
        has_failed, time = run(walk, walk.in_python, walk.after, walk.tallies)
        if not has_failed:
            return time
    if not (walk.trouble or is_excused):
        raise ValueError
    walk.rare_failures += 1
    return -1.0
