"""A model's start, step and stages, run in plain Python with every check.

This is what a model means. The compiled step only does the same faster, and hands over to this one whenever
anything goes wrong.
"""

import io
import math
from collections import Counter
from collections.abc import Sequence
from contextlib import AbstractContextManager, redirect_stdout
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from wearlab.core.errors import ScenarioError
from wearlab.core.steps import blame
from wearlab.core.steps.blame import SourceLine
from wearlab.core.steps.chance import Chance, Drawn, Replayed
from wearlab.core.steps.layout import Layout, Span, ends, in_words, outer_ends
from wearlab.core.steps.reach import Reach
from wearlab.core.steps.state import State, Tally, values_of
from wearlab.core.steps.values import fixed

START, STEP = -2, -1  # in place of a stage, which counts from 0
LONGEST_INSTANT = 10_000  # steps in a row that take no time, beyond which a simulation takes them for a loop
_SHOWN_ANSWERS = 8
differences: Counter[str] = Counter()  # by fingerprint: how often an audit has found the compiled code wrong


class Outcome(NamedTuple):
    values: list[float]
    tallies: list[float]
    time: float


class Call(NamedTuple):
    """What one part of a model is run on."""

    stage: int
    values: Sequence[float]
    action: Sequence[int]  # its entries

    def at(self, place: int, value: float) -> "Call":
        """With another value for one number of the state."""
        return self._replace(values=[*self.values[:place], value, *self.values[place + 1 :]])


def silenced() -> AbstractContextManager[object]:
    """For runs that only check or explore a step, whose prints would mean nothing to the user."""
    return redirect_stdout(io.StringIO())


def part_name(stage: int) -> str:
    return {START: "start", STEP: "step"}.get(stage, "advance")


def _is_within(value: float, span: Span) -> bool:
    if isinstance(span, range):
        return value in span
    least, most = outer_ends(span)
    return least <= value <= most


class OwnStep:
    """Equal if their models are."""

    def __init__(self, model: Any, layout: Layout, reach: Reach, fingerprint: str, discount: float) -> None:
        self.model, self.layout, self.reach, self.fingerprint = model, layout, reach, fingerprint
        self.discount_per_time = discount
        self._reals = [
            (place, ends(span)) for place, span in enumerate(layout.spans) if not isinstance(span, range)
        ]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, OwnStep) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def invoke(self, call: Call, state: State, chance: Chance, tally: Tally) -> Any:
        """The user's method itself, with no check of what comes of it."""
        if call.stage == STEP:
            action = fixed(call.action) if self.layout.is_vector else int(call.action[0])
            return self.model.step(state, action, chance, tally)
        if call.stage == START:
            self.model.start(state, chance)
        else:
            self.model.advance(state, call.stage, chance, tally)
        return 0.0

    def run(self, stage: int, values: Sequence[float], action: Sequence[int], chance: Chance) -> Outcome:
        """Each part has a tally of its own, which begins at zero."""
        call, state, tally = Call(stage, values, action), State(self.layout, values), Tally(self.layout)
        chance.answers.clear()
        try:
            time = self.invoke(call, state, chance, tally)
        except Exception as error:
            if type(error).__name__ == "BdbQuit":  # the user has left the debugger
                raise
            raise self._fault(call, chance, blame.line_of(error), blame.cause_of(error)) from error
        after = values_of(state)
        if not all(map(_is_within, after, self.layout.spans)):
            raise self._out_of_range(call, chance, after)
        if not (isinstance(time, float | int | Real | np.bool_) and 0 <= float(time) < math.inf):
            cause = (
                f"step must return the time until the next decision, which is 0 or more, but returns {time}."
            )
            raise self._fault(call, chance, self._watched(call, chance, 0)[1], cause)
        for place, (low, high) in self._reals:
            after[place] = float(min(max(after[place], low), high))
        return Outcome(after, list(vars(tally).values()), float(time))

    def _watched(self, call: Call, chance: Chance, place: int) -> tuple[SourceLine | None, SourceLine | None]:
        state, again = State(self.layout, call.values), Replayed(chance.answers)
        return blame.watched(
            lambda: self.invoke(call, state, again, Tally(self.layout)),
            self.function(call.stage).__code__,
            lambda: repr(values_of(state)[place]),
        )

    def function(self, stage: int) -> Any:
        return getattr(type(self.model), part_name(stage))

    def _out_of_range(self, call: Call, chance: Chance, after: list[float]) -> ScenarioError:
        spans = self.layout.spans
        place = list(map(_is_within, after, spans)).index(False)
        field = self.layout.field_at(place)
        name = field.name + (f"[{place - field.first}]" if field.is_vector else "")
        cause = (
            f"state.{name} is set to {after[place]:.9g}, outside its range of {in_words(spans[place])}. Keep "
            "it inside, with min and max for example, or widen the range in fields()."
        )
        return self._fault(call, chance, self._watched(call, chance, place)[0], cause)

    def _circumstances(self, call: Call, chance: Chance) -> str:
        where = f"in the state {State(self.layout, call.values)}"
        if call.stage == START:
            where = "at the start"
        elif call.stage != STEP:
            where = f"at stage {call.stage}, {where}"
        if call.stage != START and len(call.action):
            names = ", ".join(
                each[entry] for each, entry in zip(self.layout.entries, call.action, strict=True)
            )
            numbers = ", ".join(map(str, call.action))
            where += f", {'under' if call.stage == STEP else 'after'} the action {numbers}"
            where += f" ({names})" * (names != numbers)
        answers = ", ".join(f"{answer:.6g}" for answer in chance.answers[-_SHOWN_ANSWERS:])
        return f"This was {where}" + (f"; chance had given {answers}." if answers else ".")

    def _fault(self, call: Call, chance: Chance, line: SourceLine | None, cause: str) -> ScenarioError:
        line = line or SourceLine.first_of(self.function(call.stage))
        return ScenarioError(f"{line}: {cause}{line.quoted}\n{self._circumstances(call, chance)}")

    def fault(self, stage: int, values: Sequence[float], action: Sequence[int], cause: str) -> ScenarioError:
        """One of a whole part, which is laid at the line where that returns."""
        call, chance = Call(stage, values, action), Drawn(np.random.default_rng(0))
        self.run(*call, chance)
        return self._fault(call, chance, self._watched(call, chance, 0)[1], cause)

    def endless_instant(self, values: Sequence[float], action: Sequence[int]) -> ScenarioError:
        cause = (
            "The step returns a time of 0, in a loop that takes no time at all, so there is no cost per unit "
            "of time. Let time pass in this step, or in the one that follows it."
        )
        return self.fault(STEP, values, action, cause)
