"""The multi-buffer model's parts, put together."""

import math
from functools import cached_property

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.core.krylov import Product
from wearlab.exact.decision_process import Charges, PairWeights, check_size, copy_without, weighed
from wearlab.exact.models.inspected import InspectedModel, remainder
from wearlab.exact.models.long_buffer import LONG
from wearlab.exact.models.multi_buffer.buffers import BufferPeriod, by_stock
from wearlab.exact.models.multi_buffer.cycles import Worsening, WorseningCycle
from wearlab.exact.models.multi_buffer.memoryless import MemorylessStops
from wearlab.exact.models.multi_buffer.pairs import BufferPairs
from wearlab.exact.models.multi_buffer.stops import Stops
from wearlab.exact.pairs import Pairs
from wearlab.systems.multi_buffer import MultiBuffer

_PERIOD_TALLIES = ("delay", "stock_time", "overflow", "holding_cost", "overflow_cost")
_MOST_BAND = (
    50_000_000  # the states times those at one level of the long buffer, whose elimination takes seconds
)


class MultiBufferModel(InspectedModel):
    _stops: Stops

    def __init__(self, plant: MultiBuffer) -> None:
        self.plant, self.periods = plant, [BufferPeriod(plant, buffer) for buffer in plant.buffers]
        sizes = plant.grid.shape[1:]
        idle = [each.after[0] * math.prod(sizes[place + 1 :]) for place, each in enumerate(self.periods)]
        self._stops = Stops(plant, by_stock(idle))
        super().__init__(plant, plant.grid, (self._stops.times[0], self._stops.times[1]))
        self._never_improves = not np.tril(self.wear, -1).any()
        rates = np.array([plant.maintenance_cost_rate, plant.repair_cost_rate])
        of_buffers = self._stops.total(by_stock([each.cost[0] for each in self.periods]))
        self._stop_costs = of_buffers + (rates * self._stops.times)[:, None]
        self._is_long = self._has_long_buffer()

    @cached_property
    def pairs(self) -> Pairs:
        return BufferPairs(self.plant, self.periods, self._stop_costs)

    @cached_property
    def _tables(self) -> tuple[Floats, Ints]:
        states, actions = shape = self.pairs.shape
        check_size(states, actions, "Reduce the buffers' number or capacity")
        every = np.repeat(np.arange(states, dtype=np.int32), actions)
        costs, post_states = self.pairs.at(every, np.tile(np.arange(actions, dtype=np.int16), states))
        return costs.reshape(shape), post_states.reshape(shape)

    @cached_property
    def cost(self) -> Floats:  # type: ignore[override]
        return self._tables[0]

    @cached_property
    def post_state(self) -> Ints:  # type: ignore[override]
        return self._tables[1]

    def _add_charges(self, charges: Charges) -> None:
        """What is met is the time less the delay. The first buffer bears the machine's part of a period."""
        on_met = charges.get("met", 0.0)
        charges = {**charges, "time": charges.get("time", 0.0) + on_met, "delay": -on_met}
        per_period, per_stop = self._machine_charges(charges)
        added = [weighed(each.tallies, charges) + np.zeros_like(each.cost) for each in self.periods]
        of_buffers = self._stops.total(by_stock([each[0] for each in added]))
        self._stop_costs = self._stop_costs + per_stop + of_buffers
        added[0] += per_period
        self.periods = list(map(copy_without, self.periods))
        for period, own in zip(self.periods, added, strict=True):
            period.cost = period.cost + own
        for name in ("_tables", "cost"):
            vars(self).pop(name, None)

    def evaluates(self, rule: PairWeights) -> bool:
        is_deterministic = len(rule.actions) == self.states
        return is_deterministic and self._never_improves and not self.prefers_elimination

    @cached_property
    def _worsening(self) -> Worsening:
        return Worsening(self.wear)

    def _cycle(self, rule: PairWeights) -> WorseningCycle:
        actions = rule.actions[: self.grid.size].reshape(-1, self.stocks)
        return WorseningCycle(self._worsening, self.pairs, actions)

    def _has_long_buffer(self) -> bool:
        plant = self.plant
        longest = max(plant.buffers, key=lambda each: each.capacity)
        rate = longest.demand_rate if plant.feeds else longest.supply_rate  # during a stop
        states = self.grid.size + self.stocks
        band = states * (states // (longest.capacity + 1))
        return bool(longest.capacity > LONG * rate * self._stops.times.min() and band <= _MOST_BAND)

    def _stand_in(self, rule: PairWeights, expect: Product) -> MemorylessStops:
        return MemorylessStops(self, rule, self._stops.idle, self._stops.times)

    def first_actions(self) -> Ints:
        if self._is_long and self._never_improves and len(self.periods) == 1:
            return self._long_search(stops_drain=self.plant.feeds)
        return super().first_actions()

    def totals(self, frequencies: PairWeights) -> dict[str, float]:
        running, stops, totals = self._split(frequencies)
        condition, *levels = np.unravel_index(running.states, self.grid.shape)
        totals["operating_cost"] = 0.0
        for name in _PERIOD_TALLIES:
            idle = by_stock([each.tallies[name][0] for each in self.periods])
            totals[name] = float((stops * self._stops.total(idle)).sum())
        for place, (period, level) in enumerate(zip(self.periods, levels, strict=True)):
            served = running.actions >> place & 1
            operating = self.plant.operating_costs[place, period.slow[level].astype(int), condition]
            totals["operating_cost"] += float(running.weights @ (served * operating))
            mass = np.bincount(served * len(period.slow) + level, running.weights, period.cost.size)
            for name in _PERIOD_TALLIES:
                totals[name] += float(mass @ period.tallies[name].ravel())
        time = totals["running_time"] + totals["maintenance_time"] + totals["repair_time"]
        return {**totals, "met": remainder(time, totals["delay"])}
