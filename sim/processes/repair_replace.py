"""The repair-replace plant. Age is continuous."""

import numpy as np

from wearlab.core.laws.conditional import residual_life
from wearlab.sim.processes.process import RELAXATION_LIVES, Events, Process
from wearlab.systems.repair_replace import RepairReplace


class Plant(Process[RepairReplace]):
    traced = ("state", "failures", "age")
    state = "running"  # repair and replacement take no time
    event_tallies = ("at_max_age", "at_max_failures")

    @staticmethod
    def relaxation_time(plant: RepairReplace) -> float:
        return float(RELAXATION_LIVES * plant.max_failures)

    def prepare(self) -> None:
        self.life = self.stream(self.plant.time_to_failure.sample)
        self.hazard_rise = self.stream(np.random.Generator.standard_exponential)

    def observe(self) -> tuple[float, ...]:
        return self.failures, self.age

    def forced(self) -> bool:
        if self.age >= self.plant.forced_age:
            self.tally["at_max_age"] += 1
        elif self.failures >= self.plant.max_failures:
            self.tally["at_max_failures"] += 1
        else:
            return False
        return True

    def replace(self) -> float:
        """This and `repair` return the time to the next failure."""
        self.tally["replacements"] += 1
        self.failures, self.age = 0, 0.0
        self.note("replacement")
        return self.life()

    def repair(self) -> float:
        base, per_failure, per_age = self.plant.repair_cost.values()
        self.tally["repairs"] += 1
        self.tally["repair_cost"] += base + per_failure * (self.failures - 1) + per_age * self.age
        self.note("repair")
        virtual_age = (1 - self.plant.repair_efficiency) * self.age
        return residual_life(self.plant.time_to_failure, virtual_age, self.hazard_rise())

    def run(self, uptime: float) -> Events:
        """Up to the next failure at which there is a choice."""
        while True:
            yield self.env.timeout(uptime)
            self.failures, self.age = self.failures + 1, self.age + uptime
            self.tally["failures"] += 1
            self.note("failure")
            if not self.forced():
                return
            uptime = self.replace()

    def start(self) -> None:
        self.failures, self.age = 0, 0.0
        self.note("start")

    def to_first_decision(self) -> Events:
        yield from self.run(self.life())

    def machine(self) -> Events:
        while True:
            action = yield self.decision()
            yield from self.run(self.replace() if action == 1 else self.repair())
