"""Merging the paths of a step before it looks at its action.

Many steps draw first, as for a demand, and use the action later, as for an order. Their **prelude** is then
walked once for each state, and its paths are added up by the situation that they lead to
(`compiler/situations.py`). Each action's row goes on from one path of each situation, with the chance of all
of them.
"""

from typing import Any

from wearlab.core.compiling import inlined, simulating
from wearlab.core.pointers import address_of, call, ints_at
from wearlab.core.steps.listing.walk import (
    INTERRUPTED,
    MOST_PATHS,
    MOST_SITUATIONS,
    NO_TROUBLE,
    SITUATION_ANSWERS,
    is_thorough,
    move_on,
    walk_at,
)

_LEAST_MERGED = 4  # paths for each situation. With fewer, the loop over the last answers is the quicker
PLAIN_STATES = 64  # that are listed without situations, after one whose situations were of no use


@inlined
def _add_path(walk: Any, count: int) -> int:
    """Returns the new count of situations. Rare paths have their own."""
    key, slots = ints_at(address_of(walk.tallies), 1)[0] ^ (walk.is_rare > 0), walk.situation_slots
    place = key & (len(slots) - 1)
    while slots[place] and walk.situations[slots[place] - 1].key != key:
        place = (place + 1) & (len(slots) - 1)
    if slots[place]:
        walk.situations[slots[place] - 1].weight += walk.weight
        return count
    new, slots[place] = walk.situations[count], count + 1
    new.key, new.known, new.is_rare, new.weight = key, walk.known, walk.is_rare, walk.weight
    for depth in range(walk.known):
        new.answers[depth] = walk.answers[depth]
    return count + 1


@inlined
def _count_situations(walk: Any) -> int:
    """Zero if they cannot be told, or spare too few runs."""
    count = 0
    walk.known = walk.nested = walk.is_rare = walk.is_aside = 0
    walk.weight = 1.0
    for place in range(len(walk.situation_slots)):
        walk.situation_slots[place] = 0
    state = (walk.stage, walk.prelude_keys, address_of(walk.before), address_of(walk.action))
    arguments = state + (address_of(walk.after), address_of(walk.tallies), address_of(walk))  # noqa: RUF005
    for paths in range(1, MOST_PATHS):
        walk.position, walk.runs = 0, walk.runs + 1
        if call(walk.prelude, arguments)[0] or walk.known > SITUATION_ANSWERS or count == MOST_SITUATIONS:
            break
        count = _add_path(walk, count)
        if not move_on(walk):
            return count if paths >= _LEAST_MERGED * count else 0
    return 0


@simulating
def find_situations(address: int, actions: int) -> float:
    """Of the present state, unless they were of no use lately."""
    walk = walk_at(address)
    walk.plain_states -= 1
    if walk.plain_states < 0:
        walk.is_thorough = is_thorough(walk.rows_listed // actions)
        walk.situation_count = _count_situations(walk)
        if walk.trouble != INTERRUPTED:  # any other is met again as the rows are listed
            walk.trouble, walk.plain_states = NO_TROUBLE, 0 if walk.situation_count else PLAIN_STATES
    return 0.0


@simulating
def enter_situation(address: int, number: int) -> float:
    """Its questions stand in the script as if they had no other answers."""
    walk = walk_at(address)
    own = walk.situations[number]
    walk.known, walk.weight, walk.is_rare, walk.is_aside = own.known, own.weight, own.is_rare, own.is_rare > 0
    for depth in range(own.known):
        question, walk.answers[depth] = walk.questions[depth], own.answers[depth]
        question.start = question.first_rare = question.end = question.place = question.is_draw = 0
        question.cut = 0.0
    walk.questions[own.known].cut = 0.0
    return 0.0
