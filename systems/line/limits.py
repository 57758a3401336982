"""Control limits for a line: one for each machine."""

from dataclasses import dataclass

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.core.errors import PolicyError
from wearlab.core.policies.control_limits import LimitForm, check_count
from wearlab.core.policies.entry_limits import ENTRY_LIMIT, EntryLimitPolicy
from wearlab.core.policies.observations import Space


def limit_policy(space: Space, limits: Floats, early_limits: Floats, full_from: Floats) -> EntryLimitPolicy:
    """Each machine asks for its last task from its limit on, and when failed.

    Its early limit holds while the buffer before it is empty, or its own has at least `full_from` units.
    """
    machines, failed = np.arange(len(space.entries)), space.shape["conditions"]
    levels = space.grid.place("levels") + machines
    rules = np.zeros(len(machines), ENTRY_LIMIT)
    rules["action"] = space.shape["tasks"]
    rules["place"] = space.grid.place("conditions") + machines
    rules["limit"] = np.ceil(np.minimum(limits, failed))
    rules["early_limit"] = np.minimum(np.ceil(early_limits), rules["limit"])
    rules["low_place"] = levels - 1
    rules["low"][0] = -1  # the first machine is never starved
    rules["high_place"], rules["high"] = levels, full_from
    return EntryLimitPolicy(space, rules)


@dataclass(frozen=True)
class MachineLimits(LimitForm):
    """No one action stops a line, so `stop` too asks for nothing."""

    field: str = "conditions"
    run: int = 0
    stop: int = 0
    stops_machine: bool = False

    def policy(self, space: Space, values: Floats) -> EntryLimitPolicy:
        check_count(values, len(space.entries), "one for each machine")
        if (values < 0).any():
            raise PolicyError(f"A limit on the condition must not be negative, but one is {values.min():g}.")
        return limit_policy(space, values, values, np.zeros(1))
