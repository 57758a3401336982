"""The single-buffer model: section 2 of Dimitrakos and Kyriakidis (2008).

Where a period's gain is not a whole number of grid steps, it is split between the two nearest so as to keep
its mean. A rule is evaluated on the chain of new machines' levels, which mixes in few steps however slowly
the machine wears.
"""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from wearlab.core.arrays import Floats, Ints
from wearlab.core.laws.distributions import TIE
from wearlab.core.laws.integrals import excess_mean, limited_mean, survival_between
from wearlab.core.policies.observations import Grid
from wearlab.exact.chains import FINAL_RESIDUAL, IteratedChain, Values
from wearlab.exact.model import PairWeights, RegenerativeModel
from wearlab.exact.models.inspected import InspectedModel, remainder
from wearlab.exact.models.single_buffer.cycles import Cycle
from wearlab.exact.models.single_buffer.drains import Drain
from wearlab.systems.single_buffer import SingleBuffer

_MOST_NARROW_STATES = 100_000  # beyond which elimination could fill the memory
_CYCLE_RESIDUAL = 1e-14  # of a cycle's cost; the bound spreads it over one stop, which can be far shorter


class SingleBufferModel(InspectedModel, RegenerativeModel):
    def __init__(self, plant: SingleBuffer, grid: Grid, drain: Drain) -> None:
        laws = (plant.maintenance_time, plant.repair_time)
        super().__init__(plant, grid, (laws[0].mean, laws[1].mean))
        self.plant, self.drain = plant, drain
        demand = plant.demand_rate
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
        return self.drain.expect(values).ravel()

    def _propagate_stops(self, mass: Floats) -> Floats:
        return self.drain.propagate(mass.reshape(2, -1))

    def _stop_rows(self, post_states: Ints) -> sparse.csr_array:
        return self.drain.rows(*np.divmod(post_states, self.stocks))

    @property
    def _stop_width(self) -> int:
        return min(self.drain.width, self.stocks)

    @property
    def prefers_elimination(self) -> bool:
        """With constant or very short stops the chain is sparse, and too slow to mix for iteration."""
        narrow = self.drain.is_narrow and self.states <= _MOST_NARROW_STATES
        return narrow or self.drain.is_sparse or super().prefers_elimination

    @property
    def passes_serve(self) -> bool:
        return self.whole > 0 and not self.prefers_elimination

    def observations(self, points: Floats) -> Floats:
        """The simulators show the nearest point of the plant's own grid."""
        own = self.plant.grid
        return points if own == self.grid else own.observations(own.cells(points))

    @cached_property
    def _amounts(self) -> tuple[Floats, Floats, Floats]:
        """The cost of a period by level and condition; and by kind and level, a stop's cost and duration."""
        costs = self.cost.reshape(-1, self.stocks, 2)
        per_period = np.ascontiguousarray(costs[:-1, :, 0].T)
        return per_period, costs[[0, -1], :, 1], self.duration[self.grid.size :].reshape(2, -1)

    def _renewals(self, rule: PairWeights) -> tuple[Cycle, IteratedChain]:
        cycle = Cycle(self.wear, self.chance_of(rule, 0).T, self.whole, self.fraction)
        per_period, stop_costs, stop_times = self._amounts
        return cycle, IteratedChain(
            expect=lambda values: cycle.totals(0.0, self.drain.expect(values))[:, 0].copy(),
            propagate=lambda mass: self.drain.propagate(cycle.stops(cycle.visits(mass))),
            cost=cycle.totals(per_period, stop_costs)[:, 0].copy(),
            duration=cycle.totals(1.0, stop_times)[:, 0].copy(),
        )

    def cycle_values(self, rule: PairWeights, guess: Values | None) -> Values | None:
        cycle, chain = self._renewals(rule)
        new = chain.values(guess and Values(guess.gain, guess.values[: self.stocks]), _CYCLE_RESIDUAL)
        if new is None:
            return None
        per_period, stop_costs, stop_times = self._amounts
        per_stop = stop_costs - new.gain * stop_times + self.drain.expect(new.values - new.values[0])
        return Values(new.gain, cycle.totals(per_period - new.gain, per_stop).T.ravel())

    def cycle_frequencies(self, rule: PairWeights) -> PairWeights | None:
        cycle, chain = self._renewals(rule)
        new = chain.checked_visits(np.eye(1, self.stocks)[0], chain.values(None, FINAL_RESIDUAL))
        return None if new is None else rule.visited(cycle.visits(new).T.ravel())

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
