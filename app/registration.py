"""Registers each system's environment id with Gymnasium."""

import gymnasium

from wearlab.systems import catalog


def register_environment(system: str) -> None:
    gymnasium.register(
        catalog.environment_id(system),
        entry_point="wearlab.envs.single:PlantEnv",
        vector_entry_point="wearlab.envs.vector:PlantVectorEnv",
        max_episode_steps=catalog.EPISODE_STEPS,
        kwargs={"system": system},
    )


def register_environments() -> None:
    for system in catalog.SYSTEMS:
        register_environment(system)
