"""The families of hedge-fast and hedge-slow. Simulation takes the place of the formula for their points."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from wearlab.agents.interface import Family
from wearlab.core.arrays import Floats
from wearlab.core.policies.policy import Policy
from wearlab.systems.hedging import Hedging


def _member(plant: Hedging, fast_below: float, points: Sequence[float]) -> Policy:
    """From the hedging points of the best and of the worst machine. The others go by their failure rates."""
    rates = plant.failure_rates
    between = np.interp(rates, [rates.min(), rates.max()], [points[0], points[-1]])
    return plant.limit_policy(np.ravel([(point, fast_below) for point in between]))


def families(plant: Hedging, limits: Floats) -> list[Family]:
    surplus = plant.grid.axes[1]
    levels = surplus.points[int(surplus.nearest(np.zeros(1))[0]) :].tolist()
    values = [levels] * (2 if np.ptp(plant.failure_rates) else 1)
    first = (int(np.searchsorted(levels[:-1], limits[0])),) * len(values)
    speeds = {"hedge-fast": math.inf, "hedge-slow": -math.inf}
    return [Family(name, values, partial(_member, plant, below), first) for name, below in speeds.items()]
