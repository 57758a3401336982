"""The line's kernel."""

from typing import Any, NamedTuple

import numpy as np

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.compiling import inlined
from wearlab.core.laws.distributions import TIE, Law
from wearlab.sim.kernels.draws import Samplers, draw_residual, residual, sampler_at, samplers
from wearlab.sim.kernels.kernel import Kernel, Parts
from wearlab.sim.kernels.line_wear import LineWear, pack_line_wear, worn
from wearlab.sim.kernels.stops import draw_periods
from wearlab.sim.kernels.variates import binomial
from wearlab.sim.kernels.wear import Wear, next_condition, pack_wear
from wearlab.systems.line import MACHINE_TALLIES, Line

# The machines' conditions, jobs and listed costs lie end to end; `first_...` says where each one's begin.
_STATION = np.dtype(
    [
        *((name, "i8") for name in ("failed", "tasks", "rate", "capacity", "first_condition", "first_job")),
        ("life", "i8"),
        ("holding_cost", "f8"),
        ("per_rate", "f8"),
    ]
)
_CONDITION = np.dtype([("success_chance", "f8"), ("operating_cost", "f8")])
_JOB = np.dtype(
    [
        *((name, "i8") for name in ("most_elapsed", "restores", "periods_restored", "first_cost")),
        *((name, "f8") for name in ("base_cost", "per_condition", "uncut")),
        ("is_ceiling", "i8"),
    ]
)
_UNLISTED = -1  # as the first cost of a job whose cost is linear in the condition
_NO_LIFE = -1
_ENDLESS = 2.0**62  # periods of a job; a longer draw would overflow


class LinePlant(NamedTuple):
    discount_per_time: float
    crews: int
    per_crew: float
    lost_sale_cost: float
    demands: Ints
    demand: Wear  # one row, of the chances of the `demands`
    stations: Array
    conditions: Array
    wear: LineWear
    jobs: Array
    job_times: Samplers
    job_costs: Floats
    lives: Samplers


def pack(plant: Line) -> LinePlant:
    stations, conditions, jobs, job_costs = (list[Any]() for _ in range(4))
    first_condition, lives = 0, list[Law]()
    for machine in plant.machines:
        sizes = (machine.working_conditions, len(machine.maintenance), machine.rate, machine.capacity)
        life = len(lives) if machine.time_to_failure else _NO_LIFE
        lives += [machine.time_to_failure] if machine.time_to_failure else []
        stations.append((*sizes, first_condition, len(jobs), life, machine.holding_cost, 1 / machine.rate))
        conditions.append(np.column_stack([machine.success_chances, machine.operating_costs]))
        first_condition += machine.working_conditions
        for job in machine.jobs:
            if isinstance(job.cost, list):
                cost = (len(job_costs), 0.0, 0.0)
                job_costs += job.cost
            else:
                cost = (_UNLISTED, job.cost["base"], job.cost["per_condition"])
            rounding = plant.stop(job).uncut, plant.stop(job).is_ceiling
            jobs.append((job.most_elapsed, job.restores, job.periods_restored, *cost, *rounding))
    return LinePlant(
        discount_per_time=0.0,
        crews=min(plant.crew_count, len(plant.machines)),
        per_crew=1 / plant.crew_count,
        lost_sale_cost=plant.lost_sale_cost,
        demands=plant.demand.values.astype(np.int64),
        demand=pack_wear(plant.demand.probabilities[None]),
        stations=np.array(stations, _STATION),
        conditions=np.vstack(conditions).view(_CONDITION).ravel(),
        wear=pack_line_wear([machine.wearing for machine in plant.machines]),
        jobs=np.array(jobs, _JOB),
        job_times=samplers([job.time for machine in plant.machines for job in machine.jobs]),
        job_costs=np.array(job_costs, dtype=float),
        lives=samplers(lives, residual),
    )


@inlined
def _set_age(plant: LinePlant, line: Any, place: int, age: int) -> None:
    """And draw the age at which it will fail, if it has a life."""
    life = plant.stations[place].life
    if life != _NO_LIFE:
        line.ages[place] = age
        line.failure_ages[place] = age + draw_residual(sampler_at(plant.lives, life), age, line.wear[place])


@inlined
def _start_job(plant: LinePlant, line: Any, place: int, asked: int) -> float:
    station, tally = plant.stations[place], line.tally
    is_repair = line.conditions[place] == station.failed
    number = station.tasks + 1 if is_repair else asked
    job = station.first_job + number - 1
    terms, condition = plant.jobs[job], line.conditions[place]
    if terms.first_cost == _UNLISTED:
        cost = max(terms.base_cost + terms.per_condition * condition, 0.0)
    else:
        cost = max(plant.job_costs[terms.first_cost + condition], 0.0)
    stream = line.repair[place] if is_repair else line.maintenance[place]
    periods = draw_periods(sampler_at(plant.job_times, job), terms.is_ceiling > 0, terms.uncut, stream)
    line.jobs[place], line.conditions[place] = number, max(condition - terms.restores, 0)
    _set_age(plant, line, place, max(line.ages[place] - terms.periods_restored, 0))
    line.periods_left[place] = int(min(periods, _ENDLESS))
    if is_repair:
        tally.repair_cost += cost
    else:
        tally.maintenances += 1
        tally.maintenance_cost += cost
    return float(cost)


