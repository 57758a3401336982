"""A grid whose cells are a list of states: those that a plant can reach."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.spaces.observations import Axis, Grid

MOST_CODES = 2**62  # combinations of the axes' values, which are numbered in 64 bits
_ATOM_REACH = 2e-7  # of an axis's values; an environment's single precision moves one by less


def _nearest(points: Floats, values: Floats) -> Ints:
    return np.searchsorted((points[1:] + points[:-1]) / 2, values, side="right")


def _stretches(values: Floats, are_atoms: Array) -> tuple[Floats, Ints]:
    """The lower edges of some stretches of an axis, and the place among `values` that each reads."""
    edges = np.append(-np.inf, (values[1:] + values[:-1]) / 2)
    if are_atoms.all() or not are_atoms.any():
        return edges, np.arange(len(values))
    reach, others = _ATOM_REACH * abs(values).max(), np.flatnonzero(~are_atoms)
    between_others = (values[others[1:]] + values[others[:-1]]) / 2
    around_atoms = np.add.outer(values[are_atoms], [-reach, reach]).ravel()
    edges = np.unique(np.concatenate([edges, between_others, around_atoms]))
    inside = np.append((edges[1:] + edges[:-1]) / 2, np.inf)
    places = _nearest(values, inside)
    is_off_atom = are_atoms[places] & (abs(inside - values[places]) > reach)
    return edges, np.where(is_off_atom, others[_nearest(values[others], inside)], places)


@dataclass(frozen=True, eq=False)
class ListedGrid(Grid):
    """Each state is one number, its code, whose digits are places among the axes' `values`.

    A value of a continuous axis stands for those around it, unless it is an atom: one that the plant takes
    exactly. An observation that is not listed reads a listed one, if possible by changing only its last
    continuous field.
    """

    values: tuple[Floats, ...]  # rising
    are_atoms: tuple[Array, ...]
    codes: Ints

    @classmethod
    def of(cls, axes: tuple[Axis, ...], columns: Sequence[Floats], atoms: dict[int, Floats]) -> Self:
        """From each axis's value in every state, and the atoms of some axes."""
        values, digits = zip(*(np.unique(each, return_inverse=True) for each in columns), strict=True)
        are_atoms = tuple(np.isin(each, atoms.get(place, ())) for place, each in enumerate(values))
        strides = cls(axes, values, are_atoms, np.zeros(0, dtype=np.int64))._strides
        codes = np.sum([stride * each for stride, each in zip(strides, digits, strict=True)], axis=0)
        return cls(axes, values, are_atoms, codes)

    def checked(self) -> Self:
        """For one from a file, as compiled code trusts it."""
        shapes = [each.shape for each in self.values]
        count = math.prod(map(len, self.values))
        is_whole = len(shapes) == len(self.axes) and shapes == [each.shape for each in self.are_atoms]
        is_flat = all(each.ndim == 1 for each in (*self.values, self.codes))
        if not (is_whole and is_flat and 0 <= self.codes.min() <= self.codes.max() < count <= MOST_CODES):
            raise ValueError("its list of states does not fit its axes")
        return self

    def __eq__(self, other: object) -> bool:
        return self is other

    def __hash__(self) -> int:
        return id(self)

    @cached_property
    def _fastest_first(self) -> list[int]:
        return sorted(range(len(self.axes)), key=lambda place: (self.axes[place].whole, -place))

    @cached_property
    def _strides(self) -> list[int]:
        strides, stride = [0] * len(self.axes), 1
        for place in self._fastest_first:
            strides[place], stride = stride, stride * len(self.values[place])
        return strides

    @cached_property
    def stretches(self) -> list[tuple[Floats, Ints]]:
        """For each axis, the lower edges of its stretches, and what each adds to a code."""
        found = map(_stretches, self.values, self.are_atoms)
        return [
            (edges, stride * places) for (edges, places), stride in zip(found, self._strides, strict=True)
        ]

    @cached_property
    def code_stretches(self) -> tuple[Ints, Ints]:
        """The lowest code that reads each listed one, rising; and the cells of those."""
        cells = np.argsort(self.codes)
        codes, row = self.codes[cells], len(self.values[self._fastest_first[0]])
        before, after = codes[:-1], codes[1:]
        edges = np.where(before // row == after // row, after - (after - before) // 2, after // row * row)
        return np.append(0, edges), cells

    @property
    def shape(self) -> tuple[int, ...]:
        return self.codes.shape

    def cells(self, observations: Floats) -> Ints:
        codes = np.zeros(len(observations), dtype=np.int64)
        for (edges, parts), values in zip(self.stretches, observations.T, strict=True):
            codes += parts[np.searchsorted(edges, values, side="right") - 1]
        code_edges, cells = self.code_stretches
        return np.asarray(cells[np.searchsorted(code_edges, codes, side="right") - 1])

    def digits(self, cells: Ints, place: int) -> Ints:
        """The places of these cells among one axis's values."""
        return np.asarray(self.codes[cells] // self._strides[place] % len(self.values[place]))

    def observations(self, cells: Ints) -> Floats:
        return np.stack([each[self.digits(cells, place)] for place, each in enumerate(self.values)], axis=1)

    def points(self, indices: list[Ints]) -> Floats:
        return self.observations(indices[0])
