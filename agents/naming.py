"""From anything that a user may give as a policy, to a policy that fits the scenario."""

import math
import os
from typing import Any

import numpy as np

from wearlab.agents.heuristics import heuristics
from wearlab.core.errors import PolicyError, suggest
from wearlab.core.policies.adapters import AgentPolicy, FunctionPolicy
from wearlab.core.policies.loading import load_policy
from wearlab.core.policies.policy import Policy
from wearlab.core.spelling import number, plain_name
from wearlab.exact.optimum import optimum
from wearlab.exact.scoring import discretised
from wearlab.systems.scenario import Scenario

_ENDLESS = {"never": math.inf, "inf": math.inf, "null": math.inf, "-inf": -math.inf}


def _from_limits(plant: Scenario, text: str) -> Policy:
    words = [word.strip().lower() for word in text.split(",")]
    try:
        values = [_ENDLESS[word] if word in _ENDLESS else number(word) for word in words]
    except ValueError as error:
        raise PolicyError(f"Each limit {error}. Write limits:5,5,5, with 'never' for no limit.") from None
    return plant.limit_policy(np.array(values))


def _from_name(plant: Scenario, text: str) -> Policy:
    name, rules = plain_name(text), heuristics(plant)
    if name == "optimal":
        return optimum(plant).policy
    if name in rules:
        return rules[name](plant)
    if text.strip().lower().startswith("limits:"):
        return _from_limits(plant, text.partition(":")[2])
    if os.path.exists(text):
        return load_policy(text)
    raise PolicyError(
        f"The policy '{text}' is not a file, not limits:..., and not a name known for {plant.system}. "
        f"{suggest(text, ['optimal', *rules])} For a learner's policy, train it and save it first."
    )


def resolve_for_scoring(plant: Scenario, given: Any) -> Policy:
    """Refuses a scenario with no exact model first: without one, a heuristic can take long to find."""
    discretised(plant)
    return resolve(plant, given)


def resolve(plant: Scenario, given: Any) -> Policy:
    if isinstance(given, str):
        given = _from_name(plant, given)
    elif isinstance(given, os.PathLike):
        given = load_policy(given)
    if isinstance(given, Policy):
        plant.space.admit(given.space)
        return given
    if hasattr(given, "predict"):
        return AgentPolicy(plant.space, given)
    if callable(given):
        return FunctionPolicy(plant.space, given)
    raise PolicyError(
        "A policy is a name, a file, an agent with predict, or a function of "
        f"{', '.join(plant.grid.fields)}; "
        f"not a {type(given).__name__}."
    )
