"""Control limits for a vector of actions: one for each entry."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.policies.policy import Policy
from wearlab.core.spaces.observations import Space

# An entry is `action` once the observation at `place` has reached `limit`, or that at `failed_place` has
# reached `failed`. `early_limit` holds instead while that at `low_place` is at most `low`, or that at
# `high_place` at least `high`. Otherwise the entry is `idle_action` from `idle_from` at `high_place`, or 0.
NEVER = 2**53  # a limit that nothing reaches, and that a float still holds
_ALWAYS_STORED = ("action", "place", "limit", "early_limit", "low_place", "low", "high_place", "high")
_DEFAULTS = {"failed_place": 0, "failed": NEVER, "idle_action": 0, "idle_from": NEVER}
ENTRY_LIMIT = np.dtype([(name, "i8") for name in (*_ALWAYS_STORED, *_DEFAULTS)])


def new_rules(count: int) -> Array:
    rules = np.zeros(count, ENTRY_LIMIT)
    for name, value in _DEFAULTS.items():
        rules[name] = value
    return rules


@dataclass(eq=False, repr=False)
class EntryLimitPolicy(Policy):
    space: Space
    rules: Array  # an ENTRY_LIMIT for each entry

    @classmethod
    def checked(cls, space: Space, stored: dict[str, list[int]]) -> "EntryLimitPolicy":
        """From a file's content, which compiled code will trust."""
        rules = new_rules(len(space.entries))
        for name in (*_ALWAYS_STORED, *_DEFAULTS.keys() & stored.keys()):
            rules[name] = stored[name]
        places = np.array([rules[name] for name in ("place", "low_place", "high_place", "failed_place")])
        fits = places.min() >= 0 and places.max() < len(space.grid.axes)
        if not (
            fits and all(space.action_set.holds(rules[name]).all() for name in ("action", "idle_action"))
        ):
            raise ValueError("its limits do not fit its axes and actions")
        return cls(space, rules)

    def act(self, observations: Floats) -> Ints:
        rules = self.rules
        is_low = observations[:, rules["low_place"]] <= rules["low"]
        is_high = observations[:, rules["high_place"]] >= rules["high"]
        limits = np.where(is_low | is_high, rules["early_limit"], rules["limit"])
        has_failed = observations[:, rules["failed_place"]] >= rules["failed"]
        otherwise = rules["idle_action"] * (observations[:, rules["high_place"]] >= rules["idle_from"])
        return np.where((observations[:, rules["place"]] >= limits) | has_failed, rules["action"], otherwise)

    def _rule_content(self) -> dict[str, Any]:
        used = [name for name, value in _DEFAULTS.items() if (self.rules[name] != value).any()]
        rules = {name: self.rules[name].tolist() for name in (*_ALWAYS_STORED, *used)}
        return {"kind": "entry-limits", "rules": rules}
