"""Each system's simple rules."""

from wearlab.agents.interface import HEURISTICS, Heuristics
from wearlab.systems.scenario import Scenario


def heuristics(plant: Scenario) -> Heuristics:
    own = HEURISTICS.get(plant.system) or {}
    return own(plant) if callable(own) else own
