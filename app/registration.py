"""Registers the environment ids as soon as both wearlab and Gymnasium are imported, in either order.

Importing Gymnasium here would take most of the time that `wearlab --help` may take.
"""

import sys
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

from wearlab.systems import catalog


def _register() -> None:
    from gymnasium.envs.registration import register

    for system in catalog.SYSTEMS:
        register(
            catalog.environment_id(system),
            entry_point="wearlab.envs.single:PlantEnv",
            vector_entry_point="wearlab.envs.vector:PlantVectorEnv",
            max_episode_steps=catalog.EPISODE_STEPS,
            kwargs={"system": system},
        )


class _AfterGymnasium:
    """A finder that leaves the finding to the others, and registers once Gymnasium has loaded."""

    _searching = False

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name != "gymnasium" or self._searching:
            return None
        self._searching = True
        try:
            spec = find_spec(name)
        finally:
            self._searching = False
        if spec is not None:
            loader: Any = spec.loader
            load = loader.exec_module

            def load_and_register(module: ModuleType) -> None:
                load(module)
                if module.__name__ == name:
                    _register()

            loader.exec_module = load_and_register
        return spec


def register_environments() -> None:
    if "gymnasium" in sys.modules:
        _register()
    else:
        sys.meta_path.insert(0, _AfterGymnasium())
