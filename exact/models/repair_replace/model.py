"""The repair-replace model of Dimitrakos and Kyriakidis (2007).

States are (failures, age), then the two forced replacements: at `max_age` and at `max_failures`. Post-
decision states are (failures, age) after a repair, then a new machine.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.spaces.observations import Grid
from wearlab.exact.chains import Values
from wearlab.exact.decision_process import Charges, PairWeights, SelfEvaluatingModel, weighed
from wearlab.exact.models.repair_replace.transitions import Transitions
from wearlab.systems.repair_replace import RepairReplace


class RepairReplaceModel(SelfEvaluatingModel):
    def __init__(self, plant: RepairReplace, grid: Grid, steps: Transitions) -> None:
        self.plant, self.grid, self.limit_form = plant, grid, plant.limit_form
        self.aggregated = plant.time_to_failure.atoms is None
        self.axis, size = grid.axes[1], grid.size
        self.ages, self.blocks, self.first = steps.ages, steps.blocks, steps.first
        self.start = size
        self.least_mean_duration = plant.time_to_failure.mean / plant.max_failures
        self.duration = np.append(np.tile(steps.uptimes, grid.shape[0]), steps.first_uptime)
        self.post_state = np.full((size + 2, 2), size, dtype=np.int32)
        self.post_state[:size, 0] = np.arange(size)
        self.cost = np.full((size + 2, 2), plant.replacement_cost)
        base, per_failure, per_age = plant.repair_cost.values()
        earlier = np.arange(self.grid.shape[0])[:, None]
        self._repair_costs = (base + per_failure * earlier + per_age * self.ages).ravel()
        self.cost[:size, 0] = self._repair_costs

    def observations(self, points: Floats) -> Floats:
        points[:, 1] = self.ages[self.axis.nearest(points[:, 1])]
        return points

    @cached_property
    def _next_states(self) -> Ints:
        """By the number of failures so far, from none, and the cell of the next failure: its state."""
        size = self.grid.size
        states = np.full((self.grid.shape[0] + 1, self.axis.size + 1), size + 1)
        states[:-1, :-1], states[:, -1] = np.arange(size).reshape(self.grid.shape), size
        return states

    def expect(self, values: Floats) -> Floats:
        ahead, result = values[self._next_states], np.empty(len(self.duration))
        repaired = result[:-1].reshape(self.grid.shape)
        for rows, columns, chances in self.blocks:
            repaired[:, rows] = ahead[1:, columns] @ chances.T
        result[-1] = self.first @ ahead[0]
        return result

    def propagate(self, mass: Floats) -> Floats:
        states, repaired = self._next_states, mass[:-1].reshape(self.grid.shape)
        ahead = np.zeros(states.shape)
        ahead[0] = mass[-1] * self.first
        for rows, columns, chances in self.blocks:
            ahead[1:, columns] += repaired[:, rows] @ chances
        return np.bincount(states.ravel(), ahead.ravel()).astype(float)

    def rule_values(self, rule: PairWeights, guess: Values | None, tolerance: float) -> Values:
        """The count only rises within a machine's life, so one pass back gives its cost and time left."""
        repairing = self.chance_of(rule, 0)
        steps = np.stack([self.cost[: self.grid.size, 0], self.duration[:-1]], axis=1).reshape(
            *self.grid.shape, 2
        )
        left = np.zeros((*self._next_states.shape, 2))
        left[:, :, 0] = self.cost[self._next_states, 1]
        for count in reversed(range(len(steps))):
            for rows, columns, chances in self.blocks:
                if repairing[count, rows].any():
                    repaired = steps[count, rows] + chances @ left[count + 1, columns]
                    left[count, rows] += repairing[count, rows, None] * (repaired - left[count, rows])
        cost, time = self.first @ left[0] + [0, self.duration[-1]]
        values = (left[:-1, :-1] @ [1, -cost / time]).ravel()
        return Values(float(cost / time), np.append(values, self.cost[-2:, 1]))

    def rule_frequencies(self, rule: PairWeights, known: Values | None) -> PairWeights:
        repairing, states = self.chance_of(rule, 0), self._next_states
        failures = np.zeros(states.shape)  # in one machine's life
        failures[0] = self.first
        for count, chance in enumerate(repairing):
            repaired = failures[count, :-1] * chance
            for rows, columns, chances in self.blocks:
                if repaired[rows].any():
                    failures[count + 1, columns] += repaired[rows] @ chances
        life = self.duration[-1] + (failures[:-1, :-1] * repairing).ravel() @ self.duration[:-1]
        return rule.visited(np.bincount(states.ravel(), failures.ravel()) / life)

    def rows(self, post_states: Ints) -> sparse.csr_array:
        width = self.axis.size + 1
        blocks = [sparse.csr_array(chances, copy=True) for _, _, chances in self.blocks]
        for block, (_, columns, _) in zip(blocks, self.blocks, strict=True):
            block.resize(block.shape[0], width)
            block.indices += columns.start
        matrix = sparse.vstack([*blocks, sparse.csr_array(self.first[None])], format="csr")
        new = post_states == self.grid.size
        earlier, age = np.divmod(post_states, self.axis.size)
        picked = matrix[np.where(new, self.axis.size, age)]
        places = np.repeat(np.where(new, 0, earlier + 1) * width, np.diff(picked.indptr)) + picked.indices
        rows = sparse.csr_array(
            (picked.data, self._next_states.take(places), picked.indptr), (len(post_states), self.states)
        )
        rows.sum_duplicates()
        return rows

    def entries(self, post_states: Ints) -> int:
        widths = np.concatenate([(chances > 0).sum(axis=1) for _, _, chances in self.blocks])
        return int(widths[post_states % self.axis.size].sum()) + self.axis.size

    def _tallies(self, states: Ints, actions: Ints) -> dict[str, Array]:
        """Of some pairs."""
        is_repair = (states < self.grid.size) & (actions == 0)
        return {
            "failures": np.ones(is_repair.shape),
            "repairs": is_repair,
            "replacements": ~is_repair,
            "repair_cost": is_repair * self._repair_costs.take(states, mode="clip"),
            "at_max_age": states == self.grid.size,
            "at_max_failures": states == self.grid.size + 1,
        }

    def totals(self, frequencies: PairWeights) -> dict[str, float]:
        tallies = self._tallies(frequencies.states, frequencies.actions)
        return {name: float(frequencies.weights @ amounts) for name, amounts in tallies.items()}

    def _add_charges(self, charges: Charges) -> None:
        tallies = self._tallies(np.arange(len(self.cost))[:, None], np.arange(2))
        self.cost = self.cost + weighed({**tallies, "time": self.duration[self.post_state]}, charges)
