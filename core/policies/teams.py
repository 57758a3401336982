"""A vector of actions whose entries are chosen apart, each by a policy of a local observation."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.errors import PolicyError
from wearlab.core.policies.policy import Actor, Policy
from wearlab.core.spaces.observations import Space


@dataclass(frozen=True)
class Member:
    """One entry's agent. Its axes show the observation at `places`; one with no place has a single value.

    With no `places` it sees the whole observation.
    """

    name: str
    space: Space
    places: tuple[int | None, ...]

    def view(self, observations: Floats) -> Floats:
        if not self.places:
            return observations
        columns = [
            np.full(len(observations), axis.low) if place is None else observations[:, place]
            for axis, place in zip(self.space.grid.axes, self.places, strict=True)
        ]
        return np.column_stack(columns)


@dataclass(eq=False, repr=False)
class TeamPolicy(Policy):
    space: Space
    parts: list[tuple[Member, Policy]]

    @property
    def fields_read(self) -> list[str]:
        if any(member.places for member, _ in self.parts):
            return super().fields_read
        return list(dict.fromkeys(field for _, policy in self.parts for field in policy.fields_read))

    def act(self, observations: Floats) -> Ints:
        return np.column_stack([policy.act(member.view(observations)) for member, policy in self.parts])

    def probabilities(self, observations: Floats) -> Floats:
        return np.hstack([policy.probabilities(member.view(observations)) for member, policy in self.parts])

    def randomised(self) -> Self:
        twin = super().randomised()
        twin.parts = [(member, policy.randomised()) for member, policy in self.parts]
        return twin

    def why_no_table(self) -> str | None:
        reasons = [policy.why_no_table() for _, policy in self.parts]
        self.one_at_a_time = any(policy.one_at_a_time for _, policy in self.parts)
        self.notes = tuple(f"{member.name}: {note}" for member, policy in self.parts for note in policy.notes)
        return next(filter(None, reasons), None)

    def actor(self, rng: np.random.Generator) -> Actor:
        actors = [(member, policy.actor(rng)) for member, policy in self.parts]

        def act(observations: Floats, starts: Array) -> Ints:
            return np.column_stack([actor(member.view(observations), starts) for member, actor in actors])

        return act


@dataclass(eq=False, repr=False)
class SharedPolicy(Policy):
    """One policy for every member of a team whose spaces are alike. It is asked for all of them at once."""

    space: Space
    members: tuple[Member, ...]
    inner: Policy

    def _views(self, observations: Floats) -> Floats:
        views = np.stack([member.view(observations) for member in self.members], axis=1)
        return views.reshape(-1, views.shape[2])

    def act(self, observations: Floats) -> Ints:
        return self.inner.act(self._views(observations)).reshape(len(observations), -1)

    def probabilities(self, observations: Floats) -> Floats:
        return self.inner.probabilities(self._views(observations)).reshape(len(observations), -1)

    def randomised(self) -> Self:
        twin = super().randomised()
        twin.inner = self.inner.randomised()
        return twin

    def why_no_table(self) -> str | None:
        reason = self.inner.why_no_table()
        self.notes = self.inner.notes
        return reason

    def actor(self, rng: np.random.Generator) -> Actor:
        if self.inner.one_at_a_time and (reason := self.inner.why_no_table()):
            raise PolicyError(
                f"One policy is to serve all units, but {reason}, and it takes one observation at a time. "
                "Any memory would mix the units up. Let it take a batch; or give each unit a copy, in a "
                "mapping."
            )
        inner = self.inner.actor(rng)

        def act(observations: Floats, starts: Array) -> Ints:
            return inner(self._views(observations), np.repeat(starts, len(self.members))).reshape(
                len(starts), -1
            )

        return act
