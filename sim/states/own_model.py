"""A model's state is its fields, which both engines keep as one row of values.

Where some are hidden, the observation follows them in that row, and they are drawn from the belief.
"""

import numpy as np

from wearlab.core.arrays import Array, Floats
from wearlab.core.errors import WearlabError
from wearlab.core.steps.layout import Hiding, in_words
from wearlab.sim.interface import States
from wearlab.systems.own_model.model import Model

_BELIEF_SUM = 1e-5  # how far from one it may be: ample for single precision


def _check_belief(plant: Model, hiding: Hiding, observations: Floats) -> None:
    from wearlab.core.steps.hidden.moves import moves_of

    beliefs = observations[:, len(hiding.visible_places) :]
    if (abs(beliefs.sum(axis=1) - 1) > _BELIEF_SUM).any():
        raise WearlabError("The chances in belief must sum to 1.")
    moves = moves_of(plant.own_step)
    impossible = (beliefs > 0) & ~moves.possible_at(hiding, observations)
    for row, entry in np.argwhere(impossible)[:1]:
        seen = hiding.grid.visible.in_words(observations[row, : len(hiding.visible_places)])
        raise WearlabError(
            f"The plant never has {seen} with {hiding.in_words(entry)}, to which belief gives a chance. "
            "Change the fields, or the belief."
        )


def _as_row(plant: Model, fields: dict[str, Array], rng: np.random.Generator) -> dict[str, Array]:
    layout, values = plant.own_step.layout, np.column_stack(list(fields.values())).astype(float)
    spans = [layout.spans[place] for place in layout.hiding.visible_places] if layout.hiding else layout.spans
    for axis, span, column in zip(plant.grid.axes, spans, values.T, strict=False):
        if axis.whole and ((column - axis.low) % axis.step).any():
            raise WearlabError(f"{axis.label} takes the values from {in_words(span)}.")
    if layout.hiding is None:
        return {"values": values}
    if cause := layout.hiding.why_no_belief:
        raise WearlabError(
            f"A start of your own needs a belief, to draw the hidden fields from; but {cause}."
        )
    _check_belief(plant, layout.hiding, values)
    state = np.zeros((len(values), len(layout.spans)))
    state[:, layout.hiding.visible_places] = values[:, : len(spans)]
    values[:, len(spans) :] /= values[:, len(spans) :].sum(axis=1, keepdims=True)
    return {"values": np.hstack([state, values])}


def _drawn_from_belief(plant: Model, past: dict[str, Array], rng: np.random.Generator) -> dict[str, Array]:
    """So that a copy with a future of its own tells a planner nothing about the hidden fields."""
    layout = plant.own_step.layout
    if (hiding := layout.hiding) is None or hiding.why_no_belief:
        return {}
    values = past["values"][:, : len(layout.spans) + hiding.width].astype(float)
    sums = values[:, -len(hiding.values) :].cumsum(axis=1)
    entries = (sums <= rng.random((len(sums), 1)) * sums[:, -1:]).sum(axis=1)
    values[:, hiding.hidden_places] = hiding.values[entries]
    return {"values": values}


OWN_STATES = States(past=_as_row, future=_drawn_from_belief, future_reads=("values",))
