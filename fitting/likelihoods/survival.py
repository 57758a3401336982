"""The records' own survival curve, under no law."""

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.fitting.spells import Spells

_SETTLED = 1e-7  # the most by which a hazard still moves
_MOST_ITERATIONS = 5000


def kaplan_meier(spells: Spells) -> tuple[Floats, Floats]:
    """The failure times, and the survival after each. A unit is at risk after its entry, up to its time."""
    watched = spells.time > spells.entry
    times, places = np.unique(spells.time[spells.failed & watched], return_inverse=True)

    def before(ages: Floats) -> Floats:
        order = np.argsort(ages)
        return np.append(0, np.cumsum(spells.count[order]))[np.searchsorted(ages[order], times)]

    deaths = np.bincount(places, spells.count[spells.failed & watched])
    return times, np.cumprod(1 - deaths / (before(spells.entry) - before(spells.time)), dtype=float)


def turnbull(spells: Spells) -> tuple[Floats, Floats, Floats]:
    """The intervals in which failures are placed, as starts and ends; and the survival after each.

    This is the estimate of Turnbull (1976), by EM on the hazards so that late entry needs no unseen units.
    Within an interval it says nothing.
    """
    lower = np.where(spells.exact, np.nextafter(spells.time, 0), spells.lower)
    lefts, ends = np.unique(lower), np.unique(spells.time[spells.failed])
    starts = lefts[np.maximum(np.searchsorted(lefts, ends) - 1, 0)]
    starts = np.maximum(starts, np.append(0.0, ends[:-1]))
    entered, first = (np.searchsorted(ends, ages, side="right") for ages in (spells.entry, lower))
    last, size, failed = np.searchsorted(ends, spells.time, side="right"), len(ends) + 1, spells.failed

    def over_spans(begin: Ints, end: Ints, weights: Floats) -> Floats:
        return np.cumsum(np.bincount(begin, weights, size) - np.bincount(end, weights, size))[:-1]

    surely_at_risk = over_spans(np.minimum(entered, first), first, spells.count)
    hazards = np.full(len(ends), 1 / size)
    for _ in range(_MOST_ITERATIONS):
        alive = np.append(1.0, np.cumprod(1 - np.minimum(hazards, 1 - 1e-9)))
        weights = spells.count[failed] / np.maximum(alive[first[failed]] - alive[last[failed]], 1e-300)
        covering = over_spans(first[failed], last[failed], weights)
        at_risk = alive[:-1] * covering - over_spans(
            first[failed], last[failed], weights * alive[last[failed]]
        )
        before, hazards = (
            hazards,
            np.clip(-np.diff(alive) * covering / np.maximum(surely_at_risk + at_risk, 1e-300), 0, 1),
        )
        if abs(hazards - before).max() < _SETTLED:
            break
    return starts, ends, np.cumprod(1 - hazards)
