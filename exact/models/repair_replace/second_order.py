"""Schemes of second order for the step from age to age. They keep the mean of every uptime.

A repair at age t leaves the virtual age (1 - efficiency) t. Where that meets an atom of the life, or its
upper end, values jump; and the failures crowd just below that age, ever closer together. So the ages that
stand for the cells are moved to where failures really fall.
"""

import numpy as np
from scipy import sparse

from wearlab.core.arrays import Floats
from wearlab.core.laws.distributions import TIE, Geometric, Law
from wearlab.core.spaces.observations import Axis
from wearlab.exact.models.repair_replace.transitions import (
    JUST_BELOW,
    Band,
    Transitions,
    cell_chances,
    nearest_in_cell,
    residual_lives,
)
from wearlab.systems.repair_replace import RepairReplace

_SPARSE_PAIRS = 12_000_000  # of an age and an atom, up to which each is followed; about a gigabyte
_FOLLOWED_PAIRS = 200_000  # of an age and an atom at each failure, in the search for the likeliest ages
_FOLLOWED_FAILURES = 40  # by when no single age is likely any more, unless failures crowd at it


def _next_failures(life: Law, virtual: Floats) -> tuple[Floats, Floats]:
    """Under a discrete life, by virtual age and atom: the uptime, and its chance."""
    assert life.atoms is not None
    values, chances = life.atoms
    if isinstance(life, Geometric):  # it is new again at each whole number, however high
        uptimes = values + (np.floor(virtual * (1 + TIE)) - virtual)[:, None]
        return uptimes, np.broadcast_to(chances / chances.sum(), uptimes.shape)
    chances = chances * (values > virtual[:, None] * (1 + TIE))
    chances[~chances.any(axis=1), -1] = 1  # with no life left, it fails again at once
    return np.maximum(values - virtual[:, None], 0), chances / chances.sum(axis=1, keepdims=True)


def _atoms_passed(life: Law, virtual: Floats) -> Floats:
    if isinstance(life, Geometric):
        return np.floor(virtual * (1 + TIE))
    return np.searchsorted(life.corners, virtual * (1 + TIE), side="right").astype(float)


