"""A user's agent as a policy of the fields: it is shown what its own environment would show it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.policies.actions import ActionSet
from wearlab.core.policies.agents import Agent, Memory
from wearlab.core.policies.answers import failure
from wearlab.core.policies.observations import Grid, Space
from wearlab.core.policies.policy import Actor, Policy
from wearlab.core.policies.probing import probed, probes, spare

Transform = Callable[[Any], Any]


@dataclass(frozen=True)
class View:
    """What lies between a plant and an agent."""

    scale: Grid | None = None  # of the observations, if it is not the scenario's own
    transforms: tuple[Transform, ...] = ()  # of a batch of them, in turn
    actions: tuple[int, ...] | None = None  # the plant's, for each of the agent's
    notes: tuple[str, ...] = ()

    def action_set(self, space: Space) -> ActionSet:
        """The agent's own."""
        return ActionSet((len(self.actions),)) if self.actions else space.action_set

    def transformed(self, observations: Any) -> Any:
        try:
            for transform in self.transforms:
                observations = transform(observations)
        except Exception as error:
            raise failure("The transform", error) from error
        return observations


class AgentPolicy(Policy):
    def __init__(self, space: Space, agent: Any, view: View) -> None:
        self.space, self._view, self.notes = space, view, view.notes
        self._actions = view.action_set(space)
        self._agent = Agent(agent, self._actions)
        self._verdicts: dict[bool, str | None] = {}

    def _seen(self, observations: Floats) -> Any:
        return self._view.transformed((self._view.scale or self.space.grid).scale(observations))

    def act(self, observations: Floats, memory: Memory | None = None) -> Ints:
        own = self._actions.chosen(self._agent.ask(self._seen(observations), memory))
        return np.array(self._view.actions)[own] if self._view.actions else own

    def probabilities(self, observations: Floats) -> Floats:
        own = self._agent.probabilities(self._seen(observations), self._actions)
        return (
            own @ self.space.action_set.certain(np.array(self._view.actions)) if self._view.actions else own
        )

    def _probe(self, stochastic: bool) -> str | None:
        given = self._agent.given
        copied = (
            given if hasattr(given, "set_training_mode") else spare(given)
        )  # Stable-Baselines3's keep none
        twin = AgentPolicy(self.space, copied, replace(self._view, transforms=spare(self._view.transforms)))
        memory = Memory()
        answer = twin._agent.ask(twin._seen(probes(self.space.grid)), memory)
        self.one_at_a_time = twin.one_at_a_time = not twin._agent.takes_batches
        if memory.is_used:
            return "it keeps a state"
        if stochastic and self._actions.are_scores(answer) and self._actions.are_probabilities(answer):
            self.notes += (
                "The agent's outputs look like probabilities, but are read as logits. If it ends in a "
                "softmax, leave that out.",
            )
        return probed(twin, stochastic)

    def why_no_table(self, stochastic: bool = False) -> str | None:
        if stochastic not in self._verdicts:
            self._verdicts[stochastic] = self._probe(stochastic)
        return self._verdicts[stochastic]

    def actor(self, rng: np.random.Generator | None) -> Actor:
        """If we cannot draw for it, it is asked to draw for itself."""
        draws_for_itself = "deterministic" in self._agent.options and (
            self.why_no_table() or not self._agent.has_distribution
        )
        if rng and not draws_for_itself:
            return super().actor(rng)
        memory = Memory(deterministic=rng is None)

        def act(observations: Floats, starts: Array) -> Ints:
            memory.episode_start = starts
            return self.act(observations, memory)

        return act
