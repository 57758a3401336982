"""The age as a clock.

A production time moves the age to the grid points on either side of its end, so as to keep its mean, while
the demand is that of the true time. So the step may be far longer than a unit takes: the stock then moves
exactly for many units within one cell, and the grid need follow only the life's spread.
"""

import math

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.core.laws.distributions import Law
from wearlab.core.spaces.observations import Axis
from wearlab.exact.models.production.clock import (
    Clock,
    FailurePlaces,
    LifeTable,
    alive_ahead,
    cut_off,
    stretched,
)
from wearlab.exact.models.production.durations import Durations, shares, under_way

_RARE_JUMP = 1e-3  # the chance of a longer production time, from which not every node is jumped to
_RARE_SPACING = 8  # such jumps then lie an eighth of their length apart


def jumps_of(times: Floats, chances: Floats, step: float) -> Ints:
    """The numbers of steps between which the production times are shared."""
    rare = np.cumsum(chances[::-1])[::-1] < _RARE_JUMP
    usual = np.unique(np.floor(times[~rare] / step))
    jumps = {0, *usual.tolist(), *(usual + 1).tolist()}
    jump = max(jumps)
    while jump < times[-1] / step:
        jump += max(jump // _RARE_SPACING, 1)
        jumps.add(jump)
    return np.array(sorted(jumps), dtype=np.int64)


def _ages_up_to(life: Law, cutoff: float, step: float) -> Floats:
    """With two nodes beyond that survival, to tell whether the life has ended there."""
    return step * np.arange(math.ceil(life.outlived_by(cutoff) / step) + 3, dtype=float)


def age_clock(
    life: Law, times: Floats, chances: Floats, step: float, cutoff: float, lag: float | None = None
) -> Clock:
    """A node stands for a cell of ages. Between nodes the survival is straight.

    Clocks with one `lag` have the same nodes, whatever their production times.
    """
    jumps = jumps_of(times, chances, step)
    points = step * jumps.astype(float)
    completions = shares(times, points) * chances
    # Sharing adds variance, by which a limit is overshot later. So each cell lies that far above its node.
    added = float(completions.sum(axis=1) @ points**2 - chances @ times**2)
    if lag is None:
        lag = float(np.clip(added / (2 * chances @ times), 0, step / 2))
    ages = stretched(life, _ages_up_to(life, cutoff, step), lag)
    table = LifeTable(life, ages[-1] + step)
    alive = table.around(ages, step)
    alive[1] -= min(1 - alive[0], alive[1] - alive[2])  # a new machine is whole, yet the mean life is kept
    alive[0] = 1
    nodes, decay = cut_off(life, ages, alive, step, cutoff)
    alive = np.minimum.accumulate(alive[:nodes])[:, None]
    places, masses = under_way(times, chances, points)
    stretch = np.searchsorted(points, places, side="right") - 1
    within = (stretch == np.arange(len(points) - 1)[:, None]) * masses / np.diff(points)[:, None]
    return Clock(
        axis=Axis("age", lag, step, nodes, whole=False, continuous=True),
        first_node=0,
        exact=False,
        ages=ages[:nodes],
        jumps=jumps,
        completions=Durations(times, completions),
        interruptions=Durations(places, within),
        alive=alive,
        failing=-np.diff(alive_ahead(alive, decay, jumps), axis=2),
        decay=decay,
    )


def lattice_clock(
    life: Law, times: Floats, chances: Floats, step: float, cutoff: float, places: FailurePlaces
) -> Clock:
    """For production times that are all multiples of the step. Then every age at a decision is a node."""
    steps = np.rint(times / step).astype(np.int64)
    jumps = np.union1d(0, steps)
    completions = (jumps[:, None] == steps) * chances
    ages = _ages_up_to(life, cutoff, step)
    alive = np.append(1.0, life.survival(ages[1:]))
    nodes, decay = cut_off(life, ages, alive, step, cutoff)
    alive = alive[:nodes, None]
    failing = places.of_ages(LifeTable(life, ages[-1] + times[-1]), ages[:nodes])[:, None]
    lost = alive - alive_ahead(alive, decay, jumps) @ completions.sum(axis=1)
    return Clock(
        axis=Axis("age", 0.0, step, nodes, whole=False, continuous=True),
        first_node=0,
        exact=True,
        ages=ages[:nodes],
        jumps=jumps,
        completions=Durations(times, completions),
        interruptions=places.durations,
        alive=alive,
        failing=places.balanced(failing, lost),
        decay=decay,
    )
