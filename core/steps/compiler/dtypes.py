"""The type of what NumPy returns. NumPy itself is asked, with a small specimen of each argument.

So promotion, casting errors and subclasses follow the version that is installed. Where a type is known only
as the code runs, each possibility is tried, and the answers become a table of bits.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wearlab.core.steps.compiler.values import NONE, Array, Number, Tuple, Value
from wearlab.core.steps.compiler.words import (
    FALSE,
    FLAG,
    TRUE,
    WHOLE,
    UnsupportedError,
    Word,
    emit,
    flag,
    hand_over_if,
    whole,
)
from wearlab.core.steps.values import Numbers

_MOST_FLAGS = 8  # that are unknown in one call: each doubles the specimens
DTYPES = tuple(map(np.dtype, (np.bool_, np.int64, np.float64)))


@dataclass(frozen=True)
class Kind:
    is_array: bool
    is_float: Word
    is_bool: Word
    is_plain: Word  # whether it is a number of Python's, or an array of the class `Numbers`


def _flags(value: Value) -> Iterator[Word]:
    if isinstance(value, Tuple):
        for item in value.items:
            yield from _flags(item)
    elif isinstance(value, Number | Array):
        yield from (
            value.is_float,
            value.is_bool,
            value.is_own if isinstance(value, Array) else value.is_numpy,
        )
    elif value != NONE:
        raise UnsupportedError


def _specimen(value: Value, holds: dict[Word, bool]) -> Any:
    if isinstance(value, Tuple):
        return tuple(_specimen(item, holds) for item in value.items)
    if not isinstance(value, Number | Array):
        return None
    dtype = np.float64 if holds[value.is_float] else np.bool_ if holds[value.is_bool] else np.int64
    if isinstance(value, Number):
        is_given = value.value.known is not None and value.is_big is FALSE  # as some values take a short cut
        number: Any = np.array(value.value.known if is_given else 1).astype(dtype)[()]
        return number if holds[value.is_numpy] else number.item()
    array: Any = np.ones((2,) * len(value.shape), dtype)
    return array.view(Numbers) if holds[value.is_own] else array


def _tried(function: Callable[..., Any], specimens: list[Any]) -> tuple[bool, bool, bool, bool] | None:
    """The members of a `Kind`; or None for an error, or a type that is not compiled."""
    try:
        result = function(*specimens)
    except Exception:
        return None
    if type(result) not in (bool, int, float, np.ndarray, Numbers, *(dtype.type for dtype in DTYPES)):
        return None
    if (dtype := np.asarray(result).dtype) not in DTYPES:
        return None
    is_plain = type(result) in (bool, int, float, Numbers)
    return isinstance(result, np.ndarray), dtype.kind == "f", dtype.kind == "b", is_plain


def _looked_up(answers: dict[int, bool], unknown: list[Word]) -> Word:
    """`answers` are by case. A case has a bit for each unknown flag."""
    if len(set(answers.values())) == 1:
        return flag(next(iter(answers.values())))
    for bit, word in enumerate(unknown):
        if all(answer == bool(case >> bit & 1) for case, answer in answers.items()):
            return word
    case, kind = whole(0), f"i{2**_MOST_FLAGS}"
    for bit, word in enumerate(unknown):
        case += word.to(WHOLE) * 2**bit
    table, shift = (
        sum(answer << each for each, answer in answers.items()),
        emit(kind, f"zext {case} to {kind}"),
    )
    return emit(kind, f"lshr {kind} {table}, {shift.text}").to(FLAG)


def kind_of(function: Callable[..., Any], arguments: Sequence[Value]) -> Kind:
    """The run is handed over where the function refuses such arguments."""
    unknown = [word for word in dict.fromkeys(_flags(Tuple(tuple(arguments)))) if word.known is None]
    if len(unknown) > _MOST_FLAGS:
        raise UnsupportedError
    results = {}
    for case in range(2 ** len(unknown)):
        holds = {TRUE: True, FALSE: False} | {word: bool(case >> bit & 1) for bit, word in enumerate(unknown)}
        with warnings.catch_warnings(action="ignore"):
            results[case] = _tried(function, [_specimen(each, holds) for each in arguments])
    found = {case: result for case, result in results.items() if result}
    if len(forms := {result[0] for result in found.values()}) != 1:
        raise UnsupportedError
    hand_over_if(_looked_up({case: result is None for case, result in results.items()}, unknown))
    flags = (
        _looked_up({case: result[part] for case, result in found.items()}, unknown) for part in (1, 2, 3)
    )
    return Kind(forms.pop(), *flags)
