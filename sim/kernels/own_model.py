"""A user's model in the compiled engine. Its step is called by address, so this serves every model."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from wearlab.core import pointers
from wearlab.core.arrays import Floats, Ints
from wearlab.core.compiling import INLINED, inlined, not_inlined
from wearlab.core.pointers import CallbackError, address_of, call
from wearlab.core.steps.compiled import queries
from wearlab.core.steps.compiled.program import program_of
from wearlab.core.steps.compiled.queries import Queries, Room
from wearlab.core.steps.compiled.questions import QUESTION
from wearlab.core.steps.hidden.filtering import AT_START, filter_of
from wearlab.core.steps.own_step import LONGEST_INSTANT, START, STEP
from wearlab.sim.kernels import own_chance, variates
from wearlab.sim.kernels.fused.own_model import fused_loop
from wearlab.sim.kernels.guides import new_guides
from wearlab.sim.kernels.kernel import Kernel, Parts
from wearlab.sim.kernels.members.own_model import ModelPacker
from wearlab.sim.runs import FAINTEST_DISCOUNT
from wearlab.systems.own_model.model import Model

_ROOM = 16  # numbers, entries and tallies. All models that need no more share their compiled loops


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
    guides: int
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
    has_end: bool
    ends_after: int  # or zero. The decisions left stand after the state, among a machine's values
    queries: Queries
    first_values: Floats
    pin: Ints


@inlined
def _run(plant: ModelParameters, machine: Any, part: int, stage: int) -> float:
    given = (stage, plant.keys, address_of(machine.values), address_of(machine.action))
    time = own_chance.run_part(part, plant.in_python, machine.drawing.stream, given + _spare_room(machine))
    for place in range(plant.numbers):
        machine.values[place] = machine.after[place]
    return time


@inlined
def _prepare(plant: ModelParameters, machine: Any) -> None:
    machine.drawing.ask, machine.drawing.draw, machine.drawing.guides = plant.ask, plant.draw, plant.guides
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
    if plant.ends_after:
        machine.values[plant.numbers] = plant.ends_after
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
def _spare_room(machine: Any) -> Room:
    return address_of(machine.after), address_of(machine.amounts), address_of(machine.drawing)


@inlined
def _add_amounts(plant: ModelParameters, machine: Any, discount: float) -> float:
    """Those of the part that has just run, to the tallies. Returns its cost."""
    cost = 0.0
    for place in range(plant.tallies):
        amount = discount * machine.amounts[place]
        machine.tally.parts[place].amount += machine.weight * amount
        cost += amount if place < plant.costs else 0.0
    return cost


@not_inlined
def _is_over(plant: ModelParameters, machine: Any) -> bool:
    if plant.ends_after and machine.values[plant.numbers] < 1:
        return True
    return queries.ends(plant.queries, address_of(machine.values), _spare_room(machine))


@not_inlined
def _settle(plant: ModelParameters, machine: Any, discount: float) -> float:
    if not plant.queries.settle:
        return 0.0
    queries.settle(plant.queries, address_of(machine.values), _spare_room(machine))
    return _add_amounts(plant, machine, discount)


@not_inlined
def _replace_forbidden(plant: ModelParameters, machine: Any) -> None:
    """The two `FORBIDDEN_TALLIES` follow the model's own."""
    state, room = address_of(machine.values), _spare_room(machine)
    machine.tally.parts[plant.tallies + 1].amount += machine.weight
    if not queries.allows(plant.queries, state, machine.action, room):
        machine.tally.parts[plant.tallies].amount += machine.weight
        if not queries.find_default(plant.queries, state, machine.action, room):
            queries.refuse_state(plant.queries, state)


@inlined
def allows(plant: ModelParameters, machine: Any, action: Any) -> bool:
    if not plant.queries.allows or (plant.has_end and _is_over(plant, machine)):
        return True
    _enter(machine.action, action, plant.entries)
    return queries.allows(plant.queries, address_of(machine.values), machine.action, _spare_room(machine))


@inlined
def _run_step(plant: ModelParameters, machine: Any) -> tuple[float, float, float]:
    """With its stages, under the action that has been entered."""
    if (
        machine.instant > LONGEST_INSTANT
        and call(plant.endless_instant, (address_of(machine.values), address_of(machine.action)))[0]
    ):
        raise CallbackError
    _prepare(plant, machine)
    cost = time = 0.0
    for stage in range(STEP, plant.stages):
        time += _run(plant, machine, plant.step if stage == STEP else plant.advance, stage)
        cost += _add_amounts(plant, machine, 1.0)
    _update_belief(plant, machine, address_of(machine.action))
    machine.instant = 0 if time else machine.instant + 1
    return cost, time, math.exp(-plant.discount_per_time * time) if plant.discount_per_time else 1.0


@not_inlined
def _step_with_queries(plant: ModelParameters, machine: Any) -> tuple[float, float, float]:
    """A model that has ended at its start takes one step, in which it only settles."""
    if plant.has_end and _is_over(plant, machine):
        return _settle(plant, machine, 1.0), 0.0, 0.0
    if plant.queries.allows:
        _replace_forbidden(plant, machine)
    cost, time, discount = _run_step(plant, machine)
    if not plant.has_end:
        return cost, time, discount
    machine.instant = 0
    if plant.ends_after:
        machine.values[plant.numbers] -= 1
    if _is_over(plant, machine):
        return cost + _settle(plant, machine, discount), time, 0.0
    return cost, time, max(discount, FAINTEST_DISCOUNT)


@inlined
def step(plant: ModelParameters, machine: Any, action: Any) -> tuple[float, float, float]:
    _enter(machine.action, action, plant.entries)
    if plant.has_end or plant.queries.allows:
        return _step_with_queries(plant, machine)
    return _run_step(plant, machine)


@inlined
def observe(plant: ModelParameters, machine: Any, seen: Floats) -> None:
    for place in range(plant.shown):
        seen[place] = machine.values[plant.first_shown + place]


def _pack(plant: Model) -> ModelParameters:
    program, layout = program_of(plant.own_step), plant.own_step.layout
    beliefs = filter_of(plant.own_step) if layout.hiding else None
    guides = new_guides(program.constants)
    return ModelParameters(
        float(plant.discount_per_time),
        *program.addresses[:3],
        program.in_python,
        program.keys,
        pointers.native(own_chance.ask, QUESTION),
        pointers.native(own_chance.draw, QUESTION) if program.may_draw else 0,
        guides.ctypes.data,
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
        layout.has_end,
        layout.ends_after,
        program.queries,
        np.array(layout.first_values, dtype=float),
        pointers.pin(program, beliefs, guides),
    )


def _room(plant: Model) -> int:
    layout = plant.own_step.layout
    values = len(layout.spans) + (layout.hiding.width if layout.hiding else bool(layout.ends_after))
    return max(_ROOM, values, len(layout.entries), len(plant.tallies))


KERNEL = Kernel(
    parameters=ModelParameters,
    pack=_pack,
    reset=reset,
    step=step,
    observe=observe,
    allows=allows,
    fuse=fused_loop,
    member_packer=ModelPacker,
    state=[("drawing", own_chance.DRAWING), ("instant", "i8")],
    sources=("events",),
    parts=Parts(
        _room, [("values", "f8"), ("after", "f8"), ("amounts", "f8"), ("action", "i8")], (), ("amount",)
    ),
)
