"""One network for all members of a family of plants."""

from dataclasses import dataclass, replace
from typing import Any, Self

from wearlab.core.errors import PolicyError
from wearlab.core.policies.policy import NetworkPolicy
from wearlab.core.spaces.belief_grids import BELIEF
from wearlab.core.spaces.family_keys import FamilyKeys, KeyedGrid
from wearlab.core.spaces.observations import Space


def _outline(space: Space, labels: list[str]) -> str:
    actions = "; ".join(map(", ".join, space.entries or (space.actions,)))
    return f"{space.system}, with the fields {', '.join(labels)} and the actions {actions}"


@dataclass(eq=False, repr=False)
class FamilyPolicy(NetworkPolicy):
    """Its observations are the fields, and then the keys. Its space's `shape` is what all members share."""

    @classmethod
    def of(cls, network: NetworkPolicy, keys: FamilyKeys) -> Self:
        space = replace(network.space, grid=KeyedGrid.of(keys), shown=None, masks=None)
        return cls(space, network.layers, network.activation, network.logits)

    @property
    def keys(self) -> FamilyKeys:
        assert isinstance(self.space.grid, KeyedGrid)
        return self.space.grid.keys

    def for_plant(self, space: Space, values: list[float], is_member: bool) -> NetworkPolicy:
        """With these values of the keys folded into the first biases. A member may lie beyond the ranges."""
        scale = self.keys.scale
        shown = space.grid if BELIEF in scale.fields else space.grid.without(BELIEF)
        own, other = (
            _outline(each, [axis.label for axis in grid.axes])
            for each, grid in ((self.space, scale), (space, shown))
        )
        if own != other:
            raise PolicyError(
                f"The policy was made for {own}; but this scenario is {other}. Train on its family."
            )
        if not is_member:
            replace(space, shape={key: space.shape.get(key) for key in self.space.shape}).admit(self.space)
        (weights, biases), *later = self.layers
        fields = len(scale.axes)
        first = weights[:fields], biases + self.keys.scaled(values) @ weights[fields:]
        return NetworkPolicy(
            replace(space, grid=scale, shown=scale), [first, *later], self.activation, self.logits
        )

    def _rule_content(self) -> dict[str, Any]:
        return super()._rule_content() | {"kind": "family-network", "family": self.keys.to_content()}
