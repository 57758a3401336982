"""Whether lives differ between groups, or along a number, by more than chance would give.

These are score tests of proportional hazards, which assume no law: for groups, the log-rank test. A
failure within an interval is placed at its middle.
"""

import numpy as np
from scipy import special, stats

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.fitting.spells import Spells

# Together, a column that has nothing to do with the lives passes these about once in sixty.
_LEVEL, _LEVEL_OF_TREND, _LEVEL_OF_SHAPES = 0.01, 0.004, 0.002
_MOST_TIMES = 2000  # of failure; more are pooled into as many, which loses next to nothing
_LEAST_EXPECTED = 1.0  # failures in a group; with fewer, one early failure would pass for a difference
_LARGE_GROUP = 20  # failures, on average
_SHUFFLES = 500
_MOST_SHUFFLED = 2000  # lives; more take too long
_SINGULAR = 1e-9


class _RiskSets:
    """Of one stratum: who is at risk at each time of failure, and who fails then."""

    def __init__(self, spells: Spells) -> None:
        time = np.where(spells.inexact, (spells.lower + spells.time) / 2, spells.time)
        self._counts, self._failed = spells.count * (time > spells.entry), spells.failed
        times = np.unique(time[spells.failed])
        times = times[::-1][:: len(times) // _MOST_TIMES + 1][::-1]
        self._size = len(times) + 1
        self._first = np.searchsorted(times, spells.entry, side="right")
        self._last = np.where(
            spells.failed, np.searchsorted(times, time) + 1, np.searchsorted(times, time, side="right")
        )
        self.at_risk, self.failing = self.sums(np.ones(len(time)))

    def sums(self, values: Array) -> tuple[Floats, Floats]:
        """Of a quantity, at each time: over those at risk, and over those that fail."""
        weights = self._counts * values
        changes = np.bincount(self._first, weights, self._size) - np.bincount(self._last, weights, self._size)
        failing = np.bincount(self._last, weights * self._failed, self._size).astype(float)
        return np.cumsum(changes, dtype=float)[:-1], failing[1:]

    def scores(self, columns: list[Array], are_groups: bool, crossing: bool) -> tuple[Floats, Floats, Floats]:
        """The columns' sums over failures, less those expected; their covariance; and those expected."""
        total = np.maximum(self.at_risk, 1)
        at_risk, failing = map(np.array, zip(*map(self.sums, columns), strict=True))
        means = at_risk / total
        squares = means if are_groups else np.array([self.sums(each**2)[0] for each in columns]) / total
        variance = self.failing * np.maximum(total - self.failing, 0) / np.maximum(total - 1, 1)
        weights = np.ones(len(total))
        if crossing:  # early failures count against late ones
            weights = (np.cumsum(self.failing) - self.failing / 2) / max(self.failing.sum(), 1) - 0.5
        variance = variance * weights**2
        covariance = np.diag(squares @ variance) - (means * variance) @ means.T
        return (failing - means * self.failing) @ weights, covariance, means @ self.failing


def _chance(
    strata: list[tuple[Array, _RiskSets]], columns: list[Array], are_groups: bool, crossing: bool
) -> float:
    """Of scores as far from zero, if the columns had nothing to do with the lives."""
    parts = [sets.scores([each[rows] for each in columns], are_groups, crossing) for rows, sets in strata]
    score, covariance, expected = (np.sum(each, axis=0) for each in zip(*parts, strict=True))
    kept = (
        expected >= _LEAST_EXPECTED if are_groups and len(columns) > 2 else np.ones(len(columns), dtype=bool)
    )
    variances, directions = np.linalg.eigh(covariance[kept][:, kept])
    if not (is_free := variances > _SINGULAR * max(variances.max(initial=0), 1)).any():
        return 1.0
    statistic = ((score[kept] @ directions[:, is_free]) ** 2 / variances[is_free]).sum()
    return float(special.chdtrc(is_free.sum(), statistic))


class LogRank:
    """Lives are compared only within each stratum."""

    def __init__(self, spells: Spells, strata: Ints) -> None:
        masks = (strata == stratum for stratum in np.unique(strata[spells.failed]))
        self._strata = [(rows, _RiskSets(spells.picked(rows))) for rows in masks]
        self._spells, self._stratum_of = spells, strata

    def _chance_of(self, groups: Ints, crossing: bool) -> float:
        return _chance(self._strata, [groups == each for each in np.unique(groups)], True, crossing)

    def _is_rare(self, groups: Ints, crossing: bool, level: float) -> bool:
        """Among many small groups the chi-squared law promises too much, so shuffles must bear it out."""
        chance, count = self._chance_of(groups, crossing), len(np.unique(groups))
        are_small = count > 2 and self._spells.failures < _LARGE_GROUP * count
        are_units = (self._spells.count == 1).all() and len(groups) <= _MOST_SHUFFLED
        if chance >= level or not (are_small and are_units):
            return chance < level
        rng, shuffled, as_rare = np.random.default_rng(0), groups.copy(), 0
        places = np.argsort(self._stratum_of, kind="stable")
        for _ in range(_SHUFFLES):
            shuffled[places] = groups[np.lexsort((rng.random(len(groups)), self._stratum_of))]
            as_rare += self._chance_of(shuffled, crossing) <= chance
            if as_rare >= level * _SHUFFLES:
                return False
        return True

    def groups_differ(self, groups: Ints) -> bool:
        """In how long they last, or in the shape of their laws."""
        return self._is_rare(groups, False, _LEVEL) or self._is_rare(groups, True, _LEVEL_OF_SHAPES)

    def has_trend(self, values: Floats) -> bool:
        ranks = stats.rankdata(values) / len(values) - 0.5
        return _chance(self._strata, [ranks], are_groups=False, crossing=False) < _LEVEL_OF_TREND
