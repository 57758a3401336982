"""Choosing a grid step from a scenario's values alone, so that all views of a plant agree on it."""

import math

import numpy as np

from wearlab.core.arrays import Floats, Ints

_ROUND_DIGITS = (1.0, 2.0, 2.5, 4.0, 5.0)
_EXACT = 1e-6  # of a step: a misfit this small is the rounding of the division
_MOST_CANDIDATES = 20_000  # among so many, one fits two lengths to a hundredth of a step


def round_step(most: float, among: tuple[float, ...] = _ROUND_DIGITS) -> float:
    """The largest round number, such as 0.25 or 40, that is not above `most`."""
    power = math.floor(math.log10(most))
    steps = (float(f"{digits}e{exponent}") for exponent in (power - 1, power) for digits in among)
    return max(step for step in steps if step <= most)


def _misfits(cells: Ints, shares: Floats, weights: Floats) -> Floats:
    steps = np.outer(cells, shares)
    misfits = abs(steps - np.rint(steps))
    return np.asarray(np.where(misfits < _EXACT, 0, misfits) @ weights)


def fitting_cells(span: float, least: int, lengths: Floats, weights: Floats) -> int:
    """A number of cells in `span`, from `least` to twice that, whose step best divides the `lengths` too.

    A length's misfit is its distance from a whole number of steps; `weights` say how much each matters.
    """
    cells = np.arange(least, least + min(least, _MOST_CANDIDATES) + 1)
    return int(cells[_misfits(cells, lengths / span, weights).argmin()])


def exact_cells(span: float, most: int, lengths: Floats) -> int | None:
    """The fewest cells in `span`, up to `most`, whose step divides all the `lengths`."""
    cells = np.arange(1, most + 1)
    exact = cells[_misfits(cells, lengths / span, np.ones(len(lengths))) == 0]
    return int(exact[0]) if len(exact) else None
