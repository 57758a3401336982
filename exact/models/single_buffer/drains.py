"""The level after a stop, on the grid. A stop takes the same amount from any level, so this is a convolution.

Arrays have a row for maintenance and one for repair, and a column for each level or number of steps.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy
from numpy import fft

from wearlab.core.arrays import Floats, Ints
from wearlab.core.laws.distributions import Law
from wearlab.core.laws.integrals import survival_between
from wearlab.core.spaces.observations import Axis
from wearlab.systems.single_buffer import SingleBuffer

_NEGLIGIBLE = 1e-17  # the chance of a longer drop, which a row's sum could not show
_HEAVY_ATOM = 0.1  # the mean of a drop this likely matters more than the side of a jump on which it lands
_ON_GRID = 0.02  # of a step; a drop this near a whole number of steps is one that the grid was fitted to
_FEW_DROPS = 4  # two constant stops, each shared between two levels
_NARROW = 40  # times the number of its drops, which a drain that is slow to cross the buffer fits into it
_JUMP_CELLS = 3  # the cells at each jump that are treated apart, and so the least between two jumps


def _fast_length(least: int) -> int:
    """One with small factors only, and at most a quarter longer. SciPy's own function is slow to import."""
    return min(odd << (-(-least // odd) - 1).bit_length() for odd in (1, 3, 5, 9, 15))


@dataclass(frozen=True)
class _Term:
    """The chances of dropping so many steps; and for each level so reached, the level that stands for it."""

    chances: Floats
    target: Ints


class Drain:
    """The sum of some terms. What they leave out of each row empties the buffer."""

    def __init__(self, terms: list[_Term]) -> None:
        self._terms = terms = [term for term in terms if term.chances.any()] or terms[:1]
        self._levels = len(terms[0].target)
        chances = np.sum([term.chances for term in terms], axis=0)
        self._emptied = np.maximum(1 - (np.cumsum(chances, axis=1) - chances), 0)  # from each level
        likely = np.cumsum(chances.max(axis=0)[::-1])[::-1] > _NEGLIGIBLE
        self._drops = np.flatnonzero(likely & chances.any(axis=0))
        reach = int(self._drops.max(initial=0)) + 1
        self._length = _fast_length(self._levels + reach)
        self._spectra = [fft.rfft(term.chances[:, :reach], self._length) for term in terms]
        self.entries = len(terms) * len(self._drops) + 1  # of a row, before those for one level are added up
        self.width = min(self.entries, self._levels)
        self.is_sparse = int(np.count_nonzero(chances[:, self._drops])) <= _FEW_DROPS
        self.is_narrow = _NARROW * len(self._drops) < self._levels

    def expect(self, values: Floats) -> Floats:
        above_empty = values - values[0]
        spectrum = sum(
            spectrum * fft.rfft(above_empty[term.target], self._length)
            for term, spectrum in zip(self._terms, self._spectra, strict=True)
        )
        return np.asarray(fft.irfft(spectrum, self._length)[:, : self._levels] + values[0])

    def propagate(self, mass: Floats) -> Floats:
        transformed, result = fft.rfft(mass, self._length), np.zeros(self._levels)
        for term, spectrum in zip(self._terms, self._spectra, strict=True):
            reached = fft.irfft((spectrum.conj() * transformed).sum(axis=0), self._length)
            result += np.bincount(term.target, reached[: self._levels], self._levels)
        result[0] = (mass * self._emptied).sum()
        return result

    def rows(self, kinds: Ints, levels: Ints) -> scipy.sparse.csr_array:
        shape, every = (len(levels), self._levels), np.arange(len(levels))
        widths = np.searchsorted(self._drops, levels)
        owners = np.repeat(every, widths)
        drops = self._drops[np.arange(len(owners)) - np.repeat(np.cumsum(widths) - widths, widths)]
        rows = scipy.sparse.csr_array((self._emptied[kinds, levels], (every, np.zeros_like(every))), shape)
        for term in self._terms:
            places = (owners, term.target[levels[owners] - drops])
            rows += scipy.sparse.csr_array((term.chances[kinds[owners], drops], places), shape)
        rows.eliminate_zeros()
        return rows


class RoundedDrain(Drain):
    """The paper's scheme: the level goes to the nearest grid point."""

    def __init__(self, plant: SingleBuffer, levels: Axis) -> None:
        edges = (levels.points + levels.step / 2) / plant.demand_rate
        beyond = np.array([law.survival(edges) for law in (plant.maintenance_time, plant.repair_time)])
        super().__init__([_Term(-np.diff(beyond, axis=1, prepend=1.0), np.arange(levels.size))])


def _shares(law: Law, step_time: float, size: int) -> Floats:
    """By the steps dropped, the chances of three kinds of share in linear interpolation.

    They are: those of drops to take as they come; and of the others, the shares of the grid point above the
    true level, and of the one below it.
    """
    shares = np.zeros((3, size + 2))
    if law.atoms is None:
        times = step_time * np.arange(size + 1, dtype=float)
        survival, between = law.survival(times), survival_between(law, times) / step_time
        shares[1, :size] = np.maximum(survival[:-1] - between, 0)
        shares[2, 1 : size + 1] = np.maximum(between - survival[1:], 0)
        return shares[:, :size]
    values, chances = law.atoms
    steps = np.minimum(values / step_time, size)
    whole, fraction = steps.astype(int), steps % 1
    apart = (chances < _HEAVY_ATOM) & (np.minimum(fraction, 1 - fraction) > _ON_GRID)
    np.add.at(shares, (apart * 1, whole), chances * (1 - fraction))
    np.add.at(shares, (apart * 2, whole + 1), chances * fraction)
    return shares[:, :size]


class InterpolatedDrain(Drain):
    """The level is shared between the two nearest grid points, so as to keep its mean.

    Values jump at each whole number of periods' gain below the capacity, as a level just lower takes one
    more period to fill. So a level just below such a point is not shared with it, but goes whole to the
    next point down. To restore the mean, so does a level just below that one.
    """

    def __init__(self, plant: SingleBuffer, levels: Axis) -> None:
        laws = (plant.maintenance_time, plant.repair_time)
        shares = [_shares(law, levels.step / plant.demand_rate, levels.size) for law in laws]
        plain, above, below = np.stack(shares, axis=1)
        same, for_above, for_below = np.tile(np.arange(levels.size), (3, 1))
        gain = plant.gain / levels.step
        if round(gain) >= _JUMP_CELLS:
            jumps = np.rint(np.arange(levels.size - 1, _JUMP_CELLS, -gain)).astype(int)
            for_above[jumps] = for_below[jumps - 2] = jumps - 1
        super().__init__([_Term(plain, same), _Term(above, for_above), _Term(below, for_below)])
