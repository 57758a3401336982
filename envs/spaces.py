"""What the single and vector environments share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from wearlab.core.arrays import Ints
from wearlab.core.errors import PolicyError, ScenarioError
from wearlab.systems import catalog
from wearlab.systems.loading import Source, load
from wearlab.systems.scenario import Scenario


def scenario_for(system: str | None, scenario: Source | None, overrides: Mapping[str, Any]) -> Scenario:
    """The scenario of an environment whose id is for `system`; by default, that system's first preset."""
    plant = load(catalog.SYSTEMS[system or "make-to-stock"] if scenario is None else scenario, **overrides)
    if system not in (None, plant.system):
        raise ScenarioError(
            f"This environment is for {system}, but '{plant.name}' is a {plant.system} scenario. "
            f"Use wearlab:{catalog.environment_id(plant.system)}."
        )
    return plant


def observation_space(plant: Scenario) -> spaces.Box:
    return spaces.Box(0.0, 1.0, (len(plant.grid.axes),), np.float32)


def action_space(plant: Scenario) -> "spaces.Discrete[Any]":
    return spaces.Discrete(len(plant.space.actions))


def checked_actions(actions: Any, copies: int, count: int) -> Ints:
    """The kernels trust their actions, so each is checked on the way in."""
    given = np.asarray(actions).reshape(-1)
    if len(given) == copies and given.dtype.kind in "biuf":
        whole = (
            given.astype(np.int64)
            if given.dtype.kind != "f"
            else np.nan_to_num(given, nan=-1).astype(np.int64)
        )
        if whole.view(np.uint64).max() < count and (given.dtype.kind != "f" or (whole == given).all()):
            return whole
    raise PolicyError(
        f"Give {copies} action(s), each a whole number from 0 to {count - 1}; got {str(actions)[:60]}."
    )
