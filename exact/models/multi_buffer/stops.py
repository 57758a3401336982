"""Maintenance and repair. A whole stop is one step, so its length may follow any law.

After t periods the levels have moved t times, and once no buffer can move they stay put.
Arrays have a row for maintenance and one for repair.
"""

from __future__ import annotations

import math

import numpy as np
import scipy

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.compiling import compiled
from wearlab.exact.models.periods import NEGLIGIBLE, lasting, periods_beyond
from wearlab.systems.multi_buffer import MultiBuffer


def moving_periods(plant: MultiBuffer) -> int:
    rates = [each.demand_rate if plant.feeds else each.supply_rate for each in plant.buffers]
    moving = max(math.ceil(each.capacity / rate) for each, rate in zip(plant.buffers, rates, strict=True))
    longest = max(law.outlived_by(NEGLIGIBLE) for law in (plant.maintenance_time, plant.repair_time))
    return max(math.ceil(min(moving, longest)), 1)


@compiled(_nrt=False)
def _weigh_later(idle: Array, weights: Floats, values: Floats, result: Floats) -> None:
    """From each stock, the sum of the values after each period, times that period's weights."""
    for stock in range(len(idle)):
        later, first, second = idle[stock], 0.0, 0.0
        for period in range(weights.shape[1]):
            first += weights[0, period] * values[later]
            second += weights[1, period] * values[later]
            later = idle[later]
        result[0, stock], result[1, stock] = first, second


@compiled(_nrt=False)
def _spread_later(idle: Array, weights: Floats, mass: Floats, result: Floats) -> None:
    """The transpose of `_weigh_later`."""
    for stock in range(len(idle)):
        later, first, second = idle[stock], mass[0, stock], mass[1, stock]
        if first or second:
            for period in range(weights.shape[1]):
                result[later] += weights[0, period] * first + weights[1, period] * second
                later = idle[later]


class Stops:
    def __init__(self, plant: MultiBuffer, idle: Ints) -> None:
        """`idle` is the stock after a period in which no buffer is served."""
        self.width = moving = moving_periods(plant)
        # The expected number of periods that start t periods into a stop; the last stands for all later.
        self._lasting = np.array(
            [[*lasting(stop, moving), periods_beyond(stop, moving)] for stop in plant.stops]
        )
        self.times = self._lasting.sum(axis=1)
        self._ending = -np.diff(self._lasting[:, :moving], append=0)
        self.idle = idle.astype(np.uint32)

    def _weighed(self, weights: Floats, values: Floats) -> Floats:
        result = np.empty((2, len(values)))
        _weigh_later(self.idle, np.ascontiguousarray(weights), np.ascontiguousarray(values, float), result)
        return result

    def total(self, per_period: Floats) -> Floats:
        """From each stock, the expected total of an amount over a stop."""
        return self._weighed(self._lasting[:, 1:], per_period) + per_period

    def expect(self, values: Floats) -> Floats:
        return self._weighed(self._ending, values)

    def propagate(self, mass: Floats) -> Floats:
        result = np.zeros(mass.shape[1])
        _spread_later(self.idle, self._ending, np.ascontiguousarray(mass), result)
        return result

    def rows(self, kinds: Ints, stocks: Ints) -> scipy.sparse.csr_array:
        ends = np.empty((len(stocks), self.width), dtype=np.int32)
        for period in range(self.width):
            ends[:, period] = stocks = self.idle[stocks]
        entries = (self._ending[kinds].ravel(), ends.ravel(), np.arange(0, ends.size + 1, self.width))
        rows = scipy.sparse.csr_array(entries, shape=(len(stocks), len(self.idle)))
        rows.sum_duplicates()
        rows.eliminate_zeros()
        return rows
