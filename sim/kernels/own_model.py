"""A user's model in the compiled engine. Its step is called by address, so this serves every model."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from wearlab.core import pointers
from wearlab.core.arrays import Floats, Ints
from wearlab.core.compiling import INLINED, inlined, not_inlined, simulating
from wearlab.core.pointers import CallbackError, address_of, call, floats_at, record_at
from wearlab.core.steps.chance import BINOMIAL, CHOICE, FLIP, POISSON
from wearlab.core.steps.compiled import laws
from wearlab.core.steps.compiled.program import program_of
from wearlab.core.steps.compiled.questions import CHANCE, QUESTION, is_valid
from wearlab.core.steps.hidden.filtering import AT_START, filter_of
from wearlab.core.steps.own_step import LONGEST_INSTANT, START, STEP
from wearlab.sim.kernels import variates
from wearlab.sim.kernels.kernel import Kernel, Parts
from wearlab.sim.kernels.variates import STREAM, uniform
from wearlab.systems.own_model.model import Model

_ROOM = 16  # numbers, entries and tallies. All models that need no more share their compiled loops
_TRIES = 3  # plain draws, before a condition is met from the law's table
_SMALL_MEAN = 20.0  # of a Poisson count that is found by search; a larger one is cut down by gamma draws
_CUT = 0.875  # of that mean, at a time (Knuth 1998, section 3.4.1)
_INVERSES = 1 / np.arange(1.0, 128)  # of the counts; beyond them, a small mean has no chance to speak of
_SLICES, _VOTES = 256, 200  # of a guide; and the draws with one mean, beyond the others, that pay for one
# `stream` is seeded anew for each step, so policies keep common random numbers however many each step takes.
_DRAWING = np.dtype(
    [
        *CHANCE,
        ("stream", STREAM),
        ("draw", "i8"),
        ("mean", "f8"),
        ("votes", "i8"),
        ("guided", "f8"),
        ("guide", "u1", (_SLICES,)),
    ]
)
_drawing_at = record_at(_DRAWING)


class ModelParameters(NamedTuple):
    """All but the counts and the rate are addresses."""

    discount_per_time: float
    start: int
    step: int
    advance: int
    in_python: int
    keys: int
    ask: int
    draw: int
    endless_instant: int
    update_belief: int  # zero if nothing is hidden
    filter: int
    stages: int
    numbers: int
    first_shown: int  # the place of the observation among a machine's values
    shown: int
    entries: int
    costs: int
    tallies: int
    first_values: Floats
    pin: Ints


@not_inlined
def _large_poisson(mean: float, stream: Any) -> tuple[int, float]:
    """The events so far, and the mean of those still to come."""
    count = 0
    while mean > _SMALL_MEAN:
        events = int(_CUT * mean)
        time = variates.whole_gamma(events, stream)
        if time >= mean:
            return count + variates.binomial(events - 1, mean / time, stream), 0.0
        count, mean = count + events, mean - time
    return count, mean


@not_inlined
def _searched(mean: float, left: float) -> int:
    """The Poisson count at this quantile."""
    count, chance = 0, math.exp(-mean)
    while left > chance and count < len(_INVERSES):
        left, chance, count = left - chance, chance * mean * _INVERSES[count], count + 1
    return count


@not_inlined
def _vote(own: Any, mean: float) -> None:
    """The commonest mean gets the guide: the count for each slice of the quantiles, if it has only one."""
    own.votes += 1 if mean == own.mean else -1
    if own.votes < 0:
        own.mean, own.votes = mean, 0
    if own.votes == _VOTES:
        own.guided, own.votes = mean, 0
        for place in range(_SLICES):
            count = _searched(mean, place / _SLICES)
            own.guide[place] = count + 1 if count == _searched(mean, (place + 1) / _SLICES) else 0


@inlined
def _poisson(own: Any, mean: float) -> int:
    before = 0
    if mean > _SMALL_MEAN:
        before, mean = _large_poisson(mean, own.stream)
    quantile = uniform(own.stream)
    guided = np.int64(own.guide[np.uint64(quantile * _SLICES)])
    if mean != own.guided:
        _vote(own, mean)
    elif guided:
        return before + int(guided) - 1
    return before + _searched(mean, quantile)


@inlined
def _choice(chances: Floats, left: float) -> int:
    """If they sum to a little under one, the rest goes to the last that is possible."""
    chosen = 0
    for place in range(len(chances)):
        if chances[place] > 0:
            chosen, left = place, left - chances[place]
            if left <= 0:
                break
    return chosen


@simulating
def _ask(address: int, kind: int, subject: int, first: float, second: float) -> float:
    own = _drawing_at(address)
    if not is_valid(kind, subject, first, second):
        raise ValueError
    if kind == POISSON:
        return min(float(_poisson(own, first)), second)
    if kind == FLIP:
        return 1.0 if uniform(own.stream) < first else 0.0
    if kind == CHOICE:
        return float(_choice(floats_at(subject, int(first)), uniform(own.stream)))
    if kind == BINOMIAL:
        return float(variates.binomial(int(first), second, own.stream))
    has_failed, value = call(own.draw, (address, subject, first, second))
    if has_failed:
        raise ValueError
    return value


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


@inlined
def _plain_draw(law: Any, stream: Any) -> float:
    if law.kind == laws.GAMMA:
        shape = law.first + (law.first < 1) - 1 / 3
        value = law.second * variates.gamma(stream, shape, 1 / math.sqrt(9 * shape))
        return float(value * math.pow(uniform(stream), 1 / law.first) if law.first < 1 else value)
    if law.kind == laws.LOGNORMAL:
        return math.exp(law.first + law.second * variates.normal(stream))
    return float(law.first + (law.third - law.first) * uniform(stream))


@simulating
def _draw(address: int, subject: int, above: float, below: float) -> float:
    law, stream = laws.law_at(subject), _drawing_at(address).stream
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
        low, high = laws.hazard_at(law, above), laws.hazard_at(law, below)
    if not low < high:
        raise ValueError
    hazard = low - math.log1p(uniform(stream) * math.expm1(low - high))
    value = law.second * math.pow(hazard, 1 / law.first) if is_weibull else laws.time_at(law, hazard)
    return min(max(value, above), below)


@inlined
def _run(plant: ModelParameters, machine: Any, part: int, stage: int) -> float:
    """If the compiled part fails, the one in Python runs on the same random numbers."""
    chance, stream = machine.drawing, machine.drawing.stream
    seeds = (stream.a, stream.b, stream.c, stream.counter)
    given = (stage, plant.keys, address_of(machine.values), address_of(machine.action))
    room = (address_of(machine.after), address_of(machine.amounts), address_of(chance))
    has_failed, time = call(part, given + room)
    if has_failed and part != plant.in_python:
        stream.a, stream.b, stream.c, stream.counter = seeds
        has_failed, time = call(plant.in_python, given + room)
    if has_failed:
        raise CallbackError
    for place in range(plant.numbers):
        machine.values[place] = machine.after[place]
    return time


@inlined
def _prepare(plant: ModelParameters, machine: Any) -> None:
    machine.drawing.ask, machine.drawing.draw = plant.ask, plant.draw
    variates.branch(machine.events, machine.drawing.stream)


@inlined
def _update_belief(plant: ModelParameters, machine: Any, action: int) -> None:
    if plant.update_belief:
        call(
            plant.update_belief, (plant.filter, address_of(machine.values), action, address_of(machine.after))
        )


@inlined
def reset(plant: ModelParameters, machine: Any) -> None:
    for place in range(plant.numbers):
        machine.values[place] = plant.first_values[place]
    machine.instant = 0
    if plant.start:
        _prepare(plant, machine)
        _run(plant, machine, plant.start, START)
    _update_belief(plant, machine, AT_START)


def _enter_vector(entries: Any, action: Any, count: Any) -> None:
    for place in range(count):
        entries[place] = action[place]


def _enter_single(entries: Any, action: Any, count: Any) -> None:
    entries[0] = action


def _enter(entries: Ints, action: Any, count: int) -> None:
    raise NotImplementedError("It exists only in compiled code.")


@overload(_enter, jit_options=INLINED)  # type: ignore[untyped-decorator]
def _compiled_enter(entries: Any, action: Any, count: Any) -> Any:
    return _enter_vector if hasattr(action, "ndim") else _enter_single


@inlined
def step(plant: ModelParameters, machine: Any, action: Any) -> tuple[float, float, float]:
    _enter(machine.action, action, plant.entries)
    if (
        machine.instant > LONGEST_INSTANT
        and call(plant.endless_instant, (address_of(machine.values), address_of(machine.action)))[0]
    ):
        raise CallbackError
    _prepare(plant, machine)
    cost = time = 0.0
    for stage in range(STEP, plant.stages):
        time += _run(plant, machine, plant.step if stage == STEP else plant.advance, stage)
        for place in range(plant.tallies):
            amount = machine.amounts[place]
            machine.tally.parts[place].amount += machine.weight * amount
            cost += amount if place < plant.costs else 0.0
    _update_belief(plant, machine, address_of(machine.action))
    machine.instant = 0 if time else machine.instant + 1
    return cost, time, math.exp(-plant.discount_per_time * time) if plant.discount_per_time else 1.0


@inlined
def observe(plant: ModelParameters, machine: Any, seen: Floats) -> None:
    for place in range(plant.shown):
        seen[place] = machine.values[plant.first_shown + place]


def _pack(plant: Model) -> ModelParameters:
    program, layout = program_of(plant.own_step), plant.own_step.layout
    beliefs = filter_of(plant.own_step) if layout.hiding else None
    return ModelParameters(
        float(plant.discount_per_time),
        *program.addresses,
        program.in_python,
        program.keys,
        pointers.native(_ask, QUESTION),
        pointers.native(_draw, (int, int, float, float)) if program.may_draw else 0,
        program.endless_instant.address,
        beliefs.update if beliefs else 0,
        beliefs.address if beliefs else 0,
        layout.stages,
        len(layout.spans),
        len(layout.spans) if beliefs else 0,
        len(plant.grid.axes),
        len(layout.entries),
        len(layout.costs),
        len(layout.tallies),
        np.array(layout.first_values, dtype=float),
        pointers.pin(program, beliefs),
    )


def _room(plant: Model) -> int:
    layout = plant.own_step.layout
    values = len(layout.spans) + (layout.hiding.width if layout.hiding else 0)
    return max(_ROOM, values, len(layout.entries), len(layout.tallies))


KERNEL = Kernel(
    parameters=ModelParameters,
    pack=_pack,
    reset=reset,
    step=step,
    observe=observe,
    state=[("drawing", _DRAWING), ("instant", "i8")],
    sources=("events",),
    parts=Parts(
        _room, [("values", "f8"), ("after", "f8"), ("amounts", "f8"), ("action", "i8")], (), ("amount",)
    ),
)
