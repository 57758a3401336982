"""A policy of an inspected machine: limits on the condition, and whether the papers promise that form."""

from dataclasses import replace

from wearlab.core.policies.policy import TablePolicy
from wearlab.exact.forms.description import Description, describe_limits
from wearlab.systems.inspected import Inspected


def describe_condition_limits(plant: Inspected, policy: TablePolicy) -> Description:
    found = describe_limits(plant, policy)
    broken = list(plant.broken_conditions())
    remarks = [] if broken else ["The scenario meets the paper's five conditions."]
    return replace(found, facts={**found.facts, "broken_conditions": broken}, remarks=remarks)
