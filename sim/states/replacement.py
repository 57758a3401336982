"""The replacement state. Hidden is the age of the next failure."""

import numpy as np

from wearlab.core.arrays import Array
from wearlab.core.laws.conditional import residual_life
from wearlab.sim.interface import States
from wearlab.systems.replacement import Replacement


def past(plant: Replacement, fields: dict[str, Array], rng: np.random.Generator) -> dict[str, Array]:
    """The nearest age at which there is a decision."""
    return {"age": plant.ages[plant.grid.axes[0].nearest(fields["age"])]}


def future(plant: Replacement, state: dict[str, Array], rng: np.random.Generator) -> dict[str, Array]:
    left = [residual_life(plant.time_to_failure, age, rng.standard_exponential()) for age in state["age"]]
    return {"failure_age": state["age"] + left}


OWN_STATES = States(past, future, future_reads=("age",))
