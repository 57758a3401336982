"""The multi-buffer model: sections 2 and 3 of Karamatsoukis and Kyriakidis (2012).

A whole stop is one step here, so its length may follow any law: after t periods the levels have moved
t times, and after the last in which any buffer moves they stay put.
"""

import math
from functools import reduce

import numpy as np
from scipy import sparse

from wearlab.core import size_limits
from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.errors import NoExactModelError
from wearlab.exact.discretisation import DecisionProblem
from wearlab.exact.model import PairWeights, check_size
from wearlab.exact.models.inspected import InspectedModel, remainder
from wearlab.exact.models.periods import NEGLIGIBLE, periods_beyond
from wearlab.systems.multi_buffer import Buffer, MultiBuffer

_PERIOD_TALLIES = ("delay", "stock_time", "overflow", "holding_cost", "overflow_cost")


def _add_outer(parts: list[Array]) -> Array:
    """For each combination of levels, the sum of the buffers' parts."""
    return np.asarray(reduce(np.add.outer, parts)).ravel()


class _Period:
    """One buffer over one period, by whether it is served (first axis) and its level."""

    def __init__(self, plant: MultiBuffer, buffer: Buffer) -> None:
        level = np.arange(buffer.capacity + 1)
        supply, demand = buffer.supply_rate, buffer.demand_rate
        none = np.zeros_like(level)
        if plant.feeds:
            after, unmet = [level - demand, level + supply - demand], [demand - level, none]
            self.slow, spilt = level == buffer.capacity, np.stack([none, none])
        else:
            after, unmet = [level + supply, level + supply - demand], [demand + none, demand - supply - level]
            self.slow, spilt = level == 0, np.stack([np.maximum(level + supply - buffer.capacity, 0), none])
        self.after = np.clip(after, 0, buffer.capacity)
        self.tallies = {
            "delay": np.maximum(unmet, 0) / sum(each.demand_rate for each in plant.buffers),
            "stock_time": np.stack([level, level]),
            "overflow": spilt,
            "holding_cost": buffer.holding_cost * np.stack([level, level]),
            "overflow_cost": buffer.overflow_cost * spilt,
        }
        self.cost = plant.delay_cost * self.tallies["delay"] + self.tallies["holding_cost"]
        self.cost += self.tallies["overflow_cost"]


def _moving_periods(plant: MultiBuffer) -> int:
    rates = [each.demand_rate if plant.feeds else each.supply_rate for each in plant.buffers]
    moving = max(math.ceil(each.capacity / rate) for each, rate in zip(plant.buffers, rates, strict=True))
    longest = max(law.outlived_by(NEGLIGIBLE) for law in (plant.maintenance_time, plant.repair_time))
    return max(math.ceil(min(moving, longest)), 1)


