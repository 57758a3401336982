"""The multi-buffer kernel."""

from typing import Any, NamedTuple

import numpy as np

from wearlab.core import size_limits
from wearlab.core.arrays import Array, Floats
from wearlab.core.compiling import inlined
from wearlab.sim.kernels.draws import Sampler
from wearlab.sim.kernels.kernel import Kernel
from wearlab.sim.kernels.ledger import elapse, stretch
from wearlab.sim.kernels.packing import packed
from wearlab.sim.kernels.stops import draw_periods
from wearlab.sim.kernels.wear import Wear, next_condition, pack_wear
from wearlab.systems.multi_buffer import MultiBuffer

_BUFFER = np.dtype(
    [
        ("capacity", "i8"),
        ("supply_rate", "i8"),
        ("demand_rate", "i8"),
        ("holding_cost", "f8"),
        ("overflow_cost", "f8"),
    ]
)


class MultiBufferPlant(NamedTuple):
    discount_per_time: float
    feeds: bool
    conditions: int
    delay_per_unit: float
    delay_cost: float
    maintenance_cost_rate: float
    repair_cost_rate: float
    buffers: Array
    operating_cost: Floats  # by buffer, speed and condition
    wear: Wear
    maintenance_time: Sampler
    repair_time: Sampler
    is_ceiling: tuple[bool, bool]  # this and the next are of maintenance, and of repair
    uncut: tuple[float, float]


def pack(plant: MultiBuffer) -> MultiBufferPlant:
    keys = _BUFFER.names or ()
    buffers = np.array([tuple(getattr(each, key) for key in keys) for each in plant.buffers], _BUFFER)
    return packed(
        MultiBufferPlant,
        plant,
        delay_per_unit=1 / int(buffers["demand_rate"].sum()),
        buffers=buffers,
        operating_cost=plant.operating_costs,
        wear=pack_wear(plant.wear_matrix),
        is_ceiling=tuple(stop.is_ceiling for stop in plant.stops),
        uncut=tuple(stop.uncut for stop in plant.stops),
    )


@inlined
def _period(plant: MultiBufferPlant, machine: Any, action: int, repeats: float) -> tuple[float, bool]:
    """One period, counted `repeats` times. Returns its cost, and whether any level moved."""
    operating = holding = overflow_cost = 0.0
    unmet = stock = overflow = 0
    moved = False
    for place in range(len(plant.buffers)):
        buffer, level, served = plant.buffers[place], machine.levels[place], action >> place & 1
        if plant.feeds:
            after = level + served * buffer.supply_rate - buffer.demand_rate
            slow, spilt = level == buffer.capacity, 0
        else:
            after = level + buffer.supply_rate - served * buffer.demand_rate
            slow, spilt = level == 0, max(after - buffer.capacity, 0)
            unmet += (1 - served) * buffer.demand_rate
        unmet += max(-after, 0)
        operating += served * plant.operating_cost[place, 1 if slow else 0, machine.condition]
        stock, holding = stock + level, holding + buffer.holding_cost * level
        overflow, overflow_cost = overflow + spilt, overflow_cost + buffer.overflow_cost * spilt
        machine.levels[place] = min(max(after, 0), buffer.capacity)
        moved |= machine.levels[place] != level
    delay, tally = unmet * plant.delay_per_unit, machine.tally
    tally.delay += repeats * delay
    tally.met += repeats * (1 - delay)
    tally.stock_time += repeats * stock
    tally.overflow += repeats * overflow
    tally.operating_cost += repeats * operating
    tally.holding_cost += repeats * holding
    tally.overflow_cost += repeats * overflow_cost
    return repeats * (operating + holding + overflow_cost + plant.delay_cost * delay), moved


@inlined
def _stop(plant: MultiBufferPlant, machine: Any, periods: float, is_repair: bool) -> float:
    """Make the machine new. Returns the buffers' cost meanwhile."""
    machine.condition = 0
    cost, left, moved = 0.0, periods, True
    while left > 0:
        # Once the levels are still, all periods are alike.
        repeats = 1.0 if moved else float(np.ceil(stretch(machine, left)))
        period_cost, moved = _period(plant, machine, 0, repeats)
        if is_repair:
            machine.tally.repair_time += repeats
        else:
            machine.tally.maintenance_time += repeats
        elapse(machine, repeats)
        cost, left = cost + period_cost, left - repeats
    return cost


@inlined
def reset(plant: MultiBufferPlant, machine: Any) -> None:
    machine.condition = 0
    for place in range(len(plant.buffers)):
        machine.levels[place] = 0


@inlined
def step(plant: MultiBufferPlant, machine: Any, action: int) -> tuple[float, float, float]:
    tally = machine.tally
    if action == 0:
        tally.maintenances += 1
        periods = draw_periods(
            plant.maintenance_time, plant.is_ceiling[0], plant.uncut[0], machine.maintenance
        )
        cost = _stop(plant, machine, periods, False)
        return cost + plant.maintenance_cost_rate * periods, periods, 1.0
    running, _ = _period(plant, machine, action, 1.0)
    tally.running_time += 1
    machine.condition = next_condition(plant.wear, machine.condition, machine.wear)
    if machine.condition < plant.conditions:
        return running, 1.0, 1.0
    elapse(machine, 1.0)
    tally.failures += 1
    periods = draw_periods(plant.repair_time, plant.is_ceiling[1], plant.uncut[1], machine.repair)
    cost = _stop(plant, machine, periods, True)
    return running + cost + plant.repair_cost_rate * periods, 1 + periods, 1.0


@inlined
def observe(plant: MultiBufferPlant, machine: Any, seen: Floats) -> None:
    seen[0] = machine.condition
    for place in range(len(plant.buffers)):
        seen[1 + place] = machine.levels[place]


KERNEL = Kernel(
    parameters=MultiBufferPlant,
    pack=pack,
    reset=reset,
    step=step,
    observe=observe,
    state=[("condition", "i8"), ("levels", "i8", (size_limits.BUFFERS,))],
    sources=("wear", "maintenance", "repair"),
)
