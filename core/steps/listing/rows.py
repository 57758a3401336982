"""The compiled search: for each state that has been found, a row of outcomes for each action.

Each path ends in a **leaf**: the next state's code, the path's chance and its discount. A row's leaves are
added up by state, into its entries. This code cannot allocate. When an array of a `Layer` is full it returns,
and the `walker` enlarges the array and has the state listed again.

All of this is compiled for every model's first answer, so what only some need is in the `routines`.
"""

import math
from typing import Any

import numpy as np

from wearlab.core.arrays import Array, Ints
from wearlab.core.compiling import inlined, not_inlined, simulating
from wearlab.core.pointers import CallbackError, address_of, call, ints_at
from wearlab.core.steps.listing.layers import EMPTY, Layer
from wearlab.core.steps.listing.numbering import Index, index_states, slot_of
from wearlab.core.steps.listing.reals import value_of
from wearlab.core.steps.listing.situations import PLAIN_STATES
from wearlab.core.steps.listing.walk import (
    COST,
    MOST_LEAVES,
    MOST_PATHS,
    NO_TROUBLE,
    TIME,
    TOO_MANY_OUTCOMES,
    is_thorough,
    move_on,
    open_sums,
    run,
    walk_at,
)
from wearlab.core.steps.own_step import STEP

PAUSED, NEEDS_STATES, NEEDS_ROWS, NEEDS_ENTRIES, GAVE_UP = range(1, 6)
_PRIME = 1_000_003  # a remainder by which depends on all bits of a number
PROJECTIONS = (0x9E3779B97F4A7C15, 0xD1B54A32D192ED03)


@inlined
def _enter_leaves(walk: Any, source: Layer, target: Index) -> int:
    """Add the leaves so far to the row that is being listed. Returns zero, or which array is full.

    If the target numbers no states, a column is a code. Its slot is then found by its distance from the
    row's first, since rows that are alike but for a shift then use the same few slots.
    """
    counts = source.counts[0]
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
                below = np.int64(position)
                code += (below + is_upper) * walk.reals[axis].stride
                weight *= position - below if is_upper else 1 - (position - below)
            if not weight > 0:
                continue
            if len(target.codes):
                slot = slot_of(target, code)
                if slot.code == EMPTY:
                    return NEEDS_STATES
                column = np.int64(slot.state)
            else:
                distance = code - source.columns[first] if end > first else 0
                slot, column = target.slots[distance & (len(target.slots) - 1)], code
            entry = np.int64(slot.entry)
            if not (first <= entry < end and source.columns[entry] == column):
                if end == len(source.columns):
                    return NEEDS_ENTRIES
                entry, slot.entry, end = end, end, end + 1
                source.columns[entry], source.chances[entry] = column, 0.0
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
        code += np.int64((walk.after[place] - number.low) * number.per_step + 0.5) * number.stride
    lost = -math.expm1(-walk.discount_per_time * time) if walk.discount_per_time else 0.0
    time = lost / walk.discount_per_time if walk.discount_per_time else time
    if not walk.is_aside:
        walk.sums[sums] += weight * time
        for place in range(walk.tally_count):
            walk.sums[sums + 1 + place] += weight * walk.tallies[place]
    if walk.is_rare:
        call(walk.add_rare, (address_of(walk), code, time))
        return
    leaf = walk.leaves[walk.leaf_count]
    leaf.code, leaf.weight, leaf.discount = code, weight, 1 - lost
    walk.leaf_count += 1
    if walk.real_count:
        call(walk.place_reals, (address_of(walk), sums))
    mixed = np.uint64(code + 1)
    for number in range(2 if walk.nested else 0):
        mixed *= np.uint64(PROJECTIONS[number])
        mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(PROJECTIONS[1 - number])
        walk.sums[sums + 1 + walk.tally_count + number] += weight * float(mixed >> np.uint64(40)) * 2.0**-24


@inlined
def _list_row(walk: Any, source: Layer, target: Index) -> int:
    """Run every path of one state and action. Returns zero, or why it has stopped."""
    walk.known = walk.nested = walk.leaf_count = walk.note_count = walk.is_rare = walk.is_aside = 0
    walk.weight, room = 1.0, 2 * MOST_LEAVES // max(walk.real_count, 2)
    walk.is_thorough, situation = is_thorough(walk.rows_listed), 0
    if walk.situation_count:
        call(walk.enter_situation, (address_of(walk), situation))
    for place in range(2 * walk.width + 2):
        walk.sums[place] = 0.0
    for _ in range(MOST_PATHS):
        walk.fresh, first_note, nested = walk.known, walk.note_count, walk.nested
        has_failed, time = run(walk, walk.part, walk.after, walk.tallies)
        if has_failed and walk.situation_count:
            walk.trouble, walk.plain_states = NO_TROUBLE, PLAIN_STATES  # Python may tell its paths apart
            return PAUSED
        if has_failed:
            has_failed, time = call(walk.run_again, (address_of(walk), first_note, nested))
            if has_failed and not walk.trouble:
                raise CallbackError
        if time >= 0 and not walk.trouble:
            _add_leaf(walk, time)
            if walk.last_answers:
                call(walk.last_answers, (address_of(walk), room, open_sums(walk)))
        walk.runs += 1
        has_more = not walk.trouble and move_on(walk)
        if walk.trouble:
            return GAVE_UP
        if not has_more and situation + 1 < walk.situation_count:
            has_more, situation = True, situation + 1
            call(walk.enter_situation, (address_of(walk), situation))
        if not walk.nested and (not has_more or 2 * walk.leaf_count > room):
            shortage = _enter_leaves(walk, source, target)
            if shortage or not has_more:
                return shortage
        if walk.leaf_count == room:
            break
    walk.trouble = TOO_MANY_OUTCOMES
    return GAVE_UP


