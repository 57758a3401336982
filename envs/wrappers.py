"""Rewards under which an ordinary algorithm optimises cost per unit of time, not per decision."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from wearlab.core.errors import WearlabError
from wearlab.envs.rates import WINDOW, RewardRate


def _step_facts(info: dict[str, Any]) -> tuple[Any, Any]:
    if "duration" not in info:
        raise WearlabError("relative_reward needs info['duration'], which this environment does not give.")
    return info["duration"], info.get("discount", 1.0)


class RelativeReward(gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    def __init__(
        self, env: gymnasium.Env[Any, Any], rate: float | None = None, window: float = WINDOW
    ) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self, rate=rate, window=window)
        gymnasium.Wrapper.__init__(self, env)
        self._rate = RewardRate(window, rate)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, {**info, "reward_rate": self._rate.value}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        relative = float(self._rate.subtracted(float(reward), *_step_facts(info)))
        return observation, relative, terminated, truncated, {**info, "reward_rate": self._rate.value}


class RelativeVectorReward(VectorWrapper):
    def __init__(self, env: VectorEnv[Any, Any, Any], rate: RewardRate) -> None:
        super().__init__(env)
        self._rate = rate

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        durations, discounts = np.zeros(self.num_envs), np.ones(self.num_envs)
        for source in (infos, infos.get("final_info", {})):  # a copy that only resets reports no step
            for name, values in (("duration", durations), ("discount", discounts)):
                np.copyto(values, source.get(name, values), where=source.get(f"_{name}", True))
        if np.any(rewards) and not durations.any():
            _step_facts(infos.get("final_info", infos))
        relative = self._rate.subtracted(rewards, durations, discounts)
        rates = {
            "reward_rate": np.full(self.num_envs, self._rate.value),
            "_reward_rate": np.ones(self.num_envs, bool),
        }
        return observations, relative, terminated, truncated, {**infos, **rates}


def relative_reward(env: Any, *, rate: float | None = None, window: float = WINDOW) -> Any:
    """Wrap an environment so that an ordinary algorithm optimises cost per unit of time.

    Each reward becomes reward - rate x duration, and `info["reward_rate"]` shows the rate.

    Args:
        env: A Gymnasium environment, single or vector, or a Stable-Baselines3 `VecEnv`.
        rate: A fixed reward per unit of time; it is negative, as rewards are. By default it is estimated.
        window: About how many of the latest steps the estimate covers.

    Returns:
        The wrapped environment, of the same kind.

    Raises:
        WearlabError: `env` is none of those kinds, or `rate` or `window` is out of range.

    Examples:
        >>> import gymnasium
        >>> env = wearlab.relative_reward(gymnasium.make("wearlab:MakeToStock-v0"), rate=-0.07)
        >>> _ = env.reset(seed=0)
        >>> env.step(0)[4]["reward_rate"]
        -0.07
    """
    if isinstance(env, gymnasium.Env):
        return RelativeReward(env, rate, window)
    if isinstance(env, VectorEnv):
        return RelativeVectorReward(env, RewardRate(window, rate))
    if not hasattr(env, "step_wait"):
        raise WearlabError("relative_reward takes a Gymnasium environment, a vector environment or a VecEnv.")
    from wearlab.envs.sb3 import RelativeVecReward

    return RelativeVecReward(env, RewardRate(window, rate))
