"""A unit that is replaced at an age, or when it fails."""

import math

import numpy as np

from wearlab.core import size_limits
from wearlab.core.errors import WearlabError
from wearlab.core.laws.conditional import residual_life
from wearlab.core.laws.distributions import TIE
from wearlab.sim.processes.process import RELAXATION_LIVES, Events, Process
from wearlab.systems.replacement import REPLACE, Replacement


class Plant(Process[Replacement]):
    traced = ("state", "age")
    event_tallies = ("failures", "replacements")
    state = "running"

    @staticmethod
    def relaxation_time(plant: Replacement) -> float:
        """Under minimal repair, only a planned replacement or the last age ends the ageing."""
        if plant.minimal_repair:
            return 2.0 * len(plant.ages)
        return RELAXATION_LIVES * max(min(plant.time_to_failure.mean / plant.age_step, len(plant.ages)), 1)

    @staticmethod
    def events_per_decision(plant: Replacement) -> float:
        if plant.failures_per_decision > size_limits.EVENTS_PER_DECISION:
            raise WearlabError(
                f"The unit fails {plant.failures_per_decision:.3g} times between two decisions, which is too "
                "often to simulate. Use evaluate, or replace it sooner."
            )
        return 1 + plant.failures_per_decision

    def prepare(self) -> None:
        self.life = self.stream(self.plant.time_to_failure.sample)
        self.hazard_rise = self.stream(np.random.Generator.standard_exponential)
        self.preventive_time = self.stream(self.plant.preventive_time.sample)
        self.failure_time = self.stream(self.plant.failure_time.sample)

    def observe(self) -> tuple[float, ...]:
        return (self.age,)

    def renew(self) -> None:
        self.age, self.failure_age = 0.0, self.life()

    def start(self) -> None:
        self.renew()
        self.note("start")

    def draw_next_failure(self) -> None:
        self.failure_age = self.age + residual_life(self.plant.time_to_failure, self.age, self.hazard_rise())

    @property
    def weight_now(self) -> float:
        return self.weight * math.exp(-self.plant.discount_rate * (self.env.now - self.decided_at))

    def run_until(self, age: float) -> Events:
        span, rate = max(age - self.age, 0.0), self.plant.discount_rate
        self.tally["uptime"] += self.weight_now * (-math.expm1(-rate * span) / rate if rate else span)
        yield self.env.timeout(span)
        self.age = age

    def stop(self, is_planned: bool) -> Events:
        self.tally["replacements" if is_planned else "failures"] += self.weight_now
        self.state = "maintenance" if is_planned else "repair"
        self.note("maintenance" if is_planned else "failure")
        yield self.env.timeout(self.preventive_time() if is_planned else self.failure_time())
        if is_planned or not self.plant.minimal_repair:
            self.renew()
        else:
            self.draw_next_failure()
        done, self.state = f"{self.state} done", "running"
        self.note(done)

    def to_next_decision(self) -> Events:
        plant = self.plant
        is_last = self.age == plant.ages[-1]
        if is_last:
            end = self.age + plant.age_step if plant.minimal_repair else math.inf
        else:
            end = float(plant.ages[round(self.age / plant.age_step) + 1])
        while self.failure_age <= end * (1 + TIE):
            yield from self.run_until(self.failure_age)
            yield from self.stop(is_planned=False)
            if not plant.minimal_repair:
                return
        yield from self.run_until(end)
        if is_last:
            self.age = float(plant.ages[-1])
            self.draw_next_failure()

    def machine(self) -> Events:
        while True:
            action = yield self.decision()
            self.decided_at = self.env.now
            if action == REPLACE or (self.plant.is_replaced_at_last and self.age == self.plant.ages[-1]):
                yield from self.stop(is_planned=True)
            yield from self.to_next_decision()
