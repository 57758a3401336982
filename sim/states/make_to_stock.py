"""The make-to-stock state. Hidden are the life, the demand's clock, and under "count" the age."""

import numpy as np

from wearlab.core.arrays import Array
from wearlab.core.errors import WearlabError
from wearlab.core.laws.conditional import draw_beyond, draw_elapsed, outlived_sums
from wearlab.systems.make_to_stock import MakeToStock

UNBOUNDED = ("count", "age")
PAST = ("age", "interval", "until_demand")
_UNREACHED = -500  # a log-survival; not far below it, the survival is no longer a double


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
    if (unreached := ~(life.log_survival(ages) > _UNREACHED)).any():
        raise WearlabError(
            f"No machine with this time_to_failure reaches the {plant.observe} "
            f"{fields[plant.observe][unreached][0]:g}. Give a lower one."
        )
    elapsed = draw_elapsed(plant.demand_interval, len(ages), rng)
    demand = {"interval": elapsed, "until_demand": np.zeros(len(ages))}
    return {"stock": fields["stock"], "count": counts, "age": ages, **demand}


def future(plant: MakeToStock, state: dict[str, Array], rng: np.random.Generator) -> dict[str, Array]:
    elapsed = np.maximum(state["interval"] - state["until_demand"], 0)
    interval = draw_beyond(plant.demand_interval, elapsed, rng)
    life = draw_beyond(plant.time_to_failure, state["age"], rng)
    return {"life": life, "interval": interval, "until_demand": interval - elapsed}
