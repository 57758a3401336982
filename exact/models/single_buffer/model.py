"""The single-buffer model: section 2 of Dimitrakos and Kyriakidis (2008).

Where a period's gain is not a whole number of grid steps, it is split between the two nearest so as to keep
its mean.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
import scipy

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.krylov import Product
from wearlab.core.laws.distributions import TIE
from wearlab.core.laws.integrals import excess_mean, limited_mean, survival_between
from wearlab.core.spaces.observations import Grid
from wearlab.exact.decision_process import Charges, PairWeights, weighed
from wearlab.exact.models.inspected import Cycle, InspectedModel, remainder
from wearlab.exact.models.long_buffer import LONG, Walk
from wearlab.exact.models.single_buffer.cycles import RisingCycle
from wearlab.exact.models.single_buffer.drains import Drain
from wearlab.systems.single_buffer import SingleBuffer

_MOST_NARROW_STATES = 100_000  # beyond which elimination could fill the memory
_MOST_NARROW_DROPS = 500_000  # entries of the stops' matrix, beyond which passes are quicker


class SingleBufferModel(InspectedModel):
    _stops: Drain

    def __init__(self, plant: SingleBuffer, grid: Grid, drain: Drain) -> None:
        laws = (plant.maintenance_time, plant.repair_time)
        super().__init__(plant, grid, (laws[0].mean, laws[1].mean))
        self.plant, self._stops = plant, drain
        demand = plant.demand_rate
        self._is_long = bool(plant.capacity > LONG * demand * self._stop_times.min() and self.stocks > LONG)
        self.levels = levels = self.grid.axes[1].points
        lasts = levels / demand
        self.shortage = np.array([demand * excess_mean(law, lasts) for law in laws])
        moments = [np.cumsum(survival_between(law, np.append(0.0, lasts), moment=1)) for law in laws]
        self.held = np.array([levels * limited_mean(law, lasts) for law in laws]) - demand * np.array(moments)

        steps = min(plant.gain / grid.axes[1].step, self.stocks)
        self.whole = whole = math.floor(steps * (1 + TIE))
        self.fraction = steps - whole if steps - whole > TIE * steps else 0.0
        self.operating = plant.operating_costs[0, (np.arange(self.stocks) == self.stocks - 1).astype(int)].T
        after = np.minimum(np.arange(self.stocks) + whole, self.stocks - 1)
        fixed = [[plant.maintenance_cost_rate * laws[0].mean], [plant.repair_cost_rate * laws[1].mean]]
        self._stop_costs = fixed + plant.shortage_cost * self.shortage + plant.holding_cost * self.held
        self._period_costs = self.operating + plant.holding_cost * levels
        self.cost = self._by_pair(self._period_costs, self._stop_costs)
        running = np.arange(0, self.grid.size, self.stocks)[:, None] + after
        stops = self.grid.size + np.arange(2 * self.stocks).reshape(2, -1)
        self.post_state = self._by_pair(running.astype(np.int32), stops)

    def _add_charges(self, charges: Charges) -> None:
        demand, times = self.plant.demand_rate, self._stop_times
        per_period, per_stop = self._machine_charges(charges)
        running = {"demand": demand, "served": demand, "stock_time": self.levels}
        stopped = {
            "demand": demand * times,
            "served": demand * times - self.shortage,
            "stock_time": self.held,
        }
        self._period_costs = self._period_costs + per_period + weighed(running, charges)
        self._stop_costs = self._stop_costs + per_stop + weighed(stopped, charges)
        self.cost = self._by_pair(self._period_costs, self._stop_costs)

    def _by_pair(self, running: Array, stops: Array) -> Array:
        """A table by state and action, from those by condition and level, and by kind of stop and level."""
        table = np.empty((len(running) + 1, self.stocks, 2), running.dtype)
        table[:-1, :, 0] = running
        table[:-1, :, 1] = stops[0]
        table[-1] = stops[1, :, None]
        return table.reshape(-1, 2)

    @cached_property
    def _split_gain(self) -> scipy.sparse.csr_array:
        """From a post-decision state to itself, or with chance `fraction` to the one a level higher."""
        up = np.full(len(self.duration), self.fraction)
        up[self.stocks - 1 :: self.stocks] = up[self.grid.size :] = 0
        return scipy.sparse.csr_array(scipy.sparse.diags_array([1 - up, up[:-1]], offsets=[0, 1]))

    def expect(self, values: Floats) -> Floats:
        result = super().expect(values)
        if self.fraction:
            running = result[: self.grid.size].reshape(-1, self.stocks)
            running[:, :-1] += self.fraction * np.diff(running)
        return result

    def propagate(self, mass: Floats) -> Floats:
        return super().propagate(mass @ self._split_gain if self.fraction else mass)

    def rows(self, post_states: Ints) -> scipy.sparse.csr_array:
        if not self.fraction:
            return super().rows(post_states)
        mixing = self._split_gain[post_states]
        touched = np.unique(mixing.indices)
        return scipy.sparse.csr_array(mixing[:, touched] @ super().rows(touched))

    def entries(self, post_states: Ints) -> int:
        return super().entries(post_states) * (2 if self.fraction else 1)

    @property
    def prefers_elimination(self) -> bool:
        """With constant or very short stops the chain is sparse, and too slow to mix for iteration."""
        is_small = (
            self.states <= _MOST_NARROW_STATES and self.stocks * self._stops.entries <= _MOST_NARROW_DROPS
        )
        narrow = self._stops.is_narrow and is_small
        return narrow or self._stops.is_sparse or super().prefers_elimination

    @cached_property
    def _has_passes(self) -> bool:
        """If a period gains less than a step they must be compiled, which only a long buffer repays."""
        return self.whole > 0 or (self._is_long and not np.tril(self.wear, -1).any())

    def evaluates(self, rule: PairWeights) -> bool:
        return self._has_passes and not self.prefers_elimination

    def observations(self, points: Floats) -> Floats:
        """The simulators show the nearest point of the plant's own grid."""
        own = self.plant.grid
        return points if own == self.grid else own.observations(own.cells(points))

    def _cycle(self, rule: PairWeights) -> Cycle:
        return RisingCycle(self.wear, self.chance_of(rule, 0), self._period_costs, self.whole, self.fraction)

    def _stand_in(self, rule: PairWeights, expect: Product) -> Walk:
        return Walk(expect, self.stocks)

    def first_actions(self) -> Ints:
        if self._is_long and self._has_passes and not self._stops.is_sparse:
            return self._long_search(stops_drain=True)
        return super().first_actions()

    def totals(self, frequencies: PairWeights) -> dict[str, float]:
        running, stops, totals = self._split(frequencies)
        time = totals["running_time"] + totals["maintenance_time"] + totals["repair_time"]
        shortage = (stops * self.shortage).sum()
        return {
            **totals,
            "demand": self.plant.demand_rate * time,
            "shortage": shortage,
            "served": remainder(self.plant.demand_rate * time, shortage),
            "stock_time": running.weights @ self.levels[running.states % self.stocks]
            + (stops * self.held).sum(),
            "operating_cost": running.weights @ self.operating.ravel()[running.states],
        }
