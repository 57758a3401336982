"""Noticing, between two steps of an environment, that a constant which its model reads has changed."""

from collections.abc import Iterable
from typing import Any

from wearlab.core.users_code.watch import Watch
from wearlab.systems.scenario import Scenario


class Edits:
    """It keeps a watch for each class of model. A built-in plant needs none."""

    def __init__(self, plants: Iterable[Scenario] = ()) -> None:
        self._kinds: set[type] = set()
        self.watches: list[Watch] = []
        self.has_models = False
        self.add(plants)

    def add(self, plants: Iterable[Scenario]) -> None:
        for plant in plants:
            if type(plant) not in self._kinds and (variables := plant.variables_read()):
                self.watches.append(Watch(variables))
                self.has_models = True
            self._kinds.add(type(plant))

    def are_seen(self) -> bool:
        return any(map(Watch.has_changed, self.watches))

    def end_step(self) -> None:
        """A step that writes to a global, such as a log, makes no edit. It runs in Python, which sees all."""
        self.watches = [each for each in self.watches if not each.has_changed()]

    def __reduce__(self) -> tuple[Any, ...]:
        return Edits, ()
