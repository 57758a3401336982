"""One part of a model as a function in the form of `PART`, with its `state`, `chance` and `tally`.

They check all that `State`, `Chance` and `Tally` do, and hand the run over where those would refuse.
"""

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from contextvars import copy_context
from dataclasses import replace
from typing import Any

import numpy as np

from wearlab.core.steps.compiled.questions import HAS_READ_ACTION
from wearlab.core.steps.compiler import arrays, attributes, draws, frames, linking, numbers, situations
from wearlab.core.steps.compiler.flow import Flow, count, flow, open_flow
from wearlab.core.steps.compiler.handwritten import give
from wearlab.core.steps.compiler.linking import Definition
from wearlab.core.steps.compiler.outside import Outside, open_outside, outside
from wearlab.core.steps.compiler.prototypes import Prototypes
from wearlab.core.steps.compiler.values import (
    ZERO,
    Array,
    Handle,
    Known,
    Method,
    Number,
    Value,
    boolean,
    expect,
    integer,
)
from wearlab.core.steps.compiler.words import (
    ADDRESS,
    FALSE,
    FLOAT,
    TRUE,
    WHOLE,
    PathEndedError,
    UnsupportedError,
    Word,
    call_c,
    flag,
    hand_over,
    hand_over_if,
    load,
    offset,
    on_stack,
    open_code,
    real,
    select,
    store,
    whole,
)
from wearlab.core.steps.layout import Field, Layout, ends, outer_ends
from wearlab.core.steps.own_step import ALLOWS, ENDS, SETTLE, START, STEP, part_name
from wearlab.core.steps.reach import plain_function

_PARAMETERS = "i64 %stage, ptr %keys, ptr %before, ptr %action, ptr %after, ptr %tallies, ptr %chance"
_STAGE = Word(WHOLE, "%stage")
_BEFORE, _ACTION, _AFTER, _TALLIES = (
    Word(ADDRESS, f"%{name}") for name in ("before", "action", "after", "tallies")
)
_ACTION_PLACE = 2  # among the parameters of `step`
_BOUNDS = 5  # floats for each number of the state: its ends, its outer ends, and its step
_MOST_ROUNDS = 200  # through the parts. A few are usual: one more for each loop that depends on another


def _finite(value: Value) -> Number:
    number = expect(Number, value)
    if number.is_float is not FALSE:
        hand_over_if(~numbers.is_finite(number.value))
    return number


def _handle(names: dict[str, Any], label: str, checked: Callable[[Any, Value], Value]) -> Handle:
    """Its members are the variables `label.name`."""

    def get(name: str) -> Value:
        return flow().variables[f"{label}.{name}"] if name in names else hand_over()

    def assign(name: str, value: Value) -> None:
        new = checked(names[name], value) if name in names else hand_over()
        flow().variables[f"{label}.{name}"] = new

    return Handle(get, assign)


class _State:
    """A vector lies at first where the state after the step will be."""

    def __init__(self, layout: Layout) -> None:
        self._fields = layout.fields
        self._bounds = np.array(
            [(*ends(span), *outer_ends(span), abs(getattr(span, "step", 1))) for span in layout.spans], float
        )

    def open(self, concealed: Sequence[Field]) -> Handle:
        for field in self._fields:
            flow().variables[f"state.{field.name}"] = self._before(field)
        shown = {field.name: field for field in self._fields if field not in concealed}
        return _handle(shown, "state", self._assigned)

    @staticmethod
    def _before(field: Field) -> Value:
        if not field.is_vector:
            return Number(load(FLOAT, _BEFORE, field.first), flag(field.is_real))
        shape = (whole(len(field.spans)),)
        vector = Array(offset(_AFTER, field.first), shape, (whole(1),), flag(field.is_real), is_own=TRUE)
        return arrays.fill(vector, lambda places: load(FLOAT, _BEFORE, places[0] + field.first))

    @staticmethod
    def _assigned(field: Field, value: Value) -> Value:
        if field.is_vector:
            given, length = arrays.as_array(value), len(field.spans)
            hand_over_if(~given.shape[0].equals(length) if len(given.shape) == 1 else TRUE)
            vector = arrays.new_array((whole(length),), flag(field.is_real), is_own=TRUE)
            return arrays.fill(vector, lambda places: arrays.converted(arrays.element(given, places), vector))
        number = _finite(value)
        if field.is_real:
            return numbers.to_float(number)
        cut = numbers.to_int(replace(number, is_drawn=FALSE))
        hand_over_if(cut.is_big | (number.is_float & ~cut.value.equals(number.value)))
        return Number(cut.value)

    def _write(self, field: Field, place: Word, value: Word) -> None:
        bounds = outside().table(self._bounds)
        low, high, least, most, step = (
            load(FLOAT, bounds, place * _BOUNDS + part, is_constant=True) for part in range(_BOUNDS)
        )
        if field.is_real:
            hand_over_if(~((least <= value) & (value <= most)))
            value = select(value < low, low, select(value > high, high, value))
        else:
            hand_over_if((value < low) | (value > high))
            if any(abs(getattr(span, "step", 1)) > 1 for span in field.spans):
                hand_over_if(~call_c("fmod", value - low, step).equals(0))
        store(value + 0.0, _AFTER, place)  # which makes -0.0 a plain zero

    @staticmethod
    def _keep(field: Field, place: Word, value: Word) -> None:
        hand_over_if(~value.equals(load(FLOAT, _BEFORE, place)))
        store(value, _AFTER, place)

    def _close(self, field: Field, write: Callable[[Field, Word, Word], None]) -> None:
        value = flow().variables[f"state.{field.name}"]
        if isinstance(value, Array):
            count(
                value.shape[0],
                lambda place: write(field, place + field.first, load(FLOAT, value.data, place)),
            )
        else:
            write(field, whole(field.first), expect(Number, value).value)

    def close(self, may_change: bool) -> None:
        for field in self._fields:
            self._close(field, self._write if may_change else self._keep)


