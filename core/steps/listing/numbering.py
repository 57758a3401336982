"""Numbering states in the order in which they are found, through a hash table of their codes."""

from typing import Any, NamedTuple

import numpy as np

from wearlab.core.arrays import Array, Ints
from wearlab.core.compiling import inlined, simulating
from wearlab.core.steps.listing.layers import EMPTY, Layer

_MULTIPLIER = 0x9E3779B97F4A7C15  # Fibonacci hashing
_BLOCK_BITS = 4  # so many of a code's last bits are not hashed
_BLOCK = 1 << _BLOCK_BITS


class Index(NamedTuple):
    """The part of a layer that numbers its states."""

    counts: Array
    slots: Array
    codes: Ints


def index_of(layer: Layer) -> Index:
    return Index(layer.counts, layer.slots, layer.codes)


@inlined
def slot_of(index: Index, code: int) -> Any:
    """With the code's state, which is added if it is new. The slot stays empty if there is no room for it.

    Codes that follow each other lie side by side, since a row often leads to several such.
    """
    counts, last = index.counts[0], len(index.slots) - 1
    block = (np.uint64(code >> _BLOCK_BITS) * np.uint64(_MULTIPLIER)) >> np.uint64(counts.shift)
    place = (np.int64(block) + (code & (_BLOCK - 1))) & last
    while index.slots[place].code != code and index.slots[place].code != EMPTY:
        place = (place + _BLOCK + 1) & last
    slot = index.slots[place]
    if slot.code == EMPTY and counts.indexed < len(index.codes):
        slot.code, slot.state, index.codes[counts.indexed] = code, counts.indexed, code
        counts.indexed += 1
        counts.found = max(counts.found, counts.indexed)
    return slot


@inlined
def index_states(index: Index) -> None:
    """All of them, if the slots are new."""
    for state in range(index.counts[0].indexed, index.counts[0].found):
        slot_of(index, index.codes[state])


@simulating
def number_states(index: Index, codes: Array, numbers: Array, by_code: Array) -> int:
    """Returns how many of the codes it has numbered, before the index was full.

    `by_code`, unless it is empty, has one more than the number of each code that has been looked up.
    """
    index_states(index)
    for place in range(len(codes)):
        code = np.uint64(codes[place])
        if len(by_code) and by_code[code]:
            numbers[place] = by_code[code] - 1
            continue
        slot = slot_of(index, codes[place])
        if slot.code == EMPTY:
            return place
        numbers[place] = slot.state
        if len(by_code):
            by_code[code] = slot.state + 1
    return len(codes)
