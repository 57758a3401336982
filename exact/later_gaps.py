"""A simulation's gap is computed only when it is asked for, by when a model's constants may have changed."""

import pickle
from typing import Any

from wearlab.core.users_code.watch import Saved, Variables
from wearlab.exact import evaluating
from wearlab.systems.loading import load
from wearlab.systems.scenario import Scenario


class LaterGap:
    """The gap of a cost on the plant as it is now, whenever it is called."""

    def __init__(self, plant: Scenario) -> None:
        self._plant, self._constants = plant, Saved(plant.variables_read() or Variables())

    def __call__(self, cost: float, is_most: bool = False) -> float | None:
        with self._constants.in_force():
            return evaluating.gap_on_plant(load(self._plant), cost, is_most)

    def __deepcopy__(self, memo: dict[int, Any]) -> "LaterGap":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        with self._constants.in_force():
            return _received, (pickle.dumps(self._plant),)


def _received(plant: bytes) -> LaterGap:
    return LaterGap(pickle.loads(plant))
