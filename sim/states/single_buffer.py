"""The single-buffer state, in which a full buffer is exactly full."""

import numpy as np

from wearlab.core.arrays import Array
from wearlab.core.laws.distributions import TIE
from wearlab.sim.interface import States
from wearlab.systems.single_buffer import SingleBuffer


def past(plant: SingleBuffer, fields: dict[str, Array], rng: np.random.Generator) -> dict[str, Array]:
    full = fields["level"] * (1 + TIE) >= plant.capacity
    return {**fields, "level": np.where(full, plant.capacity, fields["level"])}


OWN_STATES = States(past)
