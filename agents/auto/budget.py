"""The steps of simulation that `auto` may still take."""

from typing import Final

from wearlab.agents.training import Monitor
from wearlab.core.policies.policy import Policy


class Budget:
    def __init__(self, total: int, monitor: Monitor, first: Policy) -> None:
        self.total: Final = total
        self.spent = 0
        self.best = first  # what training would return if it ended now
        self._monitor = monitor

    @property
    def left(self) -> int:
        return max(self.total - self.spent, 0)

    def share(self, part: float) -> int:
        """Of the total, or else what is left."""
        return min(int(part * self.total), self.left)

    def all_but(self, part: float) -> int:
        """What is left, if this share of the total is kept back."""
        return max(self.left - int(part * self.total), 0)

    def spend(self, steps: int) -> None:
        self.spent += steps
        self._monitor(self.spent, lambda: self.best)
