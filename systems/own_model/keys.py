"""A model's keys: its annotated attributes, and the values that they may have."""

import inspect
import json
import re
import sys
import typing
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from numbers import Real
from types import NoneType, UnionType
from typing import Any

import numpy as np

from wearlab.core import size_limits
from wearlab.core.errors import UnknownKeyError, suggest
from wearlab.core.laws.counts import CountLaw, read_count_law
from wearlab.core.laws.distributions import Law
from wearlab.core.laws.reading import read_law_or_zero
from wearlab.core.spaces.belief_grids import BELIEF
from wearlab.core.spelling import integer, number, plain_key, spelt_as
from wearlab.core.steps.values import KeyLaw, bare, fixed
from wearlab.core.units import LABELS, read_label
from wearlab.systems.overrides import other_discount_removed, overridden
from wearlab.systems.scenario import written

Reader = Callable[[Any], Any]
DECLARATIONS = (
    "costs",
    "counts",
    "count_ratios",
    "minimums",
    "hidden",
)  # no keys, even if annotated
DISCOUNTS = ("discount_rate", "discount_factor")
ENDS_AFTER = "ends_after"
_REQUIRED = object()
_KINDS = "int, float, bool, str, wearlab.Law, wearlab.CountLaw, or a list of numbers or laws"


@dataclass(frozen=True)
class Key:
    read: Reader
    default: Any


def _flag(value: Any) -> bool:
    words: dict[str, bool] = {"true": True, "false": False, "1": True, "0": False}
    if (word := str(value).strip().lower()) not in words:
        raise ValueError(f"must be true or false, not {str(value)[:40]}")
    return words[word]


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f"must be a text, not {str(value)[:40]}")
    return value


def _decisions(value: Any) -> int | None:
    if value is None or (isinstance(value, str) and value.strip().lower() == "none"):
        return None
    with suppress(ValueError):
        if 1 <= (count := integer(value)) <= size_limits.DECISIONS_LEFT:
            return count
    raise ValueError(
        f"must be a number of decisions from 1 to {size_limits.DECISIONS_LEFT:,}, or None; not "
        f"{str(value)[:40]}. If yours means something else, rename it"
    )


def _law(value: Any) -> Law:
    """A model's law may be always zero."""
    return KeyLaw(bare(read_law_or_zero(value)))


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _items(read: Reader, value: Any) -> list[Any]:
    if not _is_list(value):
        raise ValueError(f"must be a list, such as [1, 2], not {str(value)[:40]}")
    found = []
    for place, item in enumerate(value):
        try:
            found.append(read(item))
        except ValueError as error:
            raise ValueError(f"item {place} {error}") from None
    return found


def _array(read: Reader, value: Any) -> Any:
    items = _items(read, value)
    if any(isinstance(item, Law | str) for item in items):
        return tuple(items)
    if len(set(map(np.shape, items))) > 1:
        raise ValueError("has rows of different lengths. Fill the short ones, with zeros for example")
    return fixed(np.array(items, dtype=None if items else int if read is integer else float))


def _any_numbers(value: Any) -> Any:
    """For a list that does not say what it holds."""
    if _is_list(value):
        return _array(_any_numbers, value)
    return int(value) if isinstance(value, int | np.integer) else number(value)


def _optional(read: Reader, value: Any) -> Any:
    return None if value is None else read(value)


def _one_of(choices: tuple[Any, ...], value: Any) -> Any:
    if value not in choices:
        raise ValueError(f"cannot be {str(value)[:40]}. {suggest(value, map(str, choices))[:-1]}")
    return choices[choices.index(value)]


_READERS: dict[Any, Reader] = {
    int: integer,
    float: number,
    bool: _flag,
    str: _text,
    Law: _law,
    CountLaw: read_count_law,
}