@inlined
def _rank(plant: LinePlant, line: Any, place: int, asked: int) -> int:
    """In the queue for crews, from 1; or 0 for a machine that wants none."""
    if line.jobs[place]:
        return 0
    asks = 0 < asked <= plant.stations[place].tasks
    if line.conditions[place] == plant.stations[place].failed:
        return 1 if asks else 3
    return 2 if asks else 0


@inlined
def _send_crews(plant: LinePlant, line: Any, action: Ints) -> float:
    free, ranks_present, cost = plant.crews, 0, 0.0
    for place in range(len(plant.stations)):
        free -= line.jobs[place] > 0
        ranks_present |= 1 << _rank(plant, line, place, action[place])
    for rank in range(1, 4):
        if free > 0 and ranks_present >> rank & 1:
            for place in range(len(plant.stations)):
                if free > 0 and _rank(plant, line, place, action[place]) == rank:
                    cost += _start_job(plant, line, place, action[place])
                    free -= 1
    return cost


@inlined
def _hold_and_sell(plant: LinePlant, line: Any) -> float:
    last, tally = len(plant.stations) - 1, line.tally
    stock, holding = 0, 0.0
    for place in range(last + 1):
        stock += line.levels[place]
        holding += plant.stations[place].holding_cost * line.levels[place]
    demand = plant.demands[next_condition(plant.demand, 0, line.demand)]
    sales = min(demand, line.levels[last])
    line.levels[last] -= sales
    tally.stock_time += stock
    tally.holding_cost += holding
    tally.demand += demand
    tally.sales += sales
    tally.lost_sales += demand - sales
    return float(holding + plant.lost_sale_cost * (demand - sales))


@inlined
def _continue_job(plant: LinePlant, line: Any, place: int) -> None:
    job = plant.jobs[plant.stations[place].first_job + line.jobs[place] - 1]
    line.tally.crew_share += plant.per_crew
    line.periods_left[place] -= 1
    line.elapsed[place] = min(line.elapsed[place] + 1, job.most_elapsed)
    if line.periods_left[place] == 0:
        line.jobs[place] = line.elapsed[place] = 0


@inlined
def _work(plant: LinePlant, line: Any, place: int) -> float:
    station, tally = plant.stations[place], line.tally.parts[place]
    supply = line.levels[place - 1] if place else station.rate
    tried = min(station.rate, supply, station.capacity - line.levels[place])
    if tried == 0:
        tally.starved += supply == 0
        tally.blocked += supply > 0
        return 0.0
    row = station.first_condition + line.conditions[place]
    made = binomial(tried, plant.conditions[row].success_chance, line.output[place])
    line.levels[place] += made
    if place:
        line.levels[place - 1] -= made
    if station.life == _NO_LIFE:
        line.conditions[place] = worn(plant.wear, place, line.conditions[place], line.wear[place])
    elif line.failure_ages[place] > (line.ages[place] + 1) * (1 + TIE):
        line.ages[place] += 1
    else:
        line.conditions[place], line.ages[place] = station.failed, 0
    line.tally.failures += line.conditions[place] == station.failed
    tally.working += 1
    tally.used += tried * station.per_rate
    return float(plant.conditions[row].operating_cost)


@inlined
def reset(plant: LinePlant, line: Any) -> None:
    for place in range(len(plant.stations)):
        line.conditions[place] = line.jobs[place] = line.elapsed[place] = line.levels[place] = 0
        _set_age(plant, line, place, 0)


@inlined
def step(plant: LinePlant, line: Any, action: Ints) -> tuple[float, float, float]:
    cost, operating = _send_crews(plant, line, action) + _hold_and_sell(plant, line), 0.0
    for place in range(len(plant.stations) - 1, -1, -1):
        tally = line.tally.parts[place]
        if line.jobs[place]:
            _continue_job(plant, line, place)
            tally.job += 1
            tally.used += 1
        elif line.conditions[place] == plant.stations[place].failed:
            tally.waiting += 1
            tally.used += 1
        elif action[place] > plant.stations[place].tasks:
            tally.idle += 1
        else:
            operating += _work(plant, line, place)
    line.tally.operating_cost += operating
    return cost + operating, 1.0, 1.0


@inlined
def observe(plant: LinePlant, line: Any, seen: Floats) -> None:
    count = len(plant.stations)
    for place in range(count):
        seen[place] = line.conditions[place]
        seen[count + place] = line.jobs[place]
        seen[2 * count + place] = line.elapsed[place]
        seen[3 * count + place] = line.levels[place]
    for place in range(count if len(plant.lives.laws) else 0):
        seen[4 * count + place] = line.ages[place]


KERNEL = Kernel(
    parameters=LinePlant,
    pack=pack,
    reset=reset,
    step=step,
    observe=observe,
    state=[],
    sources=("demand",),
    parts=Parts(
        count=lambda plant: len(plant.machines),
        state=[
            *((name, "i8") for name in ("conditions", "jobs", "elapsed", "levels", "ages", "periods_left")),
            ("failure_ages", "f8"),
        ],
        sources=("output", "wear", "maintenance", "repair"),
        tallies=MACHINE_TALLIES,
    ),
)
