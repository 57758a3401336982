"""The steps of simulation that `auto` may still take."""

from dataclasses import dataclass

from wearlab.agents.training import Monitor
from wearlab.core.policies.policy import Policy


@dataclass
class Budget:
    total: int
    monitor: Monitor
    best: Policy  # what training would return if it ended now
    spent: int = 0

    def share(self, part: float) -> int:
        """Of the total, or else what is left."""
        return max(min(int(part * self.total), self.total - self.spent), 0)

    def spend(self, steps: int) -> None:
        self.spent += steps
        self.monitor(self.spent, lambda: self.best)
