"""Loops over many machines of any system."""

import math
from typing import Any

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.compiling import inlined, simulating
from wearlab.core.pointers import address_of, call, ints_at
from wearlab.sim.kernels.dispatch import observe, reset, step
from wearlab.sim.kernels.ledger import book
from wearlab.sim.kernels.lookup import action_of, first_entry, may_act
from wearlab.sim.kernels.variates import uniform
from wearlab.sim.runs import RESTART, ROULETTE_WEIGHT


@inlined
def advance_one(
    plant: Any,
    machines: Array,
    index: int,
    actions: Ints,
    seen: Floats,
    scaling: Floats,
    scaled: Array,
    outcome: Floats,
) -> None:
    machine = machines[index]
    cost, duration, factor = 0.0, 0.0, 1.0
    first = first_entry(actions[index])
    if first >= 0:
        cost, duration, factor = step(plant, machine, actions[index])
    elif first == RESTART:
        reset(plant, machine)
        machine.weight = 1.0
    outcome[0, index], outcome[1, index], outcome[2, index] = -cost, duration, factor
    own = seen[index]
    observe(plant, machine, own)
    for place in range(len(own)):
        scaled[index, place] = min(max((own[place] - scaling[0, place]) / scaling[1, place], 0.0), 1.0)


@simulating
def advance(
    plant: Any,
    machines: Array,
    start: int,
    stop: int,
    actions: Ints,
    seen: Floats,
    scaling: Floats,
    scaled: Array,
    outcome: Floats,
) -> None:
    """One step of the machines from `start` to `stop`. The rows of `outcome`: reward, duration, discount."""
    for index in range(start, stop):
        advance_one(plant, machines, index, actions, seen, scaling, scaled, outcome)


@inlined
def _present_value(rate: float, duration: float, factor: float) -> float:
    """Of a step's time. Its discount `factor` spares an exponential, unless it only marks the end."""
    if rate == 0:
        return duration
    return (1 - factor if factor else -math.expm1(-rate * duration)) / rate


@simulating
def run(
    fused: int,
    plant: Any,
    machines: Array,
    rule: Any,
    actions: Ints,
    quotas: Ints,
    most: int,
    seen: Floats,
    chosen: Ints,
) -> int:
    """Up to `most` decisions of each machine, by the rule or else by `actions`. See `Runs.advance`.

    `fused` is the address of a `FusedLoop`, which makes the ordinary decisions sooner, or zero.
    `seen` and `chosen` have room for each machine's observation and action.
    Returns how many machines have not finished. One waits for good where the rule may not act.
    """
    unfinished = 0
    for index in range(len(machines)):
        machine, own = machines[index], seen[index]
        last = machine.decisions + most
        while True:
            if machine.weight == 0:
                reset(plant, machine)
                machine.weight, machine.under_way = 1.0, 0
            if fused:
                call(
                    ints_at(fused, 1)[0],
                    (address_of(machine), last - machine.decisions, quotas[index], fused),
                )
            observe(plant, machine, own)
            if machine.decisions >= quotas[index] and not machine.under_way:
                break
            if machine.decisions == last or not may_act(rule, own):
                unfinished += 1
                break
            action = actions[index] if len(actions) else action_of(rule, own, chosen[index])
            cost, duration, factor = step(plant, machine, action)
            machine.decisions += 1
            machine.tally.cost += machine.weight * cost
            if plant.discount_per_time == 0 and not machine.has_end:
                machine.tally.time += duration
                continue
            machine.tally.time += machine.weight * _present_value(plant.discount_per_time, duration, factor)
            machine.tally.episodes += 1 - machine.under_way
            machine.weight, machine.under_way = machine.weight * factor, 1
            if machine.weight < ROULETTE_WEIGHT:
                machine.weight = (
                    ROULETTE_WEIGHT if uniform(machine.auxiliary) * ROULETTE_WEIGHT < machine.weight else 0.0
                )
    return unfinished


@simulating
def spans(
    plant: Any, machines: Array, rule: Any, actions: Ints, most: int, seen: Floats, chosen: Ints
) -> int:
    """As `run`, for machines with a ledger, until their spans have closed or they have ended."""
    unfinished = 0
    for index in range(len(machines)):
        machine, own = machines[index], seen[index]
        ledger = machine.ledger
        if machine.weight == 0:
            reset(plant, machine)
            book(machine, 0.0)
            machine.weight = 1.0
        for taken in range(most + 1):
            observe(plant, machine, own)
            if ledger.clock >= ledger.closes:
                break
            if taken == most or not may_act(rule, own):
                unfinished += 1
                break
            action = actions[index] if len(actions) else action_of(rule, own, chosen[index])
            ledger.step_began = ledger.clock
            _, duration, factor = step(plant, machine, action)
            book(machine, 0.0)
            ledger.clock = math.inf if machine.has_end and factor == 0 else ledger.step_began + duration
            machine.decisions += 1
    return unfinished
