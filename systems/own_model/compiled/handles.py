"""`self`, `state`, `chance`, `tally` and laws as Numba sees them: pointers to words, with named members.

Only the kinds of the members are compiled in. Their values and lengths are read from memory, so another value
of a key needs no new compiling.
"""

import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    models,
    overload_method,
    register_model,
)

from wearlab.core.pointers import BYTES, array_at, called
from wearlab.systems.own_model.chance import BINOMIAL, CHOICE, DRAW, FLIP, POISSON
from wearlab.systems.own_model.compiled.questions import ASK, KNOWN, POSITION, SCRIPT

WHOLE, FLOAT = ir.IntType(64), ir.DoubleType()
METHOD_OPTIONS = {"forceinline": True, "no_cfunc_wrapper": True, "no_cpython_wrapper": True}
_NOT_YET_FOUND = -1


class Handle(types.Type):  # type: ignore[misc]
    """`members` have a place, in words, and a type."""

    is_settable = False

    def __init__(self, name: str, members: Mapping[str, tuple[int, Any]]) -> None:
        self.members = dict(members)
        super().__init__(name)


def handle(name: str, members: Mapping[str, tuple[int, Any]], is_settable: bool = False) -> Handle:
    """Each has a class of its own, since Numba gives methods to a class."""
    kind: Any = type("OwnHandle", (Handle,), {"is_settable": is_settable})
    register_model(kind)(models.OpaqueModel)
    return kind(name, members)  # type: ignore[no-any-return]


def word(builder: Any, base: Any, place: Any, kind: Any = WHOLE) -> Any:
    """A pointer to one word."""
    place = WHOLE(place) if isinstance(place, int) else place
    return builder.gep(builder.bitcast(base, kind.as_pointer()), [place])


def width(kind: Any) -> int:
    """In words. An array has its address, and then its shape."""
    if isinstance(kind, types.BaseTuple):
        return sum(map(width, kind))
    if isinstance(kind, types.Array):
        return int(1 + kind.ndim)
    return int(not isinstance(kind, types.NoneType | types.StringLiteral))


def _loaded(context: Any, builder: Any, kind: Any, base: Any, place: int) -> Any:
    if isinstance(kind, types.BaseTuple):
        places = np.cumsum([place, *map(width, kind)]).tolist()
        items = [
            _loaded(context, builder, each, base, first) for each, first in zip(kind, places, strict=False)
        ]
        return context.make_tuple(builder, kind, items)
    if isinstance(kind, types.NoneType | types.StringLiteral):
        return context.get_constant_generic(builder, kind, getattr(kind, "literal_value", None))
    if isinstance(kind, types.Float):
        return builder.load(word(builder, base, place, FLOAT))
    value = builder.load(word(builder, base, place))
    if isinstance(kind, types.Array):
        shape = [builder.load(word(builder, base, place + 1 + axis)) for axis in range(kind.ndim)]
        return array_at(context, builder, kind, builder.inttoptr(value, BYTES), shape)
    return (
        builder.inttoptr(value, BYTES)
        if isinstance(kind, Handle)
        else context.cast(builder, value, types.int64, kind)
    )


@infer_getattr
class _Members(AttributeTemplate):  # type: ignore[misc]
    key = Handle

    def generic_resolve(self, owner: Handle, name: str) -> Any:
        return owner.members[name][1] if name in owner.members else None


def _member(context: Any, builder: Any, owner: Handle, base: Any, name: str) -> Any:
    place, kind = owner.members[name]
    return _loaded(context, builder, kind, base, place)


lower_getattr_generic(Handle)(_member)


def fail_if(context: Any, builder: Any, condition: Any) -> None:
    """No message is needed, as the step is then run again in plain Python."""
    with cgutils.if_unlikely(builder, condition):
        context.call_conv.return_user_exc(builder, ValueError, None)


