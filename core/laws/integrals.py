"""Integrals of a law, for any law: with atoms, bounded support, or a density that is infinite at zero."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from wearlab.core.arrays import Floats, Ints
from wearlab.core.laws.distributions import TIE, Discrete, Geometric, Law

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)  # exact to rounding between neighbouring knots
# Log-odds of the distribution function. They resolve both tails, out to where the chances are rounding.
_QUADRATURE_ODDS = np.arange(-32, 32, 0.02)
_KNOT_ODDS = np.arange(-36, 46, 0.25)
_NO_CUTS = np.zeros(0)
_HEAVY_TAIL = 1e-7  # of the mean; less than this beyond the last knot is the rounding of the integrals
_FAR_TAIL = -18  # a log-survival below which the knots leave too little of the tail to integrate
_LOG_STEP = 0.2  # of the trapezoid rule there, in the logarithm of the time left as a share of the age
_SHARES_LEFT = np.exp(np.arange(-36, 12, _LOG_STEP))
_REMEMBERED = 16  # laws, whose quantiles can be slow to compute: those of a few scenarios
_AGES_AT_ONCE = 2000  # which keeps that rule's arrays to some megabytes


@lru_cache(maxsize=_REMEMBERED)
def quadrature(law: Law) -> tuple[Floats, Floats]:
    """Points and weights for the expectation of a bounded, smooth function.

    The trapezoid rule in the log-odds of the distribution function, which resolves both tails.
    """
    if law.atoms is not None:
        return law.atoms
    odds = _QUADRATURE_ODDS
    weights = 1 / (2 + 2 * np.cosh(odds))  # the logistic density
    return np.minimum(law.at_hazard(np.logaddexp(0, odds)), 1e300), weights / weights.sum()


@lru_cache(maxsize=_REMEMBERED)
def _knots(law: Law) -> Floats:
    """Times between which the survival function is smooth and changes little."""
    if law.atoms is not None:
        return law.corners
    knots = law.at_hazard(np.logaddexp(0, _KNOT_ODDS))
    return np.concatenate([knots[np.isfinite(knots)], law.corners])


def gauss_rule(law: Law, edges: Floats, further_cuts: Floats = _NO_CUTS) -> tuple[Floats, Floats, Ints]:
    """For integrals over time between rising edges: rows of points, their weights, and each row's stretch."""
    knots = np.append(_knots(law), further_cuts)
    cuts = np.sort(np.append(edges, knots[(knots > edges[0]) & (knots < edges[-1])]))
    cuts = cuts[np.append(True, cuts[1:] > cuts[:-1])]
    half = np.diff(cuts)[:, None] / 2
    owners = np.searchsorted(edges, cuts[:-1], side="right") - 1
    return (cuts[:-1, None] + half) + half * _NODES, half * _WEIGHTS, owners


def survival_between(law: Law, edges: Floats, moment: int = 0) -> Floats:
    """The integral of t^moment P(X > t) between each pair of neighbouring edges, which must not fall."""
    points, weights, owners = gauss_rule(law, edges)
    parts = (law.survival(points) * points**moment * weights).sum(axis=1)
    return np.bincount(owners, parts, len(edges) - 1).astype(float)


def limited_mean(law: Law, times: Floats) -> Floats:
    """E min(X, t) at rising times."""
    return np.cumsum(survival_between(law, np.append(0.0, times)))


def excess_mean(law: Law, times: Floats) -> Floats:
    """E max(X - t, 0) at rising times, summed from the far end so that it is accurate when small."""
    end = max(float(_knots(law).max()), float(times[-1]))
    parts = survival_between(law, np.concatenate([[0.0], times, [end]]))
    beyond = law.mean - parts.sum()  # only a very heavy tail leaves anything
    return np.asarray(np.cumsum(parts[::-1])[::-1][1:] + (beyond if beyond > _HEAVY_TAIL * law.mean else 0.0))


def mean_residual_life(law: Law, ages: ArrayLike) -> Floats:
    """E[X - v | X > v] at rising ages v; zero where nothing survives."""
    ages = np.atleast_1d(np.asarray(ages, dtype=float))
    if isinstance(law, Geometric):
        return np.asarray(law.mean - (ages - np.floor(ages * (1 + TIE))))
    log_alive = law.log_survival(ages)
    result = np.zeros_like(ages)
    near = log_alive > (-np.inf if isinstance(law, Discrete) or np.isfinite(law.upper) else _FAR_TAIL)
    if near.any():
        result[near] = excess_mean(law, ages[near]) / np.exp(log_alive[near])
    far = np.flatnonzero(~near & np.isfinite(log_alive))
    for block in np.split(far, range(_AGES_AT_ONCE, len(far), _AGES_AT_ONCE)):
        left = ages[block, None] * _SHARES_LEFT
        still = np.exp(np.minimum(law.log_survival(ages[block, None] + left) - log_alive[block, None], 0))
        result[block] = _LOG_STEP * (still * left).sum(axis=1)
    return result
