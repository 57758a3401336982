"""Putting a plant at a decision of the user's choice, and drawing its future anew."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from wearlab.core.arrays import Array, Floats
from wearlab.core.errors import WearlabError, suggest
from wearlab.core.laws.distributions import TIE
from wearlab.core.spaces.observations import Axis
from wearlab.sim.interface import STATES, States
from wearlab.systems.scenario import Scenario

State = dict[str, Array]


def _own(plant: Scenario) -> States:
    return STATES.get(plant.system) or States()


def _check_range(axis: Axis, values: Floats, unbounded: bool) -> None:
    slack = 0.0 if axis.whole else TIE * (axis.high - axis.low)
    within = (values >= axis.low - slack) & (unbounded | (values <= axis.high + slack))
    valid = np.isfinite(values) & within & (values == np.rint(values) if axis.whole else True)
    if not valid.all():
        kind = "a whole number" if axis.whole else "a number"
        span = f"from {axis.low:g}" + ("" if unbounded else f" to {axis.high:g}")
        raise WearlabError(
            f"{axis.label} must be {kind} {span}, in natural units; not {values[~valid][0]:g}."
        )


def with_fields(plant: Scenario, observations: Floats, given: Mapping[str, Any]) -> Floats:
    """The observations with some fields changed, for all rows alike or for each in turn."""
    grid, changed = plant.grid, observations.copy()
    for field, value in given.items():
        if field not in grid.fields:
            raise WearlabError(
                f"reset has no option '{field}'; its options are the observation's fields. "
                f"{suggest(field, grid.fields)}"
            )
        places = [place for place, axis in enumerate(grid.axes) if axis.field == field]
        several = grid.axes[places[0]].column is not None
        try:
            changed[:, places if several else places[0]] = np.asarray(value, dtype=float)
        except (TypeError, ValueError):
            wanted = f"a list of {len(places)} numbers" if several else "a number"
            raise WearlabError(f"The option {field} must be {wanted}, not {str(value)[:40]}.") from None
    return changed


def state_at(
    plant: Scenario, observations: Floats, rng: np.random.Generator, is_exact: bool = False
) -> State:
    """Raises `WearlabError` if the plant has no decision with such an observation."""
    checked = observations.copy()
    for axis, values in zip(plant.grid.axes, checked.T, strict=True):
        unbounded = axis.field in _own(plant).unbounded
        _check_range(axis, values, unbounded)
        np.clip(values, axis.low, np.inf if unbounded else axis.high, out=values)
    state: State = plant.grid.named(checked)
    if (past := _own(plant).past) and not (is_exact and _own(plant).past_only_rounds):
        state = past(plant, state, rng)
    return state | future(plant, state, rng)


def usually_zero(plant: Scenario) -> tuple[str, ...]:
    return _own(plant).usually_zero


def past_attributes(plant: Scenario) -> tuple[str, ...]:
    return _own(plant).future_reads


def future(plant: Scenario, state: State, rng: np.random.Generator) -> State:
    draw = _own(plant).future
    return dict(draw(plant, state, rng)) if draw else {}
