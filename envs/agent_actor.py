"""Asking an agent about what the user's own environment shows.

Only a run shows what the wrappers give. So whether the agent may be asked in batches is found out early in
the run, which starts again if it may not.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from wearlab.core.arrays import Array
from wearlab.core.errors import PolicyError
from wearlab.core.users_policies import batches
from wearlab.core.users_policies.agents import Agent, Memory
from wearlab.core.users_policies.inner_state import preserved
from wearlab.core.users_policies.probing import sample_of
from wearlab.core.users_policies.views import View
from wearlab.envs import layers, spaces

Act = Callable[[Any, Array], Array]  # from what the copies show, and whose episode starts, to their actions
_SAMPLED_STEPS = 2000  # which pass through many of a machine's cycles, and are soon done again


class AskedWronglyError(Exception):
    """The run so far is not that of the user's agent."""


class AgentActor:
    """Asks an agent about what an environment shows, and keeps a sample of that to try it on."""

    def __init__(self, env: Any, given: Any, view: View, stochastic: bool) -> None:
        self._env, self.view, self._stochastic = env, view, stochastic
        self._space = getattr(env, "single_action_space", env.action_space)
        self._actions = spaces.action_set_of(self._space)
        own = spaces.action_set_of(getattr(given, "action_space", None))
        if own and self._actions and own.starts != self._actions.starts:
            raise PolicyError(
                f"The agent's action is {own}, but this environment takes {self._actions}. Wrap it as the "
                "one that the agent was trained in."
            )
        self._agent = Agent(given, self._actions)
        self._is_masked = "action_masks" in self._agent.options
        if self._is_masked and not layers.has(env, "action_masks"):
            raise PolicyError(
                "The agent takes action masks, but this environment has no action_masks(). Wrap it so."
            )
        self._sample: list[tuple[Any, Array]] = []  # of observations with their masks
        self._is_settled = False
        self.remarks: tuple[str, ...] = ()  # on the meaning of its scores

    def _note(self, observations: Any, masks: Array | None) -> None:
        row = len(self._sample) % batches.size(observations)
        self._sample.append((batches.picked(observations, row), np.zeros(0) if masks is None else masks[row]))
        if len(self._sample) == _SAMPLED_STEPS:
            self.settle()

    def settle(self) -> None:
        """Raises `AskedWronglyError` if the sample shows that the agent must be asked in another form."""
        if self._is_settled:
            return
        self._is_settled, (observations, masks) = True, sample_of(batches.stacked(self._sample))
        view, form = self.view.settled(observations), self._agent.form
        with preserved(view.transforms):
            seen = view.spare().transformed(observations)
        notes = self._agent.settle(seen, masks if self._is_masked else None)
        if notes or view is not self.view or (self._stochastic and self._agent.gives_chances):
            self.view = replace(view, notes=view.notes + notes)
            raise AskedWronglyError
        self._agent.form = form  # which gives the same answers, and under which its state is kept

    def start(self, rng: np.random.Generator) -> Act:
        memory, agent, actions = Memory(deterministic=not self._stochastic), self._agent, self._actions
        is_first = True

        def act(observations: Any, starts: Array) -> Array:
            nonlocal is_first
            memory.episode_start = starts
            if self._is_masked:
                memory.action_masks = np.array(layers.call(self._env, "action_masks"))
            if not self._is_settled:
                self._note(observations, memory.action_masks)
            seen = self.view.transformed(observations)
            if actions is None:
                return agent.ask(seen, memory).astype(self._space.dtype)
            if self._stochastic and "deterministic" not in agent.options:
                return np.asarray(agent.drawn(seen, actions, rng) + actions.first)
            answer = agent.ask(seen, memory)
            if is_first:
                is_first, self.remarks = False, agent.notes_on(answer, actions)
            return np.asarray(actions.chosen(answer) + actions.first)

        return act
