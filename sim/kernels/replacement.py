"""The replacement kernel."""

import math
from typing import Any, NamedTuple

from wearlab.core.arrays import Floats
from wearlab.core.compiling import inlined
from wearlab.core.laws.distributions import TIE
from wearlab.sim.kernels.draws import Sampler, draw, draw_residual, residual
from wearlab.sim.kernels.kernel import Kernel
from wearlab.sim.kernels.ledger import book
from wearlab.sim.kernels.packing import packed
from wearlab.systems.replacement import REPLACE, Replacement


class ReplacementPlant(NamedTuple):
    discount_per_time: float
    preventive_cost: float
    failure_cost: float
    minimal_repair: bool
    is_replaced_at_last: bool
    age_step: float
    ages: Floats
    time_to_failure: Sampler
    preventive_time: Sampler
    failure_time: Sampler
    residual: Sampler


def pack(plant: Replacement) -> ReplacementPlant:
    return packed(ReplacementPlant, plant, residual=residual(plant.time_to_failure, plant.ages[-1]))


@inlined
def reset(plant: ReplacementPlant, unit: Any) -> None:
    unit.age, unit.failure_age = 0.0, draw(plant.time_to_failure, unit.life)


@inlined
def _discount(plant: ReplacementPlant, time: float) -> float:
    return math.exp(-plant.discount_per_time * time) if plant.discount_per_time else 1.0


@inlined
def _run(plant: ReplacementPlant, unit: Any, time: float, age: float) -> float:
    """On to this age, from this time within the step. Returns the time then."""
    span, rate = max(age - unit.age, 0.0), plant.discount_per_time
    uptime = -math.expm1(-rate * span) / rate if rate else span
    unit.tally.uptime += unit.weight * _discount(plant, time) * uptime
    unit.age = age
    return float(time + span)


@inlined
def step(plant: ReplacementPlant, unit: Any, action: int) -> tuple[float, float, float]:
    cost = time = 0.0
    place, last = int(unit.age / plant.age_step + 0.5), len(plant.ages) - 1
    if action == REPLACE or (place == last and plant.is_replaced_at_last):
        cost, time, place = plant.preventive_cost, draw(plant.preventive_time, unit.preventive), 0
        unit.tally.replacements += unit.weight
        book(unit, 0.0)
        reset(plant, unit)
    if place < last:
        end = plant.ages[place + 1]
    else:
        end = plant.ages[last] + plant.age_step if plant.minimal_repair else math.inf
    while unit.failure_age <= end * (1 + TIE):
        time = _run(plant, unit, time, unit.failure_age)
        cost += plant.failure_cost * _discount(plant, time)
        unit.tally.failures += unit.weight * _discount(plant, time)
        book(unit, time)
        time += draw(plant.failure_time, unit.stop)
        if not plant.minimal_repair:
            reset(plant, unit)
            return cost, time, _discount(plant, time)
        unit.failure_age += draw_residual(plant.residual, unit.age, unit.later_life)
    time = _run(plant, unit, time, end)
    if place == last:
        unit.age = plant.ages[last]
        unit.failure_age = unit.age + draw_residual(plant.residual, unit.age, unit.later_life)
    return cost, time, _discount(plant, time)


@inlined
def observe(plant: ReplacementPlant, unit: Any, seen: Floats) -> None:
    seen[0] = unit.age


KERNEL = Kernel(
    parameters=ReplacementPlant,
    pack=pack,
    reset=reset,
    step=step,
    observe=observe,
    state=[("age", "f8"), ("failure_age", "f8")],
    sources=("life", "later_life", "preventive", "stop"),
)
