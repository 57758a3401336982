"""The arrays and laws that a step in plain Python reads. They behave as they do in a compiled one."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from wearlab.core.arrays import Floats
from wearlab.core.laws.distributions import Gamma, Law, Weibull


class StepError(Exception):
    """What is wrong, and the mend. Where it happened is added later."""


def _whole(index: Any) -> Any:
    if isinstance(index, tuple):
        return tuple(map(_whole, index))
    return int(index) if isinstance(index, bool | np.bool_) else index


class Numbers(np.ndarray[Any, Any]):
    """An array whose elements are Python's own numbers. With NumPy's, True + True would be True."""

    def __getitem__(self, index: Any) -> Any:
        found: Any = super().__getitem__(index if type(index) is int else _whole(index))
        return found.item() if isinstance(found, np.generic) else found

    def __setitem__(self, index: Any, value: Any) -> None:
        if not self.flags.writeable:
            raise StepError(
                "A step may not change a key or the action. Change a copy, or keep it in a field."
            )
        if self.dtype.kind == "i" and not isinstance(value, int) and np.any(np.mod(value, 1) != 0):
            raise StepError(f"An array of whole numbers is given {value}. Round it, or use wearlab.Real.")
        super().__setitem__(_whole(index), value)

    def __iter__(self) -> Iterator[Any]:
        return (self[place] for place in range(len(self)))

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array).item() if return_scalar else array.view(Numbers)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def fixed(values: Any) -> Numbers:
    """A copy that cannot be changed."""
    array = np.array(values, order="C").view(Numbers)
    array.flags.writeable = False
    return array


@dataclass(eq=False)
class KeyLaw(Law):
    """A law whose `survival` of one time is a plain number, and quick."""

    law: Law

    def __post_init__(self) -> None:
        self.written = self.law.written

    @property
    def mean(self) -> float:
        return float(self.law.mean)

    @property
    def atoms(self) -> tuple[Floats, Floats] | None:
        return self.law.atoms

    @property
    def corners(self) -> Floats:
        return self.law.corners

    @property
    def upper(self) -> float:
        return self.law.upper

    def _log_survival(self, t: Floats) -> Floats:
        return self.law.log_survival(t)

    def _at_hazard(self, hazard: Floats) -> Floats:
        return self.law.at_hazard(hazard)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return self.law.sample(rng, size)

    def survival(self, t: Any) -> Any:
        law = self.law
        if not isinstance(t, int | float | np.number):
            return np.where(np.less(t, 0), 1.0, law.survival(t))
        if t < 0:
            return 1.0
        if isinstance(law, Gamma):
            return float(scipy.special.gammaincc(law.shape, t / law.scale))
        if isinstance(law, Weibull) and t <= law.scale:  # beyond which the power may overflow
            return math.exp(-((t / law.scale) ** law.shape))
        return float(law.survival(t))


def bare(law: Law) -> Law:
    return law.law if isinstance(law, KeyLaw) else law
