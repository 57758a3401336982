"""Arithmetic on single numbers, by Python's rules, or by NumPy's if either number is NumPy's.

Whole numbers are held in floats, which is exact below 2^53. A sum beyond that is handed over. A product or a
power beyond it is kept rounded, since it may only be on its way to a float, as in km**4 / 1e22.

Where a drawn number may make the result jump or turn, that is noted for the quadrature: see `questions`.
"""

import math
import operator
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from wearlab.core.steps.compiled.questions import NOTE, SIGN, WHOLE_PART
from wearlab.core.steps.compiler.flow import branch, choose, when
from wearlab.core.steps.compiler.values import EXACT, Number, Value, boolean, expect
from wearlab.core.steps.compiler.words import (
    ADDRESS,
    FALSE,
    FLOAT,
    TRUE,
    WHOLE,
    Word,
    call_address,
    call_c,
    emit,
    hand_over_if,
    load,
    quotient,
    real,
    select,
    whole,
)

CHANCE = Word(ADDRESS, "%chance")
_MOST_DECIMALS = 15  # of round. Ten to that power is exact
_LONGEST_SHIFT = 62  # that a machine word takes


def is_finite(word: Word) -> Word:
    return abs(word) < math.inf


def is_nan(word: Word) -> Word:
    return ~word.equals(word)


def floor(word: Word) -> Word:
    return call_c("llvm.floor.f64", word)


def note(is_drawn: Word, kind: int, value: Callable[[], Word]) -> None:
    def tell() -> None:
        listener, noted = load(ADDRESS, CHANCE, NOTE), value()
        when(
            ~listener.equals(0) & is_finite(noted), lambda: call_address(listener, CHANCE, whole(kind), noted)
        )

    when(is_drawn, tell)


def _note_sign(number: Number) -> None:
    note(number.is_drawn, SIGN, lambda: number.value)


def truth(number: Number) -> Word:
    _note_sign(number)
    return ~number.value.equals(0)


def as_index(value: Value) -> Word:
    """As `range` and a list's brackets take it."""
    number = expect(Number, value)
    hand_over_if(number.is_float | number.is_big | (number.is_bool & number.is_numpy))
    return number.value.to(WHOLE)


def _result(value: Word, one: Number, other: Number) -> Number:
    return Number(
        value,
        is_float=one.is_float | other.is_float,
        is_numpy=one.is_numpy | other.is_numpy,
        is_drawn=one.is_drawn | other.is_drawn,
    )


def _is_logical(one: Number, other: Number) -> Word:
    """To NumPy, + of two bools is "or", and * is "and"."""
    return one.is_bool & other.is_bool & (one.is_numpy | other.is_numpy)


def _needs_digits(one: Number, other: Number) -> Word:
    """Whether Python would work with all the digits of a big int."""
    return (one.is_big | other.is_big) & ~(one.is_float | other.is_float)


def _is_beyond(number: Number) -> Word:
    return FALSE if number.is_float is TRUE else ~number.is_float & (abs(number.value) >= EXACT)


def _exact(number: Number) -> Number:
    hand_over_if(_is_beyond(number))
    return number


def add(one: Number, other: Number) -> Number:
    hand_over_if(_needs_digits(one, other))
    total, is_logical = one.value + other.value, _is_logical(one, other)
    if is_logical is not FALSE:
        total = select(is_logical & (total > 1), real(1), total)
    return _exact(replace(_result(total, one, other), is_bool=is_logical))


def subtract(one: Number, other: Number) -> Number:
    hand_over_if(_needs_digits(one, other) | _is_logical(one, other))
    return _exact(_result(one.value - other.value, one, other))


def _perhaps_big(number: Number) -> Number:
    is_big = _is_beyond(number)
    hand_over_if(is_big & number.is_numpy)
    return replace(number, is_big=is_big)


def multiply(one: Number, other: Number) -> Number:
    hand_over_if(_needs_digits(one, other) & ~(one.is_bool | other.is_bool))
    for factor in (one, other):
        note(one.is_drawn & other.is_drawn, SIGN, lambda factor=factor: factor.value)  # type: ignore[misc]
    product = replace(_result(one.value * other.value, one, other), is_bool=_is_logical(one, other))
    if one.is_bool is TRUE or other.is_bool is TRUE:
        is_big = (one.is_big | other.is_big) & ~product.is_float
        return product if is_big is FALSE else _perhaps_big(product)
    return _perhaps_big(product)


def divide(top: Number, bottom: Number) -> Number:
    hand_over_if(_needs_digits(top, bottom) | bottom.value.equals(0))
    _note_sign(bottom)
    return replace(_result(top.value / bottom.value, top, bottom), is_float=TRUE)


