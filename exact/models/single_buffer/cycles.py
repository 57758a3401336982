"""Passes over one machine's life, from new to its next stop. The level only rises in it, until it is full.

Arrays are by level and by the columns of `_lumped_wear`. A period of running gains `whole` grid steps, or
with chance `fraction` one more. So `whole` neighbouring levels never lead to each other, and make one matrix
product. Tables have `whole` more rows than there are levels, and one at least, for the gains that would
overfill the buffer.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.exact.models.inspected import Cycle

# Beyond either, compiled passes gain more than the third of a second that loading the compiler takes.
_MOST_PRODUCTS = 128  # in one pass
_MOST_CONDITIONS = 300  # in which a rule runs; compiled passes skip the zeros of the wear matrix


def _lumped_wear(wear: Floats, running: Floats) -> Floats:
    """The rows up to the last condition in which a rule ever runs, given by condition and stock.

    All worse conditions are maintained at once, so they share a column, which comes before "failed".
    """
    used = int(np.flatnonzero(running.any(axis=1)).max(initial=0)) + 1
    return np.column_stack([wear[:used, :used], wear[:used, used:-1].sum(axis=1), wear[:used, -1]])


def _unlumped(table: Floats, conditions: int) -> Floats:
    """From values with the columns of `_lumped_wear` as their rows, to those of all states."""
    rows = np.append(np.minimum(np.arange(conditions), len(table) - 2), len(table) - 1)
    return table.take(rows, axis=0).ravel()


class RisingCycle(Cycle):
    def __init__(self, wear: Floats, running: Floats, costs: Floats, whole: int, fraction: float) -> None:
        """The chance of `running`, and its `costs`, are by condition and level."""
        self._conditions, self._levels = running.shape
        self._wear = _lumped_wear(wear, running)
        used, columns = self._wear.shape
        self._running = np.zeros((self._levels, columns))
        self._running[:, :used] = running[:used].T
        self._maintaining = 1 - self._running
        self._maintaining[:, -1] = 0
        self._costs, self._whole, self._fraction = costs[:used].T, whole, fraction
        self._moves = np.vstack([self._wear, np.zeros((2, columns))])
        self._when_full = np.linalg.inv(np.eye(columns) - self._running[-1, :, None] * self._moves)
        self._all_wear = wear
        self._table = np.empty((self._levels + max(whole, 1), columns))
        self._backward: Callable[[], None] = self._backward_by_blocks
        self._forward: Callable[[], None] = self._forward_by_blocks
        if not whole or len(self._blocks) > _MOST_PRODUCTS or used > _MOST_CONDITIONS:
            from wearlab.exact.models.single_buffer import level_passes

            period = level_passes.Period.of(self._moves, whole, fraction)
            self._backward = partial(level_passes.backward, period, self._running, self._table)
            self._forward = partial(level_passes.forward, period, self._running, self._table)

    @cached_property
    def _blocks(self) -> list[tuple[int, int]]:
        """Those of `whole` levels in which the rule ever runs."""
        full, whole = self._levels - 1, self._whole
        lows = np.unique(np.flatnonzero(self._running[:full].any(axis=1)) // whole * whole).tolist()
        return [(low, min(low + whole, full)) for low in lows]

    @cached_property
    def _views(self) -> list[tuple[Floats, ...]]:
        """For each block: its rows of the table, its chances of running, and the rows that it leads to."""
        table, near, far = self._table, self._table[self._whole :], self._table[self._whole + 1 :]
        return [
            tuple(each[low:high] for each in (table, self._running, near, far)) for low, high in self._blocks
        ]

    def _backward_by_blocks(self) -> None:
        moves = np.ascontiguousarray(self._moves.T)
        for totals, running, near, far in reversed(self._views):
            ahead = near + self._fraction * (far - near) if self._fraction else near
            later = ahead.dot(moves)
            later *= running
            totals += later

    def _forward_by_blocks(self) -> None:
        for visits, running, near, far in self._views:
            moved = (visits * running).dot(self._moves)
            if self._fraction:
                far += self._fraction * moved
                moved *= 1 - self._fraction
            near += moved

    def _totals(self, per_stop: Floats, per_period: float, with_costs: bool) -> Floats:
        totals, used = self._table[: self._levels], len(self._wear)
        np.multiply(self._maintaining, per_stop[0, :, None], out=totals)
        totals[:, -1] = per_stop[1]
        if per_period or with_costs:
            totals[:, :used] += self._running[:, :used] * (per_period + with_costs * self._costs)
        self._table[self._levels - 1 :] = self._when_full @ totals[-1]
        self._backward()
        return totals

    def from_new(self, per_stop: Floats, per_period: float = 0.0, with_costs: bool = False) -> Floats:
        return self._totals(per_stop, per_period, with_costs)[:, 0].copy()

    def from_all(self, per_stop: Floats, per_period: float) -> Floats:
        return _unlumped(self._totals(per_stop, per_period, with_costs=True).T, self._conditions)

    def _lumped_visits(self, new: Floats) -> Floats:
        padded = self._table
        padded[:] = 0
        padded[: self._levels, 0] = new
        self._forward()
        padded[self._levels - 1] = padded[self._levels - 1 :].sum(axis=0) @ self._when_full
        return padded[: self._levels]

    def stops(self, new: Floats) -> Floats:
        visits = self._lumped_visits(new)
        return np.stack([np.einsum("ij,ij->i", visits, self._maintaining), visits[:, -1]])

    def visits(self, new: Floats) -> Floats:
        """Each is to a new machine, or follows a period of running."""
        used, levels = len(self._wear), np.arange(self._levels)
        worn = (self._lumped_visits(new) * self._running)[:, :used] @ self._all_wear[:used]
        visits = np.zeros_like(worn)
        for gain, chance in ((self._whole, 1 - self._fraction), (self._whole + 1, self._fraction)):
            staying = int(np.count_nonzero(levels + gain < self._levels))
            visits[gain:] += chance * worn[:staying]
            visits[-1] += chance * worn[staying:].sum(axis=0)
        visits[:, 0] += new
        return visits.T.ravel()
