"""The single-buffer kernel. The level is continuous; a policy reads it at the nearest grid point."""

from typing import Any, NamedTuple

from wearlab.core.arrays import Floats
from wearlab.core.compiling import inlined
from wearlab.core.laws.distributions import TIE
from wearlab.core.spaces.observations import HALF
from wearlab.sim.kernels.draws import Sampler, draw
from wearlab.sim.kernels.kernel import Kernel
from wearlab.sim.kernels.ledger import elapse, stretch
from wearlab.sim.kernels.packing import packed
from wearlab.sim.kernels.wear import Wear, next_condition, pack_wear
from wearlab.systems.single_buffer import SingleBuffer


class SingleBufferPlant(NamedTuple):
    discount_per_time: float
    conditions: int
    capacity: float
    supply_rate: float
    demand_rate: float
    grid_step: float
    holding_cost: float
    shortage_cost: float
    maintenance_cost_rate: float
    repair_cost_rate: float
    operating_cost: Floats  # by speed and condition
    wear: Wear
    maintenance_time: Sampler
    repair_time: Sampler


def pack(plant: SingleBuffer) -> SingleBufferPlant:
    wear, operating = pack_wear(plant.wear_matrix), plant.operating_costs[0]
    return packed(SingleBufferPlant, plant, grid_step=plant.grid_spacing, operating_cost=operating, wear=wear)


@inlined
def _drain(plant: SingleBufferPlant, machine: Any, span: float) -> float:
    """Drain the buffer while the machine is made new, and return the cost of stock and shortage."""
    demand = plant.demand_rate * span
    served = min(demand, machine.level)
    held = (machine.level - served / 2) * served / plant.demand_rate
    machine.condition, machine.level = 0, machine.level - served
    tally = machine.tally
    tally.demand += demand
    tally.served += served
    tally.shortage += demand - served
    tally.stock_time += held
    return float(plant.holding_cost * held + plant.shortage_cost * (demand - served))


@inlined
def _stop(plant: SingleBufferPlant, machine: Any, span: float, is_repair: bool) -> float:
    cost = 0.0
    while True:
        part = stretch(machine, span)
        cost += _drain(plant, machine, part)
        if is_repair:
            machine.tally.repair_time += part
        else:
            machine.tally.maintenance_time += part
        elapse(machine, part)
        if not part < span:
            return cost
        span -= part


@inlined
def reset(plant: SingleBufferPlant, machine: Any) -> None:
    machine.condition, machine.level = 0, 0.0


@inlined
def step(plant: SingleBufferPlant, machine: Any, action: int) -> tuple[float, float, float]:
    tally = machine.tally
    if action == 1:
        span = draw(plant.maintenance_time, machine.maintenance)
        tally.maintenances += 1
        return plant.maintenance_cost_rate * span + _stop(plant, machine, span, False), span, 1.0
    operating = plant.operating_cost[1 if machine.level == plant.capacity else 0, machine.condition]
    cost = operating + plant.holding_cost * machine.level
    tally.operating_cost += operating
    tally.stock_time += machine.level
    tally.running_time += 1
    tally.demand += plant.demand_rate
    tally.served += plant.demand_rate
    level = machine.level + (plant.supply_rate - plant.demand_rate)
    machine.level = plant.capacity if level * (1 + TIE) >= plant.capacity else level
    machine.condition = next_condition(plant.wear, machine.condition, machine.wear)
    if machine.condition < plant.conditions:
        return cost, 1.0, 1.0
    elapse(machine, 1.0)
    span = draw(plant.repair_time, machine.repair)
    tally.failures += 1
    return cost + plant.repair_cost_rate * span + _stop(plant, machine, span, True), 1 + span, 1.0


@inlined
def observe(plant: SingleBufferPlant, machine: Any, seen: Floats) -> None:
    seen[0] = machine.condition
    seen[1] = int(machine.level / plant.grid_step + HALF) * plant.grid_step


KERNEL = Kernel(
    parameters=SingleBufferPlant,
    pack=pack,
    reset=reset,
    step=step,
    observe=observe,
    state=[("condition", "i8"), ("level", "f8")],
    sources=("wear", "maintenance", "repair"),
)
