"""A listed model as a semi-Markov decision model. Its factors are the step's matrix, and each stage's."""

from typing import Self

import numpy as np

from wearlab.core.arrays import Array, Floats
from wearlab.core.spaces.listed_grids import ListedGrid
from wearlab.core.steps.listing.layers import matrix_of, step_amounts
from wearlab.core.steps.listing.search import Search
from wearlab.exact.decision_process import Charges, PairWeights, copy_without, weighed
from wearlab.exact.models.own_model.factored import FactoredModel, RowPairs
from wearlab.systems.own_model.model import Model as UsersModel
from wearlab.systems.scenario import FORBIDDEN_TALLIES

_LONGEST_APPROACH = 400  # steps that are followed on the way into a loop that takes no time


class ListedModel(FactoredModel):
    grid: ListedGrid

    def __init__(self, plant: UsersModel, search: Search) -> None:
        step, *stages = layers = search.layers
        self.grid, self._tallies = search.grid(), plant.tallies[: len(plant.own_step.layout.tallies)]
        self.is_final = step.is_final  # by state: no decision is made there
        self._is_allowed = step.is_allowed if plant.space.masks else None
        self.amounts = step_amounts(layers)  # by row and tally
        cost = sum(self.amounts.T[: len(plant.tally_prices)], np.zeros(len(self.amounts)))
        super().__init__(
            list(map(matrix_of, layers, [*stages, step])),
            RowPairs(step.first_rows, step.options, step.row_actions, cost),
            step.amounts[:, 0].copy(),
            np.bincount(search.start.columns, search.start.chances, len(step.codes)).astype(float),
            plant.cost_criterion,
        )
        self.least_mean_duration = self._least_mean_duration(plant)

    def _least_mean_duration(self, plant: UsersModel) -> float:
        """Where some steps take no time: from the least time that so many steps must take."""
        if self.duration.min() > 0 or self.criterion.has_end:
            return 0.0
        least, instant, steps = np.zeros(self.states), self.states + 1, 0
        while (still := int((least <= 0).sum())) < instant:
            if not still:
                return float(least.min()) / steps
            instant, steps = still, steps + 1
            least, actions = self.pairs.least(self.duration + self.expect(least))
        state = int(np.argmin(least))
        for _ in range(min(instant, _LONGEST_APPROACH)):  # on to a state of the loop itself
            state = int(self.rows(self.pairs.at(np.array([state]), actions[[state]])[1]).indices[0])
        action = plant.space.action_set.numbered(actions[[state]]).ravel().tolist()
        raise plant.own_step.endless_instant(self.grid.observations(np.array([state]))[0].tolist(), action)

    @property
    def is_allowed(self) -> Array:
        if self._is_allowed is None:
            return super().is_allowed
        return np.asarray(self._is_allowed | self.is_final[:, None])

    @property
    def is_decision(self) -> Array:
        return np.asarray(~self.is_final)

    def forbidden(self, frequencies: PairWeights) -> dict[str, float]:
        """The two `FORBIDDEN_TALLIES`, if the model has masks."""
        if self._is_allowed is None:
            return {}
        decided = frequencies.weights * ~self.is_final[frequencies.states]
        forbidden = decided @ ~self._is_allowed[frequencies.states, frequencies.actions]
        return dict(zip(FORBIDDEN_TALLIES, (float(forbidden), float(decided.sum())), strict=True))

    def named(self, amounts: Floats) -> dict[str, float]:
        """One for each tally."""
        return dict(zip(self._tallies, amounts.tolist(), strict=True))

    def totals(self, frequencies: PairWeights) -> dict[str, float]:
        _, rows = self.pairs.at(frequencies.states, frequencies.actions)
        episodes = {"episodes": 1.0} if self.criterion.has_end else {}
        return self.named(frequencies.weights @ self.amounts[rows]) | self.forbidden(frequencies) | episodes

    def charged(self, charges: Charges) -> Self:
        by_row = dict(zip(self._tallies, self.amounts.T, strict=True)) | {"time": self.duration}
        twin = copy_without(self, "cost", "rounding")
        twin.pairs = copy_without(self.pairs)
        twin.pairs.cost = self.pairs.cost + weighed(by_row, charges)
        return twin
