"""Registers each system's environment ids with Gymnasium."""

import gymnasium

from wearlab.systems import catalog


def register_environment(system: str) -> None:
    """The two versions differ only in their default reward."""
    for version in (0, 1):
        gymnasium.register(
            catalog.environment_id(system, version),
            entry_point="wearlab.envs.single:PlantEnv",
            vector_entry_point="wearlab.envs.vector:PlantVectorEnv",
            max_episode_steps=catalog.EPISODE_STEPS,
            kwargs={"system": system, "id_version": version},
        )


def register_environments() -> None:
    for system in catalog.SYSTEMS:
        register_environment(system)
