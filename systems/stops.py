"""Stops on a plant whose time runs in periods: from a time X, of any law, to N >= 1 whole periods.

With `round_up`, N = max(ceil X, 1). Otherwise N keeps the mean m of X. Rounding X down or up at random,
as floor(X + U) with U uniform on (0, 1), does so, and gives

    P(N > k) = the integral of P(X > t) from t = k to k + 1,    whose sum from k on is E max(X - k, 0).

But it also gives stops of no time, and a stop holds its machine, and any crew, for the period in which it
starts. So those last one period, and the time so added is taken back from the others. Each stop is cut to one
period with the chance 1 - c, where

    c = (m - 1) / E max(X - 1, 0).

Then P(N > k) is c times that integral for every k >= 1, so the tail keeps its shape, and E N = m. This needs
m >= 1. If X is never under one period, c = 1.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.core.laws.distributions import TIE, Geometric, Law
from wearlab.core.laws.integrals import limited_mean

_SHARED = 256  # recent stops; a line's machines repeat theirs


@dataclass(frozen=True, eq=False)
class Stop:
    time: Law
    round_up: bool

    @cached_property
    def is_ceiling(self) -> bool:
        """Whether N = max(ceil X, 1). That also keeps the mean of a time that is in whole periods already."""
        if self.round_up or isinstance(self.time, Geometric):
            return True
        if self.time.atoms is None:
            return False
        values = self.time.atoms[0]
        return bool(np.allclose(values, np.maximum(np.round(values), 1), rtol=TIE, atol=0))

    @cached_property
    def uncut(self) -> float:
        """The chance c."""
        if self.is_ceiling:
            return 1.0
        if self.time.mean <= 1 + TIE:
            return 0.0
        first_period = min(float(limited_mean(self.time, np.ones(1))[0]), 1.0)
        return (self.time.mean - 1) / (self.time.mean - first_period)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        """Draws of N."""
        times = self.time.sample(rng, size)
        if self.is_ceiling:
            return np.maximum(np.ceil(times * (1 - TIE)), 1.0)
        rounded = np.maximum(np.floor(times + rng.random(size)), 1.0)
        return np.where(rng.random(size) < self.uncut, rounded, 1.0)


stop_of = lru_cache(maxsize=_SHARED)(Stop)


def check_means(times: Mapping[str, Law]) -> None:
    """Refuse stops, given by their keys, if whole periods cannot keep the mean of one."""
    key = min(times, key=lambda key: times[key].mean, default=None)
    if key is None or (mean := times[key].mean) >= 1 - TIE:
        return
    parts = math.ceil((1 - TIE) / mean)
    raise ValueError(
        f"{key} has a mean of {mean:.9g} periods, but a stop lasts at least one. Use a shorter period, of at "
        f"most {mean:.9g} times this one: with {parts} periods in place of each, multiply every time by "
        f"{parts}, and restate the wear, the rates and the costs per period. Or set round_up = true, if the "
        "plant really restarts only as a period begins"
    )
