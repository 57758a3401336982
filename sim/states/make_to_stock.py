"""The make-to-stock state. Hidden are the life, the demand's clock, and under "count" the age."""

import numpy as np

from wearlab.core.arrays import Array
from wearlab.core.laws.conditional import draw_beyond, draw_elapsed, outlived_sums
from wearlab.sim.interface import States
from wearlab.sim.states import production
from wearlab.systems.make_to_stock import MakeToStock


def past(plant: MakeToStock, fields: dict[str, Array], rng: np.random.Generator) -> dict[str, Array]:
    """The age is that of any machine which has finished so many units, whatever the stock."""
    life, unit = plant.time_to_failure, plant.production_time
    if plant.observe == "age":
        ages = fields["age"]
        counts = np.maximum(np.rint(np.minimum(ages, plant.age_max) / unit.mean), 1).astype(np.int64)
    else:
        counts = fields["count"]
        ages = np.empty(len(counts))
        for count in np.unique(counts).tolist():
            sums, chances = outlived_sums(unit, count, life, plant.production_lattice)
            ages[counts == count] = rng.choice(sums, int((counts == count).sum()), p=chances)
    production.check_reached(life, ages, plant.observe, fields[plant.observe])
    elapsed = draw_elapsed(plant.demand_interval, len(ages), rng)
    demand = {"interval": elapsed, "until_demand": np.zeros(len(ages))}
    return {"stock": fields["stock"], "count": counts, "age": ages, **demand}


def future(plant: MakeToStock, state: dict[str, Array], rng: np.random.Generator) -> dict[str, Array]:
    interval, until = production.next_demand(
        plant.demand_interval, state["interval"], state["until_demand"], rng
    )
    life = draw_beyond(plant.time_to_failure, state["age"], rng)
    return {"life": life, "interval": interval, "until_demand": until}


OWN_STATES = States(past, future, future_reads=production.PAST, unbounded=("count", "age"))
