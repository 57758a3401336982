"""A policy of the visible fields serves a plant with hidden ones, whether or not that keeps a belief."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.core.errors import PolicyError
from wearlab.core.policies.policy import Actor, Policy
from wearlab.core.spaces.belief_grids import BELIEF, HIDDEN_FIELDS
from wearlab.core.spaces.observations import Space


@dataclass(eq=False, repr=False)
class _OfVisibleFields(Policy):
    """Of `space` and the inner policy's, one has a belief and the other has none."""

    space: Space
    inner: Policy

    def __post_init__(self) -> None:
        inner = self.inner
        self.is_randomised, self.one_at_a_time = inner.is_randomised, inner.one_at_a_time
        self.notes, self.rule, self.method = inner.notes, inner.rule, inner.method

    @property
    def fields_read(self) -> list[str]:
        return self.inner.fields_read

    def _shown(self, observations: Floats) -> Floats:
        """With the belief left out; or with an even one, which is never read."""
        width = len(self.inner.space.grid.axes)
        added = max(width - observations.shape[1], 0)
        return np.pad(observations[:, :width], ((0, 0), (0, added)), constant_values=1 / max(added, 1))

    def act(self, observations: Floats) -> Ints:
        return self.inner.act(self._shown(observations))

    def probabilities(self, observations: Floats) -> Floats:
        return self.inner.probabilities(self._shown(observations))

    def randomised(self) -> Self:
        return type(self)(self.space, self.inner.randomised())

    def why_no_table(self) -> str | None:
        return self.inner.why_no_table()

    def actor(self, rng: np.random.Generator) -> Actor:
        inner = self.inner.actor(rng)
        return lambda observations, starts: inner(self._shown(observations), starts)

    def to_content(self) -> dict[str, Any]:
        return self.inner.to_content()


def fitted_to(space: Space, policy: Policy) -> Policy:
    """The policy itself, unless just one of the two has a belief."""
    if HIDDEN_FIELDS not in space.shape or (BELIEF in space.grid.fields) == (
        BELIEF in policy.space.grid.fields
    ):
        return policy
    if BELIEF in policy.fields_read:
        raise PolicyError("The policy reads the belief, and this plant keeps none. Leave out belief=False.")
    return _OfVisibleFields(space, policy)
