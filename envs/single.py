"""One plant as a Gymnasium environment, on either engine."""

import math
from typing import Any

import gymnasium
import numpy as np

from wearlab.core.arrays import Array
from wearlab.envs import spaces
from wearlab.sim.processes.process import start_process
from wearlab.sim.simulation import engine_name
from wearlab.systems.loading import Source
from wearlab.systems.scenario import Scenario


class _OnProcess:
    def __init__(self, plant: Scenario, seed: int) -> None:
        self._process, self._grid = start_process(plant, np.random.SeedSequence(seed)), plant.grid
        self._discount = plant.discount

    def _observation(self) -> Array:
        return self._grid.scale(np.array(self._process.observe(), dtype=float))

    def restart(self) -> Array:
        self._process.restart()
        return self._observation()

    def step(self, action: int) -> tuple[Array, float, float, float]:
        self._process.clear()
        duration = float(self._process.step(action))
        return self._observation(), -self._process.cost, duration, math.exp(-self._discount * duration)


class _OnKernel:
    def __init__(self, plant: Scenario, seed: int) -> None:
        from wearlab.sim.fleet import Fleet

        self._fleet = Fleet(plant, 1, seed)

    def restart(self) -> Array:
        return np.asarray(self._fleet.restart()[0])

    def step(self, action: int) -> tuple[Array, float, float, float]:
        observations, outcome = self._fleet.step(np.array([action], dtype=np.int64))
        reward, duration, discount = outcome[:, 0].tolist()
        return observations[0], reward, duration, discount


class PlantEnv(gymnasium.Env[Array, Any]):
    """A step is one decision. The reward is minus its cost; `info` has its `duration` and `discount`."""

    def __init__(
        self,
        scenario: Source | None = None,
        engine: str = "simpy",
        system: str | None = None,
        render_mode: None = None,
        **overrides: Any,
    ) -> None:
        self.scenario, self.engine = spaces.scenario_for(system, scenario, overrides), engine_name(engine)
        self.observation_space = spaces.observation_space(self.scenario)
        self.action_space = spaces.action_space(self.scenario)
        self._actions = len(self.scenario.space.actions)
        self._plant: _OnProcess | _OnKernel | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        if seed is not None or self._plant is None:
            engine = _OnProcess if self.engine == "simpy" else _OnKernel
            self._plant = engine(self.scenario, int(self.np_random.integers(2**63)))
        return self._plant.restart(), {}

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        if self._plant is None:
            raise gymnasium.error.ResetNeeded("Call reset before step.")
        if not (isinstance(action, int | np.integer) and 0 <= action < self._actions):
            action = spaces.checked_actions(action, 1, self._actions)[0]
        observation, reward, duration, discount = self._plant.step(int(action))
        return observation, reward, False, False, {"duration": duration, "discount": discount}
