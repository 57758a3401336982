"""Making a `Layer`, giving it more room, and joining others to it."""

from typing import Any

import numpy as np
from scipy import sparse

from wearlab.core.arrays import Array, Floats
from wearlab.core.memory import free_memory
from wearlab.core.steps.listing import rows
from wearlab.core.steps.listing.rows import Layer

_FIRST_ROOM, _GROWTH = 256, 1.5
_SPARE, _MOST_FORESEEN = 1.2, 12  # times the room that a layer will need, and times that which it needs now
# The room is so many times what is needed now, if that is within this share of the free memory. Copying a
# large layer into new memory takes a quarter as long as to list it.
_AMPLE, _AMPLE_SHARE, _ENTRY_BYTES = 200, 0.1, 12
_BY_UNIT = {
    "rows": ("row_actions", "amounts", "first_entries"),
    "entries": ("columns", "chances", "plain_chances"),
}


def new_layer(
    actions: int, tallies: int, is_masked: bool = False, is_start: bool = False, room: int = 0
) -> Layer:
    room = 1 if is_start else max(room, _FIRST_ROOM)
    layer = Layer(
        counts=np.zeros(1, rows.COUNTS),
        slots=np.zeros(0, rows.SLOT),
        codes=np.zeros(room, np.int64),
        first_rows=np.zeros(room + 1, np.int32),
        options=np.zeros((room, actions), np.int16),
        is_allowed=np.zeros((room, actions * is_masked), bool),
        is_final=np.zeros(room, bool),
        row_actions=np.zeros(0, np.int16),
        amounts=np.zeros((0, 1 + tallies)),
        first_entries=np.zeros(1, np.int32),
        columns=np.zeros(0, np.int32),
        chances=np.zeros(0),
        plain_chances=np.zeros(0),
    )
    layer.counts["found"] = is_start
    return layer if is_start else _with_new_slots(layer)


def _with_new_slots(layer: Layer) -> Layer:
    bits = (2 * len(layer.codes) - 1).bit_length()
    slots = np.zeros(1 << bits, rows.SLOT)
    slots["code"], layer.counts["shift"], layer.counts["indexed"] = rows.EMPTY, 64 - bits, 0
    return layer._replace(slots=slots)


def _resize(arrays: list[Any], length: int) -> None:
    """In place, so that the memory is never needed twice."""
    for array in arrays:
        array.resize((length, *array.shape[1:]), refcheck=False)


def count(layer: Layer, name: str) -> int:
    return int(layer.counts[name][0])


def waiting(layer: Layer) -> int:
    """The states that have been found, and have no rows yet."""
    return count(layer, "found") - count(layer, "listed")


def matrix_of(layer: Layer, following: Layer, chances: Floats | None = None) -> sparse.csr_array:
    """From a layer's rows to the next one's states; by default, with the discount."""
    entries = (layer.chances if chances is None else chances, layer.columns, layer.first_entries)
    return sparse.csr_array(entries, shape=(len(layer.amounts), len(following.codes)))


def step_amounts(layers: list[Layer]) -> Floats:
    """The tallies of the step's rows. Those of the stages count as it begins, and so without its discount."""
    step, *stages = layers
    if not any(stage.amounts.any() for stage in stages):
        return step.amounts[:, 1:]
    later = np.zeros((len(step.codes), step.amounts.shape[1] - 1))
    for stage, following in reversed(list(zip(stages, [*stages[1:], step], strict=True))):
        later = stage.amounts[:, 1:] + matrix_of(stage, following) @ later
    added = matrix_of(step, stages[0], step.plain_chances if len(step.plain_chances) else None) @ later
    added += step.amounts[:, 1:]
    return np.asarray(added)


def _resize_states(layer: Layer, length: int) -> None:
    _resize([layer.codes, layer.options, layer.is_allowed, layer.is_final], length)
    _resize([layer.first_rows], length + 1)


def _resize_rows(layer: Layer, length: int) -> None:
    _resize([layer.row_actions, layer.amounts], length)
    _resize([layer.first_entries], length + 1)


def with_more_states(layer: Layer) -> Layer:
    _resize_states(layer, 2 * len(layer.codes))
    return _with_new_slots(layer)


def add_rows(layer: Layer) -> None:
    _resize_rows(layer, int(_GROWTH * len(layer.row_actions)) + _FIRST_ROOM + layer.options.shape[1])


def add_entries(layer: Layer, has_plain_chances: bool) -> None:
    by_entry = [layer.columns, layer.chances, *[layer.plain_chances] * has_plain_chances]
    _resize(by_entry, int(_GROWTH * len(layer.columns)) + 16 * _FIRST_ROOM)


def part_of(layer: Layer, first: int, end: int, has_plain_chances: bool) -> Layer:
    """A layer in which only these states wait, with about the room that their rows will need."""
    states, actions, is_masked = end - first, layer.options.shape[1], bool(layer.is_allowed.shape[1])
    part = new_layer(actions, layer.amounts.shape[1] - 1, is_masked)
    _resize_states(part, states)
    part.codes[:], counts = layer.codes[first:end], part.counts[0]
    counts["found"], counts["depth"], counts["end_of_depth"] = states, count(layer, "depth"), -1
    entries = int(_GROWTH * states * count(layer, "entries") / count(layer, "listed")) + _FIRST_ROOM
    return part._replace(
        row_actions=np.empty(states * actions, np.int16),
        amounts=np.empty((states * actions, layer.amounts.shape[1])),
        first_entries=np.zeros(states * actions + 1, np.int32),
        columns=np.empty(entries, np.int32),
        chances=np.empty(entries),
        plain_chances=np.empty(entries * has_plain_chances),
    )


def numbered(layer: Layer, other: Layer) -> tuple[Array, Layer]:
    """The numbers of the other's states in this layer, and the layer with all of them."""
    numbers = np.empty(count(other, "found"), np.int32)
    while count(layer, "found") + len(numbers) > len(layer.codes):
        layer = with_more_states(layer)
    rows.number_states(layer, other.codes[: len(numbers)], numbers)
    return numbers, layer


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


def joined(layer: Layer, part: Layer, numbers: Array) -> Layer:
    """With the rows of its next waiting states. `numbers` are the true ones for the part's columns."""
    layer, units = _with_room(layer, part), ("listed", "rows", "entries")
    states, new_rows, entries = (
        slice(count(layer, unit), count(layer, unit) + count(part, unit)) for unit in units
    )
    copied = (
        (states, ("options", "is_allowed", "is_final")),
        (new_rows, ("row_actions", "amounts")),
        (entries, ("chances", "plain_chances")),
    )
    for stretch, names in copied:
        for name in names:
            getattr(layer, name)[stretch] = getattr(part, name)[: stretch.stop - stretch.start]
    numbers.take(part.columns[: count(part, "entries")], out=layer.columns[entries], mode="clip")
    layer.first_rows[1:][states] = part.first_rows[1:] + new_rows.start
    layer.first_entries[1:][new_rows] = part.first_entries[1 : count(part, "rows") + 1] + entries.start
    for unit in units:
        layer.counts[unit] += count(part, unit)
    return layer


def trim(layer: Layer) -> None:
    """To what has been listed."""
    _resize_states(layer, count(layer, "found"))
    _resize_rows(layer, count(layer, "rows"))
    by_entry = (layer.columns, layer.chances, layer.plain_chances)
    _resize([each for each in by_entry if len(each)], count(layer, "entries"))
    _resize([layer.slots], 0)
