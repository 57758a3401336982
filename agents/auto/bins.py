"""Grids of bins, on which a model can be estimated."""

import math
from dataclasses import replace

import numpy as np

from wearlab.agents.auto.budget import Budget
from wearlab.core.arrays import Floats
from wearlab.core.policies.belief_grids import BeliefGrid
from wearlab.core.policies.control_limits import LimitForm
from wearlab.core.policies.observations import Axis, Grid
from wearlab.core.policies.ragged_grids import RaggedGrid
from wearlab.sim.compiled_runs import CompiledRuns
from wearlab.sim.run_lengths import relaxation_time
from wearlab.systems.scenario import Scenario

_PILOT_RUNS, _READINGS = 8, 1000
_PILOT_RELAXATIONS, _LEAST_PILOT, _PILOT_SHARE = 10, 200_000, 0.04  # its length: wanted, and the most
_USUAL_AGE = 0.99  # the quantile of the pilot's ages up to which the bins reach
_AGE_MARGIN = 1.2  # beyond it, for a pilot that has seen few lives
_MOST_BINS, _LEAST_BINS = 160, 40  # along one axis
_MORE_LEVELS = (
    8  # times as many bins for a level that the plant rounds, as its steps then end on their points
)
_MOST_LEVELS = 300_000  # cells in all, up to which they are left as they are
_WANTED_CELLS = 15_000  # for which there are thousands of steps each
_MERGED = 3  # bins, into one of the next coarser grid


def _binned(axis: Axis, bins: int, reach: float) -> Axis:
    if axis.size == 1:
        return axis
    size = math.ceil((reach - axis.low) / axis.step) + 1
    bins *= 1 if axis.whole or axis.continuous else _MORE_LEVELS
    every = math.ceil(size / bins) | (not axis.continuous)  # odd, so that no level lies between two bins
    return replace(axis, step=axis.step * every, size=math.ceil((size - 1) / every) + 1, growth=0.0)


def has_long_tail(axis: Axis) -> bool:
    """As an age or a count has."""
    return axis.continuous or (axis.whole and axis.size > _MOST_BINS)


def _old_ages(plant: Scenario, places: list[int], seed: int, budget: Budget) -> Floats:
    """A pilot without maintenance: the readings of the wearing fields, at moments far apart."""
    runs = CompiledRuns(plant, plant.usual_policy(), _PILOT_RUNS, seed, 0, jobs=1)
    wanted = _PILOT_RELAXATIONS * relaxation_time(plant) * _PILOT_RUNS + _LEAST_PILOT
    length = int(min(wanted, budget.share(_PILOT_SHARE))) // _PILOT_RUNS
    stride, readings = length // _READINGS | 1, [runs.observations[:, places]]
    for _ in range(min(length, _READINGS)):
        runs.advance(runs.decisions + stride, stride)
        readings.append(runs.observations[:, places])
    budget.spend(int(runs.decisions.sum()))
    return np.concatenate(readings)


def reaches(plant: Scenario, seed: int, budget: Budget) -> list[float]:
    """For each axis, the highest value that matters. An age or a count has a long tail that hardly does."""
    found = [axis.high for axis in plant.grid.axes]
    if not plant.limit_form:
        return found
    axes = plant.grid.axes
    if places := [place for place in plant.limit_form.places(plant.space) if has_long_tail(axes[place])]:
        usual = _AGE_MARGIN * np.quantile(_old_ages(plant, places, seed, budget), _USUAL_AGE, axis=0)
        for place, age in zip(places, usual.tolist(), strict=True):
            found[place] = min(max(age, axes[place].low + axes[place].step), axes[place].high)
    return found


def binned(plant: Scenario, reaches: list[float]) -> Grid:
    """A limit on a rounded level must be able to fall on any of them, as the cost can have a kink at one."""
    limited = plant.grid.axes[plant.grid.place(plant.limit_form.field)] if plant.limit_form else None
    limits_a_level = limited is not None and not (limited.whole or limited.continuous)
    if isinstance(plant.grid, RaggedGrid) or (limits_a_level and plant.grid.size <= _MOST_LEVELS):
        return plant.grid
    own = plant.grid.without_first_chance if isinstance(plant.grid, BeliefGrid) else plant.grid
    for bins in range(_MOST_BINS, _LEAST_BINS - 1, -_LEAST_BINS // 2):
        pairs = zip(own.axes, reaches, strict=True)
        if (grid := Grid(tuple(_binned(axis, bins, reach) for axis, reach in pairs))).size <= _WANTED_CELLS:
            break
    return grid


def _merged(axis: Axis, shortest: int) -> Axis:
    if axis.size < shortest:
        return axis
    return replace(axis, step=axis.step * _MERGED, size=math.ceil((axis.size - 1) / _MERGED) + 1)


def coarser(grid: Grid, form: LimitForm | None) -> list[Grid]:
    """Where failures are few, fewer bins give the better policy. The last sees only the limited field."""
    if isinstance(grid, RaggedGrid):
        return []
    grids = [grid]
    for shortest in (_LEAST_BINS // 2, _LEAST_BINS // 2):
        grids.append(Grid(tuple(_merged(axis, shortest) for axis in grids[-1].axes)))
    if form:
        grids.append(
            Grid(tuple(axis if axis.field == form.field else replace(axis, size=1) for axis in grids[1].axes))
        )
    return list(dict.fromkeys(grids))[1:]
