"""What a requirement adds to a solved policy's description: its price, and any toss of a coin."""

from dataclasses import replace

from wearlab.core.policies.mixed import MixedPolicy, differing_cells
from wearlab.core.policies.policy import Policy
from wearlab.core.requirements import Requirement
from wearlab.exact.forms.description import Description


def _toss_in_words(policy: MixedPolicy) -> str:
    space, cells = policy.space, differing_cells(policy.first, policy.second)
    if len(cells) > 1:
        return (
            f"In {len(cells):,} states it draws between two actions, one of them with the chance "
            f"{policy.chance:.4g}. The table has the likelier."
        )
    first, second = (space.action_name(each.actions[cells[0]]) for each in (policy.first, policy.second))
    return (
        f"At {space.grid.in_words(space.grid.observations(cells)[0])} it draws its action: '{second}' with "
        f"the chance {policy.chance:.4g}, and otherwise '{first}'. The table has the likelier."
    )


def priced(description: Description, requirement: Requirement, price: float, policy: Policy) -> Description:
    facts = description.facts | {"price": price}
    remarks = [
        f"{requirement} binds. Its price is {price:.4g}: the cost of tightening it, for each unit."
        if price
        else f"{requirement} costs nothing, since the optimum meets it."
    ]
    if isinstance(policy, MixedPolicy):
        facts["control_limit_form"] = None if facts["control_limit_form"] is None else False
        remarks.append(_toss_in_words(policy))
    return replace(description, facts=facts, remarks=[*remarks, *description.remarks])
