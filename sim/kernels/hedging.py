"""The hedging kernel. The fluid moves exactly; a step ends at the next grid level or change of mode."""

import math
from typing import Any, NamedTuple

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.core.compiling import inlined
from wearlab.sim.kernels.kernel import Kernel
from wearlab.sim.kernels.ledger import elapse, stretch
from wearlab.sim.kernels.packing import packed
from wearlab.sim.kernels.variates import exponential
from wearlab.systems.hedging import FULL, HOLD, Hedging

# `place` is the surplus in grid steps; `hazard_left` is how much hazard passes before the mode changes.
_SERIES_BELOW = 0.01  # the closed forms cancel there, and six terms of the series are exact to rounding


class HedgingPlant(NamedTuple):
    discount_per_time: float
    grid_step: float
    lowest: float
    highest: float
    max_rate: float
    holding_rate: float
    demand_rate: float
    repair_rate_min: float
    repair_rate_max: float
    holding_cost: float
    backlog_cost: float
    repair_cost: float
    first_failures: int
    last_failure: int
    failure_rates: Floats
    points: Floats
    is_uneven: bool  # if not, the points need not be looked up


def pack(plant: Hedging) -> HedgingPlant:
    grid = {
        "grid_step": plant.grid_spacing,
        "lowest": float(plant.levels[0]),
        "highest": float(plant.levels[-1]),
        "is_uneven": not np.array_equal(plant.points, np.array(plant.levels) * plant.grid_spacing),
    }
    return packed(HedgingPlant, plant, first_failures=plant.failures, **grid)


@inlined
def _discounted(rate: float, span: float) -> tuple[float, float, float]:
    """The discount over a span, and the integrals over it of the discount and of the discount times t."""
    x = rate * span
    if x < _SERIES_BELOW:  # in pairs of terms, which the processor works out side by side
        square = x * x
        level = (1 - 1 / 2 * x) + square * ((1 / 6 - 1 / 24 * x) + square * (1 / 120 - 1 / 720 * x))
        ramp = (1 / 2 - 1 / 3 * x) + square * ((1 / 8 - 1 / 30 * x) + square * (1 / 144 - 1 / 840 * x))
        return 1 - x * level, span * level, span * span * ramp
    factor = math.exp(-x)
    return factor, (1 - factor) / rate, ((1 - factor) / rate - span * factor) / rate


@inlined
def _accrue(
    plant: HedgingPlant, machine: Any, start: float, drift: float, span: float, repairing: float
) -> tuple[float, float, float]:
    """The tallies that have a price. Returns their cost, the discounted time, and the discount."""
    factor, time, ramp = _discounted(plant.discount_per_time, span)
    surplus = start * time + drift * ramp  # it keeps one sign within a step
    stock, backlog = max(surplus, 0.0), max(-surplus, 0.0)
    machine.tally.stock_time += machine.weight * stock
    machine.tally.backlog_time += machine.weight * backlog
    machine.tally.repair_effort += machine.weight * time * repairing
    elapse(machine, span)
    cost = plant.holding_cost * stock + plant.backlog_cost * backlog + plant.repair_cost * repairing * time
    return cost, time, factor


@inlined
def reset(plant: HedgingPlant, machine: Any) -> None:
    machine.up, machine.place, machine.failures = 1, 0.0, plant.first_failures
    machine.hazard_left = exponential(machine.mode)


@inlined
def step(plant: HedgingPlant, machine: Any, action: int) -> tuple[float, float, float]:
    place, drift, repairing = machine.place, -plant.demand_rate, 0.0
    if machine.up:
        hazard = plant.failure_rates[machine.failures - plant.first_failures]
        drift += plant.max_rate if action == FULL else plant.holding_rate if action == HOLD else 0.0
    else:
        hazard = repairing = plant.repair_rate_max if action == FULL else plant.repair_rate_min
    target = (
        min(math.floor(place) + 1.0, plant.highest)
        if drift > 0
        else max(math.ceil(place) - 1.0, plant.lowest)
    )
    start, width = place * plant.grid_step, plant.grid_step
    if plant.is_uneven:
        below = min(math.floor(min(place, target)), plant.highest - 1)
        cell = int(below - plant.lowest)
        width = plant.points[cell + 1] - plant.points[cell]
        start = plant.points[cell] + (place - below) * width
    moving = 0.0 if target == place else drift
    speed = moving / width
    span = (target - place) / speed if speed else math.inf
    switches = hazard * span >= machine.hazard_left
    if switches:
        span = machine.hazard_left / hazard
        target = place + speed * span
    done, part = 0.0, stretch(machine, span)
    while part < span - done:  # only a ledger cuts the step, and it needs no cost
        _accrue(plant, machine, start + moving * done, moving, part, repairing)
        done += part
        part = stretch(machine, span - done)
    cost, time, factor = _accrue(plant, machine, start + moving * done, moving, span - done, repairing)
    tally, weighted = machine.tally, machine.weight * time
    tally.up_time += weighted * machine.up
    tally.fast_time += weighted * (not machine.up and action == FULL)
    tally.covered_time += weighted * (place + target > 0 or (place == 0 and drift >= 0))
    tally.floor_time += weighted * (place == plant.lowest and drift <= 0)
    tally.ceiling_time += weighted * (place == plant.highest and drift >= 0)
    machine.place = target
    machine.hazard_left -= hazard * span
    if switches:
        tally.failures += machine.weight * factor * machine.up
        machine.failures = min(machine.failures + machine.up, plant.last_failure)
        machine.up, machine.hazard_left = 1 - machine.up, exponential(machine.mode)
    return cost, span, factor


@inlined
def observe(plant: HedgingPlant, machine: Any, seen: Floats) -> None:
    seen[0], seen[2] = machine.up, machine.failures
    seen[1] = (math.floor(machine.place) if machine.up else math.ceil(machine.place)) * plant.grid_step


KERNEL = Kernel(
    parameters=HedgingPlant,
    pack=pack,
    reset=reset,
    step=step,
    observe=observe,
    state=[("up", "i8"), ("place", "f8"), ("failures", "i8"), ("hazard_left", "f8")],
    sources=("mode",),
)
