"""The grid of a real-valued field. It follows what the plant does, however wide the field's range is.

If a few thousand equal cells resolve the field's usual move, they are the first grid. If not, it is a few
equal cells. Then cells are halved near each of the field's `landmarks`, until they resolve the spread there.
They grow with the distance from it, so a range of a billion moves takes some hundreds. Since a shared value
keeps its mean, the mean time from one landmark to the next is right across coarse cells too.

The points lie a hair off all round numbers, since they stand for the values around them, and must not be
taken for an atom.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.core.errors import NoExactModelError
from wearlab.core.reals import Real
from wearlab.core.steps.compiled.program import Program
from wearlab.core.steps.layout import Layout, Span, ends
from wearlab.core.steps.listing.landmarks import MOST_EDGES, landmarks

# By the number of real-valued fields: the fewest and the most equal cells, and the width of a cell near a
# landmark over its distance from it.
_SHAPES = {1: (128, 2048, 1 / 8), 2: (32, 128, 1 / 2), 3: (12, 24, 1.0)}
_FEW_CELLS = (6, 6, 2.0)
_CELLS_PER_MOVE = 2  # with fewer, sharing a value between two points would blur a usual move
_MOST_ADDED = 16  # times the fewest cells; where landmarks would add more, cells grow faster
_LIMIT_GROWTH = 1 / 4  # of the cells around a policy's limit
_FINER_IN_WIDE_RANGE = 8  # times as many, at a landmark
_FINEST = 1e-9  # of its place: the width of the narrowest cell
_HAIR, _LAST_HAIR = 1e-6, 1.618e-6  # of the narrowest cell: from a round number to a point
_BESIDE_EDGE = 1e-10  # of its place
_UNIT_MOVES = 1000  # within which the rounding errors of sums are of one size


@dataclass(frozen=True, eq=False)
class FieldGrid:
    """`points` includes one on each side of every edge, and `plain` does not."""

    plain: Floats
    edges: Floats
    points: Floats
    resolved: float  # a width of cell that is narrow beside the field's usual move

    @classmethod
    def of(cls, plain: Floats, edges: Floats, resolved: float) -> Self:
        around = np.diff(plain)[np.clip(np.searchsorted(plain, edges) - 1, 0, len(plain) - 2)]
        gaps = _BESIDE_EDGE * np.maximum(abs(edges), around)
        return cls(plain, edges, np.unique(np.concatenate([plain, edges - gaps, edges + gaps])), resolved)

    @classmethod
    def none(cls, span: Span) -> Self:
        """For a field whose values must all be atoms."""
        return cls.of(np.array(ends(span), float), np.zeros(0), math.inf)

    def at_level(self, level: int) -> Self:
        """Each level halves every cell. Each below zero leaves out every other point."""
        cells = len(self.plain) - 1
        places = np.append(np.arange(0, cells, 2.0**-level), cells)
        return self.of(
            np.interp(places, np.arange(cells + 1), self.plain), self.edges, self.resolved / 2.0**level
        )

    def finer_at(self, places: Floats) -> Self:
        """With narrow cells around these places, such as the limits of a policy."""
        centres = np.column_stack([places, np.full(len(places), _CELLS_PER_MOVE * self.resolved)])
        return self.of(_graded(self.plain, centres, _LIMIT_GROWTH), self.edges, self.resolved)


def real_places(layout: Layout) -> list[int]:
    """Among the numbers of a state: those that are real and can vary."""
    return [
        place for place, span in enumerate(layout.spans) if isinstance(span, Real) and span.high > span.low
    ]


@lru_cache(maxsize=64)
def _usual_move(program: Program, place: int) -> float:
    """Of those that the trial has seen; or the whole range."""
    low, high = ends(program.own.layout.spans[place])
    moves = [abs(each.outcome.values[place] - each.values[place]) for each in program.tried]
    return float(np.median([move for move in moves if move] or [high - low]))


def unit_of(program: Program, place: int) -> float:
    """The size of a field's values, for telling two atoms apart."""
    low, high = ends(program.own.layout.spans[place])
    return min(high - low, _UNIT_MOVES * _usual_move(program, place))


def _graded(points: Floats, centres: Floats, growth: float) -> Floats:
    """Halve cells until none is wider than the finest width of a centre, and than its distance allows."""
    places, finest = centres[:, 0], centres[:, 1] / _CELLS_PER_MOVE
    lows, highs = points[:-1], points[1:]
    while len(lows):
        distances = np.maximum(lows[:, None] - places, places - highs[:, None])
        allowed = np.maximum(finest, growth * distances).min(axis=1, initial=np.inf)
        is_wide = highs - lows > np.maximum(allowed, _FINEST * abs(lows + highs))
        lows, highs = lows[is_wide], highs[is_wide]
        middles = (lows + highs) / 2
        points, lows, highs = np.append(points, middles), np.append(lows, middles), np.append(middles, highs)
    return np.sort(points)


def _first_grid(program: Program, place: int, fewest: int, most: int, growth: float) -> FieldGrid:
    layout, move = program.own.layout, _usual_move(program, place)
    low, high = ends(layout.spans[place])
    wanted = 2 ** math.ceil(math.log2(_CELLS_PER_MOVE * (high - low) / move))
    cells = max(wanted, fewest) if wanted <= most else fewest
    found = landmarks(program, place, move, min((high - low) / cells, move))
    if len(found.edges) > MOST_EDGES:
        raise NoExactModelError(
            f"The step jumps at over {MOST_EDGES} values of the field {layout.grid.axes[place].label}, and "
            "no grid holds them all. Make that field a range, in a unit that is fine enough, or keep a "
            "remainder of it in a field of its own; or use simulation."
        )
    if found.has_band:
        raise NoExactModelError(
            f"The step has a narrow window on {layout.grid.axes[place].label} and another real-valued field "
            "together, which would fall between the points of their grids. Keep what it compares, such as "
            "their difference, in a field of its own; or use simulation."
        )
    centres = np.array(found.centres).reshape(-1, 2)
    centres = centres[(centres[:, 1] > _FINEST * move) & np.isfinite(centres).all(axis=1)]
    if most < _SHAPES[1][1]:  # several fields cannot afford to resolve more than they must
        centres[:, 1] *= _CELLS_PER_MOVE
    elif wanted > fewest:  # the plant may keep to a few moves of the range, which then need the cells
        centres[:, 1] /= _FINER_IN_WIDE_RANGE
    equal, centres = np.linspace(low, high, cells + 1), np.unique(centres, axis=0)
    while (
        len(points := _graded(equal, centres, growth)) > cells + _MOST_ADDED * fewest and growth < _MOST_ADDED
    ):
        growth *= 2
    narrowest = np.diff(points).min()
    hairs = np.linspace(_HAIR, -_LAST_HAIR, len(points)) * narrowest
    points += np.sign(hairs) * np.maximum(abs(hairs), 4 * np.spacing(abs(points)))
    return FieldGrid.of(points, np.array(sorted(found.edges)), move / _CELLS_PER_MOVE)


def first_grids(program: Program) -> tuple[FieldGrid, ...]:
    places = real_places(program.own.layout)
    return tuple(_first_grid(program, place, *_SHAPES.get(len(places), _FEW_CELLS)) for place in places)
