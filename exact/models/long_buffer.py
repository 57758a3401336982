"""The chain of new machines' levels, in a buffer that takes many cycles to cross.

A Krylov method alone needs at least as many products as the crossing takes cycles. So it is preconditioned by
a stand-in: a chain that drifts and spreads alike, but whose equations are quick to eliminate.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import scipy

from wearlab.core.arrays import Floats
from wearlab.core.krylov import Product
from wearlab.exact.chains import IteratedChain, Values

LONG = 20  # stops that it takes to cross a buffer, from which a stand-in saves more than it costs
DISCOUNT = 1e-9  # for each cycle of a stand-in: it makes its equations regular, and is above their rounding
_MASS_RESIDUAL = 1e-15  # of a stationary law; a level's error is that times the cycles of a crossing
_LEVEL_RESIDUAL = 1e-9  # of the mean level, by which two closed classes would differ
_LARGEST_VALUES = 1e7  # over the costs; beyond it, rounding would hide that closed classes differ in gain


class StandIn(Protocol):
    """Products with the inverse of (1 + DISCOUNT) I - P, from the right and from the left."""

    def values(self, costs: Floats) -> Floats: ...

    def visits(self, start: Floats) -> Floats: ...


class Walk:
    """A geometric rise and then a geometric fall, with the chain's mean and variance at each level."""

    def __init__(self, expect: Product, size: int) -> None:
        levels = np.arange(size, dtype=float)
        following = expect(levels)
        drift, variance = following - levels, expect(levels**2) - following**2
        # The mean rise a and fall b solve a - b = drift and a (a + 1) + b (b + 1) = variance, if they can.
        both = np.maximum(np.sqrt(np.maximum(1 + 2 * variance - drift**2, 0)) - 1, abs(drift))
        rise, fall = (both + drift) / 2, (both - drift) / 2
        rise[-1] = fall[0] = 0
        self._rise = scipy.sparse.diags_array([1 + rise, -rise[:-1]], offsets=[0, 1], format="csr")
        self._fall = scipy.sparse.diags_array([1 + fall, -fall[1:]], offsets=[0, -1], format="csr")
        matrix = (1 + DISCOUNT) * self._rise @ self._fall - scipy.sparse.eye_array(size)
        *self._factors, _ = scipy.linalg.lapack.dgttrf(*(matrix.diagonal(each) for each in (-1, 0, 1)))

    def _solved(self, right: Floats, trans: str) -> Floats:
        return np.asarray(scipy.linalg.lapack.dgttrs(*self._factors, right, trans)[0])

    def values(self, costs: Floats) -> Floats:
        return np.asarray(self._fall @ self._solved(self._rise @ costs, "N"))

    def visits(self, start: Floats) -> Floats:
        return np.asarray(self._solved(start @ self._fall, "T") @ self._rise)


def _bordered(inverse: Product, column: Floats, row: Floats) -> Product:
    """From the inverse of a matrix, to that of the matrix plus column x row (Sherman and Morrison)."""
    image = inverse(column)
    image /= 1 + row @ image

    def solve(right: Floats) -> Floats:
        plain = inverse(right)
        return np.asarray(plain - (row @ plain) * image)

    return solve


@dataclass(frozen=True, kw_only=True)
class LongChain(IteratedChain):
    stand_in: StandIn

    @classmethod
    def of(cls, chain: IteratedChain, stand_in: StandIn) -> "LongChain":
        return cls(chain.expect, chain.propagate, chain.cost, chain.duration, stand_in=stand_in)

    def _rough_inverse(self, share: Floats) -> Product:
        return _bordered(self.stand_in.values, share, np.eye(1, len(share))[0])

    def values(self, guess: Values | None, tolerance: float) -> Values | None:
        found = super().values(guess, tolerance)
        return found if found and abs(found.values).max() <= _LARGEST_VALUES * abs(self.cost).max() else None

    def _has_one_class(self) -> bool:
        """Whether the long run's mean level is the same from every start."""
        levels = np.arange(len(self.cost)) + 1.0
        return replace(self, cost=levels * self.duration).values(None, _LEVEL_RESIDUAL) is not None

    def visits(self, start: Floats) -> Floats | None:
        """Preconditioned steps would move mass between closed classes, so they serve only for one."""
        if not self._has_one_class():
            return super().visits(start)
        inverse = _bordered(self.stand_in.visits, start, np.ones_like(start))
        return self._stationary(start, _MASS_RESIDUAL, inverse)
