"""The repair-replace kernel. Age is continuous."""

from typing import Any, NamedTuple

from wearlab.core.arrays import Floats
from wearlab.core.compiling import inlined
from wearlab.sim.kernels.draws import Sampler, draw, draw_residual, residual
from wearlab.sim.kernels.kernel import Kernel
from wearlab.sim.kernels.ledger import elapse
from wearlab.sim.kernels.packing import packed
from wearlab.systems.repair_replace import RepairReplace


class RepairReplacePlant(NamedTuple):
    discount_per_time: float
    kept_share: float  # of the age, by a repair
    max_failures: int
    forced_age: float
    replacement_cost: float
    repair_base: float
    repair_per_failure: float
    repair_per_age: float
    life: Sampler
    residual: Sampler


def pack(plant: RepairReplace) -> RepairReplacePlant:
    law = plant.time_to_failure
    return packed(
        RepairReplacePlant,
        plant,
        kept_share=1 - plant.repair_efficiency,
        life=law,
        residual=residual(law, plant.max_age),
        **{f"repair_{key}": value for key, value in plant.repair_cost.items()},
    )


@inlined
def _to_decision(plant: RepairReplacePlant, machine: Any, repaired: bool) -> tuple[float, float]:
    """Run to the next failure at which there is a choice. Returns the cost of forced replacements."""
    cost = duration = 0.0
    tally = machine.tally
    while True:
        if repaired:
            uptime = draw_residual(plant.residual, plant.kept_share * machine.age, machine.residual)
        else:
            machine.failures, machine.age, uptime = 0, 0.0, draw(plant.life, machine.life)
        elapse(machine, uptime)
        duration += uptime
        machine.age += uptime
        machine.failures += 1
        tally.failures += 1
        if machine.age >= plant.forced_age:
            tally.at_max_age += 1
        elif machine.failures >= plant.max_failures:
            tally.at_max_failures += 1
        else:
            return cost, duration
        tally.replacements += 1
        cost, repaired = cost + plant.replacement_cost, False


@inlined
def reset(plant: RepairReplacePlant, machine: Any) -> None:
    _to_decision(plant, machine, False)


@inlined
def step(plant: RepairReplacePlant, machine: Any, action: int) -> tuple[float, float, float]:
    if action == 1:
        cost = plant.replacement_cost
        machine.tally.replacements += 1
    else:
        cost = plant.repair_base + plant.repair_per_failure * (machine.failures - 1)
        cost += plant.repair_per_age * machine.age
        machine.tally.repairs += 1
        machine.tally.repair_cost += cost
    forced, duration = _to_decision(plant, machine, action == 0)
    return cost + forced, duration, 1.0


@inlined
def observe(plant: RepairReplacePlant, machine: Any, seen: Floats) -> None:
    seen[0], seen[1] = machine.failures, machine.age


KERNEL = Kernel(
    parameters=RepairReplacePlant,
    pack=pack,
    reset=reset,
    step=step,
    observe=observe,
    state=[("failures", "i8"), ("age", "f8")],
    sources=("life", "residual"),
)
