"""One plant as a Gymnasium environment, on either engine."""

from typing import Any

import gymnasium
import numpy as np

from wearlab.core import learning
from wearlab.core.arrays import Array, Ints
from wearlab.envs import rendering, spaces
from wearlab.envs.base import RESET_INFO, PlantHolder
from wearlab.sim.simulation import engine_name
from wearlab.systems.families import Family
from wearlab.systems.loading import Source

_THE_COPY = np.zeros(1, dtype=np.int64)


class PlantEnv(PlantHolder, gymnasium.Env[Array, Any]):
    """A step is one decision. Its `info` has its `cost`, `duration` and `discount`, and any `action_mask`."""

    metadata = rendering.METADATA

    def __init__(
        self,
        scenario: Source | Family | None = None,
        engine: str = "simpy",
        system: str | None = None,
        render_mode: str | None = None,
        id_version: int = 0,
        **options: Any,
    ) -> None:
        super().__init__(*spaces.opened(system, scenario, options, id_version), 1)
        self.engine, self.render_mode = engine_name(engine), render_mode
        self.observation_space, self.action_space = self._spaces
        self._is_over = False

    def action_masks(self) -> Array:
        """Which actions are allowed now, for sb3-contrib. A vector has each entry's choices in turn."""
        return np.asarray(self.copies.masks()[0])

    def _completed(self, info: dict[str, Any]) -> dict[str, Any]:
        """With any keys; and any mask, as `Discrete.sample` takes it."""
        info |= self._keys.info(0)
        return info | {"action_mask": self.action_masks().astype(np.int8)} if self._has_masks else info

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """`options` are fields of the first observation, in natural units."""
        self._follow_edits()
        super().reset(seed=seed)
        if seed is not None:
            self._rewards.clear()
        if self._copies is None or (seed is not None and not self._copies.meter):
            self._open()
        self._is_over = False
        return self._restart(_THE_COPY, options, self.np_random)[0], self._completed(dict(RESET_INFO))

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        copies = self.copies
        if self._is_over:
            raise gymnasium.error.ResetNeeded("The model has ended. Call reset first.")
        if (
            isinstance(action, int | np.integer)
            and not self._actions.is_vector
            and 0 <= action < self._actions.width
        ):
            actions: Ints = np.array([action], dtype=np.int64)
        else:
            actions = spaces.checked_actions(action, 1, self._actions)
        observations, outcome, before = self._step_copies(actions)
        if not copies.meter:  # or `simulate` counts
            learning.count(1)
        reward = self._rewards.of_single(copies, outcome, before)
        self._is_over = self._has_end and bool(self._ended(outcome)[0])
        gain, duration, discount = outcome[:, 0].tolist()
        truncated = bool(copies.meter and copies.meter.ended[0]) and not self._is_over
        info = self._completed({"cost": 0.0 - gain, "duration": duration, "discount": discount})
        return self._shown(observations)[0], reward, self._is_over, truncated, info

    def render(self) -> Any:
        return self.frame(0)
