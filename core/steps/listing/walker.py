"""What Python does for one compiled walk: it makes room, compiles routines, and puts troubles into words."""

from typing import Any

import numpy as np

from wearlab.core import pointers
from wearlab.core.arrays import Ints
from wearlab.core.errors import NoExactModelError
from wearlab.core.steps.compiled.program import Program
from wearlab.core.steps.compiled.questions import NOTED, QUESTION
from wearlab.core.steps.listing import (
    answers,
    breaks,
    folding,
    layers,
    named_laws,
    quadrature,
    rare_paths,
    reals,
    rows,
    situations,
    tails,
    walk,
)
from wearlab.core.steps.listing.effort import Effort
from wearlab.core.steps.listing.rows import Layer
from wearlab.core.steps.own_step import STEP

_RECENT_ROWS = 1 << 12
_ROUTINES: dict[int, tuple[Any, pointers.Kinds]] = {
    walk.LIST_ATOMS: (answers.list_atoms, (int, int, float, float)),
    walk.LIST_COUNTS: (answers.list_counts, (int,)),
    walk.ADD_RARE: (rare_paths.add_rare, (int, int, float)),
    walk.FIND_SITUATIONS: (situations.find_situations, (int,)),
    walk.RUN_AGAIN: (rare_paths.run_again, (int, int, int)),
    walk.BEGIN_DRAW: (quadrature.begin_draw, (int, int, float, float)),
    walk.BEGIN_NAMED: (quadrature.begin_named, (int,)),
    walk.NEXT_NODE: (quadrature.next_node, (int,)),
    walk.TAKE_NOTE: (breaks.take_note, NOTED),
    walk.SPLIT_AT_BREAK: (breaks.split_at_break, (int, int)),
    walk.FOLD_PANEL: (folding.fold, (int, int, float, float)),
    walk.HAND_ON: (breaks.hand_on, (int,)),
    walk.PLACE_REALS: (reals.place_reals, (int, int)),
}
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
        self.compilations = 0
        own = self.record
        own["ask"], own["script"] = pointers.native(answers.ask, QUESTION), own["answers"].ctypes.data
        own["keys"], own["in_python"] = program.keys, program.in_python
        if program.may_draw:
            own["note"] = pointers.native(walk.want_notes, NOTED)
        for routine, (function, _) in _ROUTINES.items():
            if function.signatures and routine != walk.BEGIN_NAMED:  # whose tables few models need
                self._compile(routine)

    def follow(self, head: Any, other: "Walker") -> None:
        """Go on from a head that the other had, with its atoms. Nothing of an earlier walk is left."""
        own, reals = self.record, int(head["real_count"][0])
        self.head[:], own["reals"][:reals] = head, other.record["reals"][:reals]
        own["script"], own["rare_count"] = own["answers"].ctypes.data, 0
        own["recent_rare"][:] = self._recent_rows[:] = 0

    def _compile(self, routine: int) -> None:
        own, self.compilations = self.record, self.compilations + 1
        own["routines"][routine], own["trouble"] = pointers.native(*_ROUTINES[routine]), walk.NO_TROUBLE
        if routine == walk.BEGIN_NAMED:
            named_laws.prepare(own)
        if routine == walk.TAKE_NOTE and own["note"]:
            own["note"] = own["routines"][routine]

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
        own, queries = self.record, self.program.queries
        stop = rows.list_states(
            self._records, source, target, queries, actions, self._recent_rows, own["runs"] + runs
        )
        if stop == rows.NEEDS_STATES:
            return layers.with_more_states(target)
        if stop == rows.NEEDS_ROWS:
            layers.add_rows(source)
        elif stop == rows.NEEDS_ENTRIES:
            layers.add_entries(source, self.has_plain_chances)
        elif stop == rows.GAVE_UP and own["trouble"] == walk.UNCOMPILED:
            self._compile(int(own["wanted"]))
        elif stop == rows.GAVE_UP:
            self._give_up(int(own["trouble"]))
        return target
