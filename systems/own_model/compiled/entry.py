"""The compiled function through which one part of a model is called, in the form of `PART`.

It opens the state from floats, calls the user's method, checks the result, and writes it back as floats.
"""

from collections.abc import Callable
from typing import Any

from numba.core import cgutils, types
from numba.extending import intrinsic

from wearlab.core.pointers import BYTES, array_at
from wearlab.systems.own_model.compiled.handles import (
    CHANCE_HANDLE,
    FLOAT,
    WHOLE,
    Handle,
    fail_if,
    handle,
    is_number,
    word,
)
from wearlab.systems.own_model.compiled.memory import BOUNDS, Memory
from wearlab.systems.own_model.layout import Field, Layout
from wearlab.systems.own_model.own_step import START, STEP

_FIELD_WIDTH = 2  # words in an open state: a number, or a vector's address and length
_ACTION = types.Array(types.int64, 1, "C", readonly=True)


def _kind(field: Field) -> Any:
    number = types.float64 if field.is_real else types.int64
    return number[::1] if field.is_vector else number


def _has_steps(field: Field) -> bool:
    return any(abs(getattr(span, "step", 1)) > 1 for span in field.spans)


def form_of(layout: Layout) -> str:
    """All of it that is compiled in."""
    fields = [(field.name, str(_kind(field)), _has_steps(field)) for field in layout.fields]
    return repr((fields, layout.is_vector, layout.tallies))


def _place_of(builder: Any, keys: Any, number: int) -> list[Any]:
    """A field's first place among the numbers of a state, and how many it has."""
    return [builder.load(word(builder, keys, Memory.FIELDS + 2 * number + part)) for part in range(2)]


def _open_state(builder: Any, layout: Layout, keys: Any, before: Any, after: Any) -> Any:
    """A vector lies where the state after the step will be."""
    state = cgutils.alloca_once(builder, WHOLE, size=_FIELD_WIDTH * len(layout.fields))
    for number, field in enumerate(layout.fields):
        (first, count), kind = _place_of(builder, keys, number), FLOAT if field.is_real else WHOLE

        def read(place: Any, kind: Any = kind) -> Any:
            value = builder.load(word(builder, before, place, FLOAT))
            return value if kind is FLOAT else builder.fptosi(value, WHOLE)

        if not field.is_vector:
            builder.store(read(first), word(builder, state, _FIELD_WIDTH * number, kind))
            continue
        with cgutils.for_range(builder, builder.add(first, count), first) as loop:
            builder.store(read(loop.index), word(builder, after, loop.index, kind))
        builder.store(
            builder.ptrtoint(word(builder, after, first), WHOLE), word(builder, state, _FIELD_WIDTH * number)
        )
        builder.store(count, word(builder, state, _FIELD_WIDTH * number + 1))
    return builder.bitcast(state, BYTES)


def _checked(context: Any, builder: Any, field: Field, keys: Any, place: Any, value: Any) -> Any:
    """One number of the state, as a float within its range."""
    bounds = builder.inttoptr(builder.load(word(builder, keys, Memory.BOUNDS_AT)), BYTES)
    first = builder.mul(place, WHOLE(BOUNDS))
    low, high, slack, step = (
        builder.load(word(builder, bounds, builder.add(first, WHOLE(part)), FLOAT)) for part in range(BOUNDS)
    )
    value = value if field.is_real else builder.sitofp(value, FLOAT)
    least, most = (builder.fsub(low, slack), builder.fadd(high, slack)) if field.is_real else (low, high)
    fail_if(
        context,
        builder,
        builder.or_(builder.fcmp_unordered("<", value, least), builder.fcmp_unordered(">", value, most)),
    )
    if _has_steps(field):
        fail_if(
            context,
            builder,
            builder.fcmp_ordered("!=", builder.frem(builder.fsub(value, low), step), FLOAT(0)),
        )
    if field.is_real:
        value = builder.select(builder.fcmp_ordered("<", value, low), low, value)
        value = builder.select(builder.fcmp_ordered(">", value, high), high, value)
    return value


