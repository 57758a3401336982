"""The rules that a user's model names, each tuned when it is first needed."""

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from numbers import Integral
from numbers import Real as Number
from typing import Any

from wearlab.agents import learners, tuning
from wearlab.agents.interface import Heuristics, Tuned
from wearlab.core.errors import PolicyError, suggest
from wearlab.core.policies import rules
from wearlab.core.policies.functions import FunctionPolicy
from wearlab.core.policies.policy import Policy
from wearlab.core.policies.rules import Rule
from wearlab.core.requirements import Requirement
from wearlab.core.spelling import integer, number, spelt_as
from wearlab.systems.own_model.model import Model

_PLAIN_WORD = re.compile(r"[\w.+-]+")


def _is_rule(given: Any) -> bool:
    is_pair = isinstance(given, tuple | list) and len(given) == 2
    return callable(given) or (is_pair and callable(given[0]) and isinstance(given[1], Mapping))


def _declared(plant: Model) -> Mapping[str, Any]:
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


def _family(name: str, plant: Model) -> tuple[Callable[..., Any], Mapping[str, Any]]:
    rule = _declared(plant)[name]
    return (rule, {}) if callable(rule) else (rule[0], rule[1])


def _word(value: Any, values: Sequence[Any]) -> str:
    """A value that a string cannot hold is known by its place."""
    if isinstance(value, Number) and not isinstance(value, bool):
        return str(value)
    is_plain = _PLAIN_WORD.fullmatch(str(value)) and [str(each) for each in values].count(str(value)) == 1
    return str(value) if is_plain else f"#{[each is value for each in values].index(True)}"


def _value(key: str, words: Sequence[str], values: Sequence[Any]) -> Any:
    """A number need not be one of those that tuning tries."""
    word = ",".join(words)
    try:
        if len(words) > 1:
            raise ValueError(f"takes one value, not {word}")
        if isinstance(values, range):
            return integer(word)
        known = {_word(each, values): each for each in values}
        if word in known:
            return known[word]
        if not all(isinstance(each, Number) and not isinstance(each, bool) for each in values):
            raise ValueError(f"cannot be {word}. {suggest(word, known).rstrip('.')}")
        return integer(word) if all(isinstance(each, Integral) for each in values) else number(word)
    except ValueError as error:
        raise PolicyError(f"{key} {error}.") from None


def _sentence(name: str, function: Callable[..., Any], parameters: Mapping[str, Any]) -> str:
    """The first paragraph of its docstring, if that has each parameter in braces."""
    told = " ".join((inspect.getdoc(function) or "").split("\n\n")[0].split())
    if not (inspect.isroutine(function) and told and all(f"{{{key}}}" in told for key in parameters)):
        return f"Follow the rule {name}" + (f", with {tuning.in_words(parameters)}." if parameters else ".")
    for key, value in parameters.items():
        told = told.replace(f"{{{key}}}", rules.rounded(value) if isinstance(value, float) else str(value))
    return told


def _policy(name: str, plant: Model, parameters: Mapping[str, Any]) -> Policy:
    function, ranges = _family(name, plant)
    policy = FunctionPolicy(plant.space, partial(function, **parameters) if parameters else function)
    written = {key: [_word(value, tuning.values_of(key, ranges[key]))] for key, value in parameters.items()}
    text = rules.member_text(name, written) if written else name
    policy.rule = Rule(text, _sentence(name, function, parameters), len(parameters))
    return policy


@lru_cache(maxsize=32)
def _best(name: str, plant: Model, requirement: Requirement | None) -> Policy:
    function, ranges = _family(name, plant)
    try:
        return _policy(name, plant, ranges and tuning.choose(plant, function, ranges, requirement).parameters)
    except PolicyError as error:
        raise PolicyError(f"The heuristic {name}: {error}") from None


def _member(name: str, plant: Model, text: str) -> Policy:
    function, ranges = _family(name, plant)
    tuning.check(plant, function, ranges)
    written = rules.read_parameters(text, list(ranges))
    values = {key: _value(key, written[key], tuning.values_of(key, ranges[key])) for key in ranges}
    return _policy(name, plant, values)


def _tuned(name: str, rule: Any) -> Tuned:
    size = 0 if callable(rule) else len(rule[1])
    return Tuned(partial(_best, name), lambda _: size, partial(_member, name) if size else None)


def by_name(plant: Model) -> Heuristics:
    return {name: _tuned(name, rule) for name, rule in _declared(plant).items()}
