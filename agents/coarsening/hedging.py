"""Hedging with fewer levels. A step of one fine level is too short for an action to show its worth."""

from dataclasses import dataclass

import numpy as np

from wearlab.agents.interface import Coarsening
from wearlab.core.arrays import Floats, Ints
from wearlab.core.policies.policy import Policy
from wearlab.core.spaces.observations import Space, steps_in
from wearlab.systems.hedging import FULL, Hedging

_LEVELS_PER_REPAIR = 5  # in a fast repair's mean demand; the cost hardly notices that there are no more
_LEAST_LEVELS = 20  # in the whole range, to leave a choice of hedging points
_LEAST_GAIN = 2  # in the step, for which a second grid is worth having
_ALMOST_HALF = 0.499  # of a step: it moves a surplus between two levels, but none on a level


@dataclass(eq=False, repr=False)
class HeldBetweenLevels(Policy):
    """A policy made for a coarser grid, acting as it does in that grid's simulator.

    Between the levels of its own grid a policy is not asked: the surplus keeps moving as it was.
    """

    space: Space
    coarse: Policy

    def act(self, observations: Floats) -> Ints:
        nudge = np.array([0, _ALMOST_HALF * self.coarse.space.grid.axes[1].step, 0])
        grid = self.coarse.space.grid
        below, above = (
            self.coarse.act(grid.observations(grid.cells(observations + way))) for way in (-nudge, nudge)
        )
        return np.where((observations[:, 0] == 1) & (below == FULL), FULL, above)


def coarsened(plant: Hedging) -> Hedging:
    surplus = plant.grid.axes[1]
    step = min(
        plant.demand_rate / plant.repair_rate_max / _LEVELS_PER_REPAIR,
        (surplus.high - surplus.low) / _LEAST_LEVELS,
    )
    if surplus.low:
        step = -surplus.low / steps_in(-surplus.low, step)
    if step < _LEAST_GAIN * plant.grid_spacing:
        return plant
    coarser = {
        "grid_step": step,
        "surplus_min": surplus.low,
        "surplus_max": step * steps_in(surplus.high, step),
    }
    return plant.model_validate({**plant.keys_and_values(), **coarser})


def refined(plant: Hedging, policy: Policy) -> Policy:
    return HeldBetweenLevels(plant.space, policy)


COARSENING = Coarsening(coarsened, refined)
