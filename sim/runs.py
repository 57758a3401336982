"""Independent runs of one plant under one policy: what an engine gives the statistics."""

import time
from collections.abc import Callable
from typing import Protocol

from wearlab.core.arrays import Floats, Ints

# Under discounting, an episode whose weight w has fallen below this goes on with weight FAINT and
# probability w / FAINT. That ends episodes early without cutting anything off the expected cost.
FAINT = 0.05

Progress = Callable[[float], None]  # is told the share of the work that is done


class Runs(Protocol):
    def advance(self, quotas: Ints, most: int) -> bool:
        """Take each run up to `most` decisions toward its quota. True once all are there.

        Under discounting a run is a series of episodes from the start state, and it finishes its last one.
        """

    @property
    def decisions(self) -> Ints:
        """How many each run has made."""

    @property
    def totals(self) -> dict[str, Floats]:
        """By run: the scenario's tallies, `cost`, `time` and `episodes`, discounted if the scenario is."""


class Pace:
    """Sizes batches of compiled work to last a few tenths of a second, so that Ctrl-C is heard."""

    def __init__(self) -> None:
        self.batch, self._began = 16, time.perf_counter()

    def next(self) -> int:
        now = time.perf_counter()
        if now - self._began < 0.07:
            self.batch *= 4
        elif now - self._began > 0.5:
            self.batch = max(self.batch // 4, 1)
        self._began = now
        return self.batch
