"""The keys that vary in a family of plants, as its policies see them: after the fields, from 0 to 1."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from wearlab.core.arrays import Array, Floats
from wearlab.core.spaces.observations import Axis, Grid


def argument_of(key: str) -> str:
    """What a function calls a key, which may be nested."""
    return key.replace(".", "_")


@dataclass(frozen=True)
class FamilyKeys:
    names: tuple[str, ...]
    lows: tuple[float, ...]
    highs: tuple[float, ...]
    scale: Grid  # of the fields, which all members share

    @property
    def heads(self) -> list[str]:
        """The scenario's own keys within which they lie."""
        return list(dict.fromkeys(name.partition(".")[0] for name in self.names))

    @cached_property
    def scaling(self) -> tuple[Floats, Floats]:
        """As `Grid.scaling`."""
        spans = np.subtract(self.highs, self.lows)
        return np.array(self.lows, float), np.where(spans > 0, spans, 1.0)

    def scaled(self, values: Any) -> Array:
        """A value beyond its range is not clipped, or a policy could not tell it from the range's end."""
        zero, span = self.scaling
        return np.asarray((np.asarray(values, float) - zero) / span, np.float32)

    def to_content(self) -> dict[str, Any]:
        lists = {name: list(getattr(self, name)) for name in ("names", "lows", "highs")}
        return lists | {"scale": [asdict(axis) for axis in self.scale.axes]}

    @classmethod
    def from_content(cls, content: dict[str, Any]) -> Self:
        names, lows, highs = zip(
            *zip(content["names"], content["lows"], content["highs"], strict=True), strict=True
        )
        return cls(names, lows, highs, Grid(tuple(Axis(**axis) for axis in content["scale"])))


@dataclass(frozen=True)
class KeyedGrid(Grid):
    """The whole observation of a family: its fields, and then its keys."""

    keys: FamilyKeys

    @classmethod
    def of(cls, keys: FamilyKeys) -> Self:
        ranges = zip(keys.names, keys.lows, keys.scaling[1].tolist(), strict=True)
        own = (
            Axis(argument_of(name), low, span, 2, whole=False, continuous=True) for name, low, span in ranges
        )
        return cls((*keys.scale.axes, *own), keys)

    @cached_property
    def scaling(self) -> tuple[Floats, Floats]:
        zero, span = map(np.concatenate, zip(self.keys.scale.scaling, self.keys.scaling, strict=True))
        return zero, span

    def scale(self, observations: Floats) -> Array:
        fields, keys = np.hsplit(observations, [len(self.keys.scale.axes)])
        return np.hstack([self.keys.scale.scale(fields), self.keys.scaled(keys)])
