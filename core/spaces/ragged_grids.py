"""A grid whose cells are only those combinations of whole numbers that can occur."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.core.spaces.limited_products import LimitedProduct
from wearlab.core.spaces.observations import Grid

Box = tuple[tuple[int, int], ...]  # the first value and the number of values, along each of some axes


@dataclass(frozen=True)
class Group:
    """Axes that depend on another: for each value at the place `key`, those at `places` fill a box.

    Its cells are those of the boxes in turn. An observation outside its box reads the nearest cell. One whose
    box is empty reads the first box.
    """

    key: int
    places: tuple[int, ...]
    boxes: tuple[Box, ...]

    @cached_property
    def _starts(self) -> Ints:
        return np.cumsum([0, *(math.prod(count for _, count in box) for box in self.boxes)])

    @property
    def size(self) -> int:
        return int(self._starts[-1])

    @property
    def idle(self) -> int:
        """The cells of the first box."""
        return int(self._starts[1])

    @cached_property
    def layout(self) -> tuple[Ints, Ints, Ints, Ints]:
        """The first cell, by key; and the first value, the count and the stride, by key and place."""
        read = np.where(np.diff(self._starts) > 0, np.arange(len(self.boxes)), 0)
        firsts, counts = np.moveaxis(np.array(self.boxes)[read], -1, 0)
        strides = np.cumprod(counts[:, ::-1], axis=1)[:, ::-1] // counts
        return self._starts[read], firsts, counts, strides

    def cells(self, observations: Floats) -> Ints:
        keys = np.clip(np.rint(observations[:, self.key]), 0, len(self.boxes) - 1).astype(np.int64)
        starts, firsts, counts, strides = (each[keys] for each in self.layout)
        within = np.clip(np.rint(observations[:, self.places]).astype(np.int64) - firsts, 0, counts - 1)
        return np.asarray(starts + (within * strides).sum(axis=1))

    def values(self, cells: Ints) -> Ints:
        """A row for each cell: its key, and then its values at the `places`."""
        keys = np.searchsorted(self._starts, cells, side="right") - 1
        starts, firsts, counts, strides = (each[keys] for each in self.layout)
        return np.column_stack([keys, firsts + (cells - starts)[:, None] // strides % counts])


@dataclass(frozen=True)
class RaggedGrid(Grid):
    """The groups' axes come first. At most `most_busy` groups are outside their first box at once.

    The groups take the place of their axes in `shape`. Cells are by combination of the groups' cells, and
    then by the other axes.
    """

    groups: tuple[Group, ...]
    most_busy: int

    @cached_property
    def combinations(self) -> LimitedProduct:
        sizes, idle = zip(*((group.size, group.idle) for group in self.groups), strict=True)
        return LimitedProduct(sizes, idle, self.most_busy)

    @cached_property
    def grouped(self) -> int:
        """How many axes the groups have."""
        return sum(1 + len(group.places) for group in self.groups)

    @cached_property
    def others(self) -> Grid:
        return Grid(self.axes[self.grouped :])

    @property
    def shape(self) -> tuple[int, ...]:
        return *self.combinations.sizes, *self.others.shape

    @property
    def size(self) -> int:
        return self.combinations.size * self.others.size

    def cells(self, observations: Floats) -> Ints:
        indices = self.combinations.allowed([group.cells(observations) for group in self.groups])
        within = self.others.cells(observations[:, self.grouped :])
        return self.combinations.numbers(indices) * self.others.size + within

    def _grouped_values(self, indices: list[Ints]) -> Floats:
        values = np.empty((len(indices[0]), self.grouped))
        for group, cells in zip(self.groups, indices, strict=True):
            values[:, [group.key, *group.places]] = group.values(cells)
        return values

    def points(self, indices: list[Ints]) -> Floats:
        grouped = self._grouped_values(self.combinations.allowed(indices[: len(self.groups)]))
        return np.hstack([grouped, self.others.points(indices[len(self.groups) :])])

    def observations(self, cells: Ints) -> Floats:
        numbers, within = np.divmod(cells, self.others.size)
        distinct, places = np.unique(numbers, return_inverse=True)
        grouped = self._grouped_values(self.combinations.indices(distinct))
        return np.hstack([grouped[places], self.others.observations(within)])
