"""Control limits for a line: one for each machine."""

from dataclasses import dataclass

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.core.errors import PolicyError
from wearlab.core.policies.control_limits import LimitForm, check_count
from wearlab.core.policies.entry_limits import NEVER, EntryLimitPolicy, new_rules
from wearlab.core.spaces.observations import Space


def _limited_places(space: Space) -> Ints:
    """For each machine, that of its age if it has a life, and else of its condition."""
    fields = ["ages" if has_life else "conditions" for has_life in _lives(space)]
    return np.array([space.grid.place(field) + machine for machine, field in enumerate(fields)])


def _lives(space: Space) -> list[bool]:
    return list(space.shape.get("lives", [False] * len(space.entries)))


def limit_policy(
    space: Space, limits: Floats, early_limits: Floats, full_from: Floats, idle_from: Floats | None = None
) -> EntryLimitPolicy:
    """Each machine asks for its last task from its limit on, and when failed.

    Its early limit holds while the buffer before it is empty, or its own has at least `full_from` units.
    Otherwise it idles while its own has at least `idle_from`.
    """
    machines, failed = np.arange(len(space.entries)), space.shape["conditions"]
    levels, lives = space.grid.place("levels") + machines, np.array(_lives(space))
    rules = new_rules(len(machines))
    rules["action"], rules["place"] = space.shape["tasks"], _limited_places(space)
    rules["limit"] = np.ceil(np.minimum(limits, np.where(lives, NEVER, failed)))
    rules["early_limit"] = np.ceil(np.minimum(early_limits, rules["limit"]))
    rules["low_place"] = levels - 1
    rules["low"][0] = -1  # the first machine is never starved
    rules["high_place"], rules["high"] = levels, full_from
    rules["failed_place"][lives], rules["failed"][lives] = space.grid.place("conditions") + machines[lives], 1
    if idle_from is not None and space.shape.get("may_idle"):
        rules["idle_action"], rules["idle_from"] = rules["action"] + 1, np.minimum(idle_from, NEVER)
    return EntryLimitPolicy(space, rules)


@dataclass(frozen=True)
class MachineLimits(LimitForm):
    """No one action stops a line, so `stop` too asks for nothing."""

    field: str = "conditions"
    run: int = 0
    stop: int = 0
    stops_machine: bool = False

    def places(self, space: Space) -> list[int]:
        return list(_limited_places(space).tolist())

    def policy(self, space: Space, values: Floats) -> EntryLimitPolicy:
        check_count(values, len(space.entries), "one for each machine")
        if (values < 0).any():
            raise PolicyError(f"A limit must not be negative, but one is {values.min():g}.")
        return limit_policy(space, values, values, np.zeros(1))
