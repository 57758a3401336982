"""A policy that tosses a coin between two tables of actions, as the optimum under a requirement may."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.core.policies.policy import Actor, Policy, TablePolicy
from wearlab.core.policy_files import format as file_format
from wearlab.core.spaces.observations import Space


@dataclass(eq=False, repr=False)
class MixedPolicy(Policy):
    """At each decision it follows `second` with this chance, and otherwise `first`. Both have one grid."""

    space: Space
    first: TablePolicy
    second: TablePolicy
    chance: float

    is_randomised = True

    @property
    def likelier(self) -> TablePolicy:
        return self.second if self.chance > 0.5 else self.first

    def act(self, observations: Floats) -> Ints:
        return self.likelier.act(observations)

    def probabilities(self, observations: Floats) -> Floats:
        first, second = (each.probabilities(observations) for each in (self.first, self.second))
        return first + self.chance * (second - first)

    def joint_probabilities(self, observations: Floats) -> Floats:
        """One toss settles all entries of a vector."""
        first, second = (each.joint_probabilities(observations) for each in (self.first, self.second))
        return first + self.chance * (second - first)

    def _drawn(self, observations: Floats, rng: np.random.Generator) -> Ints:
        cells = self.space.grid.cells(observations)
        actions = self.first.actions[cells].astype(np.int64)
        is_second = rng.random(len(cells)) < self.chance
        actions[is_second] = self.second.actions[cells[is_second]]
        return actions

    def actor(self, rng: np.random.Generator) -> Actor:
        return lambda observations, _: self._drawn(observations, rng)

    @cached_property
    def _own_coin(self) -> np.random.Generator:
        return np.random.default_rng()

    def _answers(self, observations: Floats) -> Ints:
        return self._drawn(observations, self._own_coin)

    def _rule_content(self) -> dict[str, Any]:
        tables = [
            file_format.pack_array(each.actions, file_format.ACTION_TYPE)
            for each in (self.first, self.second)
        ]
        return {"kind": "mixed", "tables": tables, "chance": self.chance}


def differing_cells(first: TablePolicy, second: TablePolicy) -> Ints:
    return np.flatnonzero((first.actions != second.actions).reshape(len(first.actions), -1).any(axis=1))
