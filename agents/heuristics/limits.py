"""Rules with one control limit, in words."""

import math
from collections.abc import Iterable

import numpy as np

from wearlab.core.policies.policy import Policy
from wearlab.core.policies.rules import Rule, limits_text, rounded
from wearlab.core.units import with_unit
from wearlab.systems.scenario import Scenario, unit_label


def by_limits(plant: Scenario, values: Iterable[float], sentence: str, size: int) -> Policy:
    limits = np.array(list(values), dtype=float)
    policy = plant.limit_policy(limits)
    policy.rule = Rule(limits_text(limits), sentence, size)
    return policy


def never(plant: Scenario) -> Policy:
    policy = plant.usual_policy()
    policy.rule = Rule("never", "Do no preventive work: repair or replace only when there is no choice.", 0)
    return policy


def at_limit(plant: Scenario, limit: float) -> Policy:
    form = plant.limit_form
    assert form
    action = plant.space.actions[form.stop]
    if limit == math.inf:
        return by_limits(plant, [limit], f"Never {action} by choice.", 0)
    field, amount = f"{form.field}, {form.meaning}," if form.meaning else form.field, rounded(limit)
    if form.field == "age" and (unit := unit_label(plant, "time_unit")):
        amount = with_unit(amount, unit)
        if not form.meaning:
            return by_limits(plant, [limit], f"{action.capitalize()} at {amount}.", 1)
    return by_limits(plant, [limit], f"{action.capitalize()} when {field} is {amount} or more.", 1)
