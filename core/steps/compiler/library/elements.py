"""NumPy's functions that work element by element."""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from wearlab.core.steps.compiler import numbers, supplied_numpy
from wearlab.core.steps.compiler.arrays import (
    elementwise,
    operand,
)
from wearlab.core.steps.compiler.flow import choose, run
from wearlab.core.steps.compiler.library.rows import nonzero
from wearlab.core.steps.compiler.values import (
    NONE,
    ZERO,
    Array,
    Implementation,
    Number,
    Value,
    boolean,
    expect,
    known_whole,
)
from wearlab.core.steps.compiler.words import (
    UnsupportedError,
    Word,
    hand_over_if,
    real,
    select,
)


def _of_each(function: Any, apply: Callable[..., Number], count: int) -> Implementation:
    def implementation(*given: Value) -> Value:
        if len(given) != count:
            raise UnsupportedError
        return elementwise(function, apply, *given)

    return implementation


def _without_nan(choice: Callable[[Number, Number], Number]) -> Callable[[Number, Number], Number]:
    def apply(one: Number, other: Number) -> Number:
        for number in (one, other):
            hand_over_if(number.is_float & numbers.is_nan(number.value))
        return choice(one, other)

    return apply


_minimum, _maximum = _without_nan(numbers.least), _without_nan(numbers.greatest)


def _clip(a: Value, low: Value = NONE, high: Value = NONE, /) -> Value:
    if low == NONE:
        return elementwise(lambda a, high: np.clip(a, None, high), _minimum, a, high)
    if high == NONE:
        return elementwise(lambda a, low: np.clip(a, low, None), _maximum, a, low)
    return elementwise(np.clip, lambda a, low, high: _minimum(_maximum(a, low), high), a, low, high)


def _clip_method(a: Value, /, min: Value = NONE, max: Value = NONE) -> Value:
    return _clip(a, min, max)


def _clip_function(a: Value, a_min: Value, a_max: Value) -> Value:
    return _clip(a, a_min, a_max)


def _power(base: Value, exponent: Value, /) -> Value:
    """NumPy has short cuts for some exponents, which give a bool another type."""
    if isinstance(found := operand(base), Array):
        hand_over_if(found.is_bool)
    if isinstance(exponent, Number) and exponent.value.known == 2:
        return elementwise(np.power, lambda each, _: numbers.multiply(each, each), found, exponent)
    return elementwise(np.power, numbers.power, found, exponent)


def _round(a: Value, decimals: Value = ZERO) -> Value:
    places = known_whole(decimals)
    return elementwise(
        partial(np.round, decimals=places), lambda each: numbers.to_decimals(each, decimals), a
    )


def _rounded(how: str) -> Callable[[Number], Number]:
    return lambda number: Number(numbers.rounded(number, how))


def _sign(number: Number) -> Number:
    hand_over_if(numbers.is_nan(number.value))
    return Number(select(numbers.truth(number), select(number.value > 0, real(1), real(-1)), real(0)))


def _logical(combine: Callable[..., Word]) -> Callable[..., Number]:
    return lambda *given: boolean(combine(*map(numbers.truth, given)))


def _where(condition: Value, /, *arms: Value) -> Value:
    def apply(holds: Number, one: Number, other: Number) -> Number:
        return expect(Number, choose(numbers.truth(holds), one, other))

    return _of_each(np.where, apply, 3)(condition, *arms) if arms else nonzero(np.where, condition)


_OF_ONE: dict[Any, Callable[[Number], Number]] = {
    **{
        getattr(np, name): numbers.from_c(name)
        for name in (
            "sqrt",
            "exp",
            "expm1",
            "log",
            "log1p",
            "log2",
            "log10",
            "exp2",
            "sin",
            "cos",
            "tan",
            "tanh",
        )
    },
    **{getattr(np, name): _rounded(name) for name in ("floor", "ceil", "trunc", "rint")},
    **{getattr(np, f"arc{name}"): numbers.from_c(f"a{name}") for name in ("sin", "cos", "tan")},
    **dict.fromkeys((np.absolute, np.fabs), numbers.absolute),
    np.negative: numbers.UNARY[operator.neg],
    np.square: lambda number: numbers.multiply(number, number),
    np.sign: _sign,
    np.logical_not: _logical(operator.invert),
    np.isnan: lambda number: boolean(numbers.is_nan(number.value)),
    np.isfinite: lambda number: boolean(numbers.is_finite(number.value)),
    np.isinf: lambda number: boolean(abs(number.value).equals(math.inf)),
}
_OF_TWO: dict[Any, Callable[[Number, Number], Number]] = {
    np.minimum: _minimum,
    np.maximum: _maximum,
    np.add: numbers.add,
    np.subtract: numbers.subtract,
    np.multiply: numbers.multiply,
    np.divide: numbers.divide,
    np.floor_divide: numbers.BINARY[operator.floordiv],
    np.mod: numbers.BINARY[operator.mod],
    np.logical_and: _logical(operator.and_),
    np.logical_or: _logical(operator.or_),
}

FUNCTIONS: dict[Any, Implementation] = {
    **{function: _of_each(function, apply, 1) for function, apply in _OF_ONE.items()},
    **{function: _of_each(function, apply, 2) for function, apply in _OF_TWO.items()},
    np.power: _power,
    np.where: _where,
    np.clip: _clip_function,
    np.ndarray.clip: _clip_method,
    **dict.fromkeys((np.round, np.around, np.ndarray.round), _round),
    np.isclose: lambda a, b: elementwise(
        np.isclose, lambda *both: expect(Number, run(supplied_numpy.is_close, *both)), a, b
    ),
}
