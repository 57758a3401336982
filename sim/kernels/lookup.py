"""Policies in a form that compiled loops can read."""

from typing import NamedTuple

import numpy as np

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.compiling import inlined
from wearlab.core.policies.observations import HALF, Grid
from wearlab.core.policies.policy import LimitPolicy, Policy, TablePolicy

_AXIS = np.dtype([("low", "f8"), ("per_step", "f8"), ("last", "f8"), ("stride", "i8")])


def pack_axes(grid: Grid, ignored: tuple[int, ...] = ()) -> Array:
    """A grid of even steps for `cell_of`, without the ignored axes."""
    axes, stride = np.zeros(len(grid.axes), _AXIS), 1
    for place, axis in reversed(list(enumerate(grid.axes))):
        if place not in ignored:
            axes[place] = (axis.low, 1 / axis.step, axis.size - 1, stride)
            stride *= axis.size
    return axes


@inlined
def cell_of(axes: Array, seen: Floats) -> int:
    cell = 0
    for place in range(len(axes)):
        axis = axes[place]
        cell += axis.stride * int(min(max((seen[place] - axis.low) * axis.per_step + HALF, 0.0), axis.last))
    return cell


class Rule(NamedTuple):
    """A cell's own action, or `stop` if there are limits and the observation at `place` has reached its."""

    axes: Array
    actions: Ints
    limits: Floats = np.zeros(0)
    place: int = 0
    stop: int = 0


def pack_rule(policy: Policy, grid: Grid, worthwhile: int) -> Rule | None:
    """The policy as a rule that acts in exactly the same way, if one of a worthwhile size exists."""
    own = policy.space.grid
    if isinstance(policy, LimitPolicy):
        place = own.place(policy.field)
        axes = pack_axes(own, (place,) if len(policy.limits) > 1 else tuple(range(len(own.axes))))
        return Rule(
            axes, np.full(len(policy.limits), policy.run, np.int16), policy.thresholds, place, policy.stop
        )
    if isinstance(policy, TablePolicy) and not any(axis.growth for axis in own.axes):
        return Rule(pack_axes(own), np.array(policy.actions, dtype=np.int16))
    if grid.continuous or grid.size > worthwhile:
        return None
    return Rule(pack_axes(grid), policy.table(grid))


@inlined
def action_of(rule: Rule, seen: Floats) -> int:
    cell = cell_of(rule.axes, seen)
    if len(rule.limits) and seen[rule.place] >= rule.limits[cell]:
        return rule.stop
    return int(rule.actions[cell])
