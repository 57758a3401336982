"""The steps from each row of a unit to its next, which show a schedule or a beat."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from wearlab.core.arrays import Array, Floats, Ints

_SLACK = 0.11  # of a beat, which lets a month have 28 to 31 days
MOSTLY_ON_BEAT = 0.7  # of the steps, which lets weekends be skipped


def numbered(values: Any) -> Ints:
    """A number for each value, by its rank among the different ones."""
    return np.unique(values, return_inverse=True)[1]


def rows_by(units: Sequence[Hashable], time: Floats | None = None) -> list[Ints]:
    """The rows of each unit: in the order of these times, or else of the file."""
    rows: dict[Hashable, list[int]] = {}
    for row in range(len(units)) if time is None else np.argsort(time, kind="stable").tolist():
        rows.setdefault(units[row], []).append(row)
    return [np.array(each) for each in rows.values()]


def neighbours(units: Ints, time: Floats) -> tuple[Ints, Ints]:
    """Each row that another of its unit follows in time, and that next row."""
    order = np.lexsort((time, units))
    is_step = np.diff(units[order]) == 0
    return order[:-1][is_step], order[1:][is_step]


def is_on_beat(steps: Floats) -> Array:
    return np.asarray((abs(steps - np.median(steps)) <= _SLACK * np.median(steps)) & (steps > 0))
