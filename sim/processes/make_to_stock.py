"""The make-to-stock plant: a machine and its customers, around one stock."""

from typing import Any

from wearlab.sim.processes import production
from wearlab.sim.processes.production import Producer, Store
from wearlab.systems.make_to_stock import MakeToStock


def _of_store(name: str) -> Any:
    return property(
        lambda plant: getattr(plant.stores[0], name),
        lambda plant, value: setattr(plant.stores[0], name, value),
    )


class Plant(Producer[MakeToStock]):
    traced = ("state", "stock", "count", "age")
    stock, until_demand, interval = map(_of_store, ("stock", "until_demand", "interval"))

    @staticmethod
    def relaxation_time(plant: MakeToStock) -> float:
        return production.relaxation_time(plant, plant.production_time.mean, [plant])

    @staticmethod
    def events_per_decision(plant: MakeToStock) -> float:
        return production.demands_per_decision(plant, plant.production_time.mean, plant.demand_interval.mean)

    def new_stores(self) -> list[Store]:
        self.shows_age = self.plant.observe == "age"
        return [Store(self, self.plant)]

    def observe(self) -> tuple[float, ...]:
        return self.stores[0].stock, self.age if self.shows_age else self.count
