"""The make-to-stock kernel."""

from typing import Any, NamedTuple

from wearlab.core.arrays import Floats
from wearlab.core.compiling import inlined
from wearlab.core.laws.distributions import TIE
from wearlab.sim.kernels.draws import Sampler, draw
from wearlab.sim.kernels.packing import packed
from wearlab.sim.ties import demand_head_start
from wearlab.systems.make_to_stock import MakeToStock

# `interval` is the whole of the present one between two demands.
STATE = [
    ("stock", "i8"),
    ("count", "i8"),
    *((name, "f8") for name in ("age", "life", "until_demand", "interval")),
]
SOURCES = ("demand", "production", "failure", "maintenance", "repair")


class MakeToStockPlant(NamedTuple):
    discount: float
    shows_age: bool
    stock_max: int
    restart_level: int
    head_start: float
    lost_sale_cost: float
    repair_cost: float
    maintenance_cost: float
    holding_cost: float
    demand_interval: Sampler
    production_time: Sampler
    time_to_failure: Sampler
    maintenance_time: Sampler
    repair_time: Sampler


def pack(plant: MakeToStock) -> MakeToStockPlant:
    head_start = demand_head_start(plant.demand_interval)
    return packed(MakeToStockPlant, plant, shows_age=plant.observe == "age", head_start=head_start)


@inlined
def _wait(plant: MakeToStockPlant, machine: Any, span: float) -> float:
    """Serve the demand for a span of time, and return what that costs."""
    stock, until, held, demands = machine.stock, machine.until_demand, 0.0, 0
    while until <= span:
        held += stock * until
        span -= until
        stock, demands = max(stock - 1, 0), demands + 1
        until = machine.interval = draw(plant.demand_interval, machine.demand)
    held += stock * span
    sales = machine.stock - stock
    machine.stock, machine.until_demand = stock, until - span
    tally = machine.tally
    tally.demand += demands
    tally.sales += sales
    tally.lost_sales += demands - sales
    tally.stock_time += held
    return float(plant.lost_sale_cost * (demands - sales) + plant.holding_cost * held)


@inlined
def _renew(plant: MakeToStockPlant, machine: Any) -> None:
    machine.count, machine.age, machine.life = 0, 0.0, draw(plant.time_to_failure, machine.failure)


@inlined
def _make_unit(plant: MakeToStockPlant, machine: Any) -> tuple[float, float]:
    """Produce until a unit is finished, repairing as often as that takes."""
    cost = duration = 0.0
    while True:
        work = draw(plant.production_time, machine.production)
        finished = machine.life > (machine.age + work) * (1 + TIE)
        repair = 0.0
        if not finished:
            work, repair = machine.life - machine.age, draw(plant.repair_time, machine.repair)
        cost += _wait(plant, machine, work + repair)
        duration += work + repair
        machine.tally.production_time += work
        if finished:
            machine.stock += 1
            machine.count += 1
            machine.age += work
            return cost, duration
        cost += plant.repair_cost
        machine.tally.failures += 1
        machine.tally.repair_time += repair
        _renew(plant, machine)


@inlined
def reset(plant: MakeToStockPlant, machine: Any) -> None:
    machine.stock = 0
    machine.until_demand = machine.interval = draw(plant.demand_interval, machine.demand)
    _renew(plant, machine)
    _wait(plant, machine, plant.head_start)
    _make_unit(plant, machine)


@inlined
def step(plant: MakeToStockPlant, machine: Any, action: int) -> tuple[float, float, float]:
    switched_off = machine.stock == plant.stock_max
    cost = duration = 0.0
    if action == 1:
        duration = draw(plant.maintenance_time, machine.maintenance)
        cost = plant.maintenance_cost + _wait(plant, machine, duration)
        machine.tally.maintenances += 1
        machine.tally.maintenance_time += duration
        _renew(plant, machine)
    while switched_off and machine.stock > plant.restart_level:
        idle = machine.until_demand + plant.head_start
        cost += _wait(plant, machine, idle)
        duration += idle
        machine.tally.idle_time += idle
    making_cost, making_time = _make_unit(plant, machine)
    return cost + making_cost, duration + making_time, 1.0


@inlined
def observe(plant: MakeToStockPlant, machine: Any, seen: Floats) -> None:
    seen[0] = machine.stock
    seen[1] = machine.age if plant.shows_age else machine.count
