"""Many copies of a plant as one Gymnasium vector environment, on the compiled kernel."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from wearlab.core import size_limits
from wearlab.core.arrays import Array
from wearlab.core.errors import WearlabError, whole_number
from wearlab.envs import spaces
from wearlab.sim.fleet import Fleet
from wearlab.sim.kernels.loops import RESTART
from wearlab.sim.simulation import engine_name
from wearlab.systems import catalog
from wearlab.systems.loading import Source

Infos = dict[str, Any]


class PlantVectorEnv(VectorEnv[Any, Any, Any]):
    """All copies truncate together, after `max_episode_steps`; None or -1 turns that off."""

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, "render_modes": []}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Source | None = None,
        engine: str = "compiled",
        system: str | None = None,
        max_episode_steps: int | None = catalog.EPISODE_STEPS,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        **overrides: Any,
    ) -> None:
        if engine_name(engine) != "compiled":
            raise WearlabError(
                'The native vector environment is compiled. For SimPy, pass vectorization_mode="sync".'
            )
        if autoreset_mode not in (AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP, "NextStep", "SameStep"):
            raise WearlabError('autoreset_mode must be "NextStep" or "SameStep".')
        self.num_envs = whole_number("num_envs", num_envs, 1, size_limits.COPIES)
        self.scenario = spaces.scenario_for(system, scenario, overrides)
        self.metadata = {**self.metadata, "autoreset_mode": AutoresetMode(autoreset_mode)}
        self.single_observation_space = spaces.observation_space(self.scenario)
        self.single_action_space = spaces.action_space(self.scenario)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._episode = -1 if max_episode_steps is None else max_episode_steps
        self._actions, self._steps = len(self.scenario.space.actions), 0
        self.fleet: Fleet | None = None

    def reset(
        self, *, seed: int | list[int] | None = None, options: Infos | None = None
    ) -> tuple[Array, Infos]:
        if isinstance(seed, list):
            seed = int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])
        super().reset(seed=seed)
        if seed is not None or self.fleet is None:
            self.fleet = Fleet(self.scenario, self.num_envs, int(self.np_random.integers(2**63)))
        self._steps = 0
        return self.fleet.restart(), {}

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, Infos]:
        if self.fleet is None:
            raise gymnasium.error.ResetNeeded("Call reset before step.")
        checked = spaces.checked_actions(actions, self.num_envs, self._actions)
        if self._steps == self._episode:
            checked[:], self._steps = RESTART, -1
        observations, outcome = self.fleet.step(checked)
        self._steps += 1
        flags = np.zeros((4, self.num_envs), dtype=bool)
        flags[2:] = True
        infos = {"duration": outcome[1], "_duration": flags[2], "discount": outcome[2], "_discount": flags[3]}
        if self._steps == self._episode:
            flags[1] = True
            if self.metadata["autoreset_mode"] == AutoresetMode.SAME_STEP:
                final = {"final_obs": observations, "final_info": dict(infos)}
                infos |= {**final, "_final_obs": flags[1].copy(), "_final_info": flags[1].copy()}
                observations, self._steps = self.fleet.restart(), 0
        return observations, outcome[0], flags[0], flags[1], infos
