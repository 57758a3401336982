"""The replacement state. Hidden is the age of the next failure."""

import numpy as np

from wearlab.core.arrays import Array
from wearlab.core.laws.conditional import draw_beyond, residual_life
from wearlab.sim.interface import States
from wearlab.systems.replacement import Replacement

_USUAL_HAZARD = 500  # cumulative; beyond it a survival may underflow, and each life needs a search


def past(plant: Replacement, fields: dict[str, Array], rng: np.random.Generator) -> dict[str, Array]:
    """The nearest age at which there is a decision."""
    return {"age": plant.ages[plant.grid.axes[0].nearest(fields["age"])]}


def future(plant: Replacement, state: dict[str, Array], rng: np.random.Generator) -> dict[str, Array]:
    life = plant.time_to_failure
    if (life.log_survival(state["age"]) > -_USUAL_HAZARD).all():
        return {"failure_age": draw_beyond(life, state["age"], rng)}
    left = [residual_life(life, age, rng.standard_exponential()) for age in state["age"]]
    return {"failure_age": state["age"] + left}


OWN_STATES = States(past, future, future_reads=("age",), past_only_rounds=True)
