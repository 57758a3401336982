"""The repair-replace plant. Age is continuous."""

import math

import numpy as np

from wearlab.sim.processes.process import RELAXATION_LIVES, Events, Process
from wearlab.systems.repair_replace import RepairReplace

_UNDERFLOW = 600  # a cumulative hazard whose survival is near the smallest double
_SEARCH_ROUNDS, _SEARCH_PARTS = 8, 64  # together, 48 bits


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

    def residual_life(self, virtual_age: float) -> float:
        """The time until the cumulative hazard has risen by an exponential amount."""
        law = self.plant.time_to_failure
        hazard = self.hazard_rise() - float(law.log_survival(virtual_age))
        if math.isinf(hazard):
            return 0.0
        if hazard < _UNDERFLOW and math.isfinite(end := float(law.at_hazard(hazard))):
            return max(end - virtual_age, 0.0)
        # The survival underflows, so search on its logarithm.
        low, high = virtual_age, 2 * virtual_age + law.mean
        for _ in range(_SEARCH_ROUNDS):
            ages = np.linspace(low, high, _SEARCH_PARTS + 1)
            first = max(int(np.argmax(law.log_survival(ages) <= -hazard)), 1)
            low, high = ages[first - 1], ages[first]
        return float(high - virtual_age)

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
        return self.residual_life((1 - self.plant.repair_efficiency) * self.age)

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
