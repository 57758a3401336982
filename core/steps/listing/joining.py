"""Cutting a part from a layer's waiting states, and joining its rows to the layer once they are listed."""

import numpy as np

from wearlab.core.arrays import Array
from wearlab.core.memory import free_memory
from wearlab.core.steps.listing import layers
from wearlab.core.steps.listing.layers import FIRST_ROOM, GROWTH, SLOT, Layer, count
from wearlab.core.steps.listing.numbering import index_of, number_states

_SPARE, _MOST_FORESEEN = 1.2, 12  # times the room that a layer will need, and times that which it needs now
# The room is so many times what is needed now, if that is within this share of the free memory. Copying a
# large layer into new memory takes a quarter as long as to list it.
_AMPLE, _AMPLE_SHARE, _ENTRY_BYTES = 2000, 0.1, 12
_BY_UNIT = {
    "rows": ("row_actions", "amounts", "first_entries"),
    "entries": ("columns", "chances", "plain_chances"),
}


def part_of(layer: Layer, first: int, end: int) -> Layer:
    """A layer in which only these states wait."""
    part = layers.new_layer(
        layer.options.shape[1], layer.amounts.shape[1] - 1, bool(layer.is_allowed.shape[1]), room=1
    )
    layers.resize_states(part, end - first)
    part.codes[:], counts = layer.codes[first:end], part.counts[0]
    counts["found"], counts["depth"], counts["end_of_depth"] = end - first, count(layer, "depth"), -1
    return part


def with_rows(part: Layer, entries_each: float, has_plain_chances: bool) -> Layer:
    """With about the room that its states' rows will need."""
    rows, entries = part.options.size, int(GROWTH * len(part.codes) * entries_each) + FIRST_ROOM
    return part._replace(
        row_actions=np.empty(rows, np.int16),
        amounts=np.empty((rows, part.amounts.shape[1])),
        first_entries=np.zeros(rows + 1, np.int32),
        columns=np.empty(entries, np.int32),
        chances=np.empty(entries),
        plain_chances=np.empty(entries * has_plain_chances),
    )


def without_numbers(codes: int) -> Layer:
    """A target whose states are not numbered: the columns that lead to it are codes, below this count."""
    return layers.new_layer(1, 0, room=0)._replace(slots=np.zeros(1 << (codes - 1).bit_length(), SLOT))


def number(layer: Layer, codes: Array, numbers: Array, by_code: Array) -> Layer:
    """Write the numbers of the states with these codes. Returns the layer with all of them."""
    done = 0
    while (done := done + number_states(index_of(layer), codes[done:], numbers[done:], by_code)) < len(codes):
        layer = layers.with_more_states(layer)
    return layer


def _with_room(layer: Layer, part: Layer) -> Layer:
    """For the part's rows, and those foreseen. The room is left untouched, and so takes no memory yet."""
    growth = count(layer, "found") / (count(layer, "listed") + count(part, "listed"))
    for unit, names in _BY_UNIT.items():
        used, needed = count(layer, unit), count(layer, unit) + count(part, unit)
        if needed <= len(getattr(layer, names[0])):
            continue
        ample = min(
            _AMPLE * needed, _AMPLE_SHARE * free_memory() / (8 * layer.amounts.shape[1] + _ENTRY_BYTES)
        )
        room = int(max(needed * min(_SPARE * growth, _MOST_FORESEEN), ample))
        for name in (each for each in names if len(getattr(part, each))):
            old, one_more = getattr(layer, name), name == "first_entries"
            new = np.empty((room + one_more, *old.shape[1:]), old.dtype)
            new[: used + one_more] = old[: used + one_more]
            layer = layer._replace(**{name: new})
    return layer


def joined(layer: Layer, part: Layer) -> Layer:
    """With the rows of its next waiting states. The part's columns are the true ones by now."""
    layer, units = _with_room(layer, part), ("listed", "rows", "entries")
    states, new_rows, entries = (
        slice(count(layer, unit), count(layer, unit) + count(part, unit)) for unit in units
    )
    copied = (
        (states, ("options", "is_allowed", "is_final")),
        (new_rows, ("row_actions", "amounts")),
        (entries, ("columns", "chances", "plain_chances")),
    )
    for stretch, names in copied:
        for name in names:
            getattr(layer, name)[stretch] = getattr(part, name)[: stretch.stop - stretch.start]
    layer.first_rows[1:][states] = part.first_rows[1:] + new_rows.start
    layer.first_entries[1:][new_rows] = part.first_entries[1 : count(part, "rows") + 1] + entries.start
    for unit in units:
        layer.counts[unit] += count(part, unit)
    return layer
