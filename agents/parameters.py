"""The parameters of a rule: the values that each may take."""

import inspect
import math
from collections.abc import Mapping, Sequence
from numbers import Real as Number
from typing import Any

import numpy as np

from wearlab.core.errors import PolicyError, suggest
from wearlab.core.reals import Real
from wearlab.systems.membership import key_arguments
from wearlab.systems.scenario import Scenario

_REAL_STEPS = 4096  # into which a real parameter's range is cut
_REAL_DIGITS = 6  # of that range, to which each value is rounded, so that it is short to write


def _real_values(span: Real) -> list[float]:
    places = _REAL_DIGITS - math.ceil(math.log10(span.high - span.low or 1))
    values = np.linspace(span.low, span.high, _REAL_STEPS + 1).tolist()
    return sorted({min(max(round(value, places), span.low), span.high) for value in values})


def values_of(name: str, given: Any) -> Sequence[Any]:
    if isinstance(given, Real):
        return _real_values(given)
    values = given.tolist() if isinstance(given, np.ndarray) else given
    if not (isinstance(values, range | list | tuple) and values):
        raise PolicyError(f"Give {name} a range, a list of values or a wearlab.Real; not {str(given)[:40]}.")
    return sorted(set(values)) if not isinstance(values, range) and is_ordered(values) else values


def is_ordered(values: Sequence[Any]) -> bool:
    return isinstance(values, range) or all(isinstance(value, Number) for value in values)


def check(plant: Scenario, rule: Any, ranges: Any) -> None:
    if not (callable(rule) and isinstance(ranges, Mapping)):
        raise PolicyError('Give a function, and its ranges as a dict, such as {"level": range(20)}.')
    arguments = inspect.signature(rule).parameters
    takes_any = any(each.kind == each.VAR_KEYWORD for each in arguments.values())
    for name in ranges:
        if name in plant.grid.fields:
            raise PolicyError(f"{name} is a field of the observation. Give the parameter another name.")
        if name not in arguments and not takes_any:
            raise PolicyError(f"The rule has no argument '{name}'. {suggest(name, arguments)}")
    for name, each in arguments.items():
        is_needed = each.default is each.empty and each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
        if is_needed and name not in (*ranges, *plant.grid.fields, *key_arguments(plant)):
            raise PolicyError(
                f"The rule takes '{name}', which has no range and is not one of the fields, "
                f"{', '.join(plant.grid.fields)}. Give it a range."
            )


def in_words(parameters: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{name} = {value:.6g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in parameters.items()
    )
