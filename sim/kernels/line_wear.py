"""Drawing the next condition of any of a line's machines, from no more numbers than define its wear."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.compiling import inlined
from wearlab.sim.kernels.variates import uniform
from wearlab.sim.kernels.wear import SLICES, pack_wear
from wearlab.systems.wear import AddedWear, UniformWear, Wearing

_UNIFORM, _ADDED, _TABULATED = range(3)
_MACHINE = np.dtype([(name, "i8") for name in ("kind", "failed", "first_row")])


class LineWear(NamedTuple):
    """As `Wear`, but with the rows of all machines end to end. Added wear has one row, and uniform none."""

    machines: Array
    starts: Ints  # of each row
    cumulative: Floats
    guide: Ints


def pack_line_wear(wearings: Sequence[Wearing]) -> LineWear:
    machines, rows = [], list[Floats]()
    guides: list[Ints] = [np.zeros((0, SLICES), dtype=np.int32)]
    for wearing in wearings:
        if isinstance(wearing, UniformWear):
            machines.append((_UNIFORM, wearing.failed, 0))
            continue
        machines.append((_ADDED if isinstance(wearing, AddedWear) else _TABULATED, wearing.failed, len(rows)))
        own = pack_wear(wearing.moves[None] if isinstance(wearing, AddedWear) else wearing.matrix())
        rows.extend(own.cumulative)
        guides.append(own.guide)
    starts = np.cumsum([0, *map(len, rows)])
    return LineWear(np.array(machines, _MACHINE), starts, np.concatenate([[], *rows]), np.vstack(guides))


@inlined
def worn(wear: LineWear, place: int, condition: int, stream: Any) -> int:
    machine, u = wear.machines[place], uniform(stream)
    if machine.kind == _UNIFORM:
        return int(min(condition + int(u * (machine.failed + 1 - condition)), machine.failed))
    row = machine.first_row + (condition if machine.kind == _TABULATED else 0)
    start, drawn = wear.starts[row], int(wear.guide[row, int(u * SLICES)])
    while wear.cumulative[start + drawn] < u:
        drawn += 1
    return drawn if machine.kind == _TABULATED else int(min(condition + drawn, machine.failed))
