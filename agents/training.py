"""What all learners share: their settings, the way they report, and a first look at the plant.

Learners see a simulator and nothing of the exact model.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.core.errors import WearlabError, suggest
from wearlab.core.policies.policy import Policy
from wearlab.core.spelling import number
from wearlab.sim.fleet import Fleet
from wearlab.systems.scenario import Scenario

# Is told the steps so far, with a function that gives the policy that training would return if it ended now.
Watch = Callable[[int, Callable[[], Policy]], None]


@dataclass(frozen=True)
class Setting:
    default: float
    low: float
    high: float


def known_settings(agent: str, given: Mapping[str, Any], known: list[str]) -> None:
    for key in given:
        if key not in known:
            raise WearlabError(f"{agent} has no hyperparameter '{key}'. {suggest(key, known)}")


def chosen(settings: Mapping[str, Setting], given: Mapping[str, Any]) -> dict[str, float]:
    values = {}
    for key, setting in settings.items():
        try:
            values[key] = number(given.get(key, setting.default))
        except ValueError as error:
            raise WearlabError(f"The hyperparameter {key} {error}.") from None
        if not setting.low <= values[key] <= setting.high:
            raise WearlabError(
                f"{key} must be from {setting.low:g} to {setting.high:g}, not {values[key]:g}."
            )
    return values


@dataclass(frozen=True)
class Pilot:
    """The plant's own scales, from a short simulation, so that no default depends on the user's units."""

    observations: Floats  # scaled, one a row
    costs: Floats
    durations: Floats


def pilot(plant: Scenario, seed: int, copies: int = 256, steps: int = 400) -> Pilot:
    """Each copy takes a random action with a chance of its own, and otherwise lets the machine run."""
    rng, fleet = np.random.default_rng([seed, 1]), Fleet(plant, copies, seed + 2**63)
    restlessness, count = np.geomspace(0.002, 1, copies), len(plant.space.actions)
    fleet.restart()
    seen, outcomes = [], []
    for _ in range(steps):
        actions = np.where(
            rng.random(copies) < restlessness, rng.integers(count, size=copies), plant.limit_form.run
        )
        observations, outcome = fleet.step(actions)
        seen.append(observations)
        outcomes.append(outcome)
    rewards, durations, _ = np.concatenate(outcomes, axis=1)
    return Pilot(np.concatenate(seen).astype(float), -rewards, durations)
