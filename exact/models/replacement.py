"""The replacement model. Its states are the ages of the decisions.

Its post-decision states are those ages too, for a unit that is kept; and then a planned replacement, which
lasts until the new unit's first decision. `systems/replacement/renewal.py` has the equations.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from wearlab.core.arrays import Floats, Ints
from wearlab.core.policies.policy import Policy
from wearlab.exact.decision_process import Charges, PairWeights, SparseModel, weighed
from wearlab.exact.grids.discretisation import FASTEST, DecisionProblem, Optimum
from wearlab.systems.replacement import KEEP, REPLACE, Replacement

_DEAR = 1e9  # times the cost of a planned replacement


class ReplacementModel(SparseModel):
    def __init__(self, plant: Replacement, is_replaced_at_last: bool) -> None:
        self.grid, self.limit_form, self.criterion = plant.grid, plant.limit_form, plant.cost_criterion
        unit, size = plant.unit, plant.grid.size
        after_stop = 1 - unit.discount_rate * unit.preventive_length  # the discount
        self._uptime, self._failures, going_on = (
            np.append(each, after_stop * each[0]) for each in plant.stretches
        )
        self.duration = self._uptime + self._failures * unit.failure_length
        self.duration[-1] += unit.preventive_length
        renewed = self._failures * (1 - unit.discount_rate * unit.failure_length) * (not unit.minimal_repair)
        posts = np.arange(size + 1)
        following = np.minimum(posts % size + 1, size - 1)
        places = np.tile(posts, 2), np.append(following, 0 * posts)
        self.matrix = sparse.csr_array((np.append(going_on, renewed), places), shape=(size + 1, size))
        self.post_state = np.full((size, 2), size, dtype=np.int32)
        kept = posts[: size - is_replaced_at_last]
        self.post_state[kept, KEEP] = kept
        self.duration[len(kept) : size] = self.duration[-1]  # no action leads there, but it needs a length
        costs = unit.failure_cost * self._failures + unit.preventive_cost * (posts == size)
        self.cost = costs[self.post_state]
        self._unit = unit

    def first_actions(self) -> Ints:
        return self._unit.is_due(self.grid.axes[0].points).astype(np.int16)

    @property
    def _amounts(self) -> dict[str, Floats]:
        """By post-decision state."""
        is_planned = np.eye(1, len(self.duration), len(self.duration) - 1).ravel()
        return {"failures": self._failures, "replacements": is_planned, "uptime": self._uptime}

    def totals(self, frequencies: PairWeights) -> dict[str, float]:
        visits = self.post_frequencies(frequencies)
        return {name: float(visits @ amounts) for name, amounts in self._amounts.items()}

    def _add_charges(self, charges: Charges) -> None:
        added = charges.get("time", 0.0) * self.duration + weighed(self._amounts, charges)
        self.cost = self.cost + added[self.post_state]


class ReplacementProblem(DecisionProblem):
    def optimise(self, method: str = FASTEST, near: Policy | None = None) -> Optimum:
        """No unit gets beyond the first age at which it is replaced, so that is given as a limit.

        The model's own first actions are nearer than any policy.
        """
        found = super().optimise(method)
        actions = found.actions.copy()
        is_forced = self.model.post_state[:, KEEP] == self.model.post_state[:, REPLACE]
        actions[is_forced] = REPLACE
        return replace(found, actions=np.maximum.accumulate(actions))


def build(plant: Replacement, level: int) -> ReplacementProblem:
    """It is exact for the plant's own decisions, so only level 0 is ever asked for."""
    # Running on to a dear failure from the last age can cost so much that rounding hides all other costs. A
    # policy that gets there is scored on longer ages in any case.
    is_cut = plant.outlives_its_ages and plant.unit.failure_cost > _DEAR * plant.preventive_cost
    is_forced = plant.is_replaced_at_last or (is_cut and not plant.minimal_repair)
    return ReplacementProblem(plant, ReplacementModel(plant, is_forced))
