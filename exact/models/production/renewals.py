"""Solving the equations of new machines, where each product is a whole pass over the clock.

A large stock takes many cycles to cross, and GMRES then needs as many products. But a search solves nearly
the same equations again and again. So each solve keeps its directions, as an approximate inverse that
preconditions the next. SciPy's solvers would spend a product on each direction that they reuse.
"""

from dataclasses import dataclass, field

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.core.errors import ConvergenceError
from wearlab.core.krylov import Product

_DEPTH = 600  # products before a restart
_RESTARTS = 3  # which also clear the rounding that has gathered
_ACCEPTED = 1e-7  # the relative residual that will do, where rounding allows no less
_STALLED = 0.99  # of the residual: a step that leaves more is followed by a new direction, not the residual
_DEPENDENT = 1e-13  # of a product: what is left of one that adds no new direction
_REMEMBERED = 30  # solves; older ones are of rules too unlike the present one


@dataclass
class Inverse:
    """For some earlier solves: directions U and their orthonormal images C, with A U = C."""

    solves: list[tuple[Floats, Floats]] = field(default_factory=list)

    def __call__(self, residual: Floats) -> Floats:
        result, rest = np.zeros_like(residual), residual
        for directions, images in reversed(self.solves[-_REMEMBERED:]):
            weights = images @ rest
            result += weights @ directions
            rest = rest - weights @ images
        return result + rest


def _improve(apply: Product, x: Floats, residual: Floats, allowed: float, inverse: Inverse) -> None:
    """The generalised conjugate residual method, in place."""
    directions, images = np.empty((2, min(_DEPTH, len(x)), len(x)))
    source, size, found = residual, float(np.linalg.norm(residual)), 0
    while found < len(images) and size > allowed:
        direction = inverse(source)
        image = apply(direction)
        length = np.linalg.norm(image)
        for _ in range(2):  # once leaves too much rounding
            weights = images[:found] @ image
            image = image - weights @ images[:found]
            direction = direction - weights @ directions[:found]
        if not (left := np.linalg.norm(image)) > _DEPENDENT * length:
            break
        directions[found], images[found] = direction / left, image / left
        step = images[found] @ residual
        x += step * directions[found]
        residual -= step * images[found]
        before, size = size, float(np.linalg.norm(residual))
        source = images[found] if size > _STALLED * before else residual
        found += 1
    inverse.solves.append((directions[:found].copy(), images[:found].copy()))


def solve(apply: Product, right: Floats, guess: Floats | None, residual: float, inverse: Inverse) -> Floats:
    """An x of the shape of `right`, with this relative residual. It adds to the `inverse`."""

    def flat(x: Floats) -> Floats:
        return apply(x.reshape(right.shape)).ravel()

    def imbalance(x: Floats) -> Floats:
        return right.ravel() - flat(x) if x.any() else right.flatten()

    scale = float(np.linalg.norm(right))
    start = np.zeros(right.size) if guess is None or not scale else guess.ravel()
    return solve_by_corrections(flat, imbalance, start, scale, residual, inverse).reshape(right.shape)


def solve_by_corrections(
    apply: Product,
    imbalance: Product,
    start: Floats,
    scale: float,
    residual: float,
    inverse: Inverse,
) -> Floats:
    """As `solve`, where b - A x is the `imbalance`, and b has about the norm `scale`, or else zero is given.

    The last call of `imbalance` is at the solution, so that the caller can keep what it finds on the way.
    """
    x, left = start.copy(), imbalance(start)
    scale = scale or float(np.linalg.norm(left))
    for _ in range(_RESTARTS):
        _improve(apply, x, left, residual * scale, inverse)
        left = imbalance(x)
        if np.linalg.norm(left) <= max(2 * residual, _ACCEPTED) * scale:
            return x
        inverse.solves.clear()  # it may have misled
    raise ConvergenceError(
        "This policy's equations do not converge: the stock forgets its start too slowly. Use simulation."
    )
