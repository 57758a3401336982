"""Simple rules as a person reads them, and as the strings that commands take."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.core.errors import PolicyError, suggest
from wearlab.core.spelling import number, spelt_as

LIMITS = "limits"  # what a string of control limits begins with
Written = Mapping[str, Sequence[str]]  # by parameter, its values as a string has them
_ENDLESS = {"never": math.inf, "inf": math.inf, "null": math.inf, "-inf": -math.inf}


@dataclass(frozen=True)
class Rule:
    text: str  # which gives exactly this policy again
    sentence: str
    size: int  # how many parameters someone has to know


def shown(rule: Rule | None) -> dict[str, str | None]:
    """As results have it."""
    return {"rule": rule.text if rule else None, "rule_in_words": rule.sentence if rule else None}


def rounded(value: float) -> str:
    """For a sentence."""
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.4g}"


def written_limits(values: Iterable[float]) -> list[str]:
    """With so many digits that a limit moves by less than a tie."""
    return ["never" if value == math.inf else f"{value:.12g}" for value in values]


def limits_text(values: Iterable[float]) -> str:
    return f"{LIMITS}:{','.join(written_limits(values))}"


def read_limits(words: Iterable[str]) -> Floats:
    try:
        return np.array([_ENDLESS.get(word.strip().lower()) or number(word) for word in words])
    except ValueError as error:
        raise PolicyError(f"Each limit {error}. Write limits:5,5,5, with 'never' for no limit.") from None


def member_text(name: str, parameters: Written) -> str:
    """As in "opportunistic:limits=3,2,early=2,2"."""
    return f"{name}:" + ",".join(f"{key}={','.join(words)}" for key, words in parameters.items())


def read_parameters(text: str, known: Sequence[str]) -> Written:
    """What follows the colon. A word without an equals sign is one more value of the parameter before it."""
    found: dict[str, list[str]] = {}
    form = ",".join(f"{key}=..." for key in known)
    for part in text.split(","):
        name, equals, word = (each.strip() for each in part.rpartition("="))
        if equals and (key := spelt_as(name, known)) is None:
            raise PolicyError(f"It has no parameter '{name}'. {suggest(name, known)}")
        if not word or (key in found if equals else not found):
            raise PolicyError(f"Give each parameter once, with a value: {form}.")
        if equals and key:
            found[key] = []
        found[next(reversed(found))].append(word)
    if missing := [key for key in known if key not in found]:
        raise PolicyError(f"Give {missing[0]} too: {form}. Or give the name alone, to have it tuned.")
    return found
