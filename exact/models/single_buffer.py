"""The single-buffer model: section 2 of Dimitrakos and Kyriakidis (2008).

The level after a stop is rounded to the nearest grid point. Where a period's gain is not a whole number
of grid steps, it is split between the two nearest so as to keep its mean.
"""

import math
from functools import cached_property

import numpy as np
from scipy import fft, sparse

from wearlab.core.arrays import Floats, Ints
from wearlab.core.laws.integrals import excess_mean, limited_mean, survival_between
from wearlab.exact.model import PairWeights, check_size
from wearlab.exact.models.inspected import InspectedModel, remainder
from wearlab.systems.single_buffer import SingleBuffer

GRID_ORDER = 1  # the cost is off by a multiple of this power of the step


class SingleBufferModel(InspectedModel):
    def __init__(self, plant: SingleBuffer) -> None:
        laws = (plant.maintenance_time, plant.repair_time)
        super().__init__(plant, (laws[0].mean, laws[1].mean))
        self.plant, demand = plant, plant.demand_rate
        self.levels = levels = self.grid.axes[1].points
        lasts = levels / demand
        self.shortage = np.array([demand * excess_mean(law, lasts) for law in laws])
        moments = [np.cumsum(survival_between(law, np.append(0.0, lasts), moment=1)) for law in laws]
        self.held = np.array([levels * limited_mean(law, lasts) for law in laws]) - demand * np.array(moments)
        # The chance that a stop takes more than k and a half steps, and that it takes k to the nearest.
        beyond = np.array([law.survival((levels + plant.step / 2) / demand) for law in laws])
        self.emptied = np.concatenate([np.ones((2, 1)), beyond[:, :-1]], axis=1)
        self.drop = self.emptied - beyond
        self._length = fft.next_fast_len(2 * self.stocks, real=True)
        self._spectrum = fft.rfft(self.drop, self._length)

        steps = min((plant.supply_rate - demand) / plant.step, self.stocks)
        whole = math.floor(steps * (1 + 1e-9))
        self.fraction = steps - whole if steps - whole > 1e-9 * steps else 0.0
        self.operating = plant.operating_costs[0, (np.arange(self.stocks) == self.stocks - 1).astype(int)].T
        after = np.minimum(np.arange(self.stocks) + whole, self.stocks - 1)
        self.cost[: self.grid.size, 0] = (self.operating + plant.holding_cost * levels).ravel()
        self.post_state[: self.grid.size, 0] = (
            np.arange(0, self.grid.size, self.stocks)[:, None] + after
        ).ravel()
        fixed = [[plant.maintenance_cost_rate * laws[0].mean], [plant.repair_cost_rate * laws[1].mean]]
        self._set_stops(fixed + plant.shortage_cost * self.shortage + plant.holding_cost * self.held)

    @cached_property
    def _split_gain(self) -> sparse.csr_array:
        """From a post-decision state to itself, or with chance `fraction` to the one a level higher."""
        up = np.full(len(self.duration), self.fraction)
        up[self.stocks - 1 :: self.stocks] = up[self.grid.size :] = 0
        return sparse.csr_array(sparse.diags_array([1 - up, up[:-1]], offsets=[0, 1]))

    def expect(self, values: Floats) -> Floats:
        result = super().expect(values)
        return self._split_gain @ result if self.fraction else result

    def propagate(self, mass: Floats) -> Floats:
        return super().propagate(mass @ self._split_gain if self.fraction else mass)

    def rows(self, post_states: Ints) -> sparse.csr_array:
        if not self.fraction:
            return super().rows(post_states)
        mixing = self._split_gain[post_states]
        touched = np.unique(mixing.indices)
        return sparse.csr_array(mixing[:, touched] @ super().rows(touched))

    def entries(self, post_states: Ints) -> int:
        return super().entries(post_states) * (2 if self.fraction else 1)

    def _expect_stops(self, values: Floats) -> Floats:
        above_empty = fft.irfft(self._spectrum * fft.rfft(values - values[0], self._length), self._length)
        return np.asarray(above_empty[:, : self.stocks] + values[0]).ravel()

    def _propagate_stops(self, mass: Floats) -> Floats:
        stops = mass.reshape(2, -1)
        spectrum = (self._spectrum.conj() * fft.rfft(stops, self._length)).sum(axis=0)
        result: Floats = fft.irfft(spectrum, self._length)[: self.stocks]
        result[0] = (stops * self.emptied).sum()
        return result

    def _stop_rows(self, post_states: Ints) -> sparse.csr_array:
        kind, level = np.divmod(post_states, self.stocks)
        widths = np.minimum(level + 1, self._stop_width)
        starts = np.append(0, np.cumsum(widths))
        drops = np.repeat(starts[1:] - 1, widths) - np.arange(starts[-1])
        chances = self.drop.take(np.repeat(kind * self.stocks, widths) + drops)
        chances[starts[:-1]] = self.emptied[kind, widths - 1]
        rows = sparse.csr_array(
            (chances, np.repeat(level, widths) - drops, starts), shape=(len(post_states), self.stocks)
        )
        rows.eliminate_zeros()
        return rows

    @cached_property
    def _stop_width(self) -> int:
        return int((self.emptied.max(axis=0) > 1e-17).sum())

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


def build(plant: SingleBuffer) -> SingleBufferModel:
    check_size((plant.conditions + 1) * plant.grid.shape[1], 2, "Raise grid_step")
    return SingleBufferModel(plant)
