"""The make-to-stock plant: a machine and its customers, around one stock."""

from collections.abc import Iterable

import simpy

from wearlab.core.laws.distributions import TIE
from wearlab.sim.processes.process import RELAXATION_LIVES, Events, Process
from wearlab.sim.ties import demand_head_start
from wearlab.systems.make_to_stock import MakeToStock

_UNITS_PER_MAINTENANCE = 5  # under an eager policy, such as the best of Das and Sarkar's system 1


class Plant(Process[MakeToStock]):
    traced = ("state", "stock", "count", "age")
    event_tallies = ("failures", "maintenances")

    @staticmethod
    def relaxation_time(plant: MakeToStock) -> float:
        """Some lives, and the steps in which a random walk crosses the stock's range and returns."""
        units_per_life = plant.time_to_failure.mean / plant.production_time.mean
        return RELAXATION_LIVES * units_per_life + 2 * plant.stock_max**2

    @staticmethod
    def events_per_decision(plant: MakeToStock) -> float:
        """The demands during a unit, and during its share of the repairs or of the maintenances."""
        repairs = plant.repair_time.mean * plant.production_time.mean / plant.time_to_failure.mean
        maintenances = plant.maintenance_time.mean / _UNITS_PER_MAINTENANCE
        return (plant.production_time.mean + max(repairs, maintenances)) / plant.demand_interval.mean

    def prepare(self) -> None:
        self.demand_interval = self.stream(self.plant.demand_interval.sample)
        self.production_time = self.stream(self.plant.production_time.sample)
        self.time_to_failure = self.stream(self.plant.time_to_failure.sample)
        self.maintenance_time = self.stream(self.plant.maintenance_time.sample)
        self.repair_time = self.stream(self.plant.repair_time.sample)
        self.head_start = demand_head_start(self.plant.demand_interval)
        self.shows_age = self.plant.observe == "age"

    def observe(self) -> tuple[float, ...]:
        return self.stock, self.age if self.shows_age else self.count

    def change_stock(self, by: int) -> None:
        now = self.env.now
        self.tally["stock_time"] += self.stock * (now - self.stock_since)
        self.stock += by
        self.stock_since: float = now

    @property
    def until_demand(self) -> float:
        return self.demand_due - self.env.now

    @until_demand.setter
    def until_demand(self, span: float) -> None:
        self.demand_due: float = self.env.now + span

    def serve(self) -> None:
        self.tally["demand"] += 1
        if self.stock == 0:
            self.tally["lost_sales"] += 1
            self.note("lost sale")
            return
        self.tally["sales"] += 1
        self.change_stock(-1)
        self.note("sale")
        if self.restart_signal and self.stock <= self.plant.restart_level:
            self.restart_signal.succeed()
            self.restart_signal: simpy.Event | None = None

    def customers(self) -> Events:
        env = self.env
        yield env.timeout(self.demand_due)
        while True:
            self.serve()
            self.interval = self.demand_interval()
            self.demand_due = env.now + self.interval
            yield env.timeout(self.interval)

    def surroundings(self) -> Iterable[Events]:
        return [self.customers()]

    def renew(self) -> None:
        self.count, self.age, self.life = 0, 0.0, self.time_to_failure()

    def enter(self, state: str, event: str) -> None:
        self.state = state
        self.note(event)

    def stop(self, state: str, event: str, counter: str, span: float) -> Events:
        self.enter(state, event)
        self.tally[counter] += 1
        self.tally[f"{state}_time"] += span
        yield self.env.timeout(span)
        self.renew()
        self.enter("production", f"{state} done")

    def idle(self) -> Events:
        self.enter("idle", "switched off")
        began, self.restart_signal = self.env.now, self.env.event()
        yield self.restart_signal
        if self.head_start:
            yield self.env.timeout(self.head_start)
        self.tally["idle_time"] += self.env.now - began
        self.enter("production", "switched on")

    def make_unit(self) -> Events:
        """Produce until a unit is finished, repairing as often as that takes."""
        while True:
            work = self.production_time()
            fails = self.life <= (self.age + work) * (1 + TIE)
            work = self.life - self.age if fails else work
            yield self.env.timeout(work)
            self.age += work
            self.tally["production_time"] += work
            if not fails:
                break
            yield from self.stop("repair", "failure", "failures", self.repair_time())
        self.count += 1
        self.change_stock(1)
        self.note("unit finished")

    def start(self) -> None:
        self.stock, self.stock_since, self.restart_signal = 0, 0.0, None
        self.until_demand = self.interval = self.demand_interval()
        self.renew()
        self.enter("production", "start")

    def to_first_decision(self) -> Events:
        yield self.env.timeout(self.head_start)
        yield from self.make_unit()

    def machine(self) -> Events:
        while True:
            full = self.stock == self.plant.stock_max
            if (yield self.decision()) == 1:
                yield from self.stop("maintenance", "maintenance", "maintenances", self.maintenance_time())
            if full and self.stock > self.plant.restart_level:
                yield from self.idle()
            yield from self.make_unit()
