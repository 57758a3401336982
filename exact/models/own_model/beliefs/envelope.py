"""Beliefs as mixtures of given points, with the highest mean height: the points' concave envelope.

Each is a linear program with one constraint for each hidden value, which the simplex method solves from the
corners. There are millions of them, each of microseconds, so a general solver's set-up would dominate.
"""

import numpy as np
from scipy import sparse

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.compiling import compiled, loop
from wearlab.exact.models.own_model.beliefs.outcomes import Points

_BARRED = 1e200  # the price of a hidden value that the belief rules out
_LEAST_PIVOT = 1e-9
_MISFIT = 1e-11  # of a mixture from its belief; beyond it, rounding has spoilt the weights
_PIVOTS_EACH = 8  # for each hidden value. Any stop leaves a valid mixture
_LEAST_RISE = 1e-10  # of the heights' spread
_CURVATURE = 1e-7  # of the same; where heights are linear, it makes the nearest points the best


@loop
def _best_point(shares: Floats, heights: Floats, prices: Floats, first: int, end: int, rises: Floats) -> int:
    """The one that lies highest above the plane of these prices."""
    own_rises, own_heights = rises[first:end], heights[first:end]
    for point in range(end - first):
        own_rises[point] = own_heights[point]
    for hidden in range(len(prices)):
        price, own_shares = prices[hidden], shares[hidden, first:end]
        for point in range(end - first):
            own_rises[point] -= price * own_shares[point]
    best, highest = 0, own_rises[0]
    for point in range(end - first):
        if own_rises[point] > highest:
            best, highest = point, own_rises[point]
    return first + best


@loop
def _pivot(inverse: Floats, entering: Floats, weights: Floats, column: Floats) -> int:
    """Gives the place that the entering point takes in the basis, or -1."""
    size, leaving, least = len(weights), -1, np.inf
    for row in range(size):
        column[row] = 0.0
        for hidden in range(size):
            column[row] += inverse[row, hidden] * entering[hidden]
        if column[row] > _LEAST_PIVOT and weights[row] / column[row] < least:
            leaving, least = row, weights[row] / column[row]
    if leaving >= 0:
        for hidden in range(size):
            inverse[leaving, hidden] /= column[leaving]
        for row in range(size):
            if row != leaving:
                weights[row] = max(weights[row] - least * column[row], 0.0)
                for hidden in range(size):
                    inverse[row, hidden] -= column[row] * inverse[leaving, hidden]
        weights[leaving] = least
    return leaving


@compiled()
def _climb(
    shares: Floats,
    heights: Floats,
    firsts: Ints,
    groups: Ints,
    least_rise: float,
    bases: Ints,
    mixtures: Floats,
    inverse: Floats,
    spare: Floats,
) -> None:
    """From the corners, which `bases` and `mixtures` hold at first. `shares` has a column for each point."""
    size = len(shares)
    prices, column, entering, rises = spare[0, :size], spare[1, :size], spare[2, :size], spare[3]
    for place in range(len(groups)):
        basis, weights, group = bases[place], mixtures[place], groups[place]
        for hidden in range(size):
            prices[hidden] = heights[basis[hidden]] if weights[hidden] > 0 else _BARRED
            for row in range(size):
                inverse[row, hidden] = row == hidden
        for _ in range(_PIVOTS_EACH * size):
            point = _best_point(shares, heights, prices, firsts[group], firsts[group + 1], rises)
            for hidden in range(size):
                entering[hidden] = shares[hidden, point]
            leaving = _pivot(inverse, entering, weights, column) if rises[point] > least_rise else -1
            if leaving < 0:
                break
            basis[leaving] = point
            for hidden in range(size):
                prices[hidden] += rises[point] * inverse[leaving, hidden]


class Envelope:
    """The first points are the corners: one for each possible group and hidden value, in their order."""

    def __init__(self, is_possible: Array, points: Points, heights: Floats) -> None:
        self._corners = np.maximum(np.cumsum(is_possible).reshape(is_possible.shape) - 1, 0)
        self._points, self._order = points, np.argsort(points.groups, kind="stable")
        self._places = np.argsort(self._order)
        self._firsts = np.searchsorted(points.groups[self._order], np.arange(len(is_possible) + 1))
        self._shares = np.ascontiguousarray(points.beliefs[self._order].T)
        spread = float(np.ptp(heights)) or 1.0
        curved = heights - heights.min() + _CURVATURE * spread * np.sqrt(points.beliefs).sum(axis=1)
        self._heights, self._least_rise = curved[self._order], _LEAST_RISE * spread

    def _climbed(self, points: Points) -> tuple[Ints, Floats]:
        size, corners = len(self._shares), self._corners[points.groups]
        bases, weights = self._places[corners], points.beliefs.copy()
        room = np.empty((size, size)), np.empty((4, max(size, len(self._order))))
        _climb(
            self._shares, self._heights, self._firsts, points.groups, self._least_rise, bases, weights, *room
        )
        return self._order[bases], weights

    def _matrix(self, bases: Ints, weights: Floats) -> sparse.csr_array:
        entries = weights.flatten(), bases.flatten(), np.arange(len(bases) + 1) * bases.shape[1]
        matrix = sparse.csr_array(entries, shape=(len(bases), len(self._points)))
        matrix.eliminate_zeros()
        return matrix

    def mixtures(self, points: Points, matters: Array) -> sparse.csr_array:
        """A row of weights for each. Where it does not matter, they are those of the corners."""
        bases, weights = self._corners[points.groups], points.beliefs.copy()
        places = np.flatnonzero(matters)
        better_bases, better_weights = self._climbed(points[places])
        misfit = self._matrix(better_bases, better_weights) @ self._points.beliefs - points.beliefs[places]
        fits = abs(misfit) @ np.ones(misfit.shape[1]) <= _MISFIT
        bases[places[fits]], weights[places[fits]] = better_bases[fits], better_weights[fits]
        return self._matrix(bases, weights / weights.sum(axis=1, keepdims=True))
