"""The options of a fit: checked for the readers, and written out again as a command."""

import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from wearlab.core.errors import WearlabError, suggest
from wearlab.core.spelling import number, one_of

Given = Mapping[str, Any]  # as `wearlab.fit` takes them

FAILURE_TIMES = ("found", "exact")
REST = "rest"  # what --ignore takes for every column that has no role
REPEATED = ("by", "where", "ignore")
_KEYS = ("time-to-failure", "repair-time", "maintenance-time", "production-time", "demand-interval")
_COLUMNS = (
    *("time", "failed", "machine", "censored", "entry", "count", "lower", "upper", "start", "end", "meter"),
    *("condition", "renewed", "demand"),
)
_OF_ALL = (*REPEATED, "decimal", "sheet", "dates", "time")
_OF_LOGS = ("failed", "machine", "renewed", "unit")
TAKEN_BY = {
    "lives": (
        *(
            *_OF_ALL,
            *_OF_LOGS,
            "censored",
            "entry",
            "count",
            "lower",
            "upper",
            "start",
            "end",
            "meter",
            "key",
        ),
        *("repairable", "repair_efficiency", "gaps", "snapshots", "merge", "since", "until", "retired"),
    ),
    "wear": (*_OF_ALL, *_OF_LOGS, "wear", "condition", "conditions", "period", "failure_time", "lives"),
    "demand": (*_OF_ALL, "demand", "count"),
}


@dataclass(frozen=True)
class Options:
    """`columns` are by role. `wearlab.fit` describes the rest."""

    columns: Mapping[str, str | int | None] = field(default_factory=dict)
    ignore: tuple[str, ...] = ()
    by: tuple[str, ...] = ()
    where: tuple[str | tuple[str, list[str]], ...] = ()  # each COLUMN=VALUE,VALUE, or a column and its values
    repairable: bool = False
    repair_efficiency: float = 1.0
    gaps: bool = False
    snapshots: bool = False
    merge: str | None = None
    since: str | None = None
    until: str | None = None
    retired: tuple[str, ...] = ()
    decimal: str | None = None
    sheet: str | None = None
    dates: str | None = None
    unit: str | None = None
    key: str = "time_to_failure"
    wear: bool = False
    conditions: tuple[str, ...] = ()
    period: float | None = None
    failure_time: str | None = None
    lives: bool = False
    is_one_fit: bool = False  # if so, no question offers --by

    @property
    def keeps_age(self) -> bool:
        """Whether a machine is older than new after a repair."""
        return self.repairable or self.repair_efficiency < 1

    def moment(self, name: str) -> str | None:
        """What `since` or `until` gives, unless that is "none"."""
        text: str | None = getattr(self, name)
        return None if text is None or text.strip().lower() == "none" else text

    @property
    def drops_running_lives(self) -> bool:
        return self.until is not None and self.moment("until") is None


def each_of(given: Any) -> tuple[Any, ...]:
    """One name or value, or several. A mapping gives its pairs."""
    if isinstance(given, Mapping):
        return tuple((str(column), list(map(str, each_of(values)))) for column, values in given.items())
    is_several = isinstance(given, Iterable) and not isinstance(given, str)
    return tuple(given if is_several else () if given is None else [given])


def _listed(values: Any) -> tuple[str, ...]:
    return tuple(
        str(each).strip() for each in (values.split(",") if isinstance(values, str) else each_of(values))
    )


def _number(name: str, given: Any, most: float) -> float:
    try:
        if not 0 <= (value := number(given)) <= most or (name == "period" and not value):
            raise ValueError("must be above zero" if name == "period" else f"must be from 0 to {most:g}")
    except ValueError as error:
        raise WearlabError(f"{flag(name)} {error}.") from None
    return value


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def in_force(given: Given) -> dict[str, Any]:
    """Without those that are at their defaults."""
    known = [name for names in TAKEN_BY.values() for name in names]
    for name in given.keys() - set(known):
        raise WearlabError(f"There is no option '{name}'. {suggest(name, dict.fromkeys(known))}")
    values = {name: each_of(value) or None if name in REPEATED else value for name, value in given.items()}
    return {
        name: value
        for name, value in values.items()
        if not (value is None or value is False or (name == "key" and value == "time_to_failure"))
    }


def kind_of(given: Given) -> str:
    return "wear" if given.get("wear") else "demand" if "demand" in given else "lives"


def _check_kind(given: Given) -> None:
    kind = kind_of(given)
    for name in (name for name in given if name not in TAKEN_BY[kind]):
        reason = (
            "for inspections. Add --wear, or leave it out"
            if kind == "lives"
            else f"not for --{kind}. Leave it out"
        )
        raise WearlabError(f"{flag(name)} is {reason}.")
    for name in ("key", "repair_efficiency", "snapshots", "since"):
        if "repairable" in given and name in given:
            raise WearlabError(f"--repairable cannot be combined with {flag(name)}. Leave one out.")


def read_options(given: Given, is_one_fit: bool = False) -> Options:
    """`given` are in force."""
    _check_kind(given)
    texts = ("merge", "since", "until", "decimal", "sheet", "dates", "unit")
    switches = ("repairable", "gaps", "snapshots", "wear", "lives")
    plain: dict[str, Any] = {name: str(given[name]) for name in texts if name in given}
    plain |= {name: bool(given.get(name)) for name in switches}
    failure_time = given.get("failure_time")
    return Options(
        columns={role: given.get(role) for role in _COLUMNS},
        ignore=tuple(map(str, given.get("ignore", ()))),
        by=tuple(map(str, given.get("by", ()))),
        where=tuple(each if isinstance(each, tuple) else str(each) for each in given.get("where", ())),
        repair_efficiency=_number("repair_efficiency", given.get("repair_efficiency", 1), 1),
        retired=_listed(given.get("retired")),
        key=one_of(given.get("key", _KEYS[0]), _KEYS, "--key").replace("-", "_"),
        conditions=_listed(given.get("conditions")),
        period=_number("period", given["period"], 1e30) if "period" in given else None,
        failure_time=failure_time and one_of(failure_time, FAILURE_TIMES, "--failure-time"),
        is_one_fit=is_one_fit,
        **plain,
    )


def _as_text(value: Any) -> str:
    return ",".join(map(str, each_of(value)))


def as_flags(given: Given) -> str:
    """For a shell, in which each value stays text."""
    words = []
    for name, value in given.items():
        for each in value if name in REPEATED else [value]:
            is_pair = name == "where" and isinstance(each, tuple)
            text = f"{each[0]}={_as_text(each[1])}" if is_pair else _as_text(each)
            words += [flag(name)] if each is True else [flag(name), text]
    return shlex.join(words)


def as_keywords(given: Given) -> str:
    def shown(name: str, value: Any) -> Any:
        return (
            (value[0] if len(value) == 1 and isinstance(value[0], str) else list(value))
            if name in REPEATED
            else value
        )

    return ", ".join(f"{name}={shown(name, value)!r}" for name, value in given.items())
