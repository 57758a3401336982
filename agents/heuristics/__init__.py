"""Each system's simple rules."""

from wearlab.agents.interface import HEURISTICS, Heuristics
from wearlab.systems.scenario import Scenario


def heuristics(plant: Scenario) -> Heuristics:
    return HEURISTICS.get(plant.system) or {}