def as_whole(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """It fails for a fraction, which a plain cast would cut off."""
    whole = context.cast(builder, value, kind, types.int64)
    if isinstance(kind, types.Float):
        exact = context.cast(builder, value, kind, types.float64)
        size = builder.call(builder.module.declare_intrinsic("llvm.fabs", [FLOAT]), [exact])
        fail_if(context, builder, builder.fcmp_unordered(">", size, FLOAT(2.0**62)))
        fail_if(context, builder, builder.fcmp_unordered("!=", builder.sitofp(whole, FLOAT), exact))
    return whole


def is_number(kind: Any) -> bool:
    return isinstance(kind, types.Boolean | types.Integer | types.Float)


def _copy_into(target: Any, source: Any) -> None:
    if len(source) != len(target):
        raise ValueError
    copy = np.empty(len(source))  # as the source may be a view of the target
    for place, value in enumerate(source):
        copy[place] = value
    for place in range(len(copy)):
        target[place] = copy[place]
        if target[place] != copy[place]:
            raise ValueError


@cache
def setter(name: str) -> Any:
    """What `owner.name = value` is compiled as."""

    def set_member(_: Any, owner: Any, value: Any) -> Any:
        if not (isinstance(owner, Handle) and owner.is_settable and name in owner.members):
            return None
        place, kind = owner.members[name]
        if is_number(kind) != is_number(value):
            return None

        def lower(context: Any, builder: Any, signature: Any, given: Any) -> Any:
            if isinstance(kind, types.Array):
                target = _loaded(context, builder, kind, given[0], place)
                context.compile_internal(builder, _copy_into, types.none(kind, value), [target, given[1]])
            elif isinstance(kind, types.Float):
                builder.store(
                    context.cast(builder, given[1], value, kind), word(builder, given[0], place, FLOAT)
                )
            else:
                builder.store(as_whole(context, builder, value, given[1]), word(builder, given[0], place))
            return context.get_dummy_value()

        return types.none(owner, value), lower

    return intrinsic(set_member)


LAW_HANDLE, CHANCE_HANDLE = handle("law", {"mean": (0, types.float64)}), handle("chance", {})
_SURVIVAL = 1  # the place of that function's address, in a law


def _answer(context: Any, builder: Any, chance: Any, question: list[Any]) -> Any:
    position = builder.load(word(builder, chance, POSITION))
    answer = cgutils.alloca_once(builder, FLOAT)
    with builder.if_else(builder.icmp_signed("<", position, builder.load(word(builder, chance, KNOWN)))) as (
        known,
        new,
    ):
        with known:
            script = builder.inttoptr(builder.load(word(builder, chance, SCRIPT)), BYTES)
            builder.store(builder.load(word(builder, script, position, FLOAT)), answer)
            builder.store(builder.add(position, WHOLE(1)), word(builder, chance, POSITION))
        with new:
            ask = builder.load(word(builder, chance, ASK))
            has_failed, result = called(builder, ask, [builder.ptrtoint(chance, WHOLE), *question])
            fail_if(context, builder, has_failed)
            builder.store(result, answer)
    return builder.load(answer)


def _subject(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """The address of a law, or of a row of chances."""
    if isinstance(kind, types.BaseTuple):
        row = cgutils.alloca_once(builder, FLOAT, size=len(kind))
        for place, item in enumerate(cgutils.unpack_tuple(builder, value)):
            builder.store(
                context.cast(builder, item, kind[place], types.float64), word(builder, row, place, FLOAT)
            )
        value = row
    elif isinstance(kind, types.Array):
        value = context.make_array(kind)(context, builder, value).data
    return WHOLE(0) if isinstance(kind, types.NoneType) else builder.ptrtoint(value, WHOLE)


def _ask(_: Any, chance: Any, kind: Any, subject: Any, first: Any, second: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return _answer(
            context, builder, given[0], [given[1], _subject(context, builder, subject, given[2]), *given[3:]]
        )

    return types.float64(chance, types.int64, subject, types.float64, types.float64), lower


def _survive(_: Any, law: Any, t: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        function = builder.load(word(builder, given[0], _SURVIVAL))
        has_failed, result = called(builder, function, [builder.ptrtoint(given[0], WHOLE), given[1]])
        fail_if(context, builder, has_failed)
        return result

    return types.float64(law, types.float64), lower


_asked, _survival = intrinsic(_ask), intrinsic(_survive)


def add_method(owner: Handle, name: str, choose: Callable[..., Any], **options: Any) -> None:
    """`choose` is given the arguments' types, and returns the function to compile."""
    overload_method(type(owner), name, strict=False, jit_options=METHOD_OPTIONS | options)(choose)


def _flip(chance: Any, p: Any) -> Any:
    return lambda chance, p: int(_asked(chance, FLIP, None, p, 0.0))


def _copied_choice(chance: Any, chances: Any) -> int:
    row = np.empty(len(chances))
    for place in range(len(chances)):
        row[place] = chances[place]
    return int(_asked(chance, CHOICE, row, len(row), 0.0))


def _choice(chance: Any, chances: Any) -> Any:
    is_row = isinstance(chances, types.Array) and (chances.dtype, chances.ndim, chances.layout) == (
        types.float64,
        1,
        "C",
    )
    if is_row or (isinstance(chances, types.BaseTuple) and all(map(is_number, chances))):
        return lambda chance, chances: int(_asked(chance, CHOICE, chances, len(chances), 0.0))
    return _copied_choice


def _binomial(chance: Any, n: Any, p: Any) -> Any:
    return lambda chance, n, p: int(_asked(chance, BINOMIAL, None, n, p))


def _poisson(chance: Any, mean: Any, most: Any = None) -> Any:
    if most is None or isinstance(most, types.NoneType | types.Omitted):
        return lambda chance, mean, most=None: int(_asked(chance, POISSON, None, mean, math.inf))
    return lambda chance, mean, most=None: int(_asked(chance, POISSON, None, mean, most))


def _draw(chance: Any, law: Any, above: Any = 0.0, below: Any = math.inf) -> Any:
    if law != LAW_HANDLE:
        return None
    return lambda chance, law, above=0.0, below=math.inf: _asked(chance, DRAW, law, above, below)


for _method in (_flip, _choice, _binomial, _poisson, _draw):
    add_method(CHANCE_HANDLE, _method.__name__[1:], _method)
add_method(LAW_HANDLE, "survival", lambda law, t: lambda law, t: _survival(law, t))
