"""A model's state is its fields, which both engines keep as one row of values."""

import numpy as np

from wearlab.core.arrays import Array
from wearlab.core.errors import WearlabError
from wearlab.sim.interface import States
from wearlab.systems.own_model.layout import in_words
from wearlab.systems.own_model.model import Model


def _as_row(plant: Model, fields: dict[str, Array], rng: np.random.Generator) -> dict[str, Array]:
    values = np.column_stack(list(fields.values())).astype(float)
    for axis, span, column in zip(plant.grid.axes, plant.own_step.layout.spans, values.T, strict=True):
        if axis.whole and ((column - axis.low) % axis.step).any():
            raise WearlabError(f"{axis.label} takes the values from {in_words(span)}.")
    return {"values": values}


OWN_STATES = States(past=_as_row)
