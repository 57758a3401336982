"""From a policy of the stock and the count or age, to a rule on a clock's nodes.

`stocks` has a row for each combination of the other fields.
"""

from functools import reduce

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.core.policies.policy import LimitPolicy, Policy, TablePolicy
from wearlab.core.spaces.observations import Axis, Grid
from wearlab.exact.models.production.clock import Clock

_INSET = 1e-3  # of a cell's width: how far within its ends a policy is probed, to stay clear of ties
_CHANGE = 0.02  # in a probability within a cell; below it the middle stands for the cell
_PROBES = 2_000_000  # shared among the cells in which the action changes
_PROBES_PER_CELL = (8, 256)
_SCANNED_STOCKS = 3  # at which a policy is asked at every unit of the life: the lowest, middle and highest
_SCANNED_UNITS = 4_000_000
_ROWS_AT_ONCE = 1 << 18


class TooFineError(Exception):
    """The policy stops in stretches so short that a cell of many units cannot stand for them."""


def _stopping(policy: Policy, stocks: Floats, readings: Floats) -> Floats:
    """The chance of stopping, for rows of stocks and for readings, in any shapes that broadcast."""
    if type(policy) is TablePolicy:  # a table of the stocks by the readings, which need not be paired up
        *others, axis = policy.space.grid.axes
        cells = Grid(tuple(others)).cells(stocks.reshape(-1, len(others))).reshape(stocks.shape[:-1])
        return np.asarray(policy.actions[cells * axis.size + axis.nearest(readings)] == 1, dtype=float)
    rows = np.stack(np.broadcast_arrays(*np.moveaxis(stocks, -1, 0), readings), axis=-1).astype(float)
    parts = np.array_split(rows.reshape(-1, rows.shape[-1]), rows[..., 0].size // _ROWS_AT_ONCE + 1)
    chances = [policy.action_chances(part)[:, 1] for part in parts]
    return np.concatenate(chances).reshape(rows.shape[:-1])


def _within(axis: Axis, points: Floats, shares: Floats) -> Floats:
    """Readings at these shares of the cells around some points."""
    readings = points[..., None] + axis.step * (shares - 0.5)
    return np.maximum(np.rint(readings), 1) if axis.whole else np.maximum(readings, 0)


def _first_sure_stop(policy: Policy, axis: Axis, stocks: Floats, unit: float) -> float:
    """A count at which the policy stops at every stock, and so is never passed; else infinity.

    Raises `TooFineError` if, before it, the policy stops for less than a cell and then carries on.
    """
    end = axis.high + axis.step / 2
    spacing = max(unit, end / _SCANNED_UNITS)
    readings = np.arange(1, end, np.ceil(spacing)) if axis.whole else np.arange(0, end, spacing / 2)
    scanned = stocks[np.unique(np.linspace(1, len(stocks), _SCANNED_STOCKS).round().astype(int)) - 1]
    stops = _stopping(policy, scanned[:, None], readings) > 1 - _CHANGE
    sure = np.inf
    if axis.whole and stops.all(axis=0).any():
        count = readings[stops.all(axis=0).argmax()]
        sure = count if (_stopping(policy, stocks, count) == 1).all() else np.inf
    stops[:, readings >= sure] = True
    for row in stops:
        changes = readings[1:][row[1:] != row[:-1]]
        begun, ended = np.append(readings[:1][row[:1]], changes)[::2], changes[1 - int(row[0]) :: 2]
        if (ended - begun[: len(ended)] < axis.step / 2).any():
            raise TooFineError
    return float(sure)


def _stopping_in_cells(policy: Policy, clock: Clock, stocks: Floats, unit: float) -> Floats:
    axis = clock.axis
    if isinstance(policy, LimitPolicy) and policy.stop == 1:
        limits = np.ceil(policy.thresholds) - 0.5 if axis.whole else policy.limits
        shares = np.clip((axis.points[:, None] - limits) / axis.step + 0.5, 0, 1) + np.zeros(len(stocks))
        shares = np.where(abs(shares - np.rint(shares)) < _INSET, np.rint(shares), shares)
        shares[0, np.broadcast_to(limits <= axis.whole, len(stocks))] = 1
        return _per_decision(shares, clock.staying)
    readings = _within(axis, axis.points, np.array([_INSET, 0.5, 1 - _INSET]))
    sure = np.inf
    if axis.step > 2 * unit and not (
        isinstance(policy, TablePolicy) and policy.space.grid.axes[-1].step >= axis.step
    ):
        sure = _first_sure_stop(policy, axis, stocks, unit)

    def stopping(at_stocks: Floats, at: Floats) -> Floats:
        return np.where(at >= sure, 1.0, _stopping(policy, at_stocks, at))

    probed = stopping(stocks[:, None], readings[:, None, :])
    chances = probed[:, :, 1].copy()
    ends = np.moveaxis(probed, 2, 0)  # NumPy is slow to reduce so short an axis
    cells, columns = np.nonzero(reduce(np.maximum, ends) - reduce(np.minimum, ends) > _CHANGE)
    if len(cells):
        parts = int(np.clip(_PROBES // len(cells), *_PROBES_PER_CELL))
        inside = _within(axis, axis.points[cells], (np.arange(parts) + 0.5) / parts)
        probed = stopping(stocks[columns, None], inside)
        abrupt = np.isin(probed, (0, 1)).all(axis=1)
        means = probed.mean(axis=1)
        chances[cells, columns] = np.where(abrupt, _per_decision(means, clock.staying), means)
    return chances


def _per_decision(shares: Floats, staying: float) -> Floats:
    """For a limit within a cell: the chance at each decision there that stops this share of machines."""
    return shares * (1 - staying) / (1 - staying * shares)


def rule_of(policy: Policy, clock: Clock, grid: Grid, unit: float) -> Floats:
    """`grid` has the stocks and the clock's axis; `unit` is by how much one unit moves that axis."""
    others = Grid(grid.axes[:-1])
    stocks = others.observations(np.arange(others.size))
    if isinstance(policy, TablePolicy) and policy.space.grid == grid:
        stopping = policy.actions.reshape(others.size, -1).T.astype(float)
    elif clock.exact:
        readings = Grid(grid.axes[-1:]).observations(np.arange(clock.axis.size))
        stopping = _stopping(policy, stocks, readings)
    else:
        stopping = _stopping_in_cells(policy, clock, stocks, unit)
    return np.ascontiguousarray(1 - np.pad(stopping, ((clock.first_node, 0), (0, 0)))[:, None])
