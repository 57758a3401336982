"""The lookup of an action within a fused loop. It finds the cell that `cells.cell_of` does."""

from typing import Any

import numpy as np

from wearlab.core.arrays import Array
from wearlab.core.spaces.observations import HALF, Grid
from wearlab.core.steps.compiler.handwritten import Memory, small_at
from wearlab.core.steps.compiler.words import WHOLE, Word, real, select, whole
from wearlab.sim.kernels.cells import Horizon, Listed
from wearlab.sim.kernels.fused.addresses import Addresses
from wearlab.sim.kernels.lookup import PackedRule, VectorRule


def is_table(rule: Any) -> bool:
    """Of the kind that can be fused."""
    return (
        isinstance(rule, PackedRule | VectorRule)
        and not len(rule.limits)
        and isinstance(rule.grid, np.ndarray | Listed | Horizon)
    )


def _clipped(value: Word, low: float, high: float) -> Word:
    raised = select(value > low, value, real(low))
    return select(raised < high, raised, real(high))


def _even_cell(axes: Array, seen: Memory, shown: Grid) -> Word:
    """The next decision waits for this, so a whole field that the table spans is spared the rounding."""
    cell = whole(0)
    for place, low, per_step, last, stride in axes.tolist():
        own, value = shown.axes[place], seen[place].read()
        if own.whole and per_step == 1 and low.is_integer() and low <= own.low and own.high <= low + last:
            cell += (value.to(WHOLE) - int(low)) * stride
        else:
            cell += _clipped((value - low) * per_step + HALF, 0, last).to(WHOLE) * stride
    return cell


def _stretch_of(edges: Memory, start: int, end: int, value: Word) -> Word:
    """By halving, without a branch that the processor could guess wrongly."""
    found, left = whole(start), end - start
    while half := left // 2:
        found = select(edges[found + half].read() <= value, found + half, found)
        left -= half
    return found


def _listed_cell(grid: Listed, seen: Memory, addresses: Addresses) -> Word:
    edges, parts, code_edges, cells = map(
        addresses.memory, (grid.edges, grid.parts, grid.code_edges, grid.cells)
    )
    code, start = whole(0), 0
    for place, end in enumerate(grid.ends.tolist()):
        code += parts[_stretch_of(edges, start, end, seen[place].read())].read()
        start = end
    return cells[_stretch_of(code_edges, 0, len(grid.cells), code)].read()


def _cell(grid: Array | Listed | Horizon, seen: Memory, shown: Grid, addresses: Addresses) -> Word:
    if isinstance(grid, Horizon):
        period = _clipped(seen[len(grid.states.ends)].read(), 1, grid.periods).to(WHOLE) - 1
        return period * len(grid.states.cells) + _listed_cell(grid.states, seen, addresses)
    return _listed_cell(grid, seen, addresses) if isinstance(grid, Listed) else _even_cell(grid, seen, shown)


def write_action(
    rule: PackedRule | VectorRule, seen: Memory, shown: Grid, action: Memory, addresses: Addresses
) -> None:
    """`shown` is the plant's own grid, within which all that it shows lies."""
    entries = rule.actions[0].size
    first, table = _cell(rule.grid, seen, shown, addresses) * entries, addresses.memory(rule.actions)
    for entry in range(entries):
        action[entry].write(small_at(table.address, "i16", first + entry))
