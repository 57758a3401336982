"""A solved policy in its paper's terms.

Each system's file has `describe(plant, policy)`. Where the model has artificial edges, it also has
`edge_warnings(plant, metrics, description)`, which says when an result leans on one.
"""

from collections.abc import Mapping

from wearlab.core.policies.policy import TablePolicy
from wearlab.exact.forms.description import Description
from wearlab.systems import catalog
from wearlab.systems.scenario import Scenario


def describe(plant: Scenario, policy: TablePolicy) -> Description:
    """A table of actions as control limits."""
    description: Description = catalog.part(__name__, plant.system).describe(plant, policy)
    return description


def edge_warnings(plant: Scenario, metrics: Mapping[str, float], description: Description) -> list[str]:
    find = getattr(catalog.part(__name__, plant.system), "edge_warnings", None)
    return list(find(plant, metrics, description)) if find else []
