"""Hedging with fewer levels. A step of one fine level is too short for an action to show its worth."""

from wearlab.core.policies.observations import steps_in
from wearlab.core.policies.policy import Policy
from wearlab.systems.hedging import Hedging, HeldBetweenLevels

_LEVELS_PER_REPAIR = 5  # in a fast repair's mean demand; the cost hardly notices that there are no more
_LEAST_LEVELS = 20  # in the whole range, to leave a choice of hedging points
_LEAST_GAIN = 2  # in the step, for which a second grid is worth having


def coarsened(plant: Hedging) -> Hedging:
    surplus = plant.grid.axes[1]
    step = min(
        plant.demand_rate / plant.repair_rate_max / _LEVELS_PER_REPAIR,
        (surplus.high - surplus.low) / _LEAST_LEVELS,
    )
    if surplus.low:
        step = -surplus.low / steps_in(-surplus.low, step)
    if step < _LEAST_GAIN * plant.step:
        return plant
    coarser = {
        "grid_step": step,
        "surplus_min": surplus.low,
        "surplus_max": step * steps_in(surplus.high, step),
    }
    return plant.model_validate({**plant.keys_and_values(), **coarser})


def refined(plant: Hedging, policy: Policy) -> Policy:
    return HeldBetweenLevels(plant.space, policy)
