"""The multi-product model. The age's clock, and a policy's rule on it, are those of make-to-stock."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from wearlab.core.policies.policy import Policy
from wearlab.exact import policy_evaluation
from wearlab.exact.decision_process import PairWeights
from wearlab.exact.grids.discretisation import DecisionProblem
from wearlab.exact.interface import Losses, Totals
from wearlab.exact.models.multi_product.model import MultiProductModel
from wearlab.exact.models.multi_product.resolution import Resolution, clocks, resolve, unit_by_unit
from wearlab.exact.models.production.rules import TooFineError, rule_of
from wearlab.systems.multi_product import MultiProduct


class MultiProductProblem(DecisionProblem):
    def __init__(self, plant: MultiProduct, resolution: Resolution) -> None:
        clock, own = clocks(plant, resolution)
        super().__init__(plant, MultiProductModel(plant, clock, own), clock.axis.step)
        self._plant, self._resolution = plant, resolution
        self._clock = replace(clock, axis=self.model.grid.axes[-1])
        self.resolves_optimum = plant.time_to_failure.atoms is None

    def _frequencies(self, policy: Policy) -> PairWeights:
        model = self.model
        carrying = np.ones(model.states)
        rule = rule_of(policy, self._clock, model.grid, self._plant.mean_production_time)
        carrying[: model.grid.size] = rule[:, 0].T.ravel()
        return policy_evaluation.frequencies(
            model, PairWeights.from_table(np.column_stack([carrying, 1 - carrying]))
        )

    @cached_property
    def _unit_by_unit(self) -> "MultiProductProblem":
        return MultiProductProblem(self._plant, unit_by_unit(self._plant, self._resolution))

    def totals(self, policy: Policy) -> Totals:
        try:
            return super().totals(policy)
        except TooFineError:
            return self._unit_by_unit.totals(policy)

    def losses(self, policy: Policy) -> Losses:
        try:
            return super().losses(policy)
        except TooFineError:
            return self._unit_by_unit.losses(policy)


def build(plant: MultiProduct, level: int) -> MultiProductProblem:
    return MultiProductProblem(plant, resolve(plant, level))
