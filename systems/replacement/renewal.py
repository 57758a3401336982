"""The cost of replacing a unit at an age, by the renewal-reward theorem (Barlow and Hunter 1960).

Let H be the cumulative hazard, and r the discount rate. A failure leaves the share 1 - k of a unit's weight:
none if it ends the unit's life, and under minimal repair the discount over the stop. So at the age t the unit
has the weight W(t) = exp(-r t - k H(t)). Up to the age T, its uptime is the integral of W dt, its failures
are that of W dH, and it is replaced W(T) times. The cost is that of a cycle over the cycle's length.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wearlab.core.arrays import Array, Floats
from wearlab.core.laws.distributions import TIE, Geometric, Law, Weibull
from wearlab.core.laws.integrals import gauss_rule, quadrature

_DISCOUNT_CUTS = np.arange(0.5, 40, 0.5)  # in units of 1 / r; between them the discount is smooth
_SEARCHED = 4000  # ages from the youngest to the oldest, which lie under 1% apart
_YOUNGEST, _OLDEST = 1e-7, 1e5  # in mean lives
_NO_SURVIVORS = 1e-14
MOST_FAILURES = 1e100  # of one unit; the search ends here, before any overflow
_JUST_BEFORE = 1 - 1e-6  # of an age at which the survival jumps or bends
_SETTLED = 1e-3  # a cost that moves more than this, as the oldest age doubles, has no finite limit above zero
_UNRESOLVED = 1e-12  # a chance of getting so old, below which rounding hides what is best there
_NO_GAIN = 1e-7  # of the cost of never replacing


class Stretches(NamedTuple):
    """Between neighbouring ages, for a unit that has reached the first. All are discounted to then."""

    uptime: Floats
    failures: Floats
    going_on: Floats  # the weight at the end


@dataclass(frozen=True)
class Unit:
    life: Law
    preventive_cost: float
    failure_cost: float
    preventive_time: Law
    failure_time: Law
    minimal_repair: bool
    discount_rate: float

    def _length(self, stop: Law) -> float:
        """Discounted."""
        if not (rate := self.discount_rate):
            return stop.mean
        times, chances = quadrature(stop)
        return float(-np.expm1(-rate * times) @ chances) / rate

    @cached_property
    def preventive_length(self) -> float:
        return self._length(self.preventive_time)

    @cached_property
    def failure_length(self) -> float:
        return self._length(self.failure_time)

    @property
    def _lost_by_failure(self) -> float:
        """k."""
        return self.discount_rate * self.failure_length if self.minimal_repair else 1.0

    def hazard(self, ages: Floats) -> Floats:
        """H. An atom of the life gives at most one failure, where a continuous life may give several."""
        if self.life.atoms is None or not self.minimal_repair:
            return -self.life.log_survival(ages) * (ages > 0)
        (values, chances), lost = self.life.atoms, self._lost_by_failure
        failing = chances / np.cumsum(chances[::-1])[::-1]
        with np.errstate(divide="ignore"):
            rises = -np.log1p(-lost * failing) / lost if lost else failing
        if isinstance(self.life, Geometric):  # whose listed atoms end long before a repaired unit does
            return np.asarray(np.floor(ages * (1 + TIE)) * rises[0])
        passed = np.searchsorted(values, ages * (1 + TIE), side="right") * (ages > 0)
        return np.asarray(np.append(0.0, np.cumsum(rises))[passed])

    def stretches(self, ages: Floats) -> Stretches:
        """The ages rise. Failures are integrated by parts, so the life needs no density."""
        rate, lost = self.discount_rate, self._lost_by_failure

        def failures(rise: Floats) -> Floats:
            return -np.expm1(-lost * rise) / lost if lost else rise

        def kept(rise: Floats) -> Floats:
            return np.exp(-lost * rise) if lost else np.ones_like(rise)

        points, weights, owners = gauss_rule(self.life, ages, _DISCOUNT_CUTS / rate if rate else np.zeros(0))
        hazards = self.hazard(ages)
        rises, whole_rises = self.hazard(points) - hazards[owners, None], np.diff(hazards)
        weights = weights * np.exp(-rate * (points - ages[owners, None]))
        uptime, earlier = (
            np.bincount(owners, (weights * each(rises)).sum(axis=1), len(ages) - 1)
            for each in (kept, failures)
        )
        discounts = np.exp(-rate * np.diff(ages))
        return Stretches(
            uptime.astype(float),
            discounts * failures(whole_rises) + rate * earlier,
            discounts * kept(whole_rises),
        )

    def so_far(self, ages: Floats) -> Stretches:
        """From new to each of these rising ages."""
        each = self.stretches(np.append(0.0, ages))
        weights = np.cumprod(np.append(1.0, each.going_on))
        return Stretches(
            np.cumsum(weights[:-1] * each.uptime), np.cumsum(weights[:-1] * each.failures), weights[1:]
        )

    def cost_of(self, cycles: Stretches) -> Floats:
        """Per unit of time, or the discounted total. What goes on at a cycle's end is replaced."""
        paid = self.failure_cost * cycles.failures + self.preventive_cost * cycles.going_on
        stopped = self.failure_length * cycles.failures + self.preventive_length * cycles.going_on
        return np.asarray(paid / (cycles.uptime + stopped) / (self.discount_rate or 1.0))

    @cached_property
    def searched_ages(self) -> Floats:
        """Replacing at T costs about preventive_cost / T or more, so dearer failures need younger ages."""
        life = self.life
        younger = min(self.preventive_cost / (self.failure_cost or math.inf) or 1.0, 1.0)
        count = round(_SEARCHED * math.log(_OLDEST / _YOUNGEST / younger, _OLDEST / _YOUNGEST))
        oldest = _OLDEST * life.mean if self.minimal_repair else life.outlived_by(_NO_SURVIVORS)
        oldest = min(oldest, life.upper * _JUST_BEFORE)
        ages = np.union1d(
            np.geomspace(_YOUNGEST * younger * life.mean, oldest, count), life.corners * _JUST_BEFORE
        )
        ages = ages[(ages > 0) & (ages <= oldest)]
        return np.asarray(ages[self.hazard(ages) <= MOST_FAILURES])

    def cost_at(self, age: float) -> float:
        """Of replacing at this age, which may be infinite."""
        ages = self.searched_ages
        if age > ages[-1]:
            return self.cost_of_never
        return float(self.cost_of(self.so_far(np.append(ages[ages < age], max(age, ages[0]))))[-1])

    @cached_property
    def cost_of_never(self) -> float:
        """Under minimal repair it is a limit, which may be zero or infinite."""
        ages = self.searched_ages
        if not self.minimal_repair:
            ages = np.append(ages, ages[-1] / _JUST_BEFORE**2)
        cycles = self.so_far(ages)
        costs = self.cost_of(cycles._replace(going_on=0 * cycles.going_on))
        if not self.minimal_repair or not self.failure_cost:
            return float(costs[-1])
        at_half = costs[np.searchsorted(ages, ages[-1] / 2)]
        # A Weibull's hazard rate is a power of the age, however small.
        settled = TIE if isinstance(self.life, Weibull) and not self.discount_rate else _SETTLED
        if self.life.upper < math.inf or costs[-1] > (1 + settled) * at_half:
            is_always_down = self.failure_length and not self.discount_rate
            if is_always_down:
                return self.failure_cost / self.failure_length
            return self._cost_until_spent(cycles) if self.failure_length else math.inf
        return 0.0 if costs[-1] < (1 - settled) * at_half else float(costs[-1])

    @cached_property
    def failures_of_never(self) -> float:
        """Per unit of time, or the discounted total."""
        return replace(self, failure_cost=1.0, preventive_cost=1.0).cost_of_never

    def _cost_until_spent(self, cycles: Stretches) -> float:
        """Discounted, for a unit that goes from one repair to the next after its last age."""
        endless_repairs = cycles.going_on[-1] / self._lost_by_failure
        return float(self.failure_cost * (cycles.failures[-1] + endless_repairs))

    @cached_property
    def best_age(self) -> float:
        """To within 1%; infinite for never."""
        costs = self.cost_of(self.so_far(self.searched_ages))
        gains = costs.min() < (1 - _NO_GAIN) * self.cost_of_never
        return float(self.searched_ages[costs.argmin()]) if gains else math.inf

    def is_due(self, ages: Floats) -> Array:
        """Whether a unit of each age is best replaced. If the hazard rate falls again, an old one is not."""
        if self.best_age == math.inf:
            return ages < 0
        cycles = self.so_far(self.searched_ages)
        stopped = self.failure_length * cycles.failures + self.preventive_length * cycles.going_on
        excess = (self.cost_of(cycles) - self.cost_at(self.best_age)) * (cycles.uptime + stopped)
        is_least_ahead = excess <= np.minimum.accumulate(excess[::-1])[::-1]
        nearest = np.minimum(np.searchsorted(self.searched_ages, ages), len(excess) - 1)
        is_worth_it = is_least_ahead[nearest] | (cycles.going_on[nearest] < _UNRESOLVED)
        return np.asarray((ages >= self.best_age) & is_worth_it)

    @property
    def is_best_stopped(self) -> bool:
        """Whether the cheapest is to replace at once, again and again, and so have no uptime."""
        return bool(self.best_age <= max(self.searched_ages[0], _YOUNGEST * self.preventive_length))
