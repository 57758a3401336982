"""A machine that makes units to stock, and each product's store with its customers."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any

import simpy

from wearlab.core.laws.distributions import TIE
from wearlab.sim.processes.process import RELAXATION_LIVES, Events, Kind, Process
from wearlab.sim.ties import demand_head_start
from wearlab.systems.production import MachineKeys, ProductKeys

_UNITS_PER_MAINTENANCE = 5  # under an eager policy, such as the best of Das and Sarkar's system 1


def relaxation_time(machine: MachineKeys, unit_time: float, products: Sequence[ProductKeys]) -> float:
    """Some lives, and the steps in which a random walk crosses the stocks' range and returns."""
    stock = sum(product.stock_max for product in products)
    return RELAXATION_LIVES * (machine.time_to_failure.mean / unit_time) + 2 * stock**2


def demands_per_decision(machine: MachineKeys, unit_time: float, demand_interval: float) -> float:
    """During a unit, and during its share of the repairs or of the maintenances."""
    repairs = machine.repair_time.mean * unit_time / machine.time_to_failure.mean
    maintenances = machine.maintenance_time.mean / _UNITS_PER_MAINTENANCE
    return (unit_time + max(repairs, maintenances)) / demand_interval


class Store:
    """One product's stock. `interval` is the whole of the present one between two demands."""

    def __init__(self, plant: "Producer[Any]", product: ProductKeys) -> None:
        self.plant, self.product, self.tally = plant, product, plant.tally
        self.stock, self.stock_since, self.demand_due, self.interval = 0, 0.0, 0.0, 0.0

    def prepare(self) -> None:
        self.demand_interval = self.plant.stream(self.product.demand_interval.sample)
        self.production_time = self.plant.stream(self.product.production_time.sample)

    def start(self) -> None:
        self.stock, self.stock_since = 0, 0.0
        self.until_demand = self.interval = self.demand_interval()

    @property
    def until_demand(self) -> float:
        return self.demand_due - self.plant.env.now

    @until_demand.setter
    def until_demand(self, span: float) -> None:
        self.demand_due = self.plant.env.now + span

    @property
    def held(self) -> float:
        """The stock times the time since it was last tallied."""
        return self.stock * (self.plant.env.now - self.stock_since)

    def change_stock(self, by: int) -> None:
        now = self.plant.env.now
        self.tally["stock_time"] += self.stock * (now - self.stock_since)
        self.stock += by
        self.stock_since = now

    def serve(self) -> None:
        plant = self.plant
        self.tally["demand"] += 1
        if self.stock == 0:
            self.tally["lost_sales"] += 1
            plant.note("lost sale")
            return
        self.tally["sales"] += 1
        self.change_stock(-1)
        plant.note("sale")
        if plant.restart_signal and self.stock <= self.product.restart_level:
            plant.restart_signal.succeed()
            plant.restart_signal = None

    def customers(self) -> Events:
        env = self.plant.env
        yield env.timeout(self.demand_due)
        while True:
            self.serve()
            self.interval = self.demand_interval()
            self.demand_due = env.now + self.interval
            yield env.timeout(self.interval)


class Producer(Process[Kind]):
    event_tallies = ("failures", "maintenances")
    restart_signal: simpy.Event | None = None
    stores: Sequence[Store] = ()
    product = 0  # the number of the one that is being made

    @abstractmethod
    def new_stores(self) -> Sequence[Store]: ...

    def prepare(self) -> None:
        machine: Any = self.plant
        self.stores = self.stores or self.new_stores()
        for store in self.stores:
            store.prepare()
        self.time_to_failure = self.stream(machine.time_to_failure.sample)
        self.maintenance_time = self.stream(machine.maintenance_time.sample)
        self.repair_time = self.stream(machine.repair_time.sample)
        self.head_start = demand_head_start(*(store.product.demand_interval for store in self.stores))

    def surroundings(self) -> Iterable[Events]:
        return [store.customers() for store in self.stores]

    def pending(self) -> dict[str, float]:
        return {"stock_time": sum(store.held for store in self.stores)}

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

    def change_over(self) -> bool:
        """To the next product that needs the machine, if there is one."""
        for turn in range(1, len(self.stores) + 1):
            place = (self.product + turn) % len(self.stores)
            if self.stores[place].stock <= self.stores[place].product.restart_level:
                self.product = place
                return True
        return False

    def idle(self) -> Events:
        self.enter("idle", "switched off")
        began, self.restart_signal = self.env.now, self.env.event()
        yield self.restart_signal
        if self.head_start:
            yield self.env.timeout(self.head_start)
        self.tally["idle_time"] += self.env.now - began
        self.change_over()
        self.enter("production", "switched on")

    def make_unit(self) -> Events:
        """Produce until a unit is finished, repairing as often as that takes."""
        store = self.stores[self.product]
        while True:
            work = store.production_time()
            fails = self.life <= (self.age + work) * (1 + TIE)
            work = self.life - self.age if fails else work
            yield self.env.timeout(work)
            self.age += work
            self.tally["production_time"] += work
            if not fails:
                break
            yield from self.stop("repair", "failure", "failures", self.repair_time())
        self.count += 1
        store.change_stock(1)
        self.note("unit finished")

    def start(self) -> None:
        self.product, self.restart_signal = 0, None
        for store in self.stores:
            store.start()
        self.renew()
        self.enter("production", "start")

    def to_first_decision(self) -> Events:
        yield self.env.timeout(self.head_start)
        yield from self.make_unit()

    def machine(self) -> Events:
        while True:
            store = self.stores[self.product]
            run_has_ended = store.stock == store.product.stock_max
            if (yield self.decision()) == 1:
                yield from self.stop("maintenance", "maintenance", "maintenances", self.maintenance_time())
            if run_has_ended and not self.change_over():
                yield from self.idle()
            yield from self.make_unit()
