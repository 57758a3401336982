"""The multi-product plant: one machine, and a store for each product."""

from collections.abc import Sequence
from typing import Any

from wearlab.sim.processes import production
from wearlab.sim.processes.process import Events
from wearlab.sim.processes.production import Producer, Store
from wearlab.systems.multi_product import MultiProduct


class PricedStore(Store):
    """It also keeps its product's own tallies, and its costs."""

    def __init__(self, plant: "Plant", place: int) -> None:
        super().__init__(plant, plant.plant.products[place])
        self.place = place

    def change_stock(self, by: int) -> None:
        self.tally["holding_cost"] += self.product.holding_cost * self.held
        super().change_stock(by)

    def serve(self) -> None:
        self.tally[f"demand_{self.place}"] += 1
        if self.stock:
            self.tally[f"sales_{self.place}"] += 1
        else:
            self.tally["lost_sale_cost"] += self.product.lost_sale_cost
        super().serve()


def _of_stores(name: str) -> Any:
    def write(plant: "Plant", values: Sequence[float]) -> None:
        for store, value in zip(plant.stores, values, strict=True):
            setattr(store, name, value)

    return property(lambda plant: tuple(getattr(store, name) for store in plant.stores), write)


class Plant(Producer[MultiProduct]):
    traced = ("state", "stocks", "product", "age")
    stocks, until_demand, interval = map(_of_stores, ("stock", "until_demand", "interval"))

    @staticmethod
    def relaxation_time(plant: MultiProduct) -> float:
        return production.relaxation_time(plant, plant.mean_production_time, plant.products)

    @staticmethod
    def events_per_decision(plant: MultiProduct) -> float:
        demands = production.demands_per_decision(plant, plant.mean_production_time, 1 / plant.demand_rate)
        return demands + len(plant.products)

    def new_stores(self) -> list[Store]:
        return [PricedStore(self, place) for place in range(len(self.plant.products))]

    def pending(self) -> dict[str, float]:
        return {"holding_cost": sum(store.product.holding_cost * store.held for store in self.stores)}

    def make_unit(self) -> Events:
        yield from super().make_unit()
        for store in self.stores:  # so that each step is charged its own holding costs
            store.change_stock(0)

    def observe(self) -> tuple[float, ...]:
        return *self.stocks, self.product, self.age
