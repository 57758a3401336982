"""The repair-replace kernel. Age is continuous."""

import math
from typing import Any, NamedTuple

from wearlab.core.arrays import Floats
from wearlab.core.compiling import inlined
from wearlab.core.laws.distributions import TIE, Geometric, Weibull
from wearlab.core.laws.hazard_tables import across, hazard_table
from wearlab.sim.kernels.draws import TABLE, Sampler, draw
from wearlab.sim.kernels.kernel import Kernel
from wearlab.sim.kernels.packing import packed
from wearlab.sim.kernels.variates import exponential
from wearlab.systems.repair_replace import RepairReplace

_LARGE_HAZARD = 1e4  # beyond it, a residual life as a difference of two ages loses too many digits


class RepairReplacePlant(NamedTuple):
    discount_per_time: float
    kept_share: float  # of the age, by a repair
    max_failures: int
    forced_age: float
    replacement_cost: float
    repair_base: float
    repair_per_failure: float
    repair_per_age: float
    whole_periods: bool  # a geometric life, which is new again at each whole number
    life: Sampler
    residual: Sampler  # a Weibull law, or the table of any other


def pack(plant: RepairReplace) -> RepairReplacePlant:
    law = plant.time_to_failure
    return packed(
        RepairReplacePlant,
        plant,
        kept_share=1 - plant.repair_efficiency,
        whole_periods=isinstance(law, Geometric),
        life=law,
        residual=law if isinstance(law, Weibull) else Sampler(TABLE, table=hazard_table(law, plant.max_age)),
        **{f"repair_{key}": value for key, value in plant.repair_cost.items()},
    )


@inlined
def _residual_life(plant: RepairReplacePlant, machine: Any) -> float:
    """The time until the cumulative hazard has risen by an exponential amount from the virtual age."""
    law, virtual = plant.residual, plant.kept_share * machine.age
    if plant.whole_periods:
        return float(math.floor(virtual * (1 + TIE)) - virtual + draw(plant.life, machine.residual))
    rise = exponential(machine.residual)
    if law.kind == TABLE:
        return max(across(law.table, 1, across(law.table, 0, virtual * (1 + TIE)) + rise) - virtual, 0.0)
    hazard = math.pow(virtual / law.scale, law.second)
    if hazard < _LARGE_HAZARD:
        return max(law.scale * math.pow(hazard + rise, law.first) - virtual, 0.0)
    return float(virtual * math.expm1(law.first * math.log1p(rise / hazard)))


@inlined
def _to_decision(plant: RepairReplacePlant, machine: Any, repaired: bool) -> tuple[float, float]:
    """Run to the next failure at which there is a choice. Returns the cost of forced replacements."""
    cost = duration = 0.0
    tally = machine.tally
    while True:
        if repaired:
            uptime = _residual_life(plant, machine)
        else:
            machine.failures, machine.age, uptime = 0, 0.0, draw(plant.life, machine.life)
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