def _is_written_as(kind: Any, value: Any) -> bool:
    origin = typing.get_origin(kind) or kind
    if origin is typing.Literal:
        return isinstance(value, str) and value in typing.get_args(kind)
    if origin in (Law, CountLaw):
        return isinstance(value, Mapping | Law)
    if origin in _READERS:
        return isinstance(value, Real if origin is float else origin)
    return _is_list(value)


def _either(readers: Mapping[Any, Reader], value: Any) -> Any:
    """As the first kind that the value looks like; or else as the last."""
    kind = next((each for each in readers if _is_written_as(each, value)), list(readers)[-1])
    return readers[kind](value)


def _unaliased(kind: Any) -> Any:
    """What a `type` statement's name stands for. From NumPy 2.5, `NDArray` is one."""
    alias = typing.get_origin(kind) or kind
    if type(alias).__name__ != "TypeAliasType":
        return kind
    arguments = typing.get_args(kind)
    return _unaliased(alias.__value__[arguments] if arguments else alias.__value__)


def _reader(kind: Any) -> Reader:
    kind = _unaliased(kind)
    origin = typing.get_origin(kind) or kind
    parts = [part for part in typing.get_args(kind) if part not in (NoneType, Ellipsis)]
    if origin in _READERS:
        return _READERS[origin]
    if origin is typing.Literal:
        return partial(_one_of, tuple(parts))
    if origin in (UnionType, typing.Union):
        kinds = [_unaliased(part) for part in parts if not (part is int and float in parts)]
        read = partial(_either, {each: _reader(each) for each in kinds})
        return partial(_optional, read) if NoneType in typing.get_args(kind) else read
    if origin in (list, tuple, Sequence) and len(set(parts)) == 1:
        return partial(_array, _reader(parts[0]))
    if origin in (list, tuple, Sequence, np.ndarray):
        return partial(_array, _any_numbers)
    raise ValueError(f"has the type {getattr(kind, '__name__', kind)}, which a key cannot have. Use {_KINDS}")


def _resolved(owner: type, annotation: Any) -> Any:
    """One that is text is read among the names that the class's file has."""
    if not isinstance(annotation, str):
        return annotation
    names: dict[str, Any] = {**vars(typing), "wearlab": sys.modules["wearlab"], "Law": Law, "np": np}
    names |= getattr(sys.modules.get(owner.__module__), "__dict__", {})
    for member in vars(owner).values():
        names |= getattr(member, "__globals__", {})
    try:
        return eval(annotation, names)
    except Exception:
        raise ValueError(f"has the type {annotation}, which is unknown. Use {_KINDS}") from None


def _default(kind: type, name: str) -> Any:
    return inspect.getattr_static(kind, name, _REQUIRED)


def has_belief_key(kind: Any) -> bool:
    """A model with hidden fields has, unless it means something else by that name."""
    is_own = hasattr(kind, BELIEF) or any(BELIEF in inspect.get_annotations(each) for each in kind.__mro__)
    return bool(kind.hidden) and not is_own


def declared_keys(kind: type, classes: Sequence[type]) -> dict[str, Key]:
    """Those of these among its classes, the eldest first."""
    keys = {}
    for owner in reversed(classes):
        for name, annotation in inspect.get_annotations(owner).items():
            is_constant = name[0] == "_" or re.match(r"(typing\.)?ClassVar", str(annotation))
            is_computed = hasattr(type(_default(kind, name)), "__get__")
            try:
                if not (is_constant or is_computed or name in DECLARATIONS):
                    keys[name] = Key(_reader(_resolved(owner, annotation)), _default(kind, name))
            except ValueError as error:
                raise ValueError(f"{name} {error}. For a constant, leave out the annotation.") from None
    if ENDS_AFTER in keys:  # whatever a subclass's annotation says
        keys[ENDS_AFTER] = Key(_decisions, keys[ENDS_AFTER].default)
    for name in LABELS:  # unless the model means something else by that name
        if name not in keys and isinstance(default := _default(kind, name), str | None):
            keys[name] = Key(read_label, default)
    if has_belief_key(kind):
        keys[BELIEF] = Key(partial(_optional, _flag), None)
    return keys


