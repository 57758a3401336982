"""The rules that a user's model names in `heuristics()`, with their parameters still to be chosen."""

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from numbers import Real as Number
from typing import Any

from wearlab.agents import learners
from wearlab.agents.interface import Family
from wearlab.agents.parameters import check, in_words, values_of
from wearlab.core.arrays import Floats
from wearlab.core.errors import PolicyError
from wearlab.core.policies import rules
from wearlab.core.policies.policy import Policy
from wearlab.core.policies.rules import Rule
from wearlab.core.spelling import spelt_as
from wearlab.core.users_policies.call_forms import Form
from wearlab.core.users_policies.functions import FunctionPolicy
from wearlab.systems.own_model.model import Model

_PLAIN_WORD = re.compile(r"[\w.+-]+")


def _is_rule(given: Any) -> bool:
    is_pair = isinstance(given, tuple | list) and len(given) == 2
    return callable(given) or (is_pair and callable(given[0]) and isinstance(given[1], Mapping))


def declared(plant: Model) -> Mapping[str, Any]:
    try:
        named = plant.heuristics()
        if not (
            isinstance(named, Mapping)
            and all(isinstance(name, str) and _is_rule(named[name]) for name in named)
        ):
            raise ValueError(
                'heuristics() must return a dict, as in {"simple": rule, "tuned": (rule, ranges)}'
            )
        for name in named:
            if spelt_as(name, ["optimal", rules.LIMITS, *learners.LEARNERS]):
                raise ValueError(
                    f"heuristics() uses the name {name}, which is one of wearlab's. Choose another"
                )
    except Exception as error:
        raise plant.refusal(error) from None
    return named


def rule_and_ranges(name: str, plant: Model) -> tuple[Callable[..., Any], Mapping[str, Any]]:
    rule = declared(plant)[name]
    return (rule, {}) if callable(rule) else (rule[0], rule[1])


def word_for(value: Any, values: Sequence[Any]) -> str:
    """A value that a string cannot hold is known by its place."""
    if isinstance(value, Number) and not isinstance(value, bool):
        return str(value)
    is_plain = _PLAIN_WORD.fullmatch(str(value)) and [str(each) for each in values].count(str(value)) == 1
    return str(value) if is_plain else f"#{[each is value for each in values].index(True)}"


def _sentence(name: str, function: Callable[..., Any], parameters: Mapping[str, Any]) -> str:
    """The first paragraph of its docstring, if that has each parameter in braces."""
    told = " ".join((inspect.getdoc(function) or "").split("\n\n")[0].split())
    if not (inspect.isroutine(function) and told and all(f"{{{key}}}" in told for key in parameters)):
        return f"Follow the rule {name}" + (f", with {in_words(parameters)}." if parameters else ".")
    for key, value in parameters.items():
        told = told.replace(f"{{{key}}}", rules.rounded(value) if isinstance(value, float) else str(value))
    return told


def policy_of(name: str, plant: Model, parameters: Mapping[str, Any], form: Form | None = None) -> Policy:
    function, ranges = rule_and_ranges(name, plant)
    policy = FunctionPolicy(plant.space, partial(function, **parameters) if parameters else function, form)
    written = {key: [word_for(value, values_of(key, ranges[key]))] for key, value in parameters.items()}
    text = rules.member_text(name, written) if written else name
    policy.rule = Rule(text, _sentence(name, function, parameters), len(parameters))
    return policy


def _family(name: str, plant: Model) -> Family:
    function, ranges = rule_and_ranges(name, plant)
    try:
        if ranges:
            check(plant, function, ranges)
        values = [values_of(key, given) for key, given in ranges.items()]
    except PolicyError as error:
        raise PolicyError(f"The heuristic {name}: {error}") from None
    form = None  # finding out that it takes batches is slow, and is done for one member only

    def member(chosen: Sequence[Any]) -> Policy:
        nonlocal form
        policy = policy_of(name, plant, dict(zip(ranges, chosen, strict=True)), form)
        form = None if policy.one_at_a_time else Form.BATCH
        return policy

    return Family(name, values, member)


def _is_within(rule: Any, other: Any) -> bool:
    """Whether the other has the same function, and all the same values and more."""
    if callable(rule) or callable(other) or rule[0] is not other[0] or rule[1].keys() != other[1].keys():
        return False
    own, others = ({key: values_of(key, each[1][key]) for key in rule[1]} for each in (rule, other))
    is_smaller = sum(map(len, own.values())) < sum(map(len, others.values()))
    return is_smaller and all(
        isinstance(value, Number | str) and value in others[key] for key in own for value in own[key]
    )


def families(plant: Model, limits: Floats) -> list[Family]:
    """One that only fixes some parameters of another, as a formula may, is left to the search of that."""
    named = declared(plant)
    found = [_family(name, plant) for name in named]
    return [
        each for each in found if not any(_is_within(named[each.name], other) for other in named.values())
    ]
