"""Actions that end only because wearlab chose a bound, such as the largest order."""

from dataclasses import astuple
from typing import Any

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.core.spaces.actions import ActionSet
from wearlab.core.users_policies.answers import numbers


class CappedActions(ActionSet):
    """A function that asks for more gets the largest. The bound is then reached, and so is widened."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ActionSet) and astuple(self) == astuple(other)

    __hash__ = ActionSet.__hash__

    def checked(self, answer: Any, rows: int) -> Ints:
        actions, largest = numbers(answer), np.array(self.sizes) - 1
        if self.fits(actions.shape, rows) or not (actions.shape or self.is_vector):
            is_beyond = np.isfinite(actions) & (actions == np.rint(actions)) & (actions > largest)
            actions = np.where(is_beyond, largest, actions).reshape(actions.shape)
        return super().checked(actions, rows)

    def chosen(self, answer: Floats) -> Ints:
        """An agent has only the actions of its environment."""
        return ActionSet(self.sizes, self.is_vector).chosen(answer)
