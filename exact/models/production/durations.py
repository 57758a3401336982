"""Durations as weights on finitely many times, which is how the demand during them is computed."""

from dataclasses import dataclass

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.core.laws.distributions import Law
from wearlab.core.laws.integrals import quadrature

_QUANTILE_KNOTS = 24  # between which a production time's survival is nearly straight
_STOP_TAIL = 1e-14  # of a stop's law, merged at its mean
_MOST_ATOMS = 200  # of a production time, up to which each is a knot of its own
_GAUSS = np.array([-1, 1]) / np.sqrt(3)  # two points, in half-widths from a middle


@dataclass(frozen=True)
class Durations:
    """Each row of `weights` is a measure on the `times`. It need not sum to one, or be positive."""

    times: Floats
    weights: Floats


def discrete(law: Law, tail: float) -> tuple[Floats, Floats]:
    """Rising times and their chances. Those in the last `tail` of probability are merged at their mean."""
    times, chances = quadrature(law)
    merged = np.cumsum(chances[::-1])[::-1] <= tail
    if merged.any():
        rest = chances[merged].sum()
        times = np.append(times[~merged], times[merged] @ chances[merged] / rest)
        chances = np.append(chances[~merged], rest)
    return times, chances / chances.sum()


def of_stop(law: Law) -> Durations:
    """With one row."""
    times, chances = discrete(law, _STOP_TAIL)
    return Durations(times, chances[None])


def shares(times: Floats, points: Floats) -> Floats:
    """By point and time: linear interpolation, which keeps each time's mean. The points rise."""
    below = np.clip(np.searchsorted(points, times, side="right") - 1, 0, len(points) - 2)
    upper = np.clip((times - points[below]) / np.diff(points)[below], 0, 1)
    result, every = np.zeros((len(points), len(times))), np.arange(len(times))
    result[below, every] = 1 - upper
    result[below + 1, every] = upper
    return result


def under_way(times: Floats, chances: Floats, edges: Floats) -> tuple[Floats, Floats]:
    """Points x and weights for integrals over P(duration > x) dx, which are exact between the edges."""
    knots = times
    if len(times) > _MOST_ATOMS:
        even = np.interp(np.linspace(0, 1, _QUANTILE_KNOTS), np.cumsum(chances), times)
        knots = np.append(even, np.linspace(0, times[-1], _QUANTILE_KNOTS))
    cuts = np.union1d(np.append(0.0, knots), edges[edges < times[-1]])
    masses = np.diff(np.minimum(cuts[:, None], times) @ chances)
    points = (cuts[:-1, None] + cuts[1:, None] + np.diff(cuts)[:, None] * _GAUSS) / 2
    return points.ravel(), np.repeat(np.maximum(masses, 0) / 2, 2)
