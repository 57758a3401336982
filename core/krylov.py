"""Iterative solution of A x = b, where A is known only by its products.

SciPy's BiCGSTAB takes the first residual as its shadow vector, which breaks down on the unit vector that
a start state is. Both it and SciPy's GMRES stop on the 2-norm, where the bounds here need the largest entry.
"""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np

from wearlab.core.arrays import Floats

Product = Callable[[Floats], Floats]
_BLOCK = 1 << 14  # entries of a vector that are updated together, so that temporaries stay in the cache
_ROUNDING = 2e-14  # of a product, relative to the largest entry of x
BICGSTAB_STEPS = 200  # before a restart, which renews the residual that its recurrences let drift
_BICGSTAB_TRIES = 2  # it is quick but can diverge; GMRES is slower, and cannot
_TRIES = 8  # of both methods together; after that, elimination is the better use of time
_GMRES_DEPTH = (8, 150)  # vectors kept: fewer stall, and more cost more to orthogonalise than they gain
_GMRES_NUMBERS = 10**8  # in all those vectors, which is 800 MB
_GMRES_RESIDUAL = 1e-13  # relative; near what doubles allow
_MARGIN = 0.5  # on the residual that GMRES aims for, as the allowance moves with x
_LEAST_PROGRESS = 0.1  # a GMRES cycle that leaves more of the squared residual has stalled
_LARGEST_SOLUTION = 1e7  # over the data; beyond it, rounding would hide an equation with no answer


def _dot(left: Floats, right: Floats) -> float:
    return float(left @ right)


def _blocks(size: int) -> Iterator[slice]:
    return (slice(start, start + _BLOCK) for start in range(0, size, _BLOCK))


def _move(x: Floats, direction: Floats, residual: Floats, image: Floats, length: float) -> None:
    for block in _blocks(len(x)):
        x[block] += length * direction[block]
        residual[block] -= length * image[block]


def _turn(direction: Floats, residual: Floats, image: Floats, beta: float, omega: float) -> None:
    for block in _blocks(len(direction)):
        part = direction[block]
        part -= omega * image[block]
        part *= beta
        part += residual[block]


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


def _gmres(apply: Product, residual: Floats, x: Floats, allowed: float, precondition: Product | None) -> None:
    """One cycle of Saad and Schultz (1986). Improves x in place.

    The preconditioned directions are kept (Saad 1993), so that the preconditioner's rounding does no harm.

    The residual's coordinates in the basis are parallel to the left null vector of the Hessenberg matrix,
    so the least squares problem is solved only once, at the end.
    """
    depth = min(int(np.clip(_GMRES_NUMBERS // len(x), *_GMRES_DEPTH)), len(x))
    basis, hessenberg = np.empty((depth + 1, len(x))), np.zeros((depth + 1, depth))
    null, norm = np.ones(depth + 1), math.sqrt(_dot(residual, residual))
    wanted = max(allowed, _GMRES_RESIDUAL * norm)
    basis[0] = residual / norm
    directions = np.empty((depth, len(x))) if precondition else basis
    for size in range(1, depth + 1):
        if precondition:
            directions[size - 1] = precondition(basis[size - 1])
        known, column, image = basis[:size], hessenberg[:, size - 1], apply(directions[size - 1])
        for _ in range(2):  # once is not enough to keep the basis orthogonal
            parts = known @ image
            image -= parts @ known
            column[:size] += parts
        column[size] = math.sqrt(_dot(image, image))
        if not column[size] > _ROUNDING:
            break
        np.divide(image, column[size], out=basis[size])
        null[size] = -_dot(null[:size], column[:size]) / column[size]
        square = _dot(null[: size + 1], null[: size + 1])
        is_near = norm**2 <= square * len(x) * wanted**2
        if is_near and _largest(null[: size + 1] @ basis[: size + 1]) * norm / square <= wanted:
            break
    if np.isfinite(hessenberg).all():
        weights = np.linalg.lstsq(hessenberg[: size + 1, :size], norm * np.eye(1, size + 1)[0])[0]
        x += weights @ directions[:size]


def iterate(
    apply: Product,
    b: Floats,
    start: Floats,
    allowed: Callable[[Floats], float],
    patience: int = BICGSTAB_STEPS,
    precondition: Product | None = None,
) -> Floats | None:
    """An x whose residual is nowhere above `allowed(x)`, or None.

    BiCGSTAB is tried first, for `patience` steps. With none, only GMRES is used. That takes the fewest
    products, and so is the quicker where a product costs far more than a sum of vectors. So it is too with
    a `precondition`, which is a rough inverse of `apply`.
    """
    ceiling = _LARGEST_SOLUTION * max(_largest(b), _largest(start))

    def most(x: Floats) -> float:
        return allowed(x) + _ROUNDING * min(_largest(x), ceiling)

    def small(x: Floats, residual: Floats) -> bool:
        is_far = len(x) > _BLOCK and _largest(residual[:_BLOCK]) > allowed(x) + _ROUNDING * ceiling
        return not is_far and _largest(residual) <= most(x)

    x, residual = start, b - apply(start)
    for attempt in range(0 if patience and not precondition else _BICGSTAB_TRIES, _TRIES):
        if small(x, residual):
            return x
        trial = x.copy()
        with np.errstate(all="ignore"):  # it may diverge, which the test below finds
            if attempt < _BICGSTAB_TRIES:
                _bicgstab(apply, residual.copy(), trial, small, patience)
            else:
                _gmres(apply, residual, trial, _MARGIN * most(x), precondition)
            if not np.isfinite(trial).all():
                continue
            left = b - apply(trial)
            progress = (left @ left) / (residual @ residual)
        if progress < 1 or small(trial, left):
            x, residual = trial, left
        if attempt >= _BICGSTAB_TRIES and not progress < _LEAST_PROGRESS:
            break
    return x if small(x, residual) else None
