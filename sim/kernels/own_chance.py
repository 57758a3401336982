"""A model's `chance` in the compiled engine."""

import math
from typing import Any

import numpy as np

from wearlab.core.compiling import inlined, not_inlined, simulating
from wearlab.core.pointers import CallbackError, call, record_at
from wearlab.core.steps.chance import (
    BINOMIAL,
    DRAW,
    EXPONENTIAL,
    FLIP,
    GAMMA,
    LOGNORMAL,
    NEGATIVE_BINOMIAL,
    POISSON,
    UNIFORM,
    WEIBULL,
)
from wearlab.core.steps.compiled import laws
from wearlab.core.steps.compiled.questions import CHANCE, is_valid
from wearlab.sim.kernels import guides, variates
from wearlab.sim.kernels.variates import STREAM, uniform

_TRIES = 3  # plain draws, before a condition is met from the law's table
_SMALL_MEAN = 20.0  # to which the mean of a large Poisson count is cut down, by gamma draws
_CUT = 0.875  # of that mean, at a time (Knuth 1998, section 3.4.1)
# `stream` is seeded anew for each step, so policies keep common random numbers however many each step takes.
DRAWING = np.dtype([*CHANCE, ("stream", STREAM), ("draw", "i8"), ("guides", "i8")])
_drawing_at = record_at(DRAWING)


@not_inlined
def _poisson(mean: float, stream: Any) -> int:
    """For any mean. The last events are counted one by one."""
    count = 0
    while mean > _SMALL_MEAN:
        events = int(_CUT * mean)
        time = variates.whole_gamma(events, stream)
        if time >= mean:
            return count + variates.binomial(events - 1, mean / time, stream)
        count, mean = count + events, mean - time
    product, least = uniform(stream), math.exp(-mean)
    while product > least:
        count, product = count + 1, product * uniform(stream)
    return count


@simulating
def ask(address: int, kind: int, subject: int, first: float, second: float) -> float:
    own = _drawing_at(address)
    if guides.serves(kind, first, second):
        return guides.answer(own.guides, own.stream, kind, subject, first, second)
    if not is_valid(kind, subject, first, second):
        raise ValueError
    if kind == POISSON:
        return min(float(_poisson(first, own.stream)), second)
    if kind == FLIP:
        return 1.0 if uniform(own.stream) < first else 0.0
    if kind == BINOMIAL:
        return float(variates.binomial(int(first), second, own.stream))
    has_failed, value = call(own.draw, (address, kind, subject, first, second))
    if has_failed:
        raise ValueError
    return value


@inlined
def run_part(part: int, in_python: int, stream: Any, arguments: tuple[int, ...]) -> float:
    """Returns its time. If the compiled part fails, the one in Python runs on the same random numbers."""
    seeds = (stream.a, stream.b, stream.c, stream.counter)
    has_failed, time = call(part, arguments)
    if has_failed and part != in_python:
        stream.a, stream.b, stream.c, stream.counter = seeds
        has_failed, time = call(in_python, arguments)
    if has_failed:
        raise CallbackError
    return time


@inlined
def _atom(law: Any, above: float, below: float, stream: Any) -> float:
    first, end, shift = laws.atoms_between(law, above, below)
    if end <= first:
        raise ValueError
    from_on = laws.row(law, laws.FROM_ON)
    level = from_on[end] + uniform(stream) * (from_on[first] - from_on[end])
    while end - first > 1:
        middle = (first + end) >> 1
        first, end = (middle, end) if from_on[middle] >= level else (first, middle)
    return float(laws.row(law, laws.VALUES)[first] + shift)


@not_inlined
def _gamma(shape: float, stream: Any) -> float:
    """With the scale 1. A shape below 1 is raised by 1, and a power of a uniform number makes up for that."""
    raised = shape + (shape < 1) - 1 / 3
    value = variates.gamma(stream, raised, 1 / math.sqrt(9 * raised))
    return float(value * math.pow(uniform(stream), 1 / shape) if shape < 1 else value)


@inlined
def _plain_draw(law: Any, stream: Any) -> float:
    if law.kind == laws.GAMMA:
        return float(law.second * _gamma(law.first, stream))
    if law.kind == laws.LOGNORMAL:
        return math.exp(law.first + law.second * variates.normal(stream))
    return float(law.first + (law.third - law.first) * uniform(stream))


@inlined
def _from_law(law: Any, above: float, below: float, stream: Any) -> float:
    if law.kind >= laws.GEOMETRIC:
        return _atom(law, above, below, stream)
    for _ in range(_TRIES if laws.GAMMA <= law.kind <= laws.UNIFORM else 0):
        value = _plain_draw(law, stream)
        if above <= value <= below:
            return value
    is_weibull = law.kind == laws.WEIBULL
    if is_weibull:
        low = math.pow(above / law.second, law.first) if above > 0 else 0.0
        high = math.pow(max(below, 0.0) / law.second, law.first) if below < math.inf else math.inf
    else:
        laws.need_table(law)
        low, high = laws.hazard_at(law, above), laws.hazard_at(law, below)
    if not low < high:
        raise ValueError
    hazard = low - math.log1p(uniform(stream) * math.expm1(low - high))
    value = law.second * math.pow(hazard, 1 / law.first) if is_weibull else laws.time_at(law, hazard)
    return min(max(value, above), below)


@simulating
def draw(address: int, kind: int, subject: int, first: float, second: float) -> float:
    """The questions that few models ask. Only those wait for this to be compiled."""
    own = _drawing_at(address)
    if kind == DRAW:
        return _from_law(laws.law_at(subject), first, second, own.stream)
    if kind == EXPONENTIAL:
        return first * variates.exponential(own.stream)
    if kind == UNIFORM:
        return first + (second - first) * uniform(own.stream)
    if kind == GAMMA:
        return second * _gamma(first, own.stream)
    if kind == WEIBULL:
        return second * math.pow(variates.exponential(own.stream), 1 / first)
    if kind == NEGATIVE_BINOMIAL:  # a Poisson count whose mean has a gamma law
        return float(_poisson(_gamma(first, own.stream) * max(1 - second, 0.0) / second, own.stream))
    normal = first + second * variates.normal(own.stream)
    return math.exp(normal) if kind == LOGNORMAL else normal
