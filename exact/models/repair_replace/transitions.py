"""From the age at one failure to the age at the next, on the grid; and the paper's scheme for it.

The step does not depend on the number of failures, so one banded matrix serves them all. Its columns are the
grid's cells, and lastly the ages from the grid's end on, at which replacement is forced.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from wearlab.core import size_limits
from wearlab.core.arrays import Floats, Ints
from wearlab.core.errors import NoExactModelError
from wearlab.core.laws.distributions import TIE, Law
from wearlab.core.laws.integrals import mean_residual_life
from wearlab.core.spaces.observations import Axis
from wearlab.systems.repair_replace import RepairReplace

JUST_BELOW = 1 - 1e-7  # an age, by more than a tie
_BLOCK = 128  # ages in a dense block of the band: enough for BLAS, with few zeros beside the band
_NEGLIGIBLE = -40.0  # a log-probability below the rounding of one
_SUBNORMAL_SOON = 1e-18  # smaller chances lead to subnormal numbers, which would slow every product
_BAND_PROBES = 60  # columns tried for the band's end, each about a sixth further than the last
_SAMPLED_BLOCKS = 20  # from which the band's size is estimated

Block = tuple[slice, slice, Any]  # rows, columns, and their dense or sparse matrix


@dataclass(frozen=True)
class Transitions:
    ages: Floats  # the age that stands for each cell
    blocks: list[Block]  # after a repair
    uptimes: Floats  # after a repair, by cell
    first: Floats  # the row of a new machine
    first_uptime: float


def residual_lives(life: Law, virtual: Floats) -> Floats:
    """The mean residual life at virtual ages in any order."""
    order = np.argsort(virtual)
    return np.asarray(mean_residual_life(life, virtual[order])[np.argsort(order)])


class Band:
    """The chance that the next failure, from each real and virtual age, comes at or after each edge."""

    def __init__(self, life: Law, ages: Floats, virtual: Floats, edges: Floats) -> None:
        self._life, self._ages, self._virtual, self._edges = life, ages, virtual, edges

    def log_outlasting(self, rows: slice, columns: slice | Ints) -> Floats:
        life, virtual = self._life, self._virtual[rows, None]
        wait = self._edges[columns] - self._ages[rows, None]
        at_or_after = 1 if life.atoms is None else 1 - 3 * TIE
        ends = np.maximum((virtual + wait) * at_or_after, virtual)
        with np.errstate(invalid="ignore"):
            ratio = life.log_survival(ends) - life.log_survival(virtual)
        return np.where(wait > 0, np.nan_to_num(ratio, nan=-np.inf, neginf=-np.inf), 0.0)

    def outlasting(self, rows: slice, cells: slice) -> Floats:
        """At the upper edge of each of these cells but the last."""
        chances = np.exp(self.log_outlasting(rows, slice(cells.start, cells.stop - 1)))
        chances[chances < _SUBNORMAL_SOON] = 0
        return chances

    def _block(self, start: int) -> tuple[slice, slice]:
        size = len(self._ages)
        rows = slice(start, min(start + _BLOCK, size))
        columns = np.minimum(rows.stop - 1 + np.geomspace(1, size, _BAND_PROBES).astype(int), size - 1)
        gone = columns[~(self.log_outlasting(rows, columns) > _NEGLIGIBLE).any(axis=0)]
        return rows, slice(start, gone[0] + 2 if len(gone) else size + 1)

    def blocks(self, most_entries: int) -> list[tuple[slice, slice]]:
        """Blocks of ages, each with the cells where its next failure can fall."""
        size = len(self._ages)
        samples = [self._block(start)[1] for start in range(0, size, size // _SAMPLED_BLOCKS + 1)]
        if size * np.mean([cells.stop - cells.start for cells in samples]) > most_entries:
            raise NoExactModelError(
                f"With {size:,} ages the transition matrix would have over {most_entries:,} entries. "
                "Raise grid_step or leave it out, or use simulation."
            )
        return [self._block(start) for start in range(0, size, _BLOCK)]


def cell_chances(outlasting: Floats) -> Floats:
    return np.maximum(-np.diff(outlasting, axis=1, prepend=1.0, append=0.0), 0)


def nearest_in_cell(axis: Axis, values: Floats) -> tuple[Ints, Floats]:
    """The cells that hold any of the values, and the value nearest the middle of each."""
    values = values[values < axis.high]
    cells = axis.nearest(values)
    order = np.argsort(abs(values - axis.points[cells]), kind="stable")
    cells, first = np.unique(cells[order], return_index=True)
    return cells, values[order][first]


def _cell_ages(plant: RepairReplace, axis: Axis) -> tuple[Floats, Floats]:
    """The real and virtual age that stand for each cell: its grid point, unless the life has atoms.

    A first failure comes at an atom exactly. And a repair with any effect puts the virtual age back
    below the atom at which the machine failed, so rounding must not carry it past.
    """
    ages, kept = axis.points, 1 - plant.repair_efficiency
    if (atoms := plant.time_to_failure.atoms) is None:
        return ages, kept * ages
    cells, values = nearest_in_cell(axis, atoms[0])
    ages[cells] = values
    virtual = kept * ages
    if 0 < kept < 1:
        cells, values = nearest_in_cell(axis, atoms[0] / kept)
        virtual[cells] = np.minimum(virtual[cells], kept * values * JUST_BELOW)
    return ages, virtual


def _leaving(life: Law, ages: Floats, virtual: Floats, uptimes: Floats) -> Floats:
    """For each age but the last, the chance that the next failure is in a later cell.

    An uptime shorter than a step is rounded up or down so as to keep its mean. Rounded to the nearest,
    short uptimes would add time without ever adding age.
    """
    steps, virtual = np.diff(ages), virtual[:-1]
    with np.errstate(invalid="ignore"):
        lasting = np.nan_to_num(np.exp(life.log_survival(virtual + steps) - life.log_survival(virtual)))
    within = uptimes[:-1] - lasting * residual_lives(life, virtual + steps)
    return np.asarray(np.clip(within / steps, lasting, 1))


def rounded(plant: RepairReplace, axis: Axis) -> Transitions:
    """Ages go to the nearest grid point."""
    life = plant.time_to_failure
    ages, virtual = _cell_ages(plant, axis)
    edges = np.append(axis.points[:-1] + axis.step / 2, plant.max_age)
    band = Band(life, ages, virtual, edges)
    places = band.blocks(size_limits.MATRIX_ENTRIES)
    uptimes = residual_lives(life, virtual)
    leaving = _leaving(life, ages, virtual, uptimes)
    blocks = []
    for rows, columns in places:
        outlasting = band.outlasting(rows, columns)
        own = np.arange(min(len(leaving[rows]), outlasting.shape[1]))
        outlasting[own, own] = leaving[rows][own]
        blocks.append((rows, columns, cell_chances(outlasting)))
    new = Band(life, np.zeros(1), np.zeros(1), edges).outlasting(slice(0, 1), slice(0, axis.size + 1))
    first = cell_chances(new * life.survival(0.0))[0]  # an atom at zero still belongs to a new machine
    return Transitions(ages, blocks, uptimes, first, life.mean)
