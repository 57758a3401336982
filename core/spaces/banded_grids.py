"""A ragged grid in which some ages are cut into bands."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.core.spaces.observations import Axis, Grid
from wearlab.core.spaces.ragged_grids import Group, RaggedGrid


@dataclass(frozen=True)
class Bands:
    """Of the age at `place`, which belongs to a group whose first axis says whether it has failed."""

    place: int
    group: int
    edges: tuple[int, ...]  # the lowest age of each band, from 0
    usual: tuple[int, ...]  # the age that stands for each


@dataclass(frozen=True)
class BandedGrid(Grid):
    """The ages are its last field. Its cells are those of `inner`, which lacks that field.

    There, a group's first axis counts the bands, and has one more value for "failed".
    """

    groups: tuple[Group, ...]
    most_busy: int
    bands: tuple[Bands, ...]

    @cached_property
    def inner_axes(self) -> tuple[Axis, ...]:
        return self.without(self.fields[-1]).axes

    @cached_property
    def inner(self) -> RaggedGrid:
        return RaggedGrid(self.inner_axes, self.groups, self.most_busy)

    def checked(self) -> Self:
        """For one from a file, as compiled code trusts it."""
        for each in self.bands:
            is_placed = len(self.inner_axes) <= each.place < len(self.axes) and each.group >= 0
            is_rising = each.edges[0] == 0 and (np.diff(each.edges) > 0).all()
            has_group = each.group < len(self.groups) and self.groups[each.group].places
            if not (is_placed and is_rising and has_group and len(each.usual) == len(each.edges)):
                raise ValueError("its bands do not fit its axes")
        return self

    def flag_of(self, bands: Bands) -> int:
        return self.groups[bands.group].places[0]

    def in_bands(self, observations: Floats) -> Floats:
        inner = observations[:, : len(self.inner_axes)].copy()
        for each in self.bands:
            band = np.searchsorted(each.edges[1:], observations[:, each.place], side="right")
            inner[:, self.flag_of(each)] = np.where(inner[:, self.flag_of(each)] > 0, len(each.edges), band)
        return inner

    def in_ages(self, inner: Floats) -> Floats:
        """A job leaves its machine at the lowest age of a band."""
        observations = np.zeros((len(inner), len(self.axes)))
        observations[:, : inner.shape[1]] = inner
        for each in self.bands:
            band, is_busy = (
                inner[:, self.flag_of(each)].astype(int),
                inner[:, self.groups[each.group].key] > 0,
            )
            lowest, usual = (np.append(ages, 0)[band] for ages in (each.edges, each.usual))
            observations[:, each.place] = np.where(is_busy, lowest, usual)
            observations[:, self.flag_of(each)] = band == len(each.edges)
        return observations

    @property
    def shape(self) -> tuple[int, ...]:
        return self.inner.shape

    @property
    def size(self) -> int:
        return self.inner.size

    def cells(self, observations: Floats) -> Ints:
        return self.inner.cells(self.in_bands(observations))

    def points(self, indices: list[Ints]) -> Floats:
        return self.in_ages(self.inner.points(indices))

    def observations(self, cells: Ints) -> Floats:
        return self.in_ages(self.inner.observations(cells))
