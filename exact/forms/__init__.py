"""A solved policy in its paper's terms."""

from wearlab.core.policies.policy import TablePolicy
from wearlab.exact.forms.description import Description, describe_actions, describe_limits
from wearlab.exact.interface import EXACT_VIEWS
from wearlab.systems.scenario import Scenario


def describe(plant: Scenario, policy: TablePolicy) -> Description:
    if own := EXACT_VIEWS[plant.system].describe:
        return own(plant, policy)
    return describe_limits(plant, policy) if plant.limit_form else describe_actions(policy)
