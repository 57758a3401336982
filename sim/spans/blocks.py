"""What an engine gives for a block of spans."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.core.policies.policy import Actor


class Windows(NamedTuple):
    """By run. What is paid at the time of opening belongs to the span, and at that of closing does not."""

    opens: Floats
    closes: Floats


class Block(ABC):
    def __init__(self, windows: Windows, actor: Actor) -> None:
        self.windows, self._actor = windows, actor
        self._starts = np.ones(len(windows.opens), dtype=bool)

    def actions(self, observations: Floats) -> Ints:
        """For all runs, even those that have ended, since an agent's memory has a row for each."""
        starts, self._starts = self._starts, np.zeros_like(self._starts)
        return np.array(self._actor(observations, starts), dtype=np.int64, order="C")

    @abstractmethod
    def advance(self, most: int) -> bool:
        """Take each run up to `most` decisions further. True once all spans have closed."""

    @property
    @abstractmethod
    def clocks(self) -> Floats: ...

    @property
    @abstractmethod
    def decisions(self) -> int:
        """Of all runs so far."""

    @abstractmethod
    def amounts(self) -> tuple[Floats, Floats]:
        """By run and tally: discounted, and as they are."""
