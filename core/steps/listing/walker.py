"""What Python does for one compiled walk: it makes room, and puts troubles into words."""

from typing import Any

import numpy as np

from wearlab.core.arrays import Ints
from wearlab.core.errors import NoExactModelError
from wearlab.core.steps.compiled.program import Program
from wearlab.core.steps.listing import asking, layers, numbering, routines, rows, tails, walk
from wearlab.core.steps.listing.effort import Effort
from wearlab.core.steps.listing.layers import Layer
from wearlab.core.steps.own_step import STEP

_RECENT_ROWS = 1 << 12
_TROUBLES = {
    walk.TOO_MANY_OUTCOMES: "One step has too many outcomes to list. Move chance events that are independent "
    "into stages, so that their outcomes add up and do not multiply",
    walk.TOO_MANY_DRAWS: f"One step makes more than {walk.MOST_NESTED} draws from continuous laws, which "
    "cannot all be summed over. Make one in each stage, or in each step",
}


class NeedsGridError(Exception):
    """A real-valued field takes more values than can be listed."""


class Walker:
    """`record` is the walk, and `head` an array over its first part."""

    def __init__(self, program: Program, effort: Effort) -> None:
        self.program, self.effort, self._records = program, effort, np.zeros(1, walk.WALK)
        self.record, self._recent_rows = self._records[0], np.zeros(_RECENT_ROWS, np.int64)
        self.head = self._records.view(np.uint8)[: walk.HEAD.itemsize].view(walk.HEAD)
        self.record["script"] = self.record["answers"].ctypes.data
        routines.prepare(self.record)
        asking.prepare(self.record, program.queries)

    def follow(self, head: Any, other: "Walker") -> None:
        """Go on from a head that the other had, with its atoms. Nothing of an earlier walk is left."""
        own, reals = self.record, int(head["real_count"][0])
        self.head[:], own["reals"][:reals] = head, other.record["reals"][:reals]
        own["script"], own["rare_count"] = own["answers"].ctypes.data, 0
        own["recent_rare"][:] = self._recent_rows[:] = 0

    def _give_up(self, trouble: int) -> None:
        own = self.record
        if trouble == walk.NEEDS_GRID:
            raise NeedsGridError
        self.effort.meet(trouble, bool(own["used_periods"]))
        if trouble in _TROUBLES:
            raise NoExactModelError(f"{_TROUBLES[trouble]}; or use simulation.")
        given = own["answers"][: own["draws"][max(own["nested"] - 1, 0)]["question"]]
        where = int(own["stage"]), own["before"], own["action"]
        raise tails.refusal(self.program.own, *where, given, tails.DRAW_TROUBLES[trouble])

    @property
    def has_plain_chances(self) -> bool:
        """Whether the present part's rows need them."""
        own = self.record
        return bool(own["discount_per_time"] and own["stage"] == STEP and self.program.own.layout.stages)

    def advance(self, source: Layer, target: Layer, actions: Ints, runs: int) -> Layer:
        """List the waiting states for about so many runs, or until something is lacking, which it supplies.

        Returns the target, which may then be a new tuple.
        """
        own, index = self.record, numbering.index_of(target)
        try:
            stop = rows.list_states(
                self._records, source, index, actions, self._recent_rows, own["runs"] + runs
            )
        finally:
            routines.raise_interruption()
        if stop == rows.NEEDS_STATES:
            return layers.with_more_states(target)
        if stop == rows.NEEDS_ROWS:
            layers.add_rows(source)
        elif stop == rows.NEEDS_ENTRIES:
            layers.add_entries(source, self.has_plain_chances)
        elif stop == rows.GAVE_UP:
            self._give_up(int(own["trouble"]))
        return target
