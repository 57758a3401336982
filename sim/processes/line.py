"""The line, period by period."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from wearlab.core.laws.distributions import Law
from wearlab.sim.processes.process import RELAXATION_LIVES, Events, Process
from wearlab.systems.line import FIELDS, Line

_EVENTS_PER_MACHINE = 3  # in a period: its job, its output and its wear
_STATE = (*FIELDS, "ages", "periods_left")
_REMEMBERED_AGES = 100_000


@lru_cache(maxsize=_REMEMBERED_AGES)
def _lasting_a_period(life: Law, age: int) -> float:
    before, after = life.log_survival([age, age + 1]).tolist()
    return math.exp(after - before)


class Plant(Process[Line]):
    traced = ("conditions", "jobs", "levels")
    event_tallies = ("failures", "maintenances")
    conditions: list[int]
    jobs: list[int]
    elapsed: list[int]
    levels: list[int]
    ages: list[int]
    periods_left: list[int]

    @staticmethod
    def relaxation_time(plant: Line) -> float:
        """Some lives of the longest-lived machine, and the time for a random walk to cross the buffers."""
        flow = min(plant.demand.mean, *(each.rate * each.success_chances.mean() for each in plant.machines))
        cycles = [
            each.mean_life / min(flow, 1) + each.jobs[-1].time.mean for each in plant.machines if each.wears
        ]
        crossing = 2 * sum(each.capacity**2 for each in plant.machines) / flow
        return float(RELAXATION_LIVES * max(cycles, default=1) + crossing)

    @staticmethod
    def events_per_decision(plant: Line) -> float:
        return _EVENTS_PER_MACHINE * len(plant.machines)

    def prepare(self) -> None:
        machines, self._has_lives = self.plant.machines, self.plant.has_lives
        self.demand = self.stream(self.plant.demand.sample)
        self.outputs = [np.random.default_rng(seed) for seed in self._seed.spawn(len(machines))]
        self.wear_chances = [self.stream(np.random.Generator.random) for _ in machines]
        self.job_times: dict[tuple[int, int], Callable[[], float]] = {}  # by machine and job, once begun

    def job_periods(self, place: int, number: int) -> int:
        if (place, number) not in self.job_times:
            machines = self.plant.machines
            earlier = sum(len(each.jobs) for each in machines[:place]) + number - 1
            stop = self.plant.stop(machines[place].jobs[number - 1])
            self.job_times[place, number] = self.later_stream(stop.sample, earlier)
        return int(self.job_times[place, number]())

    def start(self) -> None:
        for name in _STATE:
            setattr(self, name, [0] * len(self.plant.machines))
        self.idling = [False] * len(self.plant.machines)
        self.note("start")

    @property
    def shown_ages(self) -> list[int]:
        return self.ages if self._has_lives else []

    def observe(self) -> tuple[float, ...]:
        return *self.conditions, *self.jobs, *self.elapsed, *self.levels, *self.shown_ages

    def is_failed(self, place: int) -> bool:
        return self.conditions[place] == self.plant.machines[place].working_conditions

    def state_of(self, place: int) -> str:
        if self.jobs[place]:
            return (
                "repair" if self.jobs[place] > len(self.plant.machines[place].maintenance) else "maintenance"
            )
        return "waiting" if self.is_failed(place) else "idle" if self.idling[place] else "running"

    def note(self, event: str, place: int | None = None) -> None:
        if self.record:
            row: dict[str, Any] = {"time": self.env.now, "event": event, "machine": place}
            row["state"] = tuple(map(self.state_of, range(len(self.jobs))))
            row |= {name: tuple(getattr(self, name)) for name in self.traced}
            self.record(row | {"ages": tuple(self.shown_ages)})

    def begin_job(self, place: int, number: int) -> None:
        job, condition = self.plant.machines[place].jobs[number - 1], self.conditions[place]
        self.jobs[place], self.conditions[place] = number, job.condition_after(condition)
        self.ages[place] = max(self.ages[place] - job.periods_restored, 0)
        self.periods_left[place] = self.job_periods(place, number)
        kind = self.state_of(place)
        self.tally[f"{kind}_cost"] += job.cost_in(condition)
        self.tally["maintenances"] += kind == "maintenance"
        self.note(kind, place)

    def send_crews(self, action: Sequence[int]) -> None:
        without_job = [place for place, job in enumerate(self.jobs) if not job]
        failed = [place for place in without_job if self.is_failed(place)]
        queue = [place for place in failed if action[place]]
        queue += [place for place in without_job if action[place] and place not in failed]
        queue += [place for place in failed if not action[place]]
        busy = len(self.jobs) - len(without_job)
        for place in queue[: max(self.plant.crew_count - busy, 0)]:
            self.begin_job(place, len(self.plant.machines[place].jobs) if place in failed else action[place])

    def serve_demand(self) -> None:
        demand = int(self.demand())
        sales = min(demand, self.levels[-1])
        self.levels[-1] -= sales
        self.tally["demand"] += demand
        self.tally["sales"] += sales
        self.tally["lost_sales"] += demand - sales
        if demand > sales:
            self.note("lost sale")

    def wear(self, place: int) -> None:
        machine, chance = self.plant.machines[place], self.wear_chances[place]()
        if not machine.time_to_failure:
            self.conditions[place] = machine.wearing.after(self.conditions[place], chance)
        elif chance < _lasting_a_period(machine.time_to_failure, self.ages[place]):
            self.ages[place] += 1
        else:
            self.conditions[place], self.ages[place] = 1, 0

    def work(self, place: int) -> str:
        """Returns how the machine spends the period."""
        machine, condition = self.plant.machines[place], self.conditions[place]
        if place and not self.levels[place - 1]:
            return "starved"
        if self.levels[place] == machine.capacity:
            return "blocked"
        tried = min(machine.rate, machine.capacity - self.levels[place])
        if place:
            tried = min(tried, self.levels[place - 1])
        made = int(self.outputs[place].binomial(tried, machine.success_chances[condition]))
        self.levels[place] += made
        if place:
            self.levels[place - 1] -= made
        self.wear(place)
        self.tally["operating_cost"] += float(machine.operating_costs[condition])
        self.tally[f"used_{place}"] += tried / machine.rate
        return "working"

    def run_machines(self) -> list[int]:
        """Returns those that have worked."""
        worked = []
        for place in reversed(range(len(self.jobs))):
            if self.jobs[place] or self.is_failed(place):
                activity = "job" if self.jobs[place] else "waiting"
                self.tally[f"used_{place}"] += 1
            elif self.idling[place]:
                activity = "idle"
            elif (activity := self.work(place)) == "working":
                worked.append(place)
            self.tally[f"{activity}_{place}"] += 1
        return worked

    def end_period(self, worked: list[int]) -> None:
        for place in filter(self.is_failed, worked):
            self.tally["failures"] += 1
            self.note("failure", place)
        for place, machine in enumerate(self.plant.machines):
            if not self.jobs[place]:
                continue
            self.tally["crew_share"] += 1 / self.plant.crew_count
            self.periods_left[place] -= 1
            if not self.periods_left[place]:
                kind = self.state_of(place)
                self.jobs[place] = self.elapsed[place] = 0
                self.note(f"{kind} done", place)
            elif self.elapsed[place] < machine.jobs[self.jobs[place] - 1].most_elapsed:
                self.elapsed[place] += 1
        self.note("inspection")

    def machine(self) -> Events:
        for name in _STATE:  # they are tuples if they were set from outside
            setattr(self, name, list(getattr(self, name)))
        task_counts = [len(machine.maintenance) for machine in self.plant.machines]
        while True:
            action = yield self.decision()
            self.idling = [entry > count for entry, count in zip(action, task_counts, strict=True)]
            self.send_crews([0 if idles else entry for entry, idles in zip(action, self.idling, strict=True)])
            for machine, level in zip(self.plant.machines, self.levels, strict=True):
                self.tally["stock_time"] += level
                self.tally["holding_cost"] += machine.holding_cost * level
            self.serve_demand()
            worked = self.run_machines()
            yield self.env.timeout(1)
            self.end_period(worked)
