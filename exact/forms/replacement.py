"""The best age."""

from wearlab.core.policies.policy import TablePolicy
from wearlab.exact.forms.description import Description, listed, shown
from wearlab.systems.replacement import Replacement


def describe(plant: Replacement, policy: TablePolicy) -> Description:
    limits, has_form = plant.limit_form.limits(plant.grid, policy.actions)
    (age,) = listed(limits)
    return Description(
        {"age": age, "limits": [age], "control_limit_form": has_form},
        "The best age at which to replace",
        ["age", "in steps of", "cost of never replacing"],
        [[shown(age), shown(plant.age_step), f"{plant.unit.cost_of_never:.6g}".replace("inf", "no bound")]],
    )
