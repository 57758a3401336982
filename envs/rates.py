"""A running estimate of the reward per unit of time."""

import math

import numpy as np
from numpy.typing import ArrayLike

from wearlab.core.arrays import Floats
from wearlab.core.errors import WearlabError

WINDOW = 50_000  # steps: enough to hold many failures, and few enough to follow a policy as it learns


def discounted_durations(durations: Floats, discounts: Floats) -> Floats:
    """What a steady flow of one per unit of time is worth at the start of each step."""
    exponents = -np.log(np.clip(discounts, 1e-300, 1))
    return np.asarray(
        durations * np.divide(1 - discounts, exponents, out=np.ones_like(exponents), where=exponents > 1e-9)
    )


class RewardRate:
    """Total reward over total time, forgetting with a memory of `window` steps; or a `fixed` rate."""

    def __init__(self, window: float, fixed: float | None = None) -> None:
        if not window >= 1 or not (fixed is None or math.isfinite(fixed)):
            raise WearlabError("window must be at least 1, and rate a finite number.")
        self._window, self._fixed = window, fixed
        self.clear()

    def clear(self) -> None:
        self._reward, self._time = 0.0, 0.0

    @property
    def value(self) -> float:
        return self._fixed if self._fixed is not None else self._reward / self._time if self._time else 0.0

    def subtracted(self, rewards: ArrayLike, durations: ArrayLike, discounts: ArrayLike = 1.0) -> Floats:
        """Learn from some steps, and return reward - rate x duration for each."""
        amounts, times, factors = (np.asarray(each, dtype=float) for each in (rewards, durations, discounts))
        if factors.min() < 1:
            times = discounted_durations(times, factors)
        self._learn(amounts.size, float(amounts.sum()), float(times.sum()))
        return np.asarray(amounts - self.value * times)

    def centred(self, outcome: Floats, relative: Floats) -> Floats:
        """Rows of reward, duration and discount, with only the `value` still to be subtracted."""
        return outcome

    def subtracted_from_one(self, reward: float, duration: float) -> float:
        self._learn(1, reward, duration)
        return reward - self.value * duration

    def _learn(self, steps: int, reward: float, time: float) -> None:
        kept = math.exp(-steps / self._window)
        self._reward, self._time = kept * self._reward + reward, kept * self._time + time
