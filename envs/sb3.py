"""The native vector environment as a Stable-Baselines3 `VecEnv`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvObs, VecEnvStepReturn

from wearlab.core.arrays import Array
from wearlab.envs.rates import RewardRate
from wearlab.envs.vector import PlantVectorEnv
from wearlab.systems import catalog
from wearlab.systems.loading import Source


class PlantVecEnv(VecEnv):
    """It resets in the step that truncates, and sets `terminal_observation` and `TimeLimit.truncated`."""

    def __init__(
        self, scenario: Source, copies: int, max_episode_steps: int | None = catalog.EPISODE_STEPS
    ) -> None:
        self.envs = PlantVectorEnv(
            copies, scenario, max_episode_steps=max_episode_steps, autoreset_mode="SameStep"
        )
        self.scenario = self.envs.scenario
        super().__init__(copies, self.envs.single_observation_space, self.envs.single_action_space)

    def reset(self) -> VecEnvObs:
        observations, _ = self.envs.reset(seed=self._seeds[0])
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, _, truncated, batch = self.envs.step(self._actions)
        columns = zip(batch["duration"].tolist(), batch["discount"].tolist(), truncated.tolist(), strict=True)
        infos = [
            {"duration": span, "discount": factor, "TimeLimit.truncated": cut}
            for span, factor, cut in columns
        ]
        for info, last in zip(infos, batch.get("final_obs", ()), strict=False):
            info["terminal_observation"] = last
        return observations, rewards.astype(np.float32), truncated, infos

    def close(self) -> None:
        self.envs.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self.envs, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        setattr(self.envs, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        result = getattr(self.envs, method_name)(*args, **kwargs)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[None]:
        return [None] * self.num_envs


class RelativeVecReward(VecEnvWrapper):
    """`relative_reward` for any `VecEnv` whose infos have a `duration`."""

    def __init__(self, venv: VecEnv, rate: RewardRate) -> None:
        super().__init__(venv)
        self._rate = rate

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        durations, discounts = np.array([(info["duration"], info.get("discount", 1.0)) for info in infos]).T
        relative = self._rate.subtracted(rewards, durations, discounts)
        for info in infos:
            info["reward_rate"] = self._rate.value
        return observations, relative.astype(np.float32), dones, infos
