"""The functions and methods of Python itself that are compiled."""

import bisect
import itertools
import math
import operator
from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np

from wearlab.core.steps.compiler import (
    attributes,
    lists,
    numbers,
    operators,
    supplied,
)
from wearlab.core.steps.compiler.flow import run
from wearlab.core.steps.compiler.outside import outside
from wearlab.core.steps.compiler.values import (
    EXACT,
    NONE,
    Array,
    Dictionary,
    Generator,
    Implementation,
    Known,
    List,
    Maybe,
    Number,
    Range,
    Text,
    Tuple,
    UnlikeItems,
    Value,
    boolean,
    expect,
    integer,
    known_whole,
    present,
)
from wearlab.core.steps.compiler.words import (
    FALSE,
    UnsupportedError,
    Word,
    flag,
    hand_over_if,
    whole,
)

_FROM_C = (
    *("sqrt", "exp", "expm1", "log1p", "log2", "log10", "erf", "erfc", "lgamma"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
)
_FALSE = boolean(FALSE)


def _number(value: Value) -> Number:
    """An array without axes serves as one."""
    is_single = isinstance(value, Array) and not value.shape
    return operators.only_element(expect(Array, value)) if is_single else expect(Number, value)


def _of_number(apply: Callable[[Number], Value]) -> Callable[[Value], Value]:
    return lambda x, /: apply(_number(x))


def _range(first: Value, second: Value | None = None, third: Value | None = None, /) -> Range:
    ends = [numbers.as_index(each) for each in (first, second, third) if each]
    start, stop, step = [*ends, whole(1)][:3] if second else (whole(0), ends[0], whole(1))
    hand_over_if(step.equals(0) | (abs(stop - start) >= int(EXACT)))
    return Range(start, stop, step)


def _extreme(is_least: bool) -> Callable[..., Value]:
    def implementation(
        first: Value, /, *others: Value, key: Value = NONE, default: Value | None = None
    ) -> Value:
        if others and default:
            raise UnsupportedError
        if others and key == NONE and all(isinstance(each, Number) for each in (first, *others)):
            return reduce(numbers.least if is_least else numbers.greatest, map(_number, (first, *others)))
        items, defaults = Tuple((first, *others)) if others else first, Tuple((default,) if default else ())
        return run(supplied.extreme, items, key, boolean(flag(is_least)), defaults)

    return implementation


def _round(number: Value, ndigits: Value = NONE) -> Value:
    value = expect(Number, number)
    hand_over_if(value.is_bool & value.is_numpy)
    return numbers.to_int(value, "rint") if ndigits == NONE else numbers.to_decimals(value, ndigits)


def _trunc(number: Number) -> Number:
    hand_over_if(number.is_numpy & ~number.is_float)
    return numbers.to_int(number)


def _log(x: Value, base: Value | None = None, /) -> Number:
    log = numbers.from_c("log")
    return numbers.divide(log(_number(x)), log(_number(base))) if base else log(_number(x))


def _float(x: Value, /) -> Value:
    if isinstance(x, Text) and outside().text(x) in ("inf", "-inf"):
        return outside().read(float(outside().text(x)))
    return numbers.to_float(_number(x))


def _is_of(value: Value, kind: Any) -> Word:
    if isinstance(value, Maybe):
        return ~value.is_none & _is_of(value.value, kind) if value.value else FALSE
    if isinstance(value, Number):
        is_plain = ~value.is_numpy
        by_kind = {float: value.is_float, int: is_plain & ~value.is_float, bool: is_plain & value.is_bool}
        return (by_kind | {np.generic: value.is_numpy}).get(kind, FALSE)
    if isinstance(value, Tuple | List):
        return flag(kind is (tuple if operators.is_tuple(value) else list))
    if isinstance(value, Known):
        if type(value.thing) is object:
            raise UnsupportedError
        return flag(isinstance(value.thing, kind))
    return flag(kind is {Array: np.ndarray, Text: str, UnlikeItems: list}.get(type(value)))


def _is_instance(value: Value, kinds: Value, /) -> Number:
    classes = [expect(Known, each).thing for each in (kinds.items if isinstance(kinds, Tuple) else [kinds])]
    if not all(
        any(each is known for known in (float, int, bool, str, list, tuple, np.generic, np.ndarray))
        for each in classes
    ):
        raise UnsupportedError
    return boolean(reduce(operator.or_, (_is_of(value, each) for each in classes), FALSE))


def _tuple(items: Value = Tuple(()), /) -> Value:  # noqa: B008, as it cannot change
    return (
        Tuple(items.items)
        if isinstance(items, Tuple)
        else replace(expect(List, run(list, items)), is_tuple=True)
    )


def _zip(leading: Value, second: Value, /, *others: Value, strict: Value = _FALSE) -> Value:
    if any(isinstance(present(each), Dictionary) for each in (second, *others)):
        raise UnsupportedError
    found = run(supplied.zip_, leading, second, strict)
    for other in others:
        found = run(supplied.flattened, run(supplied.zip_, found, other, strict))
    return found


def _reversed(items: Value, /) -> Value:
    if isinstance(present(items), Dictionary):
        raise UnsupportedError
    return run(supplied.backward, items, integer(operators.length(items)))


def _next(items: Value, default: Value | None = None, /) -> Value:
    generator = expect(Generator, items)
    return run(supplied.first_or, generator, default) if default else run(supplied.first, generator)


def _product(one: Value, other: Value, /, *others: Value) -> Value:
    """Like Python, it reads its arguments at once."""
    first, second, *rest = (run(list, each) for each in (one, other, *others))
    found = run(supplied.all_pairs, first, second)
    for items in rest:
        found = run(supplied.flattened, run(supplied.all_pairs, found, items))
    return found


def _combinations(items: Value, r: Value) -> Value:
    if known_whole(r) != 2:
        raise UnsupportedError
    return run(supplied.unordered_pairs, run(list, items))


def _append(items: Value, item: Value, /) -> Value:
    lists.append(expect(List, items), item)
    return NONE


def _shorten(items: Value, length: Value) -> Value:
    lists.cut(expect(List, items), numbers.as_index(length))
    return NONE


def _view(part: Callable[[Value, Value], Value]) -> Callable[[Value], Value]:
    """Of a dict. It can only be looped over."""

    def implementation(given: Value, /) -> Value:
        table = expect(Dictionary, given)
        return Generator(partial(operators.each, Tuple(tuple(map(part, table.keys, table.values or ())))))

    return implementation


def _print(*things: Value, sep: Value = NONE, end: Value = NONE, flush: Value = NONE) -> Value:
    """It would print for each of millions of outcomes."""
    for text in (sep, end):
        if text != NONE:
            expect(Text, text)
    return NONE


def _set_attribute(owner: Value, name: Value, value: Value, /) -> Value:
    attributes.assign(owner, outside().text(name), value)
    return NONE


def _divmod(top: Value, bottom: Value, /) -> Value:
    return Tuple(numbers.divide_with_rest(expect(Number, top), expect(Number, bottom)))


def _float_power(x: Value, y: Value, /) -> Value:
    return numbers.power(numbers.to_float(_number(x)), numbers.to_float(_number(y)))


FUNCTIONS: dict[Any, Implementation] = {
    len: lambda items, /: integer(operators.length(items)),
    range: _range,
    min: _extreme(is_least=True),
    max: _extreme(is_least=False),
    abs: lambda x, /: operators.unary(operator.abs, x),
    pow: lambda base, exp: operators.binary(operator.pow, base, exp),
    divmod: _divmod,
    round: _round,
    int: _of_number(numbers.to_int),
    float: _float,
    bool: lambda x, /: boolean(operators.truth(x)),
    isinstance: _is_instance,
    tuple: _tuple,
    zip: _zip,
    reversed: _reversed,
    next: _next,
    print: _print,
    getattr: lambda owner, name, /: attributes.get(owner, outside().text(name)),
    setattr: _set_attribute,
    super: lambda kind, owner, /: Known(super(expect(Known, kind).thing, expect(Known, owner).thing)),
    itertools.product: _product,
    itertools.combinations: _combinations,
    **{function: partial(operators.binary, function) for function in numbers.BINARY},
    **dict.fromkeys((list.__getitem__, tuple.__getitem__, np.ndarray.__getitem__), operators.get_item),
    list.append: _append,
    supplied.shorten: _shorten,
    dict.get: lambda table, key, default=NONE, /: operators.looked_up(
        expect(Dictionary, table), key, lambda: default
    ),
    dict.keys: _view(lambda key, value: key),
    dict.values: _view(lambda key, value: value),
    dict.items: _view(lambda key, value: Tuple((key, value))),
    **{getattr(math, name): _of_number(numbers.from_c(name)) for name in _FROM_C},
    math.gamma: _of_number(numbers.from_c("tgamma")),
    math.log: _log,
    math.pow: _float_power,
    math.hypot: lambda x, y, /: numbers.from_c("hypot")(_number(x), _number(y)),
    math.fmod: lambda x, y, /: numbers.from_c("fmod")(_number(x), _number(y)),
    math.floor: _of_number(partial(numbers.to_int, how="floor")),
    math.ceil: _of_number(partial(numbers.to_int, how="ceil")),
    math.trunc: lambda x, /: _trunc(expect(Number, x)),
    math.fabs: _of_number(lambda x: numbers.absolute(numbers.to_float(x))),
    math.isfinite: _of_number(lambda x: boolean(numbers.is_finite(x.value))),
    math.isnan: _of_number(lambda x: boolean(x.is_float & numbers.is_nan(x.value))),
    math.isinf: _of_number(lambda x: boolean(abs(x.value).equals(math.inf))),
}
SUPPLIED: dict[Any, Callable[..., Any]] = {
    sum: supplied.sum_,
    any: supplied.any_,
    all: supplied.all_,
    list: supplied.list_,
    enumerate: supplied.enumerate_,
    map: supplied.map_,
    filter: supplied.filter_,
    sorted: supplied.sorted_,
    list.copy: supplied.list_,
    **{
        getattr(list, name): getattr(supplied, name)
        for name in ("extend", "insert", "pop", "remove", "sort", "reverse", "clear")
    },
    **{getattr(kind, name): getattr(supplied, name) for kind in (list, tuple) for name in ("index", "count")},
    reduce: supplied.reduce,
    itertools.accumulate: supplied.accumulate,
    math.prod: supplied.product,
    **{
        getattr(math, name): getattr(supplied, name)
        for name in ("factorial", "comb", "gcd", "isqrt", "isclose")
    },
    bisect.bisect_left: supplied.bisect_left,
    bisect.bisect_right: supplied.bisect_right,
}
