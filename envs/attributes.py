"""The attributes of each copy in a vector environment, as if it were an environment of its own."""

from collections.abc import Mapping
from functools import cache, partial
from typing import Any

import numpy as np

from wearlab.core.arrays import Array
from wearlab.core.errors import WearlabError
from wearlab.systems.loading import load

_SINGLE = {"observation_space": "single_observation_space", "action_space": "single_action_space"}
_SHARED = ("render_mode", "engine", "spec", "metadata", "close", "np_random_seed", "num_envs", *_SINGLE)


class Attributes:
    """They are `scenario`, its keys, a single environment's own, and any that a user has set."""

    def __init__(self, envs: Any) -> None:
        self._envs = envs
        self._users: dict[tuple[int, str], Any] = {}

    def _reset(
        self, copy: int, seed: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        observation = self._envs.reset_copy(copy, seed, options)[copy]
        return observation, self._envs.reset_info(copy, self._envs.any_masks())

    def _mask(self, copy: int) -> Array:
        seen = self._envs.copies.observations()[[copy]]
        return np.asarray(self._envs.scenario_of(copy).space.mask(seen)[0])

    def _has(self, copy: int, name: str) -> bool:
        try:
            self.get(copy, name)
        except AttributeError:
            return False
        return True

    def _set_one(self, copy: int, name: str, value: Any, *, force: bool = True) -> bool:
        """As Gymnasium's `set_wrapper_attr`: without `force`, only what exists is set. Says if it was."""
        is_set = force or self._has(copy, name)
        if is_set:
            self.set(name, {copy: value})
        return is_set

    def get(self, copy: int, name: str) -> Any:
        plant = self._envs.scenario_of(copy)
        own = {
            "scenario": plant,
            "render": partial(self._envs.frame, copy),
            "action_masks": partial(self._mask, copy),
            "reset": partial(self._reset, copy),
            "get_wrapper_attr": partial(self.get, copy),
            "set_wrapper_attr": partial(self._set_one, copy),
            "has_wrapper_attr": partial(self._has, copy),
        }
        if name in own:
            return own[name]
        if name in plant.key_names:
            return getattr(plant, name)
        if (copy, name) in self._users:
            return self._users[copy, name]
        return getattr(self._envs, _SINGLE.get(name, name))

    def set(self, name: str, by_copy: Mapping[int, Any]) -> None:
        envs = self._envs
        if name == "scenario":
            loaded = {id(value): value for value in by_copy.values()}
            loaded = {key: load(value) for key, value in loaded.items()}
            envs.set_scenarios({copy: loaded[id(value)] for copy, value in by_copy.items()})
        elif name in envs.scenario.key_names:
            values = {id(value): value for value in by_copy.values()}
            changed = cache(lambda plant, key: load(plant, **{name: values[key]}))
            envs.set_scenarios({copy: changed(envs.scenario_of(copy), id(v)) for copy, v in by_copy.items()})
        elif name == "np_random":
            for copy, rng in by_copy.items():
                envs.copies.draw_future(np.array([copy]), rng)
        elif name == "render_mode" and len(by_copy) == envs.num_envs:
            envs.render_mode = by_copy[0]
        elif name in _SHARED:
            raise WearlabError(
                f"All copies share their {name}, and it cannot be set. Make a new environment."
            )
        else:
            self._users |= {(copy, name): value for copy, value in by_copy.items()}
