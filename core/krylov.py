"""Iterative solution of A x = b, where A is known only by its products.

SciPy's BiCGSTAB takes the first residual as its shadow vector, which breaks down on the unit vector that
a start state is, and it stops on the 2-norm, where the bounds here need the largest entry.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.sparse import linalg

from wearlab.core.arrays import Floats
from wearlab.core.compiling import compiled

Product = Callable[[Floats], Floats]
_ROUNDING = 2e-14  # of a product, relative to the largest entry of x
BICGSTAB_STEPS = 200  # before a restart, which renews the residual that its recurrences let drift
_BICGSTAB_TRIES = 2  # it is quick but can diverge; GMRES is slower, and cannot
_TRIES = 8  # of both methods together; after that, elimination is the better use of time
_GMRES_DEPTH = (8, 150)  # vectors kept: fewer stall, and more cost more to orthogonalise than they gain
_GMRES_NUMBERS = 10**8  # in all those vectors, which is 800 MB
_GMRES_RESIDUAL = 1e-13  # relative; near what doubles allow
_LEAST_PROGRESS = 0.1  # a GMRES cycle that leaves more of the squared residual has stalled
_LARGEST_SOLUTION = 1e7  # over the data; beyond it, rounding would hide an equation with no answer


@compiled(fastmath={"reassoc", "contract"})
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@compiled(fastmath={"contract"})
def _move(x: Floats, direction: Floats, residual: Floats, image: Floats, length: float) -> None:
    for i in range(len(x)):
        x[i] += length * direction[i]
        residual[i] -= length * image[i]


@compiled(fastmath={"contract"})
def _turn(direction: Floats, residual: Floats, image: Floats, beta: float, omega: float) -> None:
    for i in range(len(direction)):
        direction[i] = residual[i] + beta * (direction[i] - omega * image[i])


def _largest(x: Floats) -> float:
    return float(max(x.max(), -x.min()))


@lru_cache(maxsize=1)
def _shadow(size: int) -> Floats:
    return np.random.default_rng(0).random(size) - 0.5


def _bicgstab(
    apply: Product, residual: Floats, x: Floats, small: Callable[[Floats, Floats], bool], steps: int
) -> None:
    """Van der Vorst (1992). Improves x in place."""
    shadow, direction = _shadow(len(x)), residual.copy()
    rho = _dot(shadow, residual)
    for _ in range(steps):
        image = apply(direction)
        slope = _dot(shadow, image)
        if not abs(slope) > 0:
            return
        alpha = rho / slope
        _move(x, direction, residual, image, alpha)
        second = apply(residual)
        square = _dot(second, second)
        omega = _dot(second, residual) / square if square > 0 else 0.0
        _move(x, residual, residual, second, omega)
        if small(x, residual) or not abs(rho * omega) > 0:
            return
        previous, rho = rho, _dot(shadow, residual)
        _turn(direction, residual, image, rho / previous * alpha / omega, omega)


def iterate(
    apply: Product,
    b: Floats,
    start: Floats,
    allowed: Callable[[Floats], float],
    patience: int = BICGSTAB_STEPS,
) -> Floats | None:
    """An x whose residual is nowhere above `allowed(x)`, or None."""
    ceiling = _LARGEST_SOLUTION * max(_largest(b), _largest(start))

    def small(x: Floats, residual: Floats) -> bool:
        return _largest(residual) <= allowed(x) + _ROUNDING * min(_largest(x), ceiling)

    operator = linalg.LinearOperator((len(b), len(b)), matvec=apply, dtype=float)
    depth = int(np.clip(_GMRES_NUMBERS // len(b), *_GMRES_DEPTH))
    x, residual = start, b - apply(start)
    for attempt in range(_TRIES):
        if small(x, residual):
            return x
        trial = x.copy()
        if attempt < _BICGSTAB_TRIES:
            with np.errstate(all="ignore"):  # it may diverge, which the test below finds
                _bicgstab(apply, residual.copy(), trial, small, patience)
        else:
            tolerances = {"rtol": _GMRES_RESIDUAL, "atol": allowed(x)}
            trial += linalg.gmres(operator, residual, restart=depth, maxiter=1, **tolerances)[0]
        if not np.isfinite(trial).all():
            continue
        left = b - apply(trial)
        progress = _dot(left, left) / _dot(residual, residual)
        if progress < 1 or small(trial, left):
            x, residual = trial, left
        if attempt >= _BICGSTAB_TRIES and not progress < _LEAST_PROGRESS:
            break
    return x if small(x, residual) else None
