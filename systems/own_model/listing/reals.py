"""Where the value of a real-valued field goes in the exact model.

A value that the plant takes exactly, such as an age of 0 or of 20 whole days, is kept as it is: it is an
atom. Any other is shared between the two nearest points of a grid, so that its mean is kept. The grid's
points lie a hair off all round numbers, since they stand for the values around them, and must not be taken
for an atom.

A field's digits are first those of the grid's points, and then those of its atoms.
"""

from typing import Any

import numpy as np

from wearlab.core.compiling import inlined, simulating
from wearlab.systems.own_model.compiled.laws import law_at
from wearlab.systems.own_model.listing.walk import MOST_ATOMS, NEEDS_GRID, give_up, run, walk_at

_FIRST_POINT, _GRID_SPAN = 1e-8, 1 - 2.618e-8  # as shares of the field's range
_DISTINCT = 1e11  # atoms in that range; closer ones differ by rounding
_NUDGE = 1e-6  # of a law's mean, by which a draw is moved to see whether a value depends on it
_SPREAD = 0x9E3779B1  # of the keys over their table
_PROJECTIONS = (0x9E3779B97F4A7C15, 0xD1B54A32D192ED03)


def grid_points(low: Any, span: Any, cells: Any, digits: Any) -> Any:
    return low + span * (_FIRST_POINT + _GRID_SPAN * digits / cells)


_grid_point = inlined(grid_points)


@inlined
def value_of(real: Any, digit: int) -> float:
    if digit > real.cells:
        return float(real.atom_values[digit - real.cells - 1])
    return float(_grid_point(real.low, real.span, real.cells, digit))


@inlined
def _is_steady(walk: Any, place: int) -> bool:
    """Whether this number of the outcome is the same when the draws on the path are a little other."""
    if not walk.nested:
        return True
    known, weight, nested = walk.known, walk.weight, walk.nested
    for depth in range(nested):
        walk.answers[walk.draws[depth].question] += _NUDGE * law_at(walk.draws[depth].law).mean
    has_failed, _ = run(walk, walk.part, walk.spare, walk.spare_tallies)
    for depth in range(nested):
        walk.answers[walk.draws[depth].question] = walk.nodes[walk.draws[depth].node].value
    walk.known, walk.weight, walk.nested, walk.trouble = known, weight, nested, 0
    return bool(not has_failed and walk.spare[place] == walk.after[place])


@inlined
def _position(walk: Any, real: Any) -> float:
    """A digit, which lies between two whole ones if the value is shared."""
    value = walk.after[real.place]
    if value == walk.before[real.place] and real.digit >= 0:
        return float(real.digit)
    share = (value - real.low) / real.span
    key = int(share * _DISTINCT + 0.5) + 1
    slot = (key * _SPREAD >> 16) & (2 * MOST_ATOMS - 1)
    while real.atom_keys[slot] and real.atom_keys[slot] != key:
        slot = (slot + 1) & (2 * MOST_ATOMS - 1)
    if not real.atom_keys[slot]:
        may_be_atom = not 0 <= real.digit <= real.cells and real.atoms < real.most_atoms
        is_bound = key == 1 or key == int(_DISTINCT) + 1  # for which there is always room
        if not ((may_be_atom or is_bound) and _is_steady(walk, real.place)):
            if not walk.may_use_grid:
                give_up(walk, NEEDS_GRID)
            walk.used_grid = 1
            return float(min(max((share - _FIRST_POINT) / _GRID_SPAN, 0.0), 1.0) * real.cells)
        real.atom_keys[slot], real.atom_numbers[slot], real.atom_values[real.atoms] = key, real.atoms, value
        real.atoms += 1
    return float(real.cells + 1 + real.atom_numbers[slot])


@simulating
def place_reals(address: int, sums: int) -> float:
    """For the leaf that has just been added. Within a draw, its sums get the state's share too."""
    walk = walk_at(address)
    leaf, first = walk.leaf_count - 1, sums + walk.width - walk.real_count
    for number in range(walk.real_count):
        real = walk.reals[number]
        walk.positions[leaf * walk.real_count + number] = _position(walk, real)
        walk.sums[first + number] += (
            walk.weight * (walk.after[real.place] - real.low) / real.span * real.cells
        )
    mixed = np.uint64(walk.leaves[leaf].code + 1)
    for number in range(2):
        mixed *= np.uint64(_PROJECTIONS[number])
        mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(_PROJECTIONS[1 - number])
        walk.sums[first - 1 - number] += walk.weight * float(mixed >> np.uint64(40)) * 2.0**-24
    return 0.0