def _close_state(context: Any, builder: Any, layout: Layout, keys: Any, state: Any, after: Any) -> None:
    for number, field in enumerate(layout.fields):
        (first, count), kind = _place_of(builder, keys, number), FLOAT if field.is_real else WHOLE
        if not field.is_vector:
            value = builder.load(word(builder, state, _FIELD_WIDTH * number, kind))
            builder.store(
                _checked(context, builder, field, keys, first, value), word(builder, after, first, FLOAT)
            )
            continue
        with cgutils.for_range(builder, builder.add(first, count), first) as loop:
            value = _checked(
                context,
                builder,
                field,
                keys,
                loop.index,
                builder.load(word(builder, after, loop.index, kind)),
            )
            builder.store(value, word(builder, after, loop.index, FLOAT))


def _fail_unless_finite(context: Any, builder: Any, value: Any) -> None:
    fail_if(context, builder, builder.fcmp_unordered("!=", builder.fsub(value, value), FLOAT(0)))


def _opener(layout: Layout, model: Handle, state: Handle, tally: Handle) -> Any:
    def open_all(_: Any, keys: Any, before: Any, action: Any, after: Any, chance: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, given: Any) -> Any:
            keys, before, action, after, chance = (builder.inttoptr(each, BYTES) for each in given)
            amounts = cgutils.alloca_once(builder, FLOAT, size=len(layout.tallies))
            for place in range(len(layout.tallies)):
                builder.store(FLOAT(0), word(builder, amounts, place, FLOAT))
            if layout.is_vector:
                action = array_at(
                    context, builder, _ACTION, action, [builder.load(word(builder, keys, Memory.ENTRIES))]
                )
            else:
                action = builder.load(word(builder, action, 0))
            opened = [
                keys,
                _open_state(builder, layout, keys, before, after),
                action,
                chance,
                builder.bitcast(amounts, BYTES),
            ]
            return context.make_tuple(builder, signature.return_type, opened)

        kinds = (model, state, _ACTION if layout.is_vector else types.int64, CHANCE_HANDLE, tally)
        return types.Tuple(kinds)(*[types.int64] * 5), lower

    return intrinsic(open_all)


def _closer(layout: Layout) -> Any:
    def close_all(_: Any, model: Any, state: Any, tally: Any, time: Any, after: Any, tallies: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, given: Any) -> Any:
            keys, state, amounts, time, after, tallies = given
            _close_state(context, builder, layout, keys, state, builder.inttoptr(after, BYTES))
            total = time
            for place in range(len(layout.tallies)):
                amount = builder.load(word(builder, amounts, place, FLOAT))
                builder.store(amount, word(builder, builder.inttoptr(tallies, BYTES), place, FLOAT))
                total = builder.fadd(total, amount)
            _fail_unless_finite(context, builder, total)
            fail_if(context, builder, builder.fcmp_ordered("<", time, FLOAT(0)))
            return time

        if not is_number(getattr(time, "type", time)):  # which is optional if some branch returns nothing
            return None
        return types.float64(model, state, tally, types.float64, types.int64, types.int64), lower

    return intrinsic(close_all)


class Entries:
    def __init__(self, layout: Layout, model: Handle, digest: str) -> None:
        fields = {
            field.name: (_FIELD_WIDTH * number, _kind(field)) for number, field in enumerate(layout.fields)
        }
        amounts = {name: (place, types.float64) for place, name in enumerate(layout.tallies)}
        state, tally = handle(f"state_{digest}", fields, True), handle(f"tally_{digest}", amounts, True)
        self._open, self._close = _opener(layout, model, state, tally), _closer(layout)

    def of(self, part: int, method: Any) -> Callable[..., float]:
        """`method` is the user's, compiled. `part` is START, STEP, or any stage."""
        open_all, close_all = self._open, self._close

        def start(
            stage: int, keys: int, before: int, entries: int, after: int, tallies: int, source: int
        ) -> Any:
            model, state, _, chance, tally = open_all(keys, before, entries, after, source)
            method(model, state, chance)
            return close_all(model, state, tally, 0.0, after, tallies)

        def step(
            stage: int, keys: int, before: int, entries: int, after: int, tallies: int, source: int
        ) -> Any:
            model, state, action, chance, tally = open_all(keys, before, entries, after, source)
            time = method(model, state, action, chance, tally)
            return close_all(model, state, tally, time, after, tallies)

        def advance(
            stage: int, keys: int, before: int, entries: int, after: int, tallies: int, source: int
        ) -> Any:
            model, state, _, chance, tally = open_all(keys, before, entries, after, source)
            method(model, state, stage, chance, tally)
            return close_all(model, state, tally, 0.0, after, tallies)

        return {START: start, STEP: step}.get(part, advance)
