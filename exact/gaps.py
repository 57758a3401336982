"""How far a cost is above the optimum."""

import numpy as np

from wearlab.systems.scenario import Scenario

_NO_GAP = 1e-9  # two ways to compute one cost differ by less


def gap(plant: Scenario, cost: float, best: float) -> float:
    """The excess over the optimum, as a share of its size. Beside an optimum of zero, that is undefined."""
    if best <= 0 and not plant.can_earn:
        return 0.0 if cost <= 0 else np.inf
    if best == 0:
        return np.nan
    excess = (cost / best - 1) * (1 if best > 0 else -1)
    return 0.0 if abs(excess) < _NO_GAP else excess