def _likeliest_ages(plant: RepairReplace, axis: Axis) -> Floats:
    """In each cell, the age at which a machine that is always repaired is likeliest to fail."""
    life = plant.time_to_failure
    assert life.atoms is not None
    ages, best = axis.points, np.zeros(axis.size)
    failures, chances = life.atoms
    for _ in range(min(plant.max_failures - 1, _FOLLOWED_FAILURES)):
        within = (failures < axis.high * (1 - TIE)) & (chances > 0)
        keys = np.rint(failures[within] / (TIE * axis.high))  # equal sums differ by rounding
        _, first, owner = np.unique(keys, return_index=True, return_inverse=True)
        failures, chances = failures[within][first], np.bincount(owner, chances[within]).astype(float)
        order = np.argsort(chances, kind="stable")[-(_FOLLOWED_PAIRS // len(life.corners) + axis.size) :]
        cells = axis.nearest(failures[order])
        likelier = chances[order] > best[cells]
        ages[cells[likelier]] = failures[order][likelier]  # of those in one cell, the last stays
        best[cells[likelier]] = chances[order][likelier]
        order = order[-(_FOLLOWED_PAIRS // len(life.corners) + 1) :]
        uptimes, onward = _next_failures(life, (1 - plant.repair_efficiency) * failures[order])
        failures, chances = (failures[order, None] + uptimes).ravel(), (chances[order, None] * onward).ravel()
    return ages


def _with_final_age(plant: RepairReplace, axis: Axis, ages: Floats) -> Floats:
    """With the age at which a bounded life runs out, and the remaining failures crowd."""
    life, kept = plant.time_to_failure, 1 - plant.repair_efficiency
    if kept and (final := life.upper / kept) < axis.high:
        reached = kept == 1 and life.atoms is not None
        ages[max(int(axis.nearest(np.array(final))), 1)] = final if reached else final * JUST_BELOW
    return ages


def _shared(
    plant: RepairReplace, axis: Axis, ages: Floats, starts: Floats, uptimes: Floats, chances: Floats
) -> tuple[sparse.csr_array, Floats]:
    """From these ages and their discrete uptimes: the matrix, and the mean time that it adds to the age.

    An age is shared between its two neighbours, unless a jump lies between it and one of them.
    """
    life, kept = plant.time_to_failure, 1 - plant.repair_efficiency
    rows, atoms = np.nonzero(chances)
    reached, chances = starts[rows] + uptimes[rows, atoms], chances[rows, atoms]
    below = np.clip(np.searchsorted(ages, reached * (1 + TIE), side="right") - 1, 0, len(ages) - 2)
    share = np.clip((reached - ages[below]) / np.diff(ages)[below], 0, 1)
    passed, own = _atoms_passed(life, kept * ages), _atoms_passed(life, kept * reached)
    like_below, like_above = own == passed[below], own == passed[below + 1]
    share = np.where(like_below == like_above, share, like_above)
    share[reached <= ages[below] * (1 + TIE)] = 0
    forced = reached >= axis.high * (1 - TIE)
    counted = np.where(forced, reached, ages[below] + share * np.diff(ages)[below])
    columns = np.where(forced, len(ages), [below, below + 1])
    entries = (np.ravel(chances * [1 - share, share]), (np.tile(rows, 2), columns.ravel()))
    matrix = sparse.csr_array(entries, shape=(len(starts), len(ages) + 1))
    matrix.eliminate_zeros()
    return matrix, np.bincount(rows, chances * (counted - starts[rows])).astype(float)


def _discrete(plant: RepairReplace, axis: Axis) -> Transitions:
    life = plant.time_to_failure
    assert life.atoms is not None
    ages = _with_final_age(plant, axis, _likeliest_ages(plant, axis))
    onward = _next_failures(life, (1 - plant.repair_efficiency) * ages)
    matrix, uptimes = _shared(plant, axis, ages, ages, *onward)
    first, first_uptime = _shared(plant, axis, ages, np.zeros(1), life.atoms[0][None], life.atoms[1][None])
    block = (slice(0, axis.size), slice(0, axis.size + 1), matrix)
    return Transitions(ages, [block], uptimes, first.toarray()[0], float(first_uptime[0]))


def _continuous(plant: RepairReplace, axis: Axis, most_entries: int) -> Transitions:
    """Ages go to the nearest cell, but the chance of leaving one's own cell is what keeps the mean."""
    life, ages = plant.time_to_failure, axis.points
    if life.atoms is not None:  # too many to follow one by one
        cells, values = nearest_in_cell(axis, life.atoms[0])
        ages[cells[cells > 0]] = values[cells > 0]
    ages = _with_final_age(plant, axis, ages)
    virtual, gaps = (1 - plant.repair_efficiency) * ages, np.append(np.diff(ages), 0.0)
    band = Band(life, ages, virtual, np.append(ages[:-1] + gaps[:-1] / 2, axis.high))
    places = band.blocks(most_entries)
    uptimes = residual_lives(life, virtual)
    forced = np.exp(band.log_outlasting(slice(None), slice(-1, None)))[:, 0]
    within_grid = uptimes - forced * residual_lives(life, virtual + axis.high - ages)
    blocks = []
    for rows, columns in places:
        outlasting = band.outlasting(rows, columns)
        own = np.arange(min(rows.stop - rows.start, outlasting.shape[1] - 1))
        later = np.triu(outlasting, 1) @ gaps[columns.start : columns.stop - 1]
        leaving = (within_grid[rows] - later)[own] / gaps[rows][own]
        outlasting[own, own] = np.clip(leaving, outlasting[own, own + 1], 1)
        blocks.append((rows, columns, cell_chances(outlasting)))
    first, new = np.zeros(axis.size + 1), float(life.survival(0.0))  # a new machine is at the first age
    first[blocks[0][1]] = new * blocks[0][2][0]
    first[0] += 1 - new
    return Transitions(ages, blocks, uptimes, first, life.mean)


def transitions(plant: RepairReplace, axis: Axis, most_entries: int) -> Transitions:
    atoms = plant.time_to_failure.atoms
    if atoms is not None and len(atoms[0]) * axis.size <= _SPARSE_PAIRS:
        return _discrete(plant, axis)
    return _continuous(plant, axis, most_entries)