def divide_with_rest(top: Number, bottom: Number) -> tuple[Number, Number]:
    """The quotient is rounded down, so the remainder has the sign of the divisor."""
    hand_over_if(_needs_digits(top, bottom) | _is_logical(top, bottom) | bottom.value.equals(0))
    note(top.is_drawn | bottom.is_drawn, WHOLE_PART, lambda: top.value / bottom.value)
    is_whole = top.is_float is FALSE and bottom.is_float is FALSE
    if is_whole:
        above, below = top.value.to(WHOLE), bottom.value.to(WHOLE)
        times = quotient(above, below)
        rest = above - times * below
    else:
        hand_over_if(~(is_finite(top.value) & is_finite(bottom.value)))
        below, rest = bottom.value, call_c("fmod", top.value, bottom.value)
        times = (top.value - rest) / below
    is_overshot = ~rest.equals(0) & ((rest < 0) ^ (below < 0))
    times, rest = select(is_overshot, times - 1, times), select(is_overshot, rest + below, rest)
    if not is_whole:  # the division may have missed a whole number by rounding
        lower = floor(times)
        times = select(times - lower > 0.5, lower + 1, lower)
    ratio = _result(times.to(FLOAT), top, bottom)
    return replace(ratio, is_drawn=FALSE), _result(rest.to(FLOAT), top, bottom)


