"""The family of best-count, for repair-replace."""

import numpy as np

from wearlab.agents.interface import Family
from wearlab.core.arrays import Floats
from wearlab.systems.repair_replace import RepairReplace


def count_limits(plant: RepairReplace, repairs: int) -> Floats:
    """Repair so many times, and then replace whatever the age."""
    return np.where(np.arange(plant.max_failures - 1) < repairs, np.inf, 0.0)


def families(plant: RepairReplace, limits: Floats) -> list[Family]:
    repairs = range(plant.max_failures)
    return [Family("best-count", [repairs], lambda chosen: plant.limit_policy(count_limits(plant, *chosen)))]
