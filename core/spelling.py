"""Names and numbers as people type them."""

import math
import re
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

from wearlab.core.errors import UnknownKeyError, WearlabError, suggest

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_COMMA = re.compile(r"[+-]?\d*,\d+(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}", re.ASCII)


def plain_key(key: object) -> str:
    return re.sub(r"[\s_-]+", "_", str(key).strip().lower())


def plain_name(name: object) -> str:
    return plain_key(name).replace("_", "-")


def plain_keys(table: Mapping[Any, Any]) -> dict[str, Any]:
    """The table with its keys in lower case and without stray spaces."""
    result: dict[str, Any] = {}
    for key, value in table.items():
        if plain_key(key) in result:
            raise ValueError(f"the key '{plain_key(key)}' is given twice, in different spellings; keep one")
        result[plain_key(key)] = value
    return result


def spelt_as(name: object, known: Iterable[str]) -> str | None:
    """The known name that is this one, or else differs from it only in case and in how words are joined."""
    alike = [each for each in known if plain_name(each) == plain_name(name)]
    return str(name) if name in alike else next(iter(alike), None)


def one_of(name: object, known: Iterable[str], kind: str) -> str:
    """The known name that this one spells. `kind` says what it names, such as "engine"."""
    names = list(known)
    if (found := spelt_as(name, names)) is None:
        raise WearlabError(f"Unknown {kind} {name!r}. {suggest(name, names)}")
    return found


def check_keys(keys: Iterable[str], known: Iterable[str], complaint: str = "unknown key") -> None:
    names = list(known)
    for key in keys:
        if key not in names:
            raise UnknownKeyError(f"{complaint} '{key}'. {suggest(key, names)}")


def number(value: object) -> float:
    """A finite number, which may be quoted or have a decimal comma."""
    if isinstance(value, str):
        text = value.strip().replace("\N{MINUS SIGN}", "-")
        if _EITHER.fullmatch(text):
            raise ValueError(
                f"{value!r} could mean {text.replace(',', '')} or {text.replace(',', '.')}; write one "
                "of those"
            )
        if not (_PLAIN.fullmatch(text) or _COMMA.fullmatch(text)):
            raise ValueError(f"must be a number, such as 2.5, not {value[:40]!r}")
        value = float(text.replace(",", "."))
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"must be a number, such as 2.5, not {str(value)[:40]}")
    size = abs(value)
    if size != size or size == math.inf:
        raise ValueError(f"must be a finite number, not {value}")
    if size > 1e30:  # type: ignore[operator]
        raise ValueError("is too large: keep numbers below 1e30, by a change of units")
    return float(value)


def integer(value: object) -> int:
    if not number(value).is_integer():
        raise ValueError(f"must be a whole number, not {value}")
    return int(number(value))
