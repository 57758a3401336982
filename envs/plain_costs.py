"""Stepping a wrapped environment as if it had been made with reward="cost"."""

from typing import Any

from wearlab.envs import layers
from wearlab.envs.rewards import costs_only


class PlainCosts:
    """So any reward wrappers in between act on costs, and the environment is as it was after the step."""

    def __init__(self, env: Any) -> None:
        self._is_remote = layers.is_in_other_processes(env) and layers.has(env, "give_costs_only")

    def step(self, env: Any, action: Any) -> Any:
        if self._is_remote:
            layers.call(env, "give_costs_only", True)
            outcome = env.step(action)
            layers.call(env, "give_costs_only", False)
            return outcome
        token = costs_only.set(True)
        try:
            return env.step(action)
        finally:
            costs_only.reset(token)
