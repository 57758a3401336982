"""Demand with any law of intervals. A phase is a point on a grid of the time since the last demand.

Within a duration the renewal process is followed exactly, on a fine lattice of time. At its end, the time
since the last demand is shared between the nearest phases, so as to keep the mean time to the next one. The
long-run rate of demand is therefore exact, however few the phases.

On the lattice, a demand that coincides with the end of a duration comes first, as in the plant. Where the
plant has no such ties, a demand counts as half a tick earlier than its place, which favours neither order.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import fft

from wearlab.core.arrays import Floats
from wearlab.core.laws.distributions import TIE, Law
from wearlab.core.laws.integrals import survival_between
from wearlab.exact.models.make_to_stock.phases import fitted_shares, phase_points, phase_shares
from wearlab.exact.models.production.demand import NEGLIGIBLE, Demand, Outcomes
from wearlab.exact.models.production.durations import Durations, discrete
from wearlab.systems.grid_steps import fitting_cells

_TICKS_PER_MEAN = 32  # of the lattice, in a mean interval
_TICKS_PER_SPREAD = 16  # and in a narrow law's spread; rounding then adds under 0.1% to its variance
_TICKS_PER_UNIT = 16  # and in a mean production time, which may be far shorter
_SHORT_INTERVALS = 3e-4  # their chance times a tick, in means: the order of the error in lengthening them
_MOST_TICKS = 256  # in a mean interval, and what a discrete law gets
_TICKS_IN_ALL = 10_000  # in the longest unit and interval; more would take seconds
_TAIL = 1e-6  # of the intervals, merged at their mean
_LONGEST = 400  # mean intervals, from which a heavier tail is merged too
_TIED = 0.05  # of a tick: the mean misfit of atoms up to which the lattice keeps their ties
_FITTED_ATOMS = 64  # more have no ties that matter
_DEVIATIONS = 8  # of the time that so many demands take, beyond which they have surely all come
_SETTLING = 20  # further mean intervals, after which the phase has forgotten its start
_NUMBERS_AT_ONCE = 500_000  # of correlations; a few rows at a time, as short durations need short ones


def _convolved(rows: Floats, other: Floats) -> Floats:
    size = rows.shape[-1] + other.shape[-1] - 1
    length = fft.next_fast_len(size, real=True)
    return np.asarray(fft.irfft(fft.rfft(rows, length) * fft.rfft(other, length), length)[..., :size])


def on_lattice(ticks: Floats, weights: Floats) -> Floats:
    """Rows of weights on real numbers, shared between the whole numbers on either side."""
    below = np.floor(ticks * (1 + TIE)).astype(int)
    upper, size = np.maximum(ticks - below, 0), int(below.max()) + 2
    upper[upper < TIE * ticks] = 0
    return np.array(
        [
            np.bincount(below, row * (1 - upper), size) + np.bincount(below + 1, row * upper, size)
            for row in weights
        ]
    )


def _tick(interval: Law, production: Law, fineness: float) -> tuple[float, bool]:
    """The lattice's step, and whether it keeps the ties between demands and finished units."""
    longest = production.outlived_by(_TAIL) + min(interval.outlived_by(_TAIL), _LONGEST * interval.mean)
    affordable = max(_TICKS_IN_ALL * interval.mean / longest, _TICKS_PER_MEAN)
    if interval.atoms is None:
        ticks = min(max(_TICKS_PER_MEAN, _TICKS_PER_SPREAD * interval.mean / interval.spread), _MOST_TICKS)
        while ticks < _MOST_TICKS and 1 - interval.survival(interval.mean / ticks) > _SHORT_INTERVALS * ticks:
            ticks += 1
        ticks = max(ticks, _TICKS_PER_UNIT * interval.mean / production.mean)
        return interval.mean / math.ceil(min(ticks, affordable) * fineness), False
    laws = [law.atoms for law in (interval, production) if law.atoms is not None]
    values, chances = np.concatenate(laws, axis=1)
    likeliest = np.argsort(-chances, kind="stable")[:_FITTED_ATOMS]
    unit = float(interval.atoms[0][(interval.atoms[1] * (interval.atoms[0] > 0)).argmax()])
    least = math.ceil(min(_MOST_TICKS / 2, affordable) * fineness * unit / interval.mean)
    tick = unit / fitting_cells(unit, least, values[likeliest], chances[likeliest])
    misfit = abs(values / tick - np.rint(values / tick)) @ chances
    return tick, len(laws) == 2 and misfit < _TIED