def _action(layout: Layout) -> Value:
    if not layout.is_vector:
        return integer(load(WHOLE, _ACTION))
    entries = len(layout.entries)
    vector = Array(on_stack(entries), (whole(entries),), (whole(1),), FALSE, is_own=TRUE, is_fixed=TRUE)
    return arrays.fill(vector, lambda places: load(WHOLE, _ACTION, places[0]).to(FLOAT))


class Compiler:
    """Of one model. The block of `outside` is what its parts are given as their keys."""

    def __init__(self, model: Any, layout: Layout) -> None:
        self._layout, self._state = layout, _State(layout)
        self._prototypes, self._places = Prototypes(), dict[Hashable, int]()
        self.outside = Outside(model, self._prototypes)

    def _arguments(self, part: int, tally: Handle) -> list[Value]:
        """Those after the state."""
        layout = self._layout
        if part == STEP:
            return [_action(layout), draws.HANDLE, tally]
        if part == ALLOWS:
            return [_action(layout)]
        if part == ENDS:
            return []
        if part < STEP:
            return [draws.HANDLE if part == START else tally]
        return [
            integer(_STAGE),
            draws.HANDLE,
            tally,
            *([_action(layout)] if layout.has.action_in_stages else []),
        ]

    def _on_reading_action(self, place: int, live: Sequence[Value] | None) -> None:
        store(whole(1), numbers.CHANCE, HAS_READ_ACTION)

    def _on_return(self, result: Value) -> None:
        pass

    def _write_part(self, part: int) -> None:
        layout, variables = self._layout, flow().variables
        variables[arrays.HAS_DRAWN] = boolean(FALSE)
        variables |= {f"tally.{name}": numbers.to_float(ZERO) for name in layout.tallies}
        tally = _handle(
            dict.fromkeys(layout.tallies), "tally", lambda _, value: numbers.to_float(_finite(value))
        )
        is_asked = part in (ALLOWS, ENDS)
        state = self._state.open(layout.hiding.hidden if layout.hiding and is_asked else ())
        method = attributes.get(Known(self.outside.model), part_name(part))
        if part == STEP:
            flow().on_reading[_ACTION_PLACE] = self._on_reading_action
            if not (isinstance(method, Method) and plain_function(expect(Known, method.function).thing)):
                flow().on_reading.pop(_ACTION_PLACE)(0, None)
        result = frames.call(method, state, *self._arguments(part, tally))
        self._on_return(result)
        time = _finite(result).value if part == STEP or is_asked else real(0)
        time = select(time.equals(0), real(0), real(1)) if is_asked else time
        hand_over_if(time < 0)
        if part == SETTLE:  # whose changes to the state are dropped
            self._state.open(())
        self._state.close(may_change=part >= START)
        for place, name in enumerate(layout.tallies):
            store(expect(Number, tally.get(name)).value, _TALLIES, place)
        give(time)

    def _definition(self, part: int) -> Definition | Exception:
        own = Flow(self._prototypes, self._places, frames.call)
        own.instruction = f"part {part}"
        open_flow.set(own)
        open_code.set(own.code)
        open_outside.set(self.outside)
        try:
            with suppress(PathEndedError):
                self._write_part(part)
        except Exception as error:  # whatever the cause, Python can run it
            return error
        return linking.definition_of(own.code, _PARAMETERS)

    def definitions(self, parts: Sequence[int]) -> dict[int, Definition | Exception]:
        """Stage 0 stands for all stages. The parts go through the rounds together: they may share lists."""
        for _ in range(_MOST_ROUNDS):
            self._prototypes.begin_round()
            found = {part: copy_context().run(self._definition, part) for part in parts}
            if not self._prototypes.have_changed:
                return found
        return dict.fromkeys(parts, UnsupportedError())


class PreludeCompiler(Compiler):
    """Its step ends where it would first look at the action, with the situation's hash as its first tally."""

    def _on_reading_action(self, place: int, live: Sequence[Value] | None) -> None:
        situations.end_with_hash(place, hand_over() if live is None else live, _TALLIES)

    def _on_return(self, result: Value) -> None:
        situations.end_with_hash(-1, [result, *flow().variables.values()], _TALLIES)
