"""The rules that a user's model names, each tuned when it is first needed."""

from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any

from wearlab.agents import learners, tuning
from wearlab.agents.interface import Heuristics
from wearlab.core.errors import PolicyError
from wearlab.core.policies.functions import FunctionPolicy
from wearlab.core.policies.policy import Policy
from wearlab.core.spelling import spelt_as
from wearlab.systems.own_model.model import Model


def _is_rule(given: Any) -> bool:
    is_pair = isinstance(given, tuple | list) and len(given) == 2
    return callable(given) or (is_pair and callable(given[0]) and isinstance(given[1], Mapping))


def _declared(plant: Model) -> Mapping[str, Any]:
    try:
        rules = plant.heuristics()
        if not (
            isinstance(rules, Mapping)
            and all(isinstance(name, str) and _is_rule(rules[name]) for name in rules)
        ):
            raise ValueError(
                'heuristics() must return a dict, as in {"simple": rule, "tuned": (rule, ranges)}'
            )
        for name in rules:
            if spelt_as(name, ["optimal", *learners.LEARNERS]):
                raise ValueError(
                    f"heuristics() uses the name {name}, which is one of wearlab's. Choose another"
                )
    except Exception as error:
        raise plant.refusal(error) from None
    return rules


@lru_cache(maxsize=32)
def _policy(name: str, plant: Model) -> Policy:
    rule = _declared(plant)[name]
    try:
        return FunctionPolicy(plant.space, rule) if callable(rule) else tuning.choose(plant, *rule).policy
    except PolicyError as error:
        raise PolicyError(f"The heuristic {name}: {error}") from None


def by_name(plant: Model) -> Heuristics:
    return {name: partial(_policy, name) for name in _declared(plant)}
