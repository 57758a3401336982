"""The native vector environment as a Stable-Baselines3 `VecEnv`."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvObs, VecEnvStepReturn

from wearlab.core.arrays import Array
from wearlab.envs.plain_costs import PlainCosts
from wearlab.envs.rates import RewardRate
from wearlab.envs.vector import PlantVectorEnv
from wearlab.systems.families import Family
from wearlab.systems.loading import Source
from wearlab.systems.scenario import Scenario


class PlantVecEnv(VecEnv):
    """It resets in the last step of an episode, and sets `terminal_observation` and `TimeLimit.truncated`.

    It also gives each episode's statistics, as environments under a `Monitor` do.
    """

    def __init__(self, scenario: Source | Family, copies: int, **options: Any) -> None:
        """The `options` are those of `PlantVectorEnv`."""
        self.envs = PlantVectorEnv(copies, scenario, autoreset_mode="SameStep", **options)
        super().__init__(
            self.envs.num_envs, self.envs.single_observation_space, self.envs.single_action_space
        )
        self._episodes = np.zeros((self.num_envs, 4))  # the reward, steps, cost and duration of each so far
        self._began = time.time()

    @property
    def scenario(self) -> Scenario:
        return self.envs.scenario

    @scenario.setter
    def scenario(self, scenario: Source) -> None:
        self.envs.scenario = scenario

    def reset(self) -> VecEnvObs:
        seeds, options = self._seeds, self._options
        self._reset_seeds()
        self._reset_options()
        first = seeds[0]
        from_one_seed = first is not None and list(seeds) == list(range(first, first + self.num_envs))
        alike = all(each.keys() == options[0].keys() for each in options)
        fields = {name: [each[name] for each in options] for name in options[0]} if alike else {}
        seed = first if from_one_seed or all(each is None for each in seeds) else seeds
        observations, _ = self.envs.reset(seed=seed, options=fields)
        for copy in [] if alike else range(self.num_envs):
            observations = self.envs.reset_copy(copy, None, options[copy])
        masks = self.envs.any_masks()
        self.reset_infos = [self.envs.reset_info(copy, masks) for copy in range(self.num_envs)]
        self._episodes[:] = 0
        return observations

    def action_masks(self) -> Array:
        return self.envs.action_masks()

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, batch = self.envs.step(self._actions)
        columns = (each.tolist() for each in (batch["cost"], batch["duration"], batch["discount"], truncated))
        infos = [
            {"cost": cost, "duration": span, "discount": factor, "TimeLimit.truncated": cut}
            for cost, span, factor, cut in zip(*columns, strict=True)
        ]
        for info, mask in zip(infos, batch.get("action_mask", ()), strict=False):
            info["action_mask"] = mask
        self._episodes += np.column_stack([rewards, np.ones(self.num_envs), batch["cost"], batch["duration"]])
        for copy in np.flatnonzero(terminated | truncated).tolist():
            reward, steps, cost, duration = self._episodes[copy].tolist()
            episode = {"r": reward, "l": int(steps), "t": time.time() - self._began}
            episode |= {"cost": cost, "duration": duration}
            infos[copy] |= {"terminal_observation": batch["final_obs"][copy], "episode": episode}
            self._episodes[copy] = 0
            self.reset_infos[copy] = self.envs.reset_info(copy, batch.get("action_mask"))
        return observations, rewards.astype(np.float32), terminated | truncated, infos

    def close(self) -> None:
        self.envs.close()

    def _copies(self, indices: VecEnvIndices) -> list[int]:
        """Raises `IndexError` as a list of environments would."""
        return [range(self.num_envs)[index] for index in self._get_indices(indices)]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [self.envs.attributes.get(copy, attr_name) for copy in self._copies(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self.envs.attributes.set(attr_name, dict.fromkeys(self._copies(indices), value))

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name == "action_masks":  # for all copies in one pass
            return list(self.action_masks()[self._copies(indices)])
        results = [method(*args, **kwargs) for method in self.get_attr(method_name, indices)]
        if method_name == "reset":
            self._episodes[self._copies(indices)] = 0
        return results

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [wrapper_class is Monitor for _ in self._copies(indices)]

    def get_images(self) -> Sequence[Any]:
        return self.envs.render() if self.render_mode == "rgb_array" else [None] * self.num_envs


class RelativeVecReward(VecEnvWrapper):
    """`relative_reward` for any `VecEnv` whose infos have a `duration`."""

    def __init__(self, venv: VecEnv, rate: RewardRate) -> None:
        super().__init__(venv)
        self._rate, self._plain_costs = rate, PlainCosts(venv)

    def reset(self) -> VecEnvObs:
        if any(seed is not None for seed in self.unwrapped._seeds):
            self._rate.clear()
        return self.venv.reset()

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self._plain_costs.step(self.venv, self._actions)
        durations, discounts = np.array([(info["duration"], info.get("discount", 1.0)) for info in infos]).T
        relative = self._rate.subtracted(rewards, durations, discounts)
        for info in infos:
            info["reward_rate"] = self._rate.value
        return observations, relative.astype(np.float32), dones, infos