@inlined
def _take_stock(walk: Any) -> None:
    """Of the doubts and the counts of the row just listed."""
    for which in (TIME, COST):
        doubt = walk.sums[2 * walk.width + which]
        walk.doubt[which] = max(walk.doubt[which], doubt if doubt == doubt else math.inf)
    for place in range(walk.tally_count if walk.used_quadrature else 0):
        walk.largest_counts[place] = max(walk.largest_counts[place], abs(walk.sums[1 + place]))
        walk.cut_off[place] = 0.0
    walk.rows_listed += 1


@inlined
def _close_row(walk: Any, layer: Layer) -> None:
    counts = layer.counts[0]
    for place in range(layer.amounts.shape[1]):
        layer.amounts[counts.rows, place] = walk.sums[place]
    counts.rows += 1
    layer.first_entries[counts.rows] = counts.entries


@inlined
def _first_alike(walk: Any, layer: Layer, first_row: int, recent: Ints) -> int:
    """The last row, counted from the state's first; or an earlier one that is the same, which replaces it.

    `recent` has a row for each hash.
    """
    counts, amounts = layer.counts[0], ints_at(address_of(walk.sums), layer.amounts.shape[1])
    row, key = counts.rows - 1, np.int64(layer.columns[counts.entries - 1])
    for bits in amounts:
        key = 31 * key + bits % _PRIME
    other, first = recent[key & (len(recent) - 1)], layer.first_entries[row]
    is_same = first_row <= other < row
    if is_same:
        shift = first - layer.first_entries[other]
        is_same = layer.first_entries[other + 1] + shift == counts.entries
        for place in range(len(amounts)):
            is_same &= layer.amounts[other, place] == walk.sums[place]
        for entry in range(first, counts.entries if is_same else first):
            is_same &= layer.columns[entry - shift] == layer.columns[entry]
            is_same &= layer.chances[entry - shift] == layer.chances[entry]
    if is_same:
        counts.rows, counts.entries = row, first
        return other - first_row  # type: ignore[no-any-return]
    recent[key & (len(recent) - 1)] = row
    return row - first_row  # type: ignore[no-any-return]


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
def _take_action(walk: Any, actions: Ints, action: int, code: int) -> None:
    """In a stage, the action is what the state's code holds of it."""
    walk.held_action = 0
    for place in range(walk.entry_count):
        stride = walk.strides_before[place]
        walk.action[place] = code // stride % walk.action_sizes[place] if stride else actions[action, place]
        walk.held_action += walk.action[place] * walk.strides_after[place]


@simulating
def list_states(
    walks: Array, source: Layer, target: Index, actions: Ints, recent: Ints, most_runs: int
) -> int:
    """Goes on from the first state that has no rows. Returns zero once all have, or else why it has stopped.

    A source without slots is the start, whose one state already stands in the walk.
    """
    walk, counts = walk_at(address_of(walks)), source.counts[0]
    may_end = walk.stage == STEP and (walk.ends != 0 or walk.most_decisions > 0)
    address, is_masked = address_of(walk), source.is_allowed.shape[1] > 0
    index_states(target)
    while counts.listed < counts.found:
        state = counts.listed
        if walk.runs >= most_runs:
            return PAUSED
        if counts.rows + len(actions) > len(source.row_actions):
            return NEEDS_ROWS
        if len(source.slots):
            _stand_at(walk, source.codes[state])
        if may_end and state == counts.end_of_depth:  # states are found breadth first
            counts.depth, counts.end_of_depth = counts.depth + 1, counts.found
        has_failed, is_final = (
            call(walk.settle_if_final, (address, counts.depth)) if may_end else (False, 0.0)
        )
        if is_masked and not (has_failed or is_final):
            has_failed = call(walk.mark_allowed, (address, address_of(actions), len(actions)))[0]
        if has_failed:
            raise CallbackError
        walk.situation_count = 0
        if is_final:
            source.is_final[state], source.row_actions[counts.rows] = True, 0
            _close_row(walk, source)
        elif walk.prelude:
            call(walk.find_situations, (address, len(actions)))
        shared = -1  # an action whose row all have, since the step never looked at it
        for action in range(0 if is_final else len(actions)):
            _take_action(walk, actions, action, source.codes[state])
            if is_masked:  # the default action is listed first, and so has the state's first row
                source.is_allowed[state, action], source.options[state, action] = walk.is_allowed[action], 0
                if not walk.is_allowed[action]:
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
            _take_stock(walk)
            source.row_actions[counts.rows] = action
            _close_row(walk, source)
            source.options[state, action] = _first_alike(walk, source, source.first_rows[state], recent)
            shared = shared if walk.has_read_action else action
        source.first_rows[state + 1], counts.listed = counts.rows, state + 1
    return 0
