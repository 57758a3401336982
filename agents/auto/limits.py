"""The search for control limits, by races."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from wearlab.agents.auto import bins
from wearlab.agents.auto.budget import Budget
from wearlab.agents.auto.races import race
from wearlab.agents.search import Judge, PatternSearch, Point, Values, lattice, values_at
from wearlab.core.arrays import Floats
from wearlab.core.policies.policy import Policy
from wearlab.core.spaces.observations import Axis
from wearlab.systems.scenario import Scenario

_SHARE = 0.08  # of the steps, for one limit; a limit for each entry of the action takes twice as many more
_STRIDE = 0.05  # of the ages that matter; by so much, a limit on one is moved
_LIMITS = 12  # tried at first
_LATTICE_SHARE = 1 / 3  # of one limit's steps, for those
_PASSES = 3  # after them, which find a limit to within a hundredth of its range
_ENTRY_PASSES = 2  # over the limits of all entries


@dataclass(frozen=True)
class _Races:
    plant: Scenario
    seed: int
    budget: Budget

    def judge(self, values: Values, policy_of: Callable[[Floats], Policy], steps: int) -> Judge:
        def winner(points: Sequence[Point]) -> Point:
            policies = [policy_of(np.array(values_at(values, point))) for point in points]
            return points[race(self.plant, policies, steps, self.seed, self.budget)]

        return winner

    def descend(
        self, search: PatternSearch, policy_of: Callable[[Floats], Policy], steps: int, passes: int
    ) -> Floats:
        judge = self.judge(search.values, policy_of, steps // (passes * len(search.blocks)))
        for left in range(passes, 0, -1):
            if not search.make_pass(judge, left):
                break
        return np.array(values_at(search.values, search.point))

    def best_limit(self, limits: Sequence[float], policy_of: Callable[[Floats], Policy], steps: int) -> float:
        """Among these, which rise. Of equals, the highest."""
        points, strides = lattice([limits], _LIMITS)
        first = self.judge([limits], policy_of, int(_LATTICE_SHARE * steps))(points[::-1])
        if len(points) == len(limits):
            return limits[first[0]]
        search = PatternSearch([limits], first, strides)
        return float(self.descend(search, policy_of, int((1 - _LATTICE_SHARE) * steps), _PASSES)[0])


def _limits_on(axis: Axis, reach: float) -> list[float]:
    return [*axis.limits[axis.limits <= reach].tolist(), math.inf]


def _best_by_entry(races: _Races, axes: Sequence[Axis], reaches: Floats, first: Floats, steps: int) -> Floats:
    """For a vector of actions, with an axis for each entry.

    The best ages of two machines may be anywhere in their ranges, so each is first sought in all of its own.
    """
    plant, limits, are_ages = races.plant, first.copy(), list(map(bins.has_long_tail, axes))
    values = [
        _limits_on(axis, reach if is_age else axis.high) if size > 1 else [math.inf]
        for axis, reach, is_age, size in zip(
            axes, reaches, are_ages, plant.space.action_set.sizes, strict=True
        )
    ]
    ages = [entry for entry, own in enumerate(values) if are_ages[entry] and len(own) > 1]
    share = steps // (2 * len(values))

    def moved(entry: int, limit: Floats) -> Policy:
        return plant.limit_policy(np.where(np.arange(len(limits)) == entry, limit, limits))

    for entry in ages:
        limits[entry] = races.best_limit(values[entry], partial(moved, entry), share)
    point = tuple(int(np.searchsorted(own[:-1], limit)) for own, limit in zip(values, limits, strict=True))
    strides = [
        math.ceil(_STRIDE * len(own)) if is_age else 1 for own, is_age in zip(values, are_ages, strict=True)
    ]
    search = PatternSearch(values, point, strides, together=1)
    found = races.descend(search, plant.limit_policy, steps - share * len(ages), _ENTRY_PASSES)
    return np.asarray(np.minimum(found, [axis.high for axis in axes]))


def best_limits(
    plant: Scenario, places: list[int], reaches: list[float], seed: int, budget: Budget
) -> Floats:
    """Where each entry of the action has a limit, one for all is found first."""
    long = (place for place in places if bins.has_long_tail(plant.grid.axes[place]))
    place, steps, races = next(long, places[0]), budget.share(_SHARE), _Races(plant, seed, budget)
    limits = _limits_on(plant.grid.axes[place], reaches[place])
    if not plant.space.action_set.is_vector:
        return np.array([races.best_limit(limits, plant.limit_policy, steps)])
    first = races.best_limit(limits, plant.limit_policy, steps // 2)
    axes, own = [plant.grid.axes[each] for each in places], np.array(reaches)[places]
    starts = np.where(
        list(map(bins.has_long_tail, axes)), np.round(min(first / reaches[place], 1) * own), first
    )
    return _best_by_entry(races, axes, own, starts, 2 * steps)