def _interval_chances(interval: Law, tick: float) -> Floats:
    """By length in ticks, with the law's own mean, and none of length zero."""
    times, chances = discrete(interval, max(_TAIL, float(interval.survival(_LONGEST * interval.mean))))
    if interval.atoms is None:
        edges = tick * np.arange(math.ceil(times[-2] / tick) + 1, dtype=float)
        beyond = survival_between(interval, edges) / tick
        last = len(beyond) + max(interval.mean / tick - beyond.sum(), 0) / max(beyond[-1], NEGLIGIBLE)
        times = tick * np.append(np.arange(len(beyond)), last)
        chances = np.maximum(-np.diff(beyond, prepend=1.0, append=0.0), 0)
    lengths = np.trim_zeros(on_lattice(times / tick, chances[None])[0], "b")
    raised, lengths[0] = lengths[0], 0.0
    lengths[1] += raised
    while raised > NEGLIGIBLE:  # shorten the others by as much, a tick at a time
        moved = lengths[2:] * min(raised / lengths[2:].sum(), 1.0)
        lengths[2:] -= moved
        lengths[1:-1] += moved
        raised -= moved.sum()
    return np.asarray(np.trim_zeros(lengths, "b"))


class RenewalDemand(Demand):
    """If `fitted`, costs are more accurate, but some weights are negative, so that values prove no bound."""

    def __init__(self, interval: Law, production: Law, phases: int, fineness: float, fitted: bool) -> None:
        self._tick, tied = _tick(interval, production, fineness)
        self._early = 0.0 if tied else 0.5  # by how many ticks a demand comes before its place
        self._lengths = _interval_chances(interval, self._tick)
        survival = np.cumsum(self._lengths[::-1])[::-1][1:]  # by elapsed ticks
        residual = np.cumsum(survival[::-1])[::-1] / survival
        points = phase_points(survival, residual, phases)
        shares = phase_shares(points, residual)
        self.equilibrium = np.append(0.0, survival @ shares / survival.sum())
        shares = np.pad(fitted_shares(shares, points, survival) if fitted else shares, ((0, 0), (1, 0)))
        self._ending = survival[:, None] * shares  # by elapsed ticks: no demand yet, and the phase
        self._first = np.zeros((len(points) + 1, len(self._lengths) + 1))  # the first demand's tick
        for phase, elapsed in enumerate(points, 1):
            self._first[phase, 1 : len(self._lengths) - elapsed] = (
                self._lengths[elapsed + 1 :] / survival[elapsed]
            )
        # A restart is half a tick early: at its tick or the one before, with equal chance.
        self._first[0] = (1 - self._early) * self._first[1] + self._early * np.roll(self._first[1], 1)
        self._points, self._survival = points, survival
        self.mean = self._tick * float(residual[0])
        self.residual = self._tick * (self._first @ np.arange(self._first.shape[1]) - self._early)

    def _horizon(self, stocks: int) -> int:
        """The ticks after which any stock has surely run out, and the phase has settled."""
        ticks = np.arange(len(self._lengths))
        mean = self.mean / self._tick
        deviation = math.sqrt(float((ticks - mean) ** 2 @ self._lengths))
        return math.ceil((stocks + _SETTLING) * mean + _DEVIATIONS * deviation * math.sqrt(stocks)) + len(
            ticks
        )

    def _arrivals(self, horizon: int) -> Iterator[tuple[slice, Floats]]:
        """For the first demand, the second, and so on: some ticks, and by phase its chance at each."""
        start, chances = 0, self._first[:, :horizon]
        while len(kept := np.flatnonzero(chances.max(axis=0) > NEGLIGIBLE / 100)):
            start, chances = start + int(kept[0]), chances[:, kept[0] : kept[-1] + 1]
            yield slice(start, start + chances.shape[1]), chances
            chances = _convolved(chances, self._lengths[: horizon - start])[:, : horizon - start]
            chances[:, 0] = 0

    def _without_demand(self, weights: Floats) -> Floats:
        """By row, first phase and last phase."""
        result = np.zeros((len(weights), self.phases, self.phases))
        for phase, elapsed in enumerate(self._points, 1):
            ending = self._ending[elapsed : elapsed + weights.shape[1]] / self._survival[elapsed]
            result[:, phase] = weights[:, : len(ending)] @ ending
        a_tick_earlier = np.vstack([np.eye(1, self.phases), self._ending])[: weights.shape[1]]
        result[:, 0] = (1 - self._early) * result[:, 1]
        result[:, 0] += self._early * weights[:, : len(a_tick_earlier)] @ a_tick_earlier
        return result

    def _counts(self, weights: Floats, most: int, arrivals: list[tuple[slice, Floats]]) -> Floats:
        """By row, first phase, number of demands up to `most` or more, and last phase."""
        horizon = int(np.flatnonzero(weights.any(axis=0)).max(initial=0)) + 1
        weights = weights[:, :horizon]
        # By row, last phase and tick: the chance that a demand at that tick is the last, with that phase.
        ending = self._ending[:horizon].T
        last = _convolved(weights[:, None, :], ending[:, ::-1])[:, :, ending.shape[1] - 1 :]
        last = last.reshape(-1, horizon)
        counts = np.zeros((len(weights), self.phases, most + 1, self.phases))
        counts[:, :, 0] = self._without_demand(weights)
        for number, (ticks, chances) in enumerate(arrivals, 1):
            if ticks.start >= horizon:
                break
            found = (last[:, ticks] @ chances[:, : horizon - ticks.start].T).reshape(
                len(weights), self.phases, self.phases
            )
            counts[:, :, min(number, most)] += found.transpose(0, 2, 1)
        counts[abs(counts) < NEGLIGIBLE / 100 * abs(weights).sum(axis=1)[:, None, None, None]] = 0
        return counts

    def during(self, durations: Durations, stocks: int) -> Outcomes:
        ticks, period = durations.times / self._tick, self.mean / self._tick
        # Whole mean intervals are cut from a duration beyond the horizon. Their demands are all lost.
        cut = np.ceil(np.maximum(ticks - self._horizon(stocks), 0) / period)
        weights = on_lattice(ticks - cut * period, durations.weights)
        lasting = np.cumsum(weights[:, ::-1], axis=1)[:, ::-1]  # to each tick, at least
        left = np.cumsum(lasting[:, ::-1], axis=1)[:, ::-1] - (1 - self._early) * lasting  # after a demand
        arrivals = list(self._arrivals(weights.shape[1]))
        at_least, after = np.zeros((2, len(weights), self.phases, max(len(arrivals), 1)))
        for number, (span, chances) in enumerate(arrivals):
            at_least[:, :, number] = lasting[:, span] @ chances.T
            after[:, :, number] = left[:, span] @ chances.T
        likely = abs(at_least).sum(axis=0).max(axis=0) > NEGLIGIBLE * abs(weights).sum()
        most = int(np.clip(likely.sum(), 1, stocks))
        at_once = max(_NUMBERS_AT_ONCE // (self.phases * weights.shape[1]), 1)
        parts = np.split(weights, range(at_once, len(weights), at_once))
        counts = np.concatenate([self._counts(part, most, arrivals) for part in parts])
        waits = self._tick * ((weights @ np.arange(weights.shape[1]))[:, None, None] - after[:, :, :most])
        demands = at_least.sum(axis=2) + (durations.weights @ cut)[:, None]
        return Outcomes(counts, waits, demands, durations.weights @ durations.times, stocks)
