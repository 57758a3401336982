"""`chance` in a compiled part. A question goes to the function `ANSWER` of its module, which checks it."""

import math
from collections.abc import Callable
from functools import partial

from wearlab.core.steps import chance
from wearlab.core.steps.compiler import arrays, frames, supplied
from wearlab.core.steps.compiler.flow import branch, flow
from wearlab.core.steps.compiler.numbers import CHANCE
from wearlab.core.steps.compiler.values import (
    NONE,
    ZERO,
    Handle,
    Law,
    Native,
    Number,
    Value,
    boolean,
    expect,
    integer,
    present,
)
from wearlab.core.steps.compiler.words import (
    ADDRESS,
    FALSE,
    TRUE,
    Word,
    call_address,
    constant,
    hand_over,
    real,
    whole,
)

ANSWER = "answer"
_NOTHING, _INFINITY, _ONE = constant(ADDRESS, 0), Number(real(math.inf), is_float=TRUE), Number(real(1))


def _answer(kind: int, subject: Word, first: Value, second: Value = ZERO) -> Word:
    given = [expect(Number, each).value for each in (first, second)]
    return call_address(Word(ADDRESS, f"@{ANSWER}"), CHANCE, whole(kind), subject, *given)


def _choice(chances: Value) -> Number:
    if len((row := arrays.as_array(chances)).shape) != 1:
        hand_over()
    row = row if row.strides[0].known == 1 else arrays.copy(row)
    return Number(_answer(chance.CHOICE, row.data, integer(row.shape[0])))


def _poisson(mean: Value, most: Value = NONE) -> Number:
    is_unlimited = getattr(most, "is_none", FALSE)
    return Number(
        _answer(
            chance.POISSON, _NOTHING, mean, branch(is_unlimited, lambda: _INFINITY, lambda: present(most))
        )
    )


def _drawn(kind: int, subject: Word, first: Value, second: Value = ZERO) -> Number:
    value = _answer(kind, subject, first, second)
    flow().variables[arrays.HAS_DRAWN] = boolean(TRUE)
    return Number(value, is_float=TRUE, is_drawn=TRUE)


def _draw(law: Value, above: Value = ZERO, below: Value = _INFINITY) -> Number:
    return _drawn(chance.DRAW, expect(Law, law).address, above, below)


def _scaled(kind: int, shape: Value, scale: Value = _ONE) -> Number:
    return _drawn(kind, _NOTHING, shape, scale)


_QUESTIONS: dict[str, Callable[..., Value]] = {
    "flip": lambda p: Number(_answer(chance.FLIP, _NOTHING, p)),
    "choice": _choice,
    "binomial": lambda n, p: Number(_answer(chance.BINOMIAL, _NOTHING, n, p)),
    "poisson": _poisson,
    "draw": _draw,
    "negative_binomial": lambda n, p: Number(_answer(chance.NEGATIVE_BINOMIAL, _NOTHING, n, p)),
    "geometric": lambda p: Number(_answer(chance.NEGATIVE_BINOMIAL, _NOTHING, _ONE, p) + 1.0),
    "exponential": lambda scale=_ONE: _drawn(chance.EXPONENTIAL, _NOTHING, scale),
    "uniform": lambda low=ZERO, high=_ONE: _drawn(chance.UNIFORM, _NOTHING, low, high),
    "normal": lambda loc=ZERO, scale=_ONE: _drawn(chance.NORMAL, _NOTHING, loc, scale),
    "lognormal": lambda mean=ZERO, sigma=_ONE: _drawn(chance.LOGNORMAL, _NOTHING, mean, sigma),
    "gamma": partial(_scaled, chance.GAMMA),
    "weibull": partial(_scaled, chance.WEIBULL),
    "race": lambda rates: frames.call(supplied.race, HANDLE, rates),
}
HANDLE: Handle = Handle(lambda name: Native(_QUESTIONS[name]) if name in _QUESTIONS else hand_over())


def is_question(native: Native) -> bool:
    return native.function in _QUESTIONS.values()
