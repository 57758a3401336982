"""Random values as people write them into a scenario: to a few digits, over several orders of magnitude."""

import math
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from wearlab.core.laws.reading import read_law

Choice = TypeVar("Choice")

LIVES = (
    *["wearing"] * 4,
    *("infant", "exponential", "gamma", "lognormal", "empirical", "uniform", "triangular"),
)
TIMES = (*["constant", "lognormal"] * 2, "exponential", "gamma", "uniform", "triangular", "empirical")


@dataclass(frozen=True)
class Case:
    keys: dict[str, Any]
    poor_policy: str
    grid_step: float | None = None


def rounded(value: float, digits: int = 3) -> float:
    return float(f"{value:.{digits}g}")


def has_short_stop(*times: Any) -> bool:
    """Whether one has a mean under a period. Such a plant is given `round_up`, so both rules are tried."""
    return any(read_law(time).mean < 1 for time in times)


class Draws:
    def __init__(self, *seed: int) -> None:
        self.rng = np.random.default_rng(seed)

    def pick(self, *options: Choice) -> Choice:
        return options[self.rng.integers(len(options))]

    def between(self, low: float, high: float) -> float:
        """Uniform in the logarithm."""
        return rounded(math.exp(self.rng.uniform(math.log(low), math.log(high))))

    def or_zero(self, value: float, chance: float = 0.15) -> float:
        return 0.0 if self.rng.random() < chance else rounded(value)

    def law(self, mean: float, kinds: tuple[str, ...]) -> Any:
        kind, mean = self.pick(*kinds), rounded(mean)
        logged = mean * self.rng.lognormal(-0.1, 0.45, self.pick(5, 12, 40, 200))
        laws = {
            "constant": mean,
            "exponential": {"dist": "exponential", "mean": mean},
            "wearing": {"dist": "weibull", "shape": self.pick(1.2, 1.5, 2, 2.5, 3.5, 6), "mean": mean},
            "infant": {"dist": "weibull", "shape": self.pick(0.6, 0.7, 0.9), "mean": mean},
            "gamma": {"dist": "gamma", "shape": self.pick(0.7, 2, 4, 25), "mean": mean},
            "lognormal": {
                "dist": "lognormal",
                "mean": mean,
                "sd": rounded(mean * self.pick(0.1, 0.3, 0.6, 1)),
            },
            "uniform": {"dist": "uniform", "low": rounded(0.6 * mean), "high": rounded(1.4 * mean)},
            "triangular": {
                "dist": "triangular",
                **{key: rounded(share * mean) for key, share in (("low", 0.5), ("mode", 0.8), ("high", 1.7))},
            },
            "empirical": {"dist": "empirical", "samples": [rounded(each, 2) for each in logged]},
            "geometric": {"dist": "geometric", "p": rounded(min(1 / mean, 0.95))},
        }
        return laws[kind]
