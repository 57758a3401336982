"""The hedging state. The surplus is counted in grid steps, and a mode's time has no memory."""

import numpy as np

from wearlab.core.arrays import Array
from wearlab.sim.interface import States
from wearlab.systems.hedging import ON_A_LEVEL, Hedging


def past(plant: Hedging, fields: dict[str, Array], rng: np.random.Generator) -> dict[str, Array]:
    place = fields["surplus"] / plant.grid_spacing
    place = np.where(abs(place - np.rint(place)) < ON_A_LEVEL, np.rint(place), place)
    return {"up": fields["up"], "place": place, "failures": fields["failures"]}


def future(plant: Hedging, state: dict[str, Array], rng: np.random.Generator) -> dict[str, Array]:
    return {"hazard_left": rng.standard_exponential(len(state["up"]))}


OWN_STATES = States(past, future, future_reads=("up",))
