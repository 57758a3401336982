"""The compiled search: for each state that has been found, a row of outcomes for each action.

With S states, A actions, T tallies, R distinct rows and E entries in all, a finished `Layer` holds

    codes (S,)                      each state as one whole number: the sum of its digits times their strides
    first_rows (S + 1,)             the row of (s, a) is first_rows[s] + options[s, a]
    options (S, A)                  an action that is not allowed has the row of the default one
    is_allowed (S, A)               for the step of a model with masks; else it has no columns
    is_final (S,)                   no step is taken there. Its one row leads nowhere, and has any settlement
    amounts (R, 1 + T)              the duration and the tallies
    first_entries (R + 1,)          the transition matrix, in compressed sparse row form
    columns (E,), chances (E,)

Each path ends in a **leaf**: the next state's code, the path's chance and its discount. A row's leaves are
added up by state, and a hash table, `slots`, gives each new code the next number. This code cannot allocate.
When an array is full it returns, and `search` enlarges the array and has the state listed again.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.compiling import inlined, not_inlined, simulating
from wearlab.core.pointers import CallbackError, address_of, call
from wearlab.core.steps.compiled import queries
from wearlab.core.steps.compiled.queries import Queries, Room
from wearlab.core.steps.listing.reals import value_of
from wearlab.core.steps.listing.situations import enter_situation
from wearlab.core.steps.listing.walk import (
    ADD_RARE,
    COST,
    FIND_SITUATIONS,
    MOST_LEAVES,
    NO_TROUBLE,
    PLACE_REALS,
    RUN_AGAIN,
    TIME,
    TOO_MANY_OUTCOMES,
    UNCOMPILED,
    call_routine,
    move_on,
    open_sums,
    run,
    sums_of,
)
from wearlab.core.steps.own_step import STEP

# A place in the hash table of some states. `entry` is where a row last led to this one.
SLOT = np.dtype([("code", "i8"), ("state", "i4"), ("entry", "i4")])
EMPTY = -1
COUNTS = np.dtype(
    [
        (name, "i8")
        for name in ("found", "indexed", "shift", "listed", "rows", "entries", "depth", "end_of_depth")
    ]
)
PAUSED, NEEDS_STATES, NEEDS_ROWS, NEEDS_ENTRIES, GAVE_UP = range(1, 6)
_MULTIPLIER = 0x9E3779B97F4A7C15  # Fibonacci hashing
PROJECTIONS = (0x9E3779B97F4A7C15, 0xD1B54A32D192ED03)
_BLOCK = 16  # codes
_MOST_PATHS = 30_000_000  # of one state and action
_PLAIN_STATES = 64  # that are listed without situations, after one whose situations were of no use
_FIRST_THOROUGH, _THOROUGH_EVERY = 8, 61  # rows; a prime, so that every action has its turn


class Layer(NamedTuple):
    """The states before one part of the model, and that part's rows.

    A state's actions that do the very same share a row. `options` counts from the state's first row.
    """

    counts: Array
    slots: Array
    codes: Ints
    first_rows: Array  # by state, and one more
    options: Array  # by state and action
    is_allowed: Array
    is_final: Array
    row_actions: Array  # the first that has the row
    amounts: Floats  # by row: the duration, and the tallies
    first_entries: Array  # by row, and one more
    columns: Array  # by entry: a state of the next layer
    chances: Floats  # discounted
    plain_chances: Floats  # empty unless they differ and are needed


@inlined
def _slot_of(layer: Layer, code: int) -> Any:
    """Codes that follow each other lie side by side, since a row often leads to several such."""
    block = (np.uint64(code // _BLOCK) * np.uint64(_MULTIPLIER)) >> np.uint64(layer.counts[0].shift)
    place = (np.int64(block) + code % _BLOCK) & (len(layer.slots) - 1)
    while layer.slots[place].code != code and layer.slots[place].code != EMPTY:
        place = (place + _BLOCK + 1) & (len(layer.slots) - 1)
    return layer.slots[place]


@inlined
def _add_state(layer: Layer, slot: Any, code: int) -> None:
    counts = layer.counts[0]
    slot.code, slot.state, layer.codes[counts.found] = code, counts.found, code
    counts.found = counts.indexed = counts.found + 1


@inlined
def _index_states(layer: Layer) -> None:
    """All of them, if the slots are new."""
    counts = layer.counts[0]
    for state in range(counts.indexed, counts.found):
        slot = _slot_of(layer, layer.codes[state])
        slot.code, slot.state = layer.codes[state], state
    counts.indexed = counts.found


@inlined
def _enter_leaves(walk: Any, source: Layer, target: Layer) -> int:
    """Add the leaves so far to the row that is being listed. Returns zero, or which array is full."""
    counts, found = source.counts[0], target.counts[0]
    first, end = source.first_entries[counts.rows], counts.entries
    for number in range(walk.leaf_count):
        leaf = walk.leaves[number]
        following = walk.leaves[min(number + 1, walk.leaf_count - 1)]
        if (
            following.code == leaf.code
            and following.discount == leaf.discount
            and not walk.real_count
            and number + 1 < walk.leaf_count
        ):
            following.weight += leaf.weight  # as in the tail of a demand
            continue
        for corner in range(1 << walk.real_count):
            code, weight = leaf.code, leaf.weight
            for axis in range(walk.real_count):
                position, is_upper = walk.positions[number * walk.real_count + axis], (corner >> axis) & 1
                code += (int(position) + is_upper) * walk.reals[axis].stride
                weight *= position - int(position) if is_upper else 1 - (position - int(position))
            if not weight > 0:
                continue
            slot = _slot_of(target, code)
            if slot.code == EMPTY:
                if found.found == len(target.codes):
                    return NEEDS_STATES
                _add_state(target, slot, code)
            entry = np.int64(slot.entry)
            if not (first <= entry < end and source.columns[entry] == slot.state):
                if end == len(source.columns):
                    return NEEDS_ENTRIES
                entry, slot.entry, end = end, end, end + 1
                source.columns[entry], source.chances[entry] = slot.state, 0.0
                if len(source.plain_chances):
                    source.plain_chances[entry] = 0.0
            source.chances[entry] += weight * leaf.discount
            if len(source.plain_chances):
                source.plain_chances[entry] += weight
    counts.entries, walk.leaf_count = end, 0
    return 0


@inlined
def _add_leaf(walk: Any, time: float) -> None:
    code, weight, sums = np.int64(walk.held_action), walk.weight, open_sums(walk)
    for place in range(walk.number_count):
        number = walk.numbers[place]
        code += int((walk.after[place] - number.low) * number.per_step + 0.5) * number.stride
    lost = -math.expm1(-walk.discount_per_time * time) if walk.discount_per_time else 0.0
    time = lost / walk.discount_per_time if walk.discount_per_time else time
    if not walk.is_aside:
        walk.sums[sums] += weight * time
        for place in range(walk.tally_count):
            walk.sums[sums + 1 + place] += weight * walk.tallies[place]
    if walk.is_rare:
        call_routine(walk, ADD_RARE, (address_of(walk), code, time))
        return
    leaf = walk.leaves[walk.leaf_count]
    leaf.code, leaf.weight, leaf.discount = code, weight, 1 - lost
    walk.leaf_count += 1
    if walk.real_count:
        call_routine(walk, PLACE_REALS, (address_of(walk), sums))
    mixed = np.uint64(code + 1)
    for number in range(2 if walk.nested else 0):
        mixed *= np.uint64(PROJECTIONS[number])
        mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(PROJECTIONS[1 - number])
        walk.sums[sums + 1 + walk.tally_count + number] += weight * float(mixed >> np.uint64(40)) * 2.0**-24


@inlined
def _run_last_answers(walk: Any, room: int) -> None:
    """After a leaf: the further usual answers to its last question, if `last_answers` has been compiled."""
    if walk.last_answers and walk.known and not walk.is_rare:
        question = walk.questions[walk.known - 1]
        most = min(question.first_rare - question.place - 1, room - walk.leaf_count)
        if most > 1 and not question.is_draw:
            walk.note_count = int(call(walk.last_answers, (address_of(walk), most, open_sums(walk)))[1])


@inlined
def _is_thorough(number: int) -> bool:
    return number < _FIRST_THOROUGH or number % _THOROUGH_EVERY == 0


@not_inlined
def _find_situations(walk: Any, actions: int) -> None:
    walk.plain_states -= 1
    if walk.plain_states < 0:
        walk.is_thorough = _is_thorough(walk.rows_listed // actions)
        walk.situation_count = int(call_routine(walk, FIND_SITUATIONS, (address_of(walk),))[1])
        if walk.trouble != UNCOMPILED:  # any other is met again as the rows are listed
            walk.trouble, walk.plain_states = NO_TROUBLE, 0 if walk.situation_count else _PLAIN_STATES


@inlined
def _list_row(walk: Any, source: Layer, target: Layer) -> int:
    """Run every path of one state and action. Returns zero, or why it has stopped."""
    walk.known = walk.nested = walk.leaf_count = walk.note_count = walk.is_rare = walk.is_aside = 0
    walk.weight, room = 1.0, 2 * MOST_LEAVES // max(walk.real_count, 2)
    walk.is_thorough, situation = _is_thorough(walk.rows_listed), 0
    if walk.situation_count:
        enter_situation(walk, situation)
    for place in range(sums_of(walk, 0)):
        walk.sums[place] = 0.0
    for _ in range(_MOST_PATHS):
        walk.fresh, first_note, nested = walk.known, walk.note_count, walk.nested
        has_failed, time = run(walk, walk.part, walk.after, walk.tallies)
        if has_failed and walk.trouble != UNCOMPILED and walk.situation_count:
            walk.trouble, walk.plain_states = NO_TROUBLE, _PLAIN_STATES  # Python may tell its paths apart
            return PAUSED
        if has_failed and walk.trouble != UNCOMPILED:
            has_failed, time = call_routine(walk, RUN_AGAIN, (address_of(walk), first_note, nested))
            if has_failed and not walk.trouble:
                raise CallbackError
        if time >= 0 and not walk.trouble:
            _add_leaf(walk, time)
            _run_last_answers(walk, room)
        walk.runs += 1
        has_more = not walk.trouble and move_on(walk)
        if walk.trouble:
            return GAVE_UP
        if not has_more and situation + 1 < walk.situation_count:
            has_more, situation = True, situation + 1
            enter_situation(walk, situation)
        if not walk.nested and (not has_more or 2 * walk.leaf_count > room):
            shortage = _enter_leaves(walk, source, target)
            if shortage or not has_more:
                return shortage
        if walk.leaf_count == room:
            break
    walk.trouble = TOO_MANY_OUTCOMES
    return GAVE_UP


@inlined
def _are_same(layer: Layer, one: int, other: int) -> bool:
    first, second = layer.first_entries[one], layer.first_entries[other]
    length = layer.first_entries[one + 1] - first
    if length != layer.first_entries[other + 1] - second:
        return False
    for place in range(layer.amounts.shape[1]):
        if layer.amounts[one, place] != layer.amounts[other, place]:
            return False
    for place in range(length):
        if layer.columns[first + place] != layer.columns[second + place]:
            return False
        if layer.chances[first + place] != layer.chances[second + place]:
            return False
    return True


@inlined
def _close_row(walk: Any, layer: Layer, state: int, action: int, recent: Ints) -> None:
    """Keep the row just listed, unless `recent`, which has a row for each hash, shows the state has it."""
    counts = layer.counts[0]
    row, first, total = counts.rows, layer.first_rows[state], 0.0
    for place in range(layer.amounts.shape[1]):
        layer.amounts[row, place] = walk.sums[place]
        total += walk.sums[place] * (101 + place)
    for which in (TIME, COST):
        doubt = walk.sums[2 * walk.width + which]
        walk.doubt[which] = max(walk.doubt[which], doubt if doubt == doubt else math.inf)
    for place in range(walk.tally_count if walk.used_quadrature else 0):
        walk.largest_counts[place] = max(walk.largest_counts[place], abs(walk.sums[1 + place]))
        walk.cut_off[place] = 0.0
    walk.rows_listed += 1
    layer.first_entries[row + 1], layer.row_actions[row] = counts.entries, action
    place = (31 * layer.columns[counts.entries - 1] + int(total % 1e9)) & (len(recent) - 1)
    if first <= recent[place] < row and _are_same(layer, recent[place], row):
        counts.entries = layer.first_entries[row]
    else:
        recent[place], counts.rows = row, row + 1
    layer.options[state, action] = recent[place] - first


@not_inlined
def _stand_at(walk: Any, code: int) -> None:
    for place in range(walk.number_count):
        number = walk.numbers[place]
        if number.stride:
            walk.before[place] = number.low + number.step * (code // number.stride % number.size)
    for axis in range(walk.real_count):
        real = walk.reals[axis]
        real.digit = code // real.stride % walk.numbers[real.place].size
        walk.before[real.place] = value_of(real, real.digit)


@inlined
def _room(walk: Any) -> Room:
    return address_of(walk.after), address_of(walk.tallies), address_of(walk)


@not_inlined
def _closes_as_final(walk: Any, layer: Layer, state: int, model: Queries) -> bool:
    """Whether the model has ended in this decision state, or gets there only as its decisions run out."""
    counts = layer.counts[0]
    if state == counts.end_of_depth:  # states are found breadth first
        counts.depth, counts.end_of_depth = counts.depth + 1, counts.found
    has_ended = queries.ends(model, address_of(walk.before), _room(walk))
    if not (has_ended or 0 < walk.most_decisions < counts.depth):
        return False
    is_settled = has_ended and model.settle != 0
    if is_settled:
        queries.settle(model, address_of(walk.before), _room(walk))
    layer.amounts[counts.rows, 0] = 0.0
    for place in range(walk.tally_count):
        layer.amounts[counts.rows, 1 + place] = walk.tallies[place] if is_settled else 0.0
    layer.is_final[state], layer.row_actions[counts.rows] = True, 0
    layer.first_entries[counts.rows + 1], counts.rows = counts.entries, counts.rows + 1
    return True


@not_inlined
def _give_default_rows(walk: Any, layer: Layer, state: int, model: Queries) -> None:
    """The default action was listed first, and so has the state's first row."""
    has_any = False
    for action in range(layer.is_allowed.shape[1]):
        has_any |= layer.is_allowed[state, action]
        layer.options[state, action] *= layer.is_allowed[state, action]
    if not has_any:
        queries.refuse_state(model, address_of(walk.before))


