"""The keys that the copies in an environment show after their fields, if they are members of a family."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.spaces.observations import Grid
from wearlab.systems.families import Family, values_at
from wearlab.systems.membership import family_keys, scaled_values, values_of
from wearlab.systems.scenario import Scenario

KEYS = "keys"  # in an info


def scale_of(plant: Scenario) -> Grid:
    return keys.scale if (keys := family_keys(plant)) else plant.grid


def scaled_keys(plant: Scenario) -> tuple[float, ...]:
    return scaled_values(plant, keys) if (keys := family_keys(plant)) else ()


class ShownKeys:
    """With a `family`, they are drawn. A plant of no family has none.

    Attributes:
        values: By copy and name, unscaled.
        scaled: By copy and key. It is a new array after each change.
    """

    def __init__(self, plant: Scenario, size: int, family: Family | None) -> None:
        self.family, self.keys = family, family_keys(plant)
        self.values: list[dict[str, float]] = [{}] * size
        self.scaled = np.zeros((size, len(scaled_keys(plant))), np.float32)
        self._columns: dict[str, Floats] = {}
        self._own_generators: dict[int, np.random.Generator] = {}  # of the copies that were seeded apart
        self.follow([plant] * size)

    def _set(self, which: Sequence[int], values: list[dict[str, float]]) -> None:
        assert self.keys
        rows, self.scaled = np.array([list(each.values()) for each in values]), self.scaled.copy()
        self.scaled[which] = self.keys.scaled(rows)
        for copy, own in zip(which, values, strict=True):
            self.values[copy] = own
        for name in self.keys.names:
            new = np.array([own[name] for own in values])
            column = self._columns.get(name, np.zeros(len(self.values), np.int64))
            self._columns[name] = column.astype(np.result_type(column, new))
            self._columns[name][which] = new

    def follow(self, plants: Sequence[Scenario]) -> None:
        """Show the keys of these members, one for each copy."""
        if keys := self.keys:
            found = {each: dict(zip(keys.names, values_of(each, keys), strict=True)) for each in set(plants)}
            self._set(range(len(plants)), [found[each] for each in plants])

    def seed(self, which: Ints, rng: np.random.Generator | None) -> None:
        """These copies draw from a generator of their own from now on; or with None, from the common one."""
        for copy in which.tolist() if self.family else ():
            self._own_generators.pop(copy, None)
            self._own_generators |= {copy: rng} if rng else {}

    def draw(self, which: Ints, rng: np.random.Generator) -> list[dict[str, float]]:
        assert self.family
        count, copies = len(self.family.ranges), which.tolist()
        shares = np.array([self._own_generators.get(copy, rng).random(count) for copy in copies])
        self._set(copies, values := values_at(self.family, shares))
        return values

    def box(self, fields: int) -> spaces.Box:
        """From 0 to 1, but for a member that lies beyond its family's ranges."""
        ends = ((0, self.scaled.min(axis=0, initial=0)), (1, self.scaled.max(axis=0, initial=1)))
        low, high = (np.append([end] * fields, keys).astype(np.float32) for end, keys in ends)
        return spaces.Box(low, high)

    def after(self, fields: Array) -> Array:
        return np.concatenate([fields, self.scaled], axis=1) if self.keys else fields

    def info(self, copy: int) -> dict[str, Any]:
        return {KEYS: dict(self.values[copy])} if self.keys else {}

    def infos(self, present: Array) -> dict[str, Any]:
        """Of a vector environment."""
        if not self.keys:
            return {}
        return {KEYS: {name: each.copy() for name, each in self._columns.items()}, f"_{KEYS}": present.copy()}
