"""A clock is what rises as the machine works: its age, or its count of units. A node is a reading of it.

The stock and the clock move on whether or not the machine has failed; survival is a weight on their paths.
Where the count is the clock, that weight also depends on the age, through some `orders` of its moments.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from wearlab.core.arrays import Floats, Ints
from wearlab.core.laws.distributions import TIE, Law
from wearlab.core.laws.integrals import limited_mean, mean_residual_life
from wearlab.core.spaces.observations import Axis
from wearlab.exact.models.production.durations import Durations, shares, under_way

_TABLE_POINTS = 1500  # of each kind in the table of the life's integral; cubics between them err by 1e-11
_TABLE_ODDS = 30  # the log-odds of failure that its quantiles span on either side
_USUAL_UNIT = 1e-3  # the chance of a longer one, up to which the places of a failure are evenly spaced
_TAIL_PLACES = 8
_HIGHEST_HAZARD = 20  # cumulative; beyond it no machine is left whose age could matter


@dataclass(frozen=True)
class Clock:
    axis: Axis  # what a policy sees: a cell for each node from `first_node` on
    first_node: int
    exact: bool  # every decision falls on a point of the axis, not somewhere in its cell
    ages: Floats  # the mean age at each node
    jumps: Ints  # by how many nodes a unit can move the clock; the first is zero
    completions: Durations  # production times, by jump and order
    interruptions: Durations  # times from the start of a unit to a failure within it, by place
    alive: Floats  # the survival's weight, by node and order
    failing: Floats  # the weight of each row of `interruptions`, by node and order
    decay: float  # of the survival for each node past the last, where the hazard is constant

    @property
    def nodes(self) -> int:
        return len(self.alive)

    @property
    def orders(self) -> int:
        return int(self.alive.shape[1])

    @cached_property
    def staying(self) -> float:
        """The chance that a unit leaves the clock at its node."""
        return float(self.completions.weights[0].sum())


def alive_ahead(alive: Floats, decay: float, jumps: Ints) -> Floats:
    """By node, order and jump."""
    reached = np.arange(len(alive))[:, None] + jumps
    beyond = np.maximum(reached - (len(alive) - 1), 0)
    return np.asarray((alive[reached - beyond] * decay ** beyond[:, :, None]).transpose(0, 2, 1))


class LifeTable:
    """The life's survival, averaged over any stretch of ages."""

    def __init__(self, life: Law, reach: float) -> None:
        self.life = life
        ages = np.append(life.corners, [0.0, reach])
        if life.atoms is None:
            quantiles = life.at_hazard(np.logaddexp(0, np.linspace(-_TABLE_ODDS, _TABLE_ODDS, _TABLE_POINTS)))
            ages = np.concatenate([ages, quantiles, np.linspace(0, reach, _TABLE_POINTS)])
        ages = np.unique(ages[ages <= reach])
        worked = limited_mean(life, ages)
        self._worked: Callable[[Floats], Any] = partial(np.interp, xp=ages, fp=worked)
        if life.atoms is None:
            distinct = np.append(True, np.diff(ages) > TIE * ages[1:]) & (
                (ages == 0) | (ages > TIE**2 * reach)
            )
            ages, worked = ages[distinct], worked[distinct]
            self._worked = CubicHermiteSpline(ages, worked, life.survival(ages))
        self._reach = reach

    def worked(self, ages: Floats) -> Floats:
        """The integral of the survival up to each age. It is one before age zero."""
        return np.asarray(self._worked(np.clip(ages, 0, self._reach)) + np.minimum(ages, 0))

    def around(self, ages: Floats, width: Floats | float) -> Floats:
        return np.clip((self.worked(ages + width / 2) - self.worked(ages - width / 2)) / width, 0, 1)


def stretched(life: Law, ages: Floats, lag: float) -> Floats:
    """The ages at which to read the survival, on a clock that moves by chance from node to node.

    Such a clock charges a cell's failures on average `lag` too late, and so gives the machine that much
    more work for each failure. Reading the survival later by `lag` times the cumulative hazard takes it back.
    """
    return np.asarray(ages + lag * np.minimum(-life.log_survival(ages), _HIGHEST_HAZARD))


def cut_off(life: Law, ages: Floats, alive: Floats, step: float, cutoff: float) -> tuple[int, float]:
    """How many nodes to keep, and the survival's decay for each later one, which keeps the mean life."""
    nodes = max(int((alive >= cutoff).sum()), 1) + 1
    if nodes > len(alive) or not alive[nodes - 1] > cutoff**2:
        nodes = max(min(nodes - 1, len(alive)), 2)
        if alive[min(nodes, len(alive) - 1)] <= cutoff**2:
            return nodes, 0.0
    left = float(mean_residual_life(life, ages[nodes - 1])[0])
    return nodes, math.exp(-step / left) if left > 0 else 0.0


class FailurePlaces:
    """Points within a unit, between which a failure is shared so as to keep its mean time."""

    def __init__(self, times: Floats, chances: Floats, points: Floats) -> None:
        self._points = points
        places, masses = under_way(times, chances, points)
        self.even = (np.diff(points, prepend=points[0]) + np.diff(points, append=points[-1])) / 2
        self._running = shares(places, points) @ masses / self.even  # the chance that the unit lasts so long
        self.durations = Durations(points, np.diag(self._running))

    def of_ages(self, table: LifeTable, ages: Floats) -> Floats:
        """For units begun at these ages, the chance that the life ends at each point (last axis)."""
        between = np.diff(table.worked(ages[..., None] + self._points)) / np.diff(self._points)
        ends = table.life.survival(ages[..., None] + self._points[[0, -1]])
        return np.maximum(-np.diff(np.concatenate([ends[..., :1], between, ends[..., 1:]], axis=-1)), 0)

    def balanced(self, failing: Floats, lost: Floats) -> Floats:
        """`failing`, adjusted so that a unit fails with just the weight `lost` by those that finish."""
        total = failing[:, 0] @ self._running
        shape = np.where(total[:, None] > 0, failing[:, 0], self.even)
        shape = shape / (shape @ self._running)[:, None]
        return np.asarray(failing + (lost - failing @ self._running)[:, :, None] * shape[:, None])

    def set_times(self, failing: Floats, times: Floats) -> None:
        """Move weight between the start of a unit and its middle, so that failed units take these times."""
        middle = max(int((self._running >= 0.5).sum()) - 1, 1)
        moved = (times - failing @ (self._running * self._points)) / self._points[middle]
        failing[:, middle] += moved / self._running[middle]
        failing[:, 0] -= moved / self._running[0]


def failure_places(
    unit: Law, times: Floats, chances: Floats, age_max: float, count: Callable[[float], int]
) -> FailurePlaces:
    """`count` says how many points resolve a unit of some length."""
    longest = times[-1]
    usual = min(min(unit.outlived_by(_USUAL_UNIT), longest) or longest, age_max)
    points = np.linspace(0, usual, count(usual))
    if longest > usual * (1 + _USUAL_UNIT):
        points = np.append(points, np.geomspace(usual, longest, _TAIL_PLACES)[1:])
    points[-1] = longest
    return FailurePlaces(times, chances, points)
