"""Compiled products with one machine's small matrices, along its own axes.

Arrays have a row for each combination of phases, and a column for each combination of levels.
"""

from typing import NamedTuple

import numpy as np

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.compiling import compiled, loop
from wearlab.exact.row_sums import add_scaled
from wearlab.exact.sparse_rows import Rows

_SHORT = 4  # an inner axis shorter than this is not worth a loop of vector instructions


class Stage(NamedTuple):
    """One machine's period, or the demand's. Its levels have `block` points, `inner` columns apart."""

    moves: Rows  # between rows
    flow_of: Ints  # by row: which of the flows moves its levels, or -1 for none
    resting: Ints  # by row: the one that follows at levels where the machine cannot work
    rests: Array  # those levels' columns
    flows: (
        Rows  # a matrix on the block for each chance of success, one below the other; empty at those levels
    )
    flows_back: Rows  # their transposes
    block: int
    inner: int


class Allowed(NamedTuple):
    """Where gains differ: the gain after each post-decision state, and the most that a state accepts."""

    post_gains: Floats = np.zeros((0, 0))
    most: Floats = np.zeros((0, 0))


@loop
def _along_block(flows: Rows, first: int, block: int, inner: int, source: Floats, result: Floats) -> None:
    for offset in range(0, len(source), block * inner):
        part, out = source[offset : offset + block * inner], result[offset : offset + block * inner]
        for point in range(block):
            begin, end = flows.starts[first + point], flows.starts[first + point + 1]
            if inner < _SHORT:
                for within in range(inner):
                    total = 0.0
                    for entry in range(begin, end):
                        total += flows.chances[entry] * part[np.uint64(flows.columns[entry] * inner + within)]
                    out[np.uint64(point * inner + within)] = total
                continue
            target = out[point * inner : (point + 1) * inner]
            for within in range(inner):
                target[within] = 0.0
            for entry in range(begin, end):
                add_scaled(flows.chances[entry], part[flows.columns[entry] * inner :], target)


@compiled(_nrt=False, fastmath={"contract"})
def expect(stage: Stage, values: Floats, result: Floats, scratch: Floats) -> None:
    moves = stage.moves
    for row in range(len(result)):
        flow = stage.flow_of[row]
        mixed = result[row] if flow < 0 else scratch
        for column in range(len(mixed)):
            mixed[column] = 0.0
        for entry in range(moves.starts[row], moves.starts[row + 1]):
            add_scaled(moves.chances[entry], values[moves.columns[entry]], mixed)
        if flow >= 0:
            out, kept = result[row], values[stage.resting[row]]
            _along_block(stage.flows, flow * stage.block, stage.block, stage.inner, mixed, out)
            for place in range(len(stage.rests)):
                out[stage.rests[place]] = kept[stage.rests[place]]


@compiled(_nrt=False, fastmath={"contract"})
def propagate(stage: Stage, mass: Floats, result: Floats, scratch: Floats) -> None:
    """Adds to the result."""
    moves = stage.moves
    for row in range(len(mass)):
        flow, moved = stage.flow_of[row], mass[row]
        if flow >= 0:
            kept = result[stage.resting[row]]
            for place in range(len(stage.rests)):
                kept[stage.rests[place]] += moved[stage.rests[place]]
            _along_block(stage.flows_back, flow * stage.block, stage.block, stage.inner, moved, scratch)
            moved = scratch
        for entry in range(moves.starts[row], moves.starts[row + 1]):
            add_scaled(moves.chances[entry], moved, result[moves.columns[entry]])


@compiled()
def least(
    starts: Ints, rows: Ints, costs: Floats, post_values: Floats, tie: float, allowed: Allowed
) -> tuple[Floats, Ints]:
    """Each state's least Q, and the first option that comes within `tie` of the later ones."""
    values = np.full((len(starts) - 1, post_values.shape[1]), np.inf)
    chosen = np.zeros(values.shape, dtype=np.int32)
    for row in range(len(values)):
        for option in range(starts[row], starts[row + 1]):
            for column in range(values.shape[1]):
                if len(allowed.most) and allowed.post_gains[rows[option], column] > allowed.most[row, column]:
                    continue
                value = costs[option] + post_values[rows[option], column]
                if value < values[row, column] - tie:
                    chosen[row, column] = option
                values[row, column] = min(value, values[row, column])
    return values, chosen
