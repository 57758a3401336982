"""The search for control limits, by races."""

from collections.abc import Sequence

import numpy as np

from wearlab.agents.auto import bins
from wearlab.agents.auto.budget import Budget
from wearlab.agents.auto.races import race
from wearlab.core.arrays import Floats
from wearlab.core.policies.observations import Axis
from wearlab.systems.scenario import Scenario

_SHARE = 0.08  # of the steps, for one limit; a limit for each entry of the action takes twice as many more
_STRIDE = 0.05  # of the ages that matter; by so much, a limit on one is moved
_LIMITS = 12  # tried at first
_ZOOMS, _ZOOM_LIMITS = 2, 5


def _spread(limits: Floats, count: int) -> Floats:
    return np.asarray(limits[np.unique(np.linspace(0, len(limits) - 1, count).round().astype(int))])


def _best_single_limit(plant: Scenario, limits: Floats, steps: int, seed: int, budget: Budget) -> float:
    """Among these, which rise. They are sampled, ever more finely around the best."""
    tried = _spread(limits, _LIMITS)[::-1]
    for _ in range(1 + _ZOOMS):
        policies = [plant.constant_limit(limit) for limit in tried]
        place = race(plant, policies, steps // (1 + _ZOOMS), seed, budget)
        best, low, high = tried[place], tried[min(place + 1, len(tried) - 1)], tried[max(place - 1, 0)]
        near = limits[(limits >= low) & (limits <= high)]
        if np.isin(near, tried).all():
            break
        tried = np.union1d(_spread(near, _ZOOM_LIMITS + 2)[1:-1], best)[::-1]
    return float(best)


def _best_limit_by_entry(
    plant: Scenario,
    axes: Sequence[Axis],
    first: Floats,
    strides: Floats,
    steps: int,
    seed: int,
    budget: Budget,
) -> Floats:
    """For a vector of actions, with an axis for each entry. Each limit in turn races its neighbours."""
    sizes, highest = plant.space.action_set.sizes, np.array([axis.high for axis in axes])
    limits, entries = np.minimum(first, highest), [entry for entry, size in enumerate(sizes) if size > 1] * 2
    for entry in entries:
        moves = np.outer([0, 1, -1, 2], strides * (np.arange(len(sizes)) == entry))
        tried = [each for each in limits + moves if 0 <= each[entry] <= highest[entry]]
        limits = tried[race(plant, list(map(plant.limit_policy, tried)), steps // len(entries), seed, budget)]
    return np.asarray(limits)


def best_limits(
    plant: Scenario, places: list[int], reaches: list[float], seed: int, budget: Budget
) -> Floats:
    """Where each entry of the action has a limit, one for all is found first."""
    long = (place for place in places if bins.has_long_tail(plant.grid.axes[place]))
    place, steps = next(long, places[0]), budget.share(_SHARE)
    limits = plant.grid.axes[place].limits
    limits = np.append(limits[limits <= reaches[place]], np.inf)
    if not plant.space.action_set.is_vector:
        return np.array([_best_single_limit(plant, limits, steps, seed, budget)])
    first = _best_single_limit(plant, limits, steps // 2, seed, budget)
    axes = [plant.grid.axes[each] for each in places]
    strides = np.array(
        [bins.has_long_tail(axis) * _STRIDE * reaches[each] for each, axis in zip(places, axes, strict=True)]
    )
    starts = np.where(strides > 0, np.round(min(first / reaches[place], 1) * strides / _STRIDE), first)
    return _best_limit_by_entry(plant, axes, starts, np.maximum(strides.round(), 1), 2 * steps, seed, budget)
