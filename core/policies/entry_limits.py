"""Control limits for a vector of actions: one for each entry."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.policies.observations import Space
from wearlab.core.policies.policy import Policy

# An entry is `action` once the observation at `place` has reached `limit`, and otherwise 0. `early_limit`
# holds instead while that at `low_place` is at most `low`, or that at `high_place` at least `high`.
ENTRY_LIMIT = np.dtype(
    [
        (name, "i8")
        for name in ("action", "place", "limit", "early_limit", "low_place", "low", "high_place", "high")
    ]
)


@dataclass(eq=False, repr=False)
class EntryLimitPolicy(Policy):
    space: Space
    rules: Array  # an ENTRY_LIMIT for each entry

    @classmethod
    def checked(cls, space: Space, stored: dict[str, list[int]]) -> "EntryLimitPolicy":
        """From a file's content, which compiled code will trust."""
        rules = np.zeros(len(space.entries), ENTRY_LIMIT)
        for name in ENTRY_LIMIT.names or ():
            rules[name] = stored[name]
        places = np.array([rules[name] for name in ("place", "low_place", "high_place")])
        fits = places.min() >= 0 and places.max() < len(space.grid.axes)
        if not (fits and space.action_set.holds(rules["action"]).all()):
            raise ValueError("its limits do not fit its axes and actions")
        return cls(space, rules)

    def act(self, observations: Floats) -> Ints:
        rules = self.rules
        is_low = observations[:, rules["low_place"]] <= rules["low"]
        is_high = observations[:, rules["high_place"]] >= rules["high"]
        limits = np.where(is_low | is_high, rules["early_limit"], rules["limit"])
        return np.where(observations[:, rules["place"]] >= limits, rules["action"], 0)

    def _rule_content(self) -> dict[str, Any]:
        rules = {name: self.rules[name].tolist() for name in ENTRY_LIMIT.names or ()}
        return {"kind": "entry-limits", "rules": rules}