def _named(keys: Mapping[str, Key], name: str) -> str:
    if (found := spelt_as(name, keys)) is None:
        raise UnknownKeyError(f"unknown key '{name}'. {suggest(name, keys)}")
    return found


def with_overrides(
    keys: Mapping[str, Key], given: Mapping[str, Any], overrides: Mapping[str, Any]
) -> dict[str, Any]:
    """The values given so far, with some set anew. None gives a key its default again, but for the end."""
    values = dict(given)
    for dotted, value in overrides.items():
        head, *path = dotted.split(".")
        name = _named(keys, head)
        if path:
            whole = written(values.get(name, keys[name].default))
            value = overridden(whole, list(map(plain_key, path)), value, dotted)
        values[name] = value
    return {name: value for name, value in values.items() if value is not None or name == ENDS_AFTER}


def with_discounts(
    keys: Mapping[str, Key], given: Mapping[str, Any], overrides: Mapping[str, Any]
) -> dict[str, Any]:
    """As `with_overrides`; but of the two discounts, one that is set replaces the other."""
    given = {**given, **other_discount_removed(overrides)}
    return with_overrides(keys, with_overrides(keys, {}, given), overrides)


def check_discounts(values: Mapping[str, Any]) -> None:
    rate, factor = (values[key] for key in DISCOUNTS)
    if rate < 0 or not 0 < factor <= 1:
        raise ValueError(
            "discount_rate must not be negative, and discount_factor must be above 0 and up to 1"
        )
    if rate and factor < 1:
        raise ValueError("give discount_rate or discount_factor, not both")


def _inline(value: Any) -> str:
    """As TOML, on one line."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{name} = {_inline(item)}" for name, item in value.items()) + " }"
    return json.dumps(value)


def check_whole(keys: Mapping[str, Key], table: Mapping[str, Any], overrides: Mapping[str, Any]) -> None:
    """The defaults of a system in the gallery are one example's values, which no other plant should get."""
    stated = {
        _named(keys, name)
        for name, value in (*table.items(), *overrides.items())
        if value is not None and "." not in name
    }
    optional = {name for name, key in keys.items() if key.default is None}.union(DISCOUNTS)
    if missing := [name for name in keys if name not in stated | optional]:
        lines = "\n".join(f"{name} = {_inline(keys[name].default)}" for name in missing)
        raise ValueError(
            f"missing keys: {', '.join(missing)}. Add these lines below the key 'system', with your own "
            f"values in place of the example's. A cost that you do not have is 0.\n{lines}"
        )


def detached(value: Any) -> Any:
    """A copy of a list, table or array that was given for a key, which the user may go on to change."""
    if isinstance(value, dict):
        return {name: detached(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(detached, value))
    return value.copy() if isinstance(value, np.ndarray) else value


def read_values(keys: Mapping[str, Key], given: Mapping[str, Any]) -> dict[str, Any]:
    values = {}
    for name, key in keys.items():
        if (value := given.get(name, key.default)) is _REQUIRED:
            raise ValueError(f"the key '{name}' has no default; give it a value.")
        try:
            values[name] = key.read(value)
        except ValueError as error:
            raise ValueError(f"{name}: {error}.") from None
    return values


def check_minimums(minimums: Any, values: Mapping[str, Any]) -> None:
    if not isinstance(minimums, Mapping):
        raise ValueError('minimums must be a dict, as in {"capacity": 1}')
    for name, least in minimums.items():
        if name not in values:
            raise ValueError(f"minimums names no key with '{name}'. {suggest(name, values)}")
        if values[name] is not None and (value := np.min(values[name])) < least:
            raise ValueError(f"{name} must be at least {least:g}, not {value:g}")
