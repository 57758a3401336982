"""Bayes' rule for one copy of a plant, in compiled code that is called by address.

A copy's row of values holds its state, and then its observation: the visible fields and the belief.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from wearlab.core import pointers
from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.compiling import inlined, inlined_early, simulating
from wearlab.core.pointers import floats_at, ints_at, record_at
from wearlab.core.steps.hidden.moves import Branches, digit_strides, moves_of
from wearlab.core.steps.layout import Hiding
from wearlab.core.steps.own_step import OwnStep

AT_START = 0  # in place of an action's address
_COUNTS = ("numbers", "visible_count", "hidden_count", "state_count", "entry_count", "action_count")
_ADDRESSES = ("places", "lows", "steps", "strides", "choices", "codes", "listed", *Branches._fields)
_FILTER = np.dtype([(name, "i8") for name in (*_COUNTS, *_ADDRESSES)])
_filter_at = record_at(_FILTER)
_ANY_LENGTH = 1 << 40  # of a table, whose indices all come from other tables


@inlined_early
def _table(address: int) -> Any:
    return ints_at(address, _ANY_LENGTH)


@inlined
def _place_among(rising: Ints, low: int, high: int, value: int) -> int:
    """The last that is not above the value, or else the first."""
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if rising[middle] <= value else (low, middle)
    return low


@inlined
def _shown_state(own: Any, values: Floats) -> int:
    """The visible state that the observation holds."""
    code = 0
    for place in range(own.visible_count):
        digit = (int(values[own.numbers + place]) - _table(own.lows)[place]) // _table(own.steps)[place]
        code += digit * _table(own.strides)[place]
    return _place_among(_table(own.codes), 0, own.state_count, code)


@inlined
def _row(own: Any, values: Floats, action: int) -> int:
    if action == AT_START:
        return int(own.state_count * own.action_count)
    row = _shown_state(own, values)
    for place in range(own.entry_count):
        row = row * _table(own.choices)[place] + _table(action)[place]
    return row


@inlined
def _show(own: Any, values: Floats) -> None:
    for place in range(own.visible_count):
        values[own.numbers + place] = values[_table(own.places)[place]]


@simulating
def _update_visible(address: int, values_address: int, action: int, spare_address: int) -> float:
    """As `_update`, where no belief is kept."""
    own = _filter_at(address)
    _show(own, floats_at(values_address, own.numbers + own.visible_count))
    return 0.0


@simulating
def _update(address: int, values_address: int, action: int, spare_address: int) -> float:
    """The state has moved on, and the observation is still the one before."""
    own = _filter_at(address)
    belief_at, size = own.numbers + own.visible_count, own.hidden_count
    values, weights = floats_at(values_address, belief_at + size), floats_at(spare_address, size)
    row = _row(own, values, action)
    _show(own, values)
    target, firsts = _shown_state(own, values), _table(own.first_branches)
    for hidden in range(size):
        weights[hidden] = 0.0
    branch, total = _place_among(_table(own.targets), firsts[row], firsts[row + 1], target), 0.0
    if _table(own.targets)[branch] == target:
        for entry in range(_table(own.first_entries)[branch], _table(own.first_entries)[branch + 1]):
            before = 1.0 if action == AT_START else values[belief_at + _table(own.sources)[entry]]
            weight = before * floats_at(own.chances, _ANY_LENGTH)[entry]
            weights[_table(own.arrivals)[entry]] += weight
            total += weight
    if not total > 0:  # an outcome too rare to be listed, which leaves all values that can occur alike
        for hidden in range(size):
            weights[hidden] = _table(own.listed)[target * size + hidden] >= 0
            total += weights[hidden]
    for hidden in range(size):
        values[belief_at + hidden] = weights[hidden] / total
    return 0.0


def _record_of(own: OwnStep, hiding: Hiding) -> tuple[Ints, list[Array]]:
    """A `_FILTER`, as far as it is needed, and the tables that it points to."""
    choices, counts = own.layout.action_set.sizes, [0] * len(_COUNTS)
    counts[:3] = len(own.layout.spans), len(hiding.visible_places), len(hiding.values)
    tables: list[Array] = [np.array(hiding.visible_places, np.int64)]
    if not hiding.why_no_belief:
        moves = moves_of(own)
        counts[3:] = len(moves.codes), len(choices), own.layout.action_set.count
        by_number = [[getattr(axis, name) for axis in hiding.visible_axes] for name in ("low", "step")]
        whole = (*by_number, digit_strides(hiding), choices, moves.codes, moves.listed, *moves.branches[:-1])
        tables += [*(np.ascontiguousarray(each, np.int64) for each in whole), moves.branches.chances]
    return np.array([*counts, *(each.ctypes.data for each in tables)], np.int64), tables


class Filter:
    """`update` is the address of the function, and `address` that of its tables, while this object lives."""

    def __init__(self, own: OwnStep) -> None:
        hiding = own.layout.hiding
        assert hiding
        self._record, self._tables = _record_of(own, hiding)
        self._update, self._width = _update_visible if hiding.why_no_belief else _update, hiding.width
        self.address, self.update = self._record.ctypes.data, pointers.native(self._update, (int,) * 4)

    def started(self, state: list[float]) -> list[float]:
        """The first observation."""
        return self._observation(state, [0.0] * self._width, None)

    def moved(self, state: list[float], observation: Sequence[float], action: list[int]) -> list[float]:
        """The observation that follows this one, where the action has led to this state."""
        return self._observation(state, observation, np.array(action, np.int64))

    def _observation(self, state: list[float], before: Sequence[float], action: Ints | None) -> list[float]:
        values, spare = np.array([*state, *before], dtype=float), np.empty(self._width)
        action_address = AT_START if action is None else action.ctypes.data
        self._update(self.address, values.ctypes.data, action_address, spare.ctypes.data)
        return list(values[len(state) :].tolist())


@lru_cache(maxsize=32)
def filter_of(own: OwnStep) -> Filter:
    return Filter(own)
