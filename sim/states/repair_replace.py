"""The repair-replace state. Nothing is hidden, but from `max_age` on nothing is decided."""

import numpy as np

from wearlab.core.arrays import Array
from wearlab.core.errors import WearlabError
from wearlab.sim.interface import States
from wearlab.systems.repair_replace import RepairReplace


def past(plant: RepairReplace, fields: dict[str, Array], rng: np.random.Generator) -> dict[str, Array]:
    if fields["age"].max() >= plant.forced_age:
        raise WearlabError(
            f"age must be below max_age ({plant.max_age:g}), from which replacement is forced."
        )
    return fields


OWN_STATES = States(past, unbounded=("age",))
