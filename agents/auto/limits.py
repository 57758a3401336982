"""The search for control limits, by races."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from wearlab.agents.auto import bins
from wearlab.agents.auto.budget import Budget
from wearlab.agents.auto.races import race
from wearlab.core.arrays import Floats
from wearlab.core.policies.policy import Policy
from wearlab.core.spaces.observations import Axis
from wearlab.systems.scenario import Scenario

_SHARE = 0.08  # of the steps, for one limit; a limit for each entry of the action takes twice as many more
_STRIDE = 0.05  # of the ages that matter; by so much, a limit on one is moved
_LIMITS = 12  # tried at first
_ZOOMS, _ZOOM_LIMITS = 2, 5


def _spread(limits: Floats, count: int) -> Floats:
    return np.asarray(limits[np.unique(np.linspace(0, len(limits) - 1, count).round().astype(int))])


def _best_limit(
    plant: Scenario,
    policy_at: Callable[[float], Policy],
    limits: Floats,
    steps: int,
    seed: int,
    budget: Budget,
) -> float:
    """Among these, which rise. They are sampled, ever more finely around the best."""
    tried = _spread(limits, _LIMITS)[::-1]
    for _ in range(1 + _ZOOMS):
        policies = list(map(policy_at, tried))
        place = race(plant, policies, steps // (1 + _ZOOMS), seed, budget)
        best, low, high = tried[place], tried[min(place + 1, len(tried) - 1)], tried[max(place - 1, 0)]
        near = limits[(limits >= low) & (limits <= high)]
        if np.isin(near, tried).all():
            break
        tried = np.union1d(_spread(near, _ZOOM_LIMITS + 2)[1:-1], best)[::-1]
    return float(best)


def _limits_on(axis: Axis, reach: float) -> Floats:
    return np.append(axis.limits[axis.limits <= reach], np.inf)


def _best_limit_by_entry(
    plant: Scenario,
    axes: Sequence[Axis],
    reaches: Floats,
    first: Floats,
    steps: int,
    seed: int,
    budget: Budget,
) -> Floats:
    """For a vector of actions, with an axis for each entry. Each limit in turn races its neighbours, twice.

    The best ages of two machines may be anywhere in their ranges, so in its first turn an age is sought in
    all of its own.
    """
    sizes, highest = plant.space.action_set.sizes, np.array([axis.high for axis in axes])
    limits, entries = np.minimum(first, highest), [entry for entry, size in enumerate(sizes) if size > 1]
    share = steps // max(2 * len(entries), 1)

    def moved(entry: int, limit: float) -> Policy:
        return plant.limit_policy(np.where(np.arange(len(sizes)) == entry, limit, limits))

    for turn, entry in itertools.product(range(2), entries):
        is_age, reach = bins.has_long_tail(axes[entry]), reaches[entry]
        if is_age and not turn:
            best = _best_limit(
                plant, partial(moved, entry), _limits_on(axes[entry], reach), share, seed, budget
            )
        else:
            near = limits[entry] + max(round(is_age * _STRIDE * reach), 1) * np.array([0, 1, -1, 2])
            tried = near[(near >= 0) & (near <= highest[entry])]
            best = tried[race(plant, [moved(entry, each) for each in tried], share, seed, budget)]
        limits[entry] = min(best, highest[entry])
    return np.asarray(limits)


def best_limits(
    plant: Scenario, places: list[int], reaches: list[float], seed: int, budget: Budget
) -> Floats:
    """Where each entry of the action has a limit, one for all is found first."""
    long = (place for place in places if bins.has_long_tail(plant.grid.axes[place]))
    place, steps = next(long, places[0]), budget.share(_SHARE)
    limits = _limits_on(plant.grid.axes[place], reaches[place])
    if not plant.space.action_set.is_vector:
        return np.array([_best_limit(plant, plant.constant_limit, limits, steps, seed, budget)])
    first = _best_limit(plant, plant.constant_limit, limits, steps // 2, seed, budget)
    axes, own = [plant.grid.axes[each] for each in places], np.array(reaches)[places]
    starts = np.where(
        list(map(bins.has_long_tail, axes)), np.round(min(first / reaches[place], 1) * own), first
    )
    return _best_limit_by_entry(plant, axes, own, starts, 2 * steps, seed, budget)
