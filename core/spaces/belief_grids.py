"""What a policy sees where some fields are hidden: the others, and then the chance of each hidden value."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.errors import PolicyError
from wearlab.core.spaces.listed_grids import ListedGrid
from wearlab.core.spaces.observations import Axis, Grid

BELIEF = "belief"
HIDDEN_FIELDS = "the hidden fields"  # in a space's `shape`
_MOST_CELLS = 8_000_000  # of a function's table, which takes some seconds to fill
_LEAST_POINTS, _MOST_POINTS = 200, 10_001  # along each chance in it; with fewer its cost would move


def _one_point(axis: Axis) -> Axis:
    return replace(axis, size=1, continuous=False)


@dataclass(frozen=True)
class BeliefGrid(Grid):
    """Its points are scaled so that each is a belief, which a user's function may rely on."""

    hidden: tuple[str, ...] = ()  # the fields that the belief is about

    @property
    def visible(self) -> Grid:
        return self.without(BELIEF)

    @property
    def blind(self) -> Self:
        """With one cell for all beliefs."""
        return replace(
            self, axes=tuple(_one_point(axis) if axis.field == BELIEF else axis for axis in self.axes)
        )

    @property
    def without_first_chance(self) -> Self:
        """With one cell for it, as the others imply it."""
        place = self.place(BELIEF)
        return replace(self, axes=(*self.axes[:place], _one_point(self.axes[place]), *self.axes[place + 1 :]))

    def for_table(self, fields: list[str]) -> Self:
        """As fine as can be stored, for a policy that reads these fields."""
        if BELIEF not in fields:
            return self.blind
        visible = tuple(axis if axis.field in fields else _one_point(axis) for axis in self.visible.axes)
        first, *chances = self.without_first_chance.axes[len(visible) :]
        room = _MOST_CELLS / Grid(visible).size
        points = min(int(room ** (1 / max(len(chances), 1))), _MOST_POINTS)
        if points < _LEAST_POINTS:
            raise PolicyError(
                f"A function of a belief about {len(chances) + 1} values is too large to save as a table. "
                "Keep the function, or a heuristic's policy string. Solved and learned policies can be saved."
            )
        finer = (replace(axis, step=1 / (points - 1), size=points) for axis in chances)
        return replace(self, axes=(*visible, first, *finer))

    def _as_beliefs(self, rows: Floats) -> Floats:
        weights = rows[:, self.place(BELIEF) :]
        if self.axes[self.place(BELIEF)].size == 1:
            weights[:, 0] = np.maximum(1 - weights[:, 1:].sum(axis=1), 0)
        weights[~weights.any(axis=1)] = 1
        weights /= weights.sum(axis=1, keepdims=True)
        return rows

    def points(self, indices: list[Ints]) -> Floats:
        return self._as_beliefs(super().points(indices))

    def observations(self, cells: Ints) -> Floats:
        return self._as_beliefs(super().observations(cells))


def visible_states(axes: tuple[Axis, ...], states: Floats) -> ListedGrid:
    """A cell for each row of visible fields, whatever the belief."""
    beliefs = [np.zeros(len(states))] * (len(axes) - states.shape[1])
    return ListedGrid.of(axes, [*states.T, *beliefs], {})


@dataclass(frozen=True, eq=False)
class RegionGrid(Grid):
    """A cell is the region of beliefs in which one of some linear costs is least (Smallwood and Sondik 1973).

    Visible states that have the same future form a group, and share its vectors.
    """

    states: ListedGrid  # the visible ones
    groups: Ints  # by visible state
    firsts: Ints  # by group, and one more: its first vector
    vectors: Floats  # by cell: the cost to go from each hidden value
    possible: Array | None = None  # by visible state: the hidden values that can occur there

    def checked(self) -> Self:
        """For one from a file, as compiled code trusts it."""
        firsts, groups, width = self.firsts, self.groups, len(self.axes) - self.place(BELIEF)
        is_divided = firsts.ndim == 1 and firsts[0] == 0 and (np.diff(firsts) > 0).all()
        is_grouped = (
            groups.shape == (self.states.size,) and 0 <= groups.min() <= groups.max() < len(firsts) - 1
        )
        is_marked = self.possible is None or self.possible.shape == (self.states.size, width)
        if not (is_divided and is_grouped and is_marked and self.vectors.shape == (firsts[-1], width)):
            raise ValueError("its vectors do not fit its states")
        return self

    def __eq__(self, other: object) -> bool:
        return self is other

    def __hash__(self) -> int:
        return id(self)

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.vectors),)

    def cells(self, observations: Floats) -> Ints:
        from wearlab.core.least_vectors import least_vectors

        beliefs = np.ascontiguousarray(observations[:, self.place(BELIEF) :], dtype=float)
        return least_vectors(self.vectors, self.firsts, self.groups[self.states.cells(observations)], beliefs)

    def observations(self, cells: Ints) -> Floats:
        raise NotImplementedError("A region has no one point.")
