"""Each system's file here has `HEURISTICS`: by name, functions from a scenario to a policy."""

from collections.abc import Callable

from wearlab.core.policies.policy import Policy
from wearlab.systems import catalog
from wearlab.systems.scenario import Scenario


def heuristics(plant: Scenario) -> dict[str, Callable[[Scenario], Policy]]:
    return dict(catalog.part(__name__, plant.system).HEURISTICS)
