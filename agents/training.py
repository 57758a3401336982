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
from wearlab.sim.compiled_copies import CompiledCopies
from wearlab.systems.membership import family_keys
from wearlab.systems.scenario import Scenario

_PILOT_COPIES, _PILOT_STEPS = 256, 400  # 100,000 steps, which take milliseconds
_LEAST_EPSILON = 0.002  # so that some copies take no random action at all

# Is told the steps so far, with a function that gives the policy that training would return if it ended now.
Monitor = Callable[[int, Callable[[], Policy]], None]


@dataclass(frozen=True)
class Hyperparameter:
    default: float
    low: float
    high: float


def known_settings(agent: str, given: Mapping[str, Any], known: list[str]) -> None:
    for key in given:
        if key not in known:
            raise WearlabError(f"{agent} has no hyperparameter '{key}'. {suggest(key, known)}")


def chosen(settings: Mapping[str, Hyperparameter], given: Mapping[str, Any]) -> dict[str, float]:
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
class PilotRun:
    """The plant's own scales, from a short simulation, so that no default depends on the user's units."""

    observations: Floats  # scaled, one a row
    costs: Floats
    durations: Floats

    @property
    def mean_duration(self) -> float:
        """The steps of a model that ends may all take no time."""
        return float(self.durations.mean()) or 1.0


def run_pilot(plant: Scenario, seed: int) -> PilotRun:
    """Each copy is epsilon-greedy about letting the machine run, with an epsilon of its own.

    A member stands for its family, whose keys are even from 0 to 1.
    """
    copies = _PILOT_COPIES
    rng, family = np.random.default_rng([seed, 1]), family_keys(plant)
    plants = CompiledCopies(plant, copies, seed + 2**63, family.scale if family else None)
    choices = plant.space.action_set
    epsilons = np.geomspace(_LEAST_EPSILON, 1, copies).reshape(-1, *[1] * choices.is_vector)
    plants.restart()
    seen, outcomes = [], []
    for _ in range(_PILOT_STEPS):
        explores = rng.random((copies, *choices.shape)) < epsilons
        actions = np.where(explores, choices.random(copies, rng), plant.usual_action)
        observations, outcome = plants.step_on(actions)
        seen.append(observations)
        outcomes.append(outcome)
    rewards, durations, _ = np.concatenate(outcomes, axis=1)
    keys = rng.random((len(rewards), len(family.names) if family else 0))
    return PilotRun(np.hstack([np.concatenate(seen), keys]), -rewards, durations)