@inlined
def _take_action(walk: Any, actions: Ints, action: int, code: int, sizes: Ints) -> None:
    """In a stage, the action is what the state's code holds of it."""
    walk.held_action = 0
    for place in range(len(sizes)):
        stride = walk.strides_before[place]
        walk.action[place] = code // stride % sizes[place] if stride else actions[action, place]
        walk.held_action += walk.action[place] * walk.strides_after[place]


@simulating
def number_states(layer: Layer, codes: Ints, numbers: Array) -> None:
    """Those that are new are added, in their order. The layer has room for all."""
    _index_states(layer)
    for place in range(len(codes)):
        slot = _slot_of(layer, codes[place])
        if slot.code == EMPTY:
            _add_state(layer, slot, codes[place])
        numbers[place] = slot.state


@simulating
def list_states(
    walks: Array, source: Layer, target: Layer, model: Queries, actions: Ints, recent: Ints, most_runs: int
) -> int:
    """Goes on from the first state that has no rows. Returns zero once all have, or else why it has stopped.

    A source without slots is the start, whose one state already stands in the walk.
    """
    walk, counts = walks[0], source.counts[0]
    may_end = walk.stage == STEP and (model.ends != 0 or walk.most_decisions > 0)
    is_masked = source.is_allowed.shape[1] > 0
    _index_states(target)
    while counts.listed < counts.found:
        state = counts.listed
        if walk.runs >= most_runs:
            return PAUSED
        if counts.rows + len(actions) > len(source.row_actions):
            return NEEDS_ROWS
        if len(source.slots):
            _stand_at(walk, source.codes[state])
        is_final = may_end and _closes_as_final(walk, source, state, model)
        walk.situation_count = 0
        if walk.prelude and not is_final:
            _find_situations(walk, len(actions))
            if walk.trouble:
                return GAVE_UP
        shared = -1  # an action whose row all have, since the step never looked at it
        for action in range(0 if is_final else len(actions)):
            _take_action(walk, actions, action, source.codes[state], model.sizes)
            if is_masked:
                source.is_allowed[state, action] = queries.allows(
                    model, address_of(walk.before), walk.action, _room(walk)
                )
                if not source.is_allowed[state, action]:
                    continue
            if shared >= 0 and walk.held_action == 0:
                source.options[state, action] = source.options[state, shared]
                continue
            walk.has_read_action = walk.held_action != 0
            stop = _list_row(walk, source, target)
            if stop:
                counts.rows = source.first_rows[state]
                counts.entries = source.first_entries[counts.rows]
                return stop
            _close_row(walk, source, state, action, recent)
            shared = shared if walk.has_read_action else action
        if is_masked and not is_final:
            _give_default_rows(walk, source, state, model)
        source.first_rows[state + 1], counts.listed = counts.rows, state + 1
    return 0
