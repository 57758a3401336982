"""Groups of lives: those that the user asks for, and those that an unused column shows."""

import re
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from wearlab.core.arrays import Array, Ints
from wearlab.core.errors import WearlabError
from wearlab.fitting import limits
from wearlab.fitting.likelihoods.log_rank import LogRank
from wearlab.fitting.questions import Question
from wearlab.fitting.reading import cells, names
from wearlab.fitting.reading.table import Table
from wearlab.fitting.spells import NO_ROW, Spells

Records = TypeVar("Records")
Fit = TypeVar("Fit")

_MOST_COMPARED = 40  # groups; a column with more values is compared only if it is a number
_LEAST_LIVES = 2.5  # in a group, on average; a column with fewer is a name or a measurement


def _natural(text: str) -> tuple[bool, float, list[str]]:
    """Numbers by their size, and "P2" before "P10"."""
    value = cells.rough_number(text)
    padded = re.sub(r"\d+", lambda digits: digits[0].zfill(20), text.casefold())
    return (False, value, []) if np.isfinite(value) else (True, 0.0, [padded])


def rows_by_group(table: Table) -> dict[str, Array]:
    labels, places = np.unique(table.groups(), return_inverse=True)
    if len(labels) > limits.GROUPS:
        raise WearlabError(
            f"--by gives {len(labels):,} groups; the limit is {limits.GROUPS}. Keep some with --where, or "
            "put the values into bands."
        )
    found = {label: places == place for place, label in enumerate(labels.tolist())}
    return {label: found[label] for label in sorted(found, key=_natural)}


def _names_modes(table: Table, place: int) -> bool:
    title = table.header[place]
    is_failure_mode = names.hints_at(title, "mode") and "fail" in names.key(title)
    is_flag = place in (table.places.get(role) for role in ("failed", "censored", "flag", "second flag"))
    return is_flag or is_failure_mode or names.hints_at(title, "cause")


def spells_by_group(table: Table, spells: Spells) -> dict[str, Spells]:
    """Modes of failure compete: a unit that failed in one has survived the others until then."""
    groups = rows_by_group(table)
    modes = [place for place in table.by if _names_modes(table, place)]
    if not modes or (spells.from_row != NO_ROW).any():
        return {label: spells.picked(rows[spells.row]) for label, rows in groups.items()}
    table.notes.append(
        f"Each '{table.header[modes[0]]}' is fitted as a mode of failure, of which the units that failed in "
        "other ways are survivors."
    )
    columns = [table.words(place) for place in table.by if place not in modes] or [[""] * len(table.lines)]
    populations = np.unique(columns, axis=1, return_inverse=True)[1].ravel()[spells.row]
    found = {}
    for label, rows in groups.items():
        if (own := rows[spells.row] & spells.failed).any():
            rivals = spells.surviving(spells.failed & ~own)
            found[label] = rivals.picked((populations == populations[own][0]) & (rivals.time > 0))
    return found


def fitted_apart(table: Table, records: dict[str, Records], fit: Callable[[Records], Fit]) -> dict[str, Fit]:
    """A group that cannot be fitted gets a note, unless none can."""
    found, refusals = {}, []
    for label, own in records.items():
        try:
            found[label] = fit(own)
        except WearlabError as error:
            refusals.append(f"The group '{label}' is not fitted. {error}")
    if not found:
        raise WearlabError(f"No group can be fitted. {refusals[0]}")
    table.notes += refusals
    return found


def _may_describe_units(table: Table, place: int) -> bool:
    """Others tell how or when a life ended, and so differ with it as a matter of course."""
    if table.has_dates(place) or table.has_clocks(place) or table.is_numbering(place):
        return False
    if _names_modes(table, place) or table.hints_at("censoring", "meter", "outcome")(place):
        return False
    return not (table.hints_at("time")(place) or table.called("time")(place)) or table.hints_at("weak")(place)


def _codes(values: list[str]) -> Ints:
    numbers: dict[str, int] = {}
    return np.array([numbers.setdefault(value, len(numbers)) for value in values])


def _ask_about(table: Table, place: int, spells: Spells, comparison: LogRank) -> None:
    rows = spells.first_row
    codes, title, name = _codes(table.words(place)), table.header[place], table.title(place)
    count = len(np.unique(codes[rows]))
    are_few = 1 < count <= min(_MOST_COMPARED, spells.count.sum() / _LEAST_LIVES)
    values = table.rough_numbers(place)[rows]
    is_number = count > 2 and np.isfinite(values).all() and not table.hints_at("machine")(place)
    if not (
        (are_few and comparison.groups_differ(codes[rows])) or (is_number and comparison.has_trend(values))
    ):
        return
    mend, answer = f"Give {table.fit_apart(place)} to fit a group on its own", table.apart(place)
    if (codes[rows] != codes[spells.row]).any():  # --by would take each value for a part of its own
        mend, answer = f"To fit each group, write a row for each life, and give --by {name}", {}
    elif not are_few:
        mend, answer = f"To fit groups, put it into bands, and give --by {name}", {}
    raise Question(
        f"The lives differ with '{title}' by more than chance. {mend}. For one law of all together, give "
        f"--ignore {name}.",
        **answer or {"ignore": table.name(place)},
    )


def ask_about_unused(table: Table, spells: Spells) -> None:
    """A column that --where has chosen from was meant to be pooled."""
    places = table.doubtful(lambda place: place not in table.filtered and _may_describe_units(table, place))
    if not places:
        return
    if table.options.keeps_age:  # a repaired machine is compared with others of its age
        spells = spells.virtual(1.0)
    are_competing = any(_names_modes(table, place) for place in table.by)
    strata = _codes(table.groups())[spells.row] * (not are_competing)
    comparison = LogRank(spells, strata)
    for place in places:
        _ask_about(table, place, spells, comparison)