def _whole_power(base: Word, exponent: Word) -> Word:
    """As the product of two exact halves, which is rounded as Python would round the whole."""
    if exponent.known == 2:
        return base * base
    half = real(exponent.known // 2) if exponent.known is not None else floor(exponent * 0.5)
    lower, upper = call_c("pow", base, half), call_c("pow", base, exponent - half)
    hand_over_if(abs(upper) >= EXACT)
    return lower * upper


def power(base: Number, exponent: Number) -> Number:
    hand_over_if(_needs_digits(base, exponent) | _is_logical(base, exponent))
    _note_sign(base)
    kind = _result(base.value, base, exponent)

    def as_float() -> Number:
        hand_over_if(~kind.is_float & kind.is_numpy)  # which takes no negative power of an integer
        value = call_c("pow", base.value, exponent.value)
        hand_over_if(~is_finite(value))
        return replace(kind, value=value, is_float=TRUE)

    def as_whole() -> Number:
        return _perhaps_big(replace(kind, value=_whole_power(base.value, exponent.value), is_float=FALSE))

    return expect(Number, branch(kind.is_float | (exponent.value < 0), as_float, as_whole))


def _bits(one: Number, other: Number) -> tuple[Word, Word]:
    hand_over_if(one.is_float | other.is_float | one.is_big | other.is_big)
    return one.value.to(WHOLE), other.value.to(WHOLE)


def _bitwise(combine: Callable[[Word, Word], Word]) -> Callable[[Number, Number], Number]:
    def apply(one: Number, other: Number) -> Number:
        found = Number(combine(*_bits(one, other)).to(FLOAT), is_numpy=one.is_numpy | other.is_numpy)
        return _exact(replace(found, is_bool=one.is_bool & other.is_bool))

    return apply


def _shift(is_left: bool) -> Callable[[Number, Number], Number]:
    def apply(one: Number, other: Number) -> Number:
        bits, places = _bits(one, other)
        hand_over_if((places < 0) | (places > _LONGEST_SHIFT) | _is_logical(one, other))
        if is_left:
            value = one.value * emit(WHOLE, f"shl i64 1, {places.text}").to(FLOAT)
        else:
            value = emit(WHOLE, f"ashr {bits}, {places.text}").to(FLOAT)
        return _exact(Number(value, is_numpy=one.is_numpy | other.is_numpy))

    return apply


def _comparison(holds: Callable[[Word, Word], Word]) -> Callable[[Number, Number], Number]:
    def apply(one: Number, other: Number) -> Number:
        if (is_rounded := one.is_big | other.is_big) is not FALSE:  # rounding keeps an order, but makes ties
            hand_over_if(is_rounded & one.value.equals(other.value))
        if one.value != other.value:
            note(one.is_drawn | other.is_drawn, SIGN, lambda: one.value - other.value)
        return boolean(holds(one.value, other.value), one.is_numpy | other.is_numpy)

    return apply


less = _comparison(operator.lt)
BINARY: dict[Any, Callable[[Number, Number], Number]] = {
    operator.add: add,
    operator.sub: subtract,
    operator.mul: multiply,
    operator.truediv: divide,
    operator.floordiv: lambda top, bottom: divide_with_rest(top, bottom)[0],
    operator.mod: lambda top, bottom: divide_with_rest(top, bottom)[1],
    operator.pow: power,
    operator.lshift: _shift(is_left=True),
    operator.rshift: _shift(is_left=False),
    **{each: _bitwise(each) for each in (operator.and_, operator.or_, operator.xor)},
    **{each: _comparison(each) for each in (operator.lt, operator.le, operator.gt, operator.ge)},
    operator.eq: _comparison(Word.equals),
    operator.ne: _comparison(lambda one, other: ~one.equals(other)),
}


def _signed(number: Number, value: Word) -> Number:
    hand_over_if(number.is_bool & number.is_numpy)
    return replace(number, value=value, is_bool=FALSE)


def _inverted(number: Number) -> Number:
    hand_over_if(number.is_float | number.is_big)
    is_logical = number.is_bool & number.is_numpy
    value = select(is_logical, real(1), real(-1)) - number.value
    return _exact(Number(value, is_bool=is_logical, is_numpy=number.is_numpy))


def absolute(number: Number) -> Number:
    _note_sign(number)
    return replace(number, value=abs(number.value), is_bool=number.is_bool & number.is_numpy)


UNARY: dict[Any, Callable[[Number], Number]] = {
    operator.neg: lambda number: _signed(number, -number.value),
    operator.pos: lambda number: _signed(number, number.value),
    operator.invert: _inverted,
    operator.abs: absolute,
}


def _is_less(one: Number, other: Number) -> Word:
    return ~less(one, other).value.equals(0)


def least(one: Number, other: Number) -> Number:
    """Of two that are equal, the first."""
    return expect(Number, choose(_is_less(other, one), other, one))


def greatest(one: Number, other: Number) -> Number:
    return expect(Number, choose(_is_less(one, other), other, one))


def rounded(number: Number, how: str) -> Word:
    """By one of LLVM's floor, ceil, trunc and rint."""
    if number.is_float is FALSE:
        return number.value
    note(number.is_drawn, WHOLE_PART, lambda: number.value + 0.5 * (how == "rint"))
    return call_c(f"llvm.{how}.f64", number.value)


def to_int(number: Number, how: str = "trunc") -> Number:
    value = rounded(number, how)
    if number.is_float is not FALSE:
        hand_over_if(number.is_float & ~(abs(value) < EXACT))
    return Number(value, is_big=number.is_big)


def to_float(number: Number) -> Number:
    return Number(number.value, is_float=TRUE, is_drawn=number.is_drawn)


def to_decimals(number: Number, decimals: Value) -> Number:
    """NumPy rounds the scaled float. Python rounds the true product, of which that may have made a tie."""
    places = as_index(decimals)
    hand_over_if((places < 0) | (places > _MOST_DECIMALS) | (number.is_bool & number.is_numpy))

    def of_float() -> Number:
        scale = call_c("pow", real(10), places.to(FLOAT)) if places.known is None else real(10**places.known)
        scaled = number.value * scale
        hand_over_if(~(abs(scaled) < EXACT / 2))
        lost, lower = call_c("llvm.fma.f64", number.value, scale, -scaled), floor(scaled)
        is_false_tie = (scaled - lower).equals(0.5) & ~lost.equals(0) & ~number.is_numpy
        nearest = rounded(replace(number, value=scaled), "rint")
        value = select(is_false_tie, select(lost > 0, lower + 1, lower), nearest) / scale
        return Number(value, is_float=TRUE, is_numpy=number.is_numpy)

    return expect(Number, branch(number.is_float, of_float, lambda: replace(number, is_bool=FALSE)))


def from_c(name: str) -> Callable[..., Number]:
    """Python raises, or NumPy warns, wherever one of these makes a number that is not finite."""

    def apply(first: Number, *others: Number) -> Number:
        is_drawn = first.is_drawn | (others[0].is_drawn if others else FALSE)
        if name in ("sin", "cos", "tan"):  # each is monotone within a quarter of a turn
            note(is_drawn, WHOLE_PART, lambda: first.value / (math.pi / 2))
        elif name == "fmod":
            hand_over_if(others[0].value.equals(0))
            note(is_drawn, WHOLE_PART, lambda: first.value / others[0].value)
        for number in (first, *others) if name in ("cosh", "hypot") else ():
            _note_sign(number)
        value = call_c(name, first.value, *(each.value for each in others))
        hand_over_if(~is_finite(value))
        return Number(value, is_float=TRUE, is_drawn=is_drawn)

    return apply
