"""What the kernels that make units to stock share: a product's customers, and the machine."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from wearlab.core.compiling import inlined
from wearlab.core.laws.distributions import TIE
from wearlab.sim.kernels.draws import Sampler, draw, look_ahead
from wearlab.sim.kernels.ledger import book, elapse, stretch

MACHINE_STATE = [("count", "i8"), ("age", "f8"), ("life", "f8")]
Wait = Callable[[Any, Any, float], float]  # serves the demand for a span of time, and gives what that costs


@inlined
def serve(
    law: Sampler, stream: Any, stock: int, until: float, interval: float, span: float
) -> tuple[int, float, float, int, float]:
    """One product over a span. `interval` is the whole of the present one, of which `until` is left.

    Returns the same three afterwards, the demands, and the stock held.
    """
    held, demands = 0.0, 0
    while until <= span:
        held += stock * until
        span -= until
        stock -= stock > 0
        demands += 1
        until = interval = draw(law, stream)
    return stock, until - span, interval, demands, held + stock * span


@inlined
def _unit_step(x: float) -> float:
    """1 from zero on, and 0 below it. A comparison, or a choice of two floats, would compile to a branch."""
    return 0.5 + math.copysign(0.5, x)


@inlined
def serve_few(
    law: Sampler, stream: Any, stock: int, until: float, interval: float, span: float
) -> tuple[int, float, float, int, float]:
    """As `serve`, from a stream of blocks. Most spans see up to three demands, and those need no branch.

    The processor cannot guess how often a loop will turn, and a wrong guess costs more than all of this.
    """
    place, block = look_ahead(law, stream, 3), stream.block
    gaps = block[place], block[place + np.uint64(1)], block[place + np.uint64(2)]
    first = span - until  # each of the next demands comes so long before the span's end
    second = first - gaps[0]
    third = second - gaps[1]
    if third >= gaps[2]:
        return serve(law, stream, stock, until, interval, span)
    come = _unit_step(first), _unit_step(second), _unit_step(third)
    demands = int(first >= 0) + int(second >= 0) + int(third >= 0)
    until = come[0] * gaps[0] - first + come[1] * gaps[1] + come[2] * gaps[2]
    interval = (1 - come[0]) * interval + come[0] * block[place + np.uint64(demands - int(first >= 0))]
    units = float(stock)
    held = units * span - come[0] * _unit_step(units - 1) * first
    held -= come[1] * _unit_step(units - 2) * second
    held -= come[2] * _unit_step(units - 3) * third
    stream.left -= np.uint64(demands)
    return max(stock - demands, 0), until, interval, demands, held


@inlined
def tally_demand(tally: Any, demands: int, sales: int, held: float) -> None:
    tally.demand += demands
    tally.sales += sales
    tally.lost_sales += demands - sales
    tally.stock_time += held


@inlined
def renew(plant: Any, machine: Any) -> None:
    machine.count, machine.age, machine.life = 0, 0.0, draw(plant.time_to_failure, machine.failure)


def _timed(wait: Wait) -> Wait:
    def in_stretches(plant: Any, machine: Any, span: float) -> float:
        cost = 0.0
        while True:
            part = stretch(machine, span)
            cost += wait(plant, machine, part)
            elapse(machine, part)
            if not part < span:
                return cost
            span -= part

    return inlined(in_stretches)


def machine_steps(
    untimed_wait: Wait, untimed_idle_wait: Wait
) -> tuple[Callable[..., tuple[float, float]], ...]:
    """For a plant's own waits: making a unit, maintaining, and idling. Each gives its cost and duration."""
    wait, idle_wait = _timed(untimed_wait), _timed(untimed_idle_wait)

    def make_unit(plant: Any, machine: Any, production_time: Sampler) -> tuple[float, float]:
        """It repairs as often as that takes, and leaves the unit for the caller to stock."""
        cost = duration = 0.0
        while True:
            work = draw(production_time, machine.production)
            finished = machine.life > (machine.age + work) * (1 + TIE)
            repair = 0.0
            if not finished:
                work, repair = machine.life - machine.age, draw(plant.repair_time, machine.repair)
                machine.tally.failures += 1
                book(machine, work)
            cost += wait(plant, machine, work + repair)
            duration += work + repair
            machine.tally.production_time += work
            if finished:
                machine.count += 1
                machine.age += work
                return cost, duration
            cost += plant.repair_cost
            machine.tally.repair_time += repair
            renew(plant, machine)

    def maintain(plant: Any, machine: Any) -> tuple[float, float]:
        duration = draw(plant.maintenance_time, machine.maintenance)
        machine.tally.maintenances += 1
        cost = plant.maintenance_cost + wait(plant, machine, duration)
        machine.tally.maintenance_time += duration
        renew(plant, machine)
        return cost, duration

    def idle(plant: Any, machine: Any, until_demand: float) -> tuple[float, float]:
        duration = until_demand + plant.head_start
        machine.tally.idle_time += duration
        return idle_wait(plant, machine, duration), duration

    return inlined(make_unit), inlined(maintain), inlined(idle)
