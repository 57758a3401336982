"""The multi-product state. Hidden are the life and the demands' clocks."""

import numpy as np

from wearlab.core.arrays import Array
from wearlab.core.errors import WearlabError
from wearlab.core.laws.conditional import draw_beyond, draw_elapsed
from wearlab.sim.interface import States
from wearlab.sim.states import production
from wearlab.systems.multi_product import MultiProduct


def past(plant: MultiProduct, fields: dict[str, Array], rng: np.random.Generator) -> dict[str, Array]:
    ages = fields["age"]
    if not fields["stocks"][np.arange(len(ages)), fields["product"]].all():
        raise WearlabError("A unit of the product has just been made, so its stock is at least 1. Raise it.")
    production.check_reached(plant.time_to_failure, ages, "age", ages)
    elapsed = np.column_stack([draw_elapsed(each.demand_interval, len(ages), rng) for each in plant.products])
    return fields | {"interval": elapsed, "until_demand": np.zeros_like(elapsed)}


def future(plant: MultiProduct, state: dict[str, Array], rng: np.random.Generator) -> dict[str, Array]:
    clocks = zip(plant.products, state["interval"].T, state["until_demand"].T, strict=False)
    drawn = [production.next_demand(each.demand_interval, whole, left, rng) for each, whole, left in clocks]
    interval, until = np.moveaxis(np.array(drawn), 0, -1)
    life = draw_beyond(plant.time_to_failure, state["age"], rng)
    return {"life": life, "interval": interval, "until_demand": until}


OWN_STATES = States(past, future, future_reads=production.PAST, unbounded=("age",))
