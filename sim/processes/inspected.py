"""A machine that is inspected each period: it runs, is maintained, or has failed and is repaired."""

from abc import abstractmethod
from typing import TypeVar

import numpy as np

from wearlab.sim.processes.process import Events, Process, Sample
from wearlab.systems.inspected import Inspected

Kind = TypeVar("Kind", bound=Inspected)


class InspectedProcess(Process[Kind]):
    event_tallies = ("failures", "maintenances")

    def prepare(self) -> None:
        self.chance = self.stream(np.random.Generator.random)
        self.maintenance_time, self.repair_time = map(self.stream, self.stop_lengths())
        self.operating_costs = self.plant.operating_costs.tolist()

    def stop_lengths(self) -> tuple[Sample, Sample]:
        """What draws that of a maintenance, and of a repair."""
        return self.plant.maintenance_time.sample, self.plant.repair_time.sample

    @abstractmethod
    def empty(self) -> None: ...

    @abstractmethod
    def running(self, action: int) -> Events:
        """The buffers over a period of work."""

    @abstractmethod
    def stopped(self, span: float) -> Events:
        """The buffers over a stop."""

    def stop(self, state: str, event: str, counter: str, span: float) -> Events:
        self.state, self.stopped_at = state, self.env.now
        self.note(event)
        self.tally[counter] += 1
        yield from self.stopped(span)
        self.tally[f"{state}_time"] += self.env.now - self.stopped_at
        self.condition, self.state = 0, "running"
        self.note(f"{state} done")

    def start(self) -> None:
        self.condition, self.state = 0, "running"
        self.empty()
        self.note("start")

    def machine(self) -> Events:
        maintain, next_condition = self.plant.stop_action, self.plant.wearing.after
        while True:
            action = yield self.decision()
            if action == maintain:
                yield from self.stop("maintenance", "maintenance", "maintenances", self.maintenance_time())
                continue
            yield from self.running(action)
            self.tally["running_time"] += 1
            self.condition = next_condition(self.condition, self.chance())
            if self.condition == self.plant.conditions:
                yield from self.stop("repair", "failure", "failures", self.repair_time())
            else:
                self.note("inspection")
