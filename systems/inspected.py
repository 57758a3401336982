"""What the two buffer systems share: an inspected machine with its stops, and the papers' conditions."""

from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from wearlab.core.arrays import Floats
from wearlab.core.laws.distributions import TIE
from wearlab.systems.conditions import Conditions, Wear, by_condition
from wearlab.systems.tables import Amount, Duration, TableScenario
from wearlab.systems.wear import Wearing, wearing


class Inspected(TableScenario):
    """A machine whose condition is inspected each period. In the papers `conditions` is m + 1."""

    conditions: Conditions
    timeless_laws: ClassVar = ("wear",)

    wear: Wear
    maintenance_cost_rate: Amount
    repair_cost_rate: Amount
    maintenance_time: Duration
    repair_time: Duration

    @model_validator(mode="after")
    def _check_wear(self) -> Self:
        _ = self.wearing, self.operating_costs
        return self

    @cached_property
    def wearing(self) -> Wearing:
        return wearing(self.wear, self.conditions)

    @cached_property
    def wear_matrix(self) -> Floats:
        """The papers' p_ir."""
        return self.wearing.matrix()

    @property
    def operated(self) -> dict[str, Any]:
        """The tables that hold operating costs, by the prefix of their keys."""
        return {"": self}

    @cached_property
    def operating_costs(self) -> Floats:
        """The cost of a period, by buffer, speed (0 full, 1 slow) and condition."""
        keys = ("operating_cost", "operating_cost_slow")
        return np.array(
            [
                [by_condition(getattr(table, key), self.conditions, prefix + key) for key in keys]
                for prefix, table in self.operated.items()
            ]
        )

    @cached_property
    def mean_life(self) -> float:
        return self.wearing.mean_life()

    def broken_conditions(self) -> dict[int, str]:
        """Those of the papers' five conditions for a control-limit optimum that do not hold."""
        costs = self.operating_costs
        worse = np.cumsum(self.wear_matrix[:, ::-1], axis=1)
        checks = [
            ((np.diff(costs) < 0).any(), "an operating cost falls as the condition worsens"),
            ((costs[:, 1] > costs[:, 0]).any(), "operating_cost_slow is above operating_cost"),
            (self.maintenance_time.mean >= self.repair_time.mean, "maintenance is no shorter than repair"),
            (self.maintenance_cost_rate > self.repair_cost_rate, "maintenance has the higher cost rate"),
            ((np.diff(worse, axis=0) < -TIE).any(), "a worse condition can wear more slowly"),
        ]
        return {index: reason for index, (broken, reason) in enumerate(checks, 1) if broken}

    def warnings(self) -> list[str]:
        broken = self.broken_conditions().items()
        texts = [f"The scenario breaks the paper's condition {index}: {reason}." for index, reason in broken]
        return self.wearing.warnings() + texts
