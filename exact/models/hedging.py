"""The hedging model: Kushner's upwind chain for the HJB equations of Mohafid et al.

From a grid level the surplus moves one step, at the rate |drift| / grid_step, unless it is at the end of
its range; or the machine fails, or is repaired. Each pair has its own post-decision state.
"""

import numpy as np
from scipy import sparse

from wearlab.core.arrays import Floats, Ints
from wearlab.core.policies.policy import Policy
from wearlab.exact.model import Model, PairWeights, check_size
from wearlab.systems.hedging import FULL, Hedging, HeldBetweenLevels

GRID_ORDER = 1  # the cost is off by a multiple of this power of the step


class HedgingModel(Model):
    def __init__(self, plant: Hedging) -> None:
        self.grid, self.limit_form, self.discount = plant.grid, plant.limit_form, plant.discount_rate
        shape = self.grid.shape
        up, level, wear, action = (index.ravel() for index in np.indices((*shape, 3)))
        zero = int(self.grid.axes[1].nearest(np.zeros(1))[0])
        surplus = (level - zero) * plant.grid_step
        drift = up * np.array([0, plant.holding_rate, plant.max_rate])[action] - plant.demand_rate
        moved = np.clip(level + np.sign(drift).astype(int), 0, shape[1] - 1)
        moving = np.where(moved == level, 0, abs(drift) / plant.grid_step)
        fast = (1 - up) * (action == FULL)
        repairing = (1 - up) * np.where(fast, plant.repair_rate_max, plant.repair_rate_min)
        failing = up * plant.failure_rates[wear]
        self.duration = 1 / (moving + repairing + failing + self.discount)
        switched = (1 - up, level, np.minimum(wear + up, shape[2] - 1))
        targets = np.stack(
            [np.ravel_multi_index(each, shape) for each in ((up, moved, wear), switched)], axis=1
        )
        weights = np.stack([moving, repairing + failing], axis=1) * self.duration[:, None]
        starts = np.arange(0, targets.size + 1, 2)
        self.matrix = sparse.csr_array((weights.ravel(), targets.ravel(), starts), (len(up), self.grid.size))
        self.matrix.eliminate_zeros()
        self.rates = {
            "stock_time": np.maximum(surplus, 0),
            "backlog_time": np.maximum(-surplus, 0),
            "repair_effort": repairing,
            "failures": failing,
            "up_time": up,
            "fast_time": fast,
            "covered_time": (level > zero) | ((level == zero) & (drift >= 0)),
            "floor_time": (level == 0) & (drift <= 0),
        }
        rate = plant.holding_cost * self.rates["stock_time"] + plant.backlog_cost * self.rates["backlog_time"]
        self.cost = ((rate + plant.repair_cost * repairing) * self.duration).reshape(-1, 3)
        self.post_state = np.arange(len(up), dtype=np.int32).reshape(-1, 3)
        self.start = int(np.ravel_multi_index((1, zero, 0), shape))

    @property
    def prefers_elimination(self) -> bool:
        """The chain is very sparse, and slow to mix."""
        return True

    def expect(self, values: Floats) -> Floats:
        return np.asarray(self.matrix @ values)

    def propagate(self, mass: Floats) -> Floats:
        return np.asarray(mass @ self.matrix)

    def rows(self, post_states: Ints) -> sparse.csr_array:
        return self.matrix[post_states]

    def entries(self, post_states: Ints) -> int:
        return 2 * len(post_states)

    def totals(self, frequencies: PairWeights) -> dict[str, float]:
        times = self.post_frequencies(frequencies) * self.duration
        return {name: float(times @ rate) for name, rate in self.rates.items()}


def on_finer_grid(finer: Hedging, policy: Policy) -> Policy:
    return HeldBetweenLevels(finer.space, policy)


def build(plant: Hedging) -> HedgingModel:
    mend = "Raise grid_step, or lower max_failures"
    check_size(plant.grid.size, 3, mend, most_states=3_000_000)  # it is solved by elimination
    return HedgingModel(plant)
