"""A `Layer` of states with their rows: making one, and giving it more room.

With S states, A actions, T tallies, R distinct rows and E entries in all, a finished `Layer` holds

    codes (S,)                      each state as one whole number: the sum of its digits times their strides
    first_rows (S + 1,)             the row of (s, a) is first_rows[s] + options[s, a]
    options (S, A)                  an action that is not allowed has the row of the default one
    is_allowed (S, A)               for the step of a model with masks; else it has no columns
    is_final (S,)                   no step is taken there. Its one row leads nowhere, and has any settlement
    amounts (R, 1 + T)              the duration and the tallies
    first_entries (R + 1,)          the transition matrix, in compressed sparse row form
    columns (E,), chances (E,)
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from wearlab.core.arrays import Array, Floats, Ints

FIRST_ROOM, GROWTH = 256, 1.5
# A place in the hash table of some states. `entry` is where a row last led to this one.
SLOT = np.dtype([("code", "i8"), ("state", "i4"), ("entry", "i4")])
EMPTY = -1
_COUNTS = np.dtype(
    [
        (name, "i8")
        for name in ("found", "indexed", "shift", "listed", "rows", "entries", "depth", "end_of_depth")
    ]
)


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


def new_layer(
    actions: int, tallies: int, is_masked: bool = False, is_start: bool = False, room: int = FIRST_ROOM
) -> Layer:
    room = 1 if is_start else room
    layer = Layer(
        counts=np.zeros(1, _COUNTS),
        slots=np.zeros(0, SLOT),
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
    slots = np.zeros(1 << bits, SLOT)
    slots["code"], layer.counts["shift"], layer.counts["indexed"] = EMPTY, 64 - bits, 0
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


def resize_states(layer: Layer, length: int) -> None:
    _resize([layer.codes, layer.options, layer.is_allowed, layer.is_final], length)
    _resize([layer.first_rows], length + 1)


def _resize_rows(layer: Layer, length: int) -> None:
    _resize([layer.row_actions, layer.amounts], length)
    _resize([layer.first_entries], length + 1)


def with_more_states(layer: Layer) -> Layer:
    resize_states(layer, 2 * len(layer.codes))
    return _with_new_slots(layer)


def add_rows(layer: Layer) -> None:
    _resize_rows(layer, int(GROWTH * len(layer.row_actions)) + FIRST_ROOM + layer.options.shape[1])


def add_entries(layer: Layer, has_plain_chances: bool) -> None:
    by_entry = [layer.columns, layer.chances, *[layer.plain_chances] * has_plain_chances]
    _resize(by_entry, int(GROWTH * len(layer.columns)) + 16 * FIRST_ROOM)


def trim(layer: Layer) -> None:
    """To what has been listed."""
    resize_states(layer, count(layer, "found"))
    _resize_rows(layer, count(layer, "rows"))
    by_entry = (layer.columns, layer.chances, layer.plain_chances)
    _resize([each for each in by_entry if len(each)], count(layer, "entries"))
    _resize([layer.slots], 0)
