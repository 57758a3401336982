"""Which column is which. A role is guessed only on good evidence; on less, the user is asked."""

from collections import Counter

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.core.errors import WearlabError
from wearlab.fitting.reading import cells, flags, names
from wearlab.fitting.reading.table import Table

_USUAL_COUNT = 50  # a column of whole numbers whose median is no higher may count units
_BOUND_SHARE = 0.2  # of the time; a column that is usually a smaller part of it bounds nothing
_OTHER_ROLES = ("machine", "count", "entry", "lower", "upper", "date", "covariate")


def find_machine(table: Table) -> None:
    candidates = table.free(
        table.hints_at("machine"),
        lambda place: not table.hints_at("time", "count", "flag", "condition")(place),
    )
    repeating = [place for place in candidates if len(set(table.texts(place))) < len(table.lines)]
    table.settle("machine", repeating or candidates[:1])


def _find_bounds(table: Table) -> None:
    """A lower bound goes with an upper one, which may be the time. T beside L and U is the truncation."""

    def candidates(role: str) -> list[int]:
        return table.free(
            table.has_amounts, lambda place: table.called(role)(place) or table.hints_at(role)(place)
        )

    lowers, uppers = candidates("lower"), candidates("upper")
    if (
        (uppers or "upper" in table.places)
        and (lowers or "lower" in table.places)
        and "time" not in table.places
    ):
        table.settle("lower", lowers)
        table.settle("upper", uppers)
        table.settle("entry", table.free(lambda place: names.key(table.header[place]) == "t"))
    elif "upper" not in table.places:
        table.settle(
            "lower",
            [place for place in lowers if names.key(table.header[place]).startswith(("last", "lower"))],
        )


def find_time(table: Table, alone: bool = True) -> None:
    """With `alone`, the only column of amounts is the time, unless its title or its values say otherwise."""
    if {"time", "upper"} & table.places.keys():
        return

    def may_be_time(place: int) -> bool:
        return table.has_amounts(place) and not table.hints_at(*_OTHER_ROLES)(place)

    def is_no_code(place: int) -> bool:
        return not table.is_numbering(place) and not set(table.texts(place)) <= {"0", "1", "2", ""}

    named = table.free(table.called("time"), lambda place: not table.has_dates(place))
    hinted = table.free(table.hints_at("time"), may_be_time)
    only = table.free(may_be_time, is_no_code) if alone else []
    table.settle("time", named or hinted or (only if len(only) == 1 else []))


def find_amounts(table: Table) -> None:
    """The roles of a table of ages."""
    _find_bounds(table)
    for role in ("entry", "count"):
        table.settle(role, table.free(table.called(role)))
    find_time(table)
    if not {"time", "upper"} & table.places.keys():
        raise WearlabError(
            "Name the column of times with --time; or those of an interval with --lower and --upper. "
            f"The columns are: {', '.join(table.header)}."
        )
    if {"time", "upper"} <= table.places.keys():
        raise WearlabError("--upper takes the place of --time. Give only one of them.")


def _only_on_last_rows(table: Table, place: int) -> bool:
    """Whether some value could mark the end of a machine's record."""
    words = table.texts(place)
    last_rows = set({machine: row for row, machine in enumerate(table.machines())}.values())
    return bool(
        {words[row] for row in last_rows} - {each for row, each in enumerate(words) if row not in last_rows}
    )


def ask_about_flags(table: Table, cumulative: bool = False) -> None:
    if flags.is_settled(table):
        return
    for place in table.free(lambda place: flags.looks_like_flag(table, place)):
        if not cumulative or table.hints_at("flag")(place) or _only_on_last_rows(table, place):
            raise flags.question(table, place)


def _ask(table: Table, place: int, meanings: dict[str, str]) -> None:
    """About those of the roles that are still open."""
    name = table.title(place)
    choices = [
        f"--{role} {name} if it is {meaning}"
        for role, meaning in meanings.items()
        if role not in {*table.given, *table.places}
    ]
    if choices:
        raise WearlabError(
            f"What is the column '{table.header[place]}'? Give {'; '.join(choices)}; or else --ignore {name}."
        )


def ask_about_numbers(table: Table, time: Floats) -> None:
    """Those that could count units, or bound the time."""
    counts = {"count": "how many units each row stands for"}
    bounds = {
        "lower": "the age at which the unit was last seen working",
        "entry": "the age from which it was watched",
    }
    for place in table.free(table.has_amounts, lambda place: not table.is_numbering(place)):
        values = cells.rough_numbers(table.column(place))
        known = np.isfinite(values) & np.isfinite(time)
        is_whole = bool(np.isfinite(values).all() and (values % 1 == 0).all() and values.min() >= 0)
        if table.hints_at("count")(place) and is_whole and not table.hints_at("machine")(place):
            _ask(table, place, counts)
        if table.hints_at("machine", "covariate")(place) or not known.any():
            continue
        values, times = values[known], time[known]
        touches = np.isin(values, [0, *times]).any() or np.median(values) >= _BOUND_SHARE * np.median(times)
        is_flag = set(values) <= {0, 1}
        if (values <= times).all() and not is_flag and (touches or table.hints_at("entry")(place)):
            _ask(table, place, bounds | (counts if is_whole else {}))
        if (
            (values >= times).all()
            and not table.hints_at("count")(place)
            and not {"lower", "upper"} & table.places.keys()
        ):
            own, name = table.title(table.places["time"]), table.title(place)
            if np.isin(values, times).any() or not known.all():
                raise WearlabError(
                    f"The column '{table.header[place]}' is never below the time. If failures lie between "
                    f"the two, give --lower {own} --upper {name}; or else --ignore {name}."
                )
        if (
            is_whole
            and not is_flag
            and np.median(values) <= _USUAL_COUNT
            and not table.hints_at("time")(place)
        ):
            _ask(table, place, counts)


def rises_within(groups: list[str], time: Floats) -> bool:
    """Whether no group's times ever fall, and at least two rise."""
    latest: dict[str, float] = {}
    rises = 0
    for group, value in zip(groups, time.tolist(), strict=True):
        if value < latest.get(group, value):
            return False
        rises += value > latest.get(group, value)
        latest[group] = value
    return rises > 1


def ask_about_machines(table: Table, time: Floats) -> None:
    """Times that rise within each machine are likely to be counted from new, and not to be lives."""
    is_sorted = bool((np.diff(time) >= 0).all())
    for place in (
        []
        if "machine" in table.given
        else table.free(lambda place: not table.hints_at("covariate", "flag")(place))
    ):
        groups, name = table.texts(place), table.title(place)
        is_named = table.hints_at("machine")(place)
        if (is_named or (not is_sorted and max(Counter(groups).values()) > 2)) and rises_within(groups, time):
            raise WearlabError(
                f"The times rise within each '{table.header[place]}', as if counted from new. If so, give "
                f"--repairable --machine {name} to fit the repairs too, or only --machine {name} to take "
                f"the gaps as lives. If each row is a life of its own, give --ignore {name}."
            )