class MultiBufferModel(InspectedModel):
    def __init__(self, plant: MultiBuffer) -> None:
        laws = (plant.maintenance_time, plant.repair_time)
        moving = _moving_periods(plant)
        # The expected number of periods that start t periods into a stop; the last stands for all later.
        self.lasting = np.array(
            [[1, *law.survival(np.arange(1, moving)), periods_beyond(law, moving)] for law in laws]
        )
        times = self.lasting.sum(axis=1)
        super().__init__(plant, plant.grid, (times[0], times[1]))
        self.plant, self.periods = plant, [_Period(plant, buffer) for buffer in plant.buffers]
        self._fill_running()
        self.idle = self._after(0)
        ends = np.empty((self.stocks, moving), dtype=np.int32)
        ends[:, 0] = self.idle
        for period in range(1, moving):
            ends[:, period] = self.idle[ends[:, period - 1]]
        chances = self.lasting[:, :moving] - np.pad(self.lasting[:, 1:moving], ((0, 0), (0, 1)))
        data, columns = np.repeat(chances, self.stocks, axis=0).ravel(), np.tile(ends.ravel(), 2)
        starts = np.arange(0, len(data) + 1, moving, dtype=np.int32)
        self.stops = sparse.csr_array((data, columns, starts), shape=(2 * self.stocks, self.stocks))
        self.stops.sum_duplicates()
        self.stops.eliminate_zeros()
        self._stops_back = self.stops.T
        rates = np.array([plant.maintenance_cost_rate, plant.repair_cost_rate])
        self._set_stops(
            self._over_stops(_add_outer([each.cost[0] for each in self.periods])) + (rates * times)[:, None]
        )

    def _after(self, action: int) -> Ints:
        sizes = self.grid.shape[1:]
        strides = [math.prod(sizes[place + 1 :]) for place in range(len(sizes))]
        return _add_outer([each.after[action >> j & 1] * strides[j] for j, each in enumerate(self.periods)])

    def _fill_running(self) -> None:
        actions = np.arange(self.cost.shape[1])
        served = actions >> np.arange(len(self.periods))[:, None] & 1  # by buffer and action
        after = np.stack([self._after(action) for action in actions.tolist()], axis=1).astype(np.int32)
        fixed = np.stack(
            [_add_outer([each.cost[a >> j & 1] for j, each in enumerate(self.periods)]) for a in actions], 1
        )
        slow = _add_outer([each.slow.astype(int) << j for j, each in enumerate(self.periods)])
        for condition in range(self.plant.conditions):
            rows = slice(condition * self.stocks, (condition + 1) * self.stocks)
            speeds = self.plant.operating_costs[:, :, condition]
            operating = np.take_along_axis(speeds, served, axis=1).T @ served  # by slow buffers and action
            np.add(fixed, operating.take(slow, axis=0), out=self.cost[rows])
            np.add(after, condition * self.stocks, out=self.post_state[rows])

    def _over_stops(self, per_period: Floats) -> Floats:
        """A quantity's expected total over a maintenance and over a repair, from each stock."""
        total = np.zeros((2, self.stocks))
        for lasting in self.lasting.T:
            total += lasting[:, None] * per_period
            per_period = per_period[self.idle]
        return total

    def _expect_stops(self, values: Floats) -> Floats:
        return np.asarray(self.stops @ values)

    def _propagate_stops(self, mass: Floats) -> Floats:
        return np.asarray(self._stops_back @ mass)

    def _stop_rows(self, post_states: Ints) -> sparse.csr_array:
        return self.stops[post_states]

    @property
    def _stop_width(self) -> int:
        return int(self.lasting.shape[1]) - 1

    def totals(self, frequencies: PairWeights) -> dict[str, float]:
        running, stops, totals = self._split(frequencies)
        condition, *levels = np.unravel_index(running.states, self.grid.shape)
        totals["operating_cost"] = 0.0
        for name in _PERIOD_TALLIES:
            idle = _add_outer([each.tallies[name][0] for each in self.periods])
            totals[name] = float((stops * self._over_stops(idle)).sum())
        for place, (period, level) in enumerate(zip(self.periods, levels, strict=True)):
            served = running.actions >> place & 1
            operating = self.plant.operating_costs[place, period.slow[level].astype(int), condition]
            totals["operating_cost"] += float(running.weights @ (served * operating))
            mass = np.bincount(served * len(period.slow) + level, running.weights, period.cost.size)
            for name in _PERIOD_TALLIES:
                totals[name] += float(mass @ period.tallies[name].ravel())
        time = totals["running_time"] + totals["maintenance_time"] + totals["repair_time"]
        return {**totals, "met": remainder(time, totals["delay"])}


def build(plant: MultiBuffer, level: int) -> DecisionProblem:
    """There is no grid, so only level 0 is ever asked for."""
    stocks, mend = plant.grid.size // plant.conditions, "Reduce the buffers' number or capacity"
    check_size(plant.grid.size + stocks, len(plant.space.actions), mend)
    if (entries := 2 * stocks * _moving_periods(plant)) > size_limits.MATRIX_ENTRIES:
        raise NoExactModelError(
            f"Stops could end in {entries:,} ways, above the limit of {size_limits.MATRIX_ENTRIES:,}. {mend}."
        )
    return DecisionProblem(plant, MultiBufferModel(plant))
