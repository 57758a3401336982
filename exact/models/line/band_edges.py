"""Where to cut a machine's ages into bands: closely around its best age, or where a policy changes."""

import math
from collections.abc import Sequence

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.exact.models.line.banded_line import Edges
from wearlab.systems.line.machine import Machine

# Edges as multiples of the best age, the most useful first. A limit 2% off costs about 0.02% more; and a task
# is brought forward by far more than it is put off.
_AROUND_BEST = (1, 1.12, 0.9, 0.7, 0.96, 0.45, 1.04, 0.8, 1.4, 0.98, 0.6, 0.25, 0.93, 1.02, 0.85, 1.8, 1.08)
_BEFORE_YOUNG = 3  # further ones, that come before the second edge among the young ages
_ABOVE = 1.12  # times a policy's highest edge; a machine that waits for a crew has hardly aged further
_BEYOND = 0.05  # the weight of the periods beyond that, which few machines see
_LATTICE_REACH = 1.3  # times the highest age that matters


def best_age(machine: Machine, task_cost: float, failure_cost: float) -> int | None:
    """Of the machine alone, by the renewal-reward theorem. None for never."""
    alive = machine.survivals / machine.survivals[0]
    rates = (failure_cost + (task_cost - failure_cost) * np.append(alive[1:], 0.0)) / np.cumsum(alive)
    best = int(rates.argmin()) + 1
    return best if machine.maintenance and best < len(alive) and rates[best - 1] < rates[-1] else None


def _filled(machine: Machine, wanted: Sequence[float], count: int, has_limit: bool = True) -> Edges:
    """With the first of those wanted; then the band in which most periods are worked is halved, and so on."""
    size = len(machine.survivals)
    ages = dict.fromkeys([0, *(round(age) for age in wanted if 0 < round(age) < size)])
    edges, weights = sorted(list(ages)[:count]), machine.survivals.copy()
    weights[edges[-1] if has_limit else size :] *= _BEYOND
    before = np.append(0.0, np.cumsum(weights))
    while len(edges) < min(count, size):
        ends = np.array([*edges, size])
        band = int(np.where(np.diff(ends) > 1, np.diff(before[ends]), -1).argmax())
        low, high = ends[band], ends[band + 1]
        middle = np.searchsorted(before, (before[low] + before[high]) / 2)
        edges.insert(band + 1, int(np.clip(middle, low + 1, high - 1)))
    return tuple(edges)


def _lattice(machine: Machine, anchor: int, count: int) -> list[float]:
    """Where a task takes back some periods, edges that it leads onto each other; if so many are enough."""
    restored = [job.periods_restored for job in machine.jobs if 0 < job.periods_restored < anchor]
    if not restored:
        return []
    parts = min(math.floor(min(restored) * (count - 2) / (_LATTICE_REACH * anchor)), min(restored))
    step = min(restored) / max(parts, 1)
    below = anchor - step * np.arange(math.ceil(anchor / step))
    above = anchor + step * np.arange(1, math.ceil((_LATTICE_REACH - 1) * anchor / step) + 1)
    return [anchor, above[0], *below[1:], *above[1:]]


def _young(age: float) -> list[float]:
    """After a job the buffers are low for a while, and one wide band would overrate the hazard then."""
    return [age**0.5, age**0.75]


def _without_limit(machine: Machine, count: int) -> Edges:
    return _filled(machine, _young(machine.mean_life), count, has_limit=False)


def around(machine: Machine, best: int | None, count: int) -> Edges:
    if best is None:
        return _without_limit(machine, count)
    at, above, *others = _lattice(machine, best, count) or [best * each for each in _AROUND_BEST]
    youngest, young = _young(best)
    return _filled(
        machine, [at, above, youngest, *others[:_BEFORE_YOUNG], young, *others[_BEFORE_YOUNG:]], count
    )


def finer(machine: Machine, edges: Edges, count: int) -> Edges:
    """With all of these edges, and first those to which a task leads from them."""
    reached = [edge - job.periods_restored for edge in edges[::-1] for job in machine.jobs]
    return _filled(machine, [*edges, *reached, *_young(edges[-1])], max(count, len(edges)))


def at_changes(machine: Machine, weights: Floats, count: int) -> Edges:
    """`weights` say, by age, how much it matters that a policy's action changes there."""
    changes = np.flatnonzero(weights)
    if not len(changes):
        return _without_limit(machine, count)
    room, commonest = max(count - 3, 1), int(weights.argmax())
    if len(changes) >= count:
        shares = np.cumsum(weights) / weights.sum()
        changes = np.unique(np.searchsorted(shares, (np.arange(room) + 0.5) / room))
    youngest, young = _young(commonest)
    above = max(_ABOVE * changes[-1], changes[-1] + 1)
    return _filled(machine, [*changes, above, youngest, *_lattice(machine, commonest, count), young], count)
