"""A model's values as words in memory, with the types under which a compiled step reads them."""

import struct
from typing import Any

import numba
import numpy as np
from numba.core import types

from wearlab.core.arrays import Array
from wearlab.core.laws.distributions import Law
from wearlab.systems.own_model.compiled.handles import LAW_HANDLE
from wearlab.systems.own_model.compiled.laws import packed_law
from wearlab.systems.own_model.layout import Layout, ends, slack
from wearlab.systems.own_model.values import bare

BOUNDS = 4  # floats for each number of the state: its two ends, the slack beyond them, and its step


def as_array(value: Any) -> Array | None:
    """A copy that cannot be changed, if it is an array or a list of numbers with rows of one length."""
    if not isinstance(value, np.ndarray | list | tuple | range):
        return None
    try:
        array = np.array(value, order="C")
    except (TypeError, ValueError):
        return None
    if array.dtype.kind not in "biuf" or not array.ndim:
        return None
    array = array.astype({"b": bool, "f": float}.get(array.dtype.kind, np.int64))
    array.flags.writeable = False
    return array


def _bits(value: float) -> int:
    return int(struct.unpack("q", struct.pack("d", value))[0])


class Memory:
    """First the address of the bounds, the number of the action's entries, and where each field lies.

    Then come the `members`, which are those of the model's values that compiled code can read.
    """

    BOUNDS_AT, ENTRIES, FIELDS = range(3)

    def __init__(self, layout: Layout, values: dict[str, Any]) -> None:
        bounds = np.array(
            [(*ends(span), slack(span), abs(getattr(span, "step", 1))) for span in layout.spans], float
        )
        self._kept: list[Any] = [bounds]
        self.has_laws = False
        words = [bounds.ctypes.data, len(layout.entries)]
        for field in layout.fields:
            words += [field.first, len(field.spans)]
        self.members: dict[str, tuple[int, Any]] = {}
        for name, value in sorted(values.items()):
            if packed := self._packed(value):
                self.members[name] = (len(words), packed[0])
                words += packed[1]
        self._words = np.array(words, dtype=np.int64)
        self.address = int(self._words.ctypes.data)

    def _packed(self, value: Any) -> tuple[Any, list[int]] | None:
        if value is None or isinstance(value, str):
            return types.none if value is None else types.literal(value), []
        if isinstance(value, bool | np.bool_):
            return types.boolean, [int(value)]
        if isinstance(value, int | np.integer) and abs(int(value)) < 2**63:
            return types.int64, [int(value)]
        if isinstance(value, float | np.floating):
            return types.float64, [_bits(float(value))]
        if isinstance(value, Law):
            self.has_laws = True
            self._kept.append(packed_law(bare(value)))
            return LAW_HANDLE, [self._kept[-1].address]
        if (array := as_array(value)) is not None:
            self._kept.append(array)
            return numba.typeof(array), [array.ctypes.data, *array.shape]
        items = [self._packed(item) for item in value] if isinstance(value, tuple | list) else [None]
        if not (found := [item for item in items if item]) or len(found) < len(items):
            return None
        return types.BaseTuple.from_types([kind for kind, _ in found]), [
            each for _, words in found for each in words
        ]
