"""A plant whose action is a vector, as a PettingZoo parallel environment with an agent for each entry."""

from typing import Any

import numpy as np
from gymnasium import Space
from pettingzoo import ParallelEnv

from wearlab.core.arrays import Array
from wearlab.core.errors import PolicyError, WearlabError
from wearlab.core.users_policies.views import View
from wearlab.envs import labels, rendering, spaces
from wearlab.envs.single import PlantEnv
from wearlab.envs.vector import episode_steps
from wearlab.systems.families import load_one_plant
from wearlab.systems.loading import Source
from wearlab.systems.membership import family_keys

_TEST_OPTION = "options"  # PettingZoo's own test resets with it


class PlantParallelEnv(ParallelEnv):  # type: ignore[misc]
    """Every agent gets the whole reward. `state()` is the observation of the single environment."""

    metadata = {**rendering.METADATA, "name": "wearlab_v1", "is_parallelizable": True}  # noqa: RUF012

    def __init__(self, scenario: Source, max_episode_steps: int | None, **options: Any) -> None:
        """The `options` are those of `PlantEnv`."""
        if family_keys(load_one_plant(scenario)):
            raise WearlabError(
                "A team sees no keys. Give a plain scenario, such as family.scenario with its keys set."
            )
        self._env = PlantEnv(scenario, id_version=1, **options)
        plant = self._env.scenario
        if not plant.team:
            raise WearlabError(
                f"A {plant.system} plant has one decision maker. Use gymnasium.make; or a scenario with "
                "several machines, or a model whose action is a vector."
            )
        self._members = {member.name: member for member in plant.team}
        self.scenario, self.render_mode = plant, self._env.render_mode
        self.max_cycles = episode_steps(max_episode_steps)
        self.possible_agents = list(self._members)
        self.agents: list[str] = []
        self.state_space = self._env.observation_space
        self._view = View(shows_belief=self._env.shows_belief())
        self.observation_spaces = {
            each.name: spaces.observation_space(self._view.shown(each.space)) for each in plant.team
        }
        self.action_spaces = {each.name: spaces.action_space(each.space.action_set) for each in plant.team}
        own_spaces = [*self.observation_spaces.values(), *self.action_spaces.values()]
        labels.Labeller(own_spaces, [plant], self._view.shows_belief)
        self._steps = 0

    def observation_space(self, agent: str) -> Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space[Any]:
        return self.action_spaces[agent]

    def state(self) -> Array:
        return np.asarray(self._view.scaled(self.scenario.space, self._env.copies.observations())[0])

    def _observations(self) -> dict[str, Array]:
        seen = self._env.copies.observations()
        return {
            name: self._view.scaled(each.space, each.view(seen))[0] for name, each in self._members.items()
        }

    def _infos(self, info: dict[str, Any]) -> dict[str, Any]:
        """Each agent has its own part of any mask."""
        if "action_mask" not in info:
            return {name: dict(info) for name in self._members}
        masks = self.scenario.space.action_set.parts(info["action_mask"])
        return {name: info | {"action_mask": own} for name, own in zip(self._members, masks, strict=True)}

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Array], dict[str, Any]]:
        """`options` are fields of the first state, in natural units."""
        fields = {name: value for name, value in (options or {}).items() if name != _TEST_OPTION}
        _, info = self._env.reset(seed=seed, options=fields)
        self.agents, self._steps = list(self.possible_agents), 0
        return self._observations(), self._infos(info)

    def step(self, actions: dict[str, Any]) -> tuple[dict[str, Any], ...]:
        if not self.agents:
            raise WearlabError("The episode has not begun, or is over. Call reset first.")
        if set(actions) != set(self.agents):
            raise PolicyError(
                f"Give an action for each of {', '.join(self.agents)}; got {str(actions)[:60]}."
            )
        _, reward, has_ended, _, info = self._env.step(
            [np.asarray(actions[name]).item() for name in self.agents]
        )
        self._steps += 1
        truncated = self._steps >= self.max_cycles and not has_ended
        if has_ended or truncated:
            self.agents = []
        signals = (dict.fromkeys(self._members, each) for each in (reward, has_ended, truncated))
        return self._observations(), *signals, self._infos(info)

    def render(self) -> Any:
        return self._env.render()
