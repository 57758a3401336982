"""Keeping a solved policy, in a simulation of another plant, to the states for which it was solved."""

from dataclasses import dataclass

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.core.policies.policy import Actor, Policy
from wearlab.core.policies.solved_states import SolvedStates, refusal, solved_states
from wearlab.core.spaces.observations import Space


@dataclass(eq=False, repr=False)
class ConfinedPolicy(Policy):
    inner: Policy
    solved: SolvedStates

    def __post_init__(self) -> None:
        self.space, self.is_randomised = self.inner.space, self.inner.is_randomised

    def _checked(self, observations: Floats) -> Floats:
        if not (holds := self.solved.holds(observations)).all():
            raise refusal(self.space.grid, observations[holds.argmin()])
        return observations

    def act(self, observations: Floats) -> Ints:
        return self.inner.act(self._checked(observations))

    def actor(self, rng: np.random.Generator) -> Actor:
        inner = self.inner.actor(rng)
        return lambda observations, starts: inner(self._checked(observations), starts)


def confined(policy: Policy, space: Space) -> Policy:
    """For a simulation of the plant that has this space."""
    solved = solved_states(policy.space, space)
    return policy if solved is None else ConfinedPolicy(policy, solved)
