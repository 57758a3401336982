"""A column that says how each row is truncated: which units could have come into the records at all."""

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.core.errors import WearlabError
from wearlab.fitting.questions import Question
from wearlab.fitting.reading import names
from wearlab.fitting.reading.table import Table

_LEFT = {"left", "l", "left truncated", "left truncation", "1", "yes", "y", "true"}
_RIGHT = {"right", "r", "right truncated", "right truncation", "interval", "both", "double"}
_NONE = {"", "-", "none", "no", "n", "0", "false", "na", "n a", "exact", "untruncated", "not truncated"}
_RIGHT_TITLES = ("tr", "trunc_right")
_ADD_SURVIVORS = "Add the units that had not failed, as survivors, and remove the column."
_CANNOT = (
    "right truncation, under which a unit is on record only if it failed by some age. wearlab does not fit "
    "that, and to leave it out would make lives look shorter."
)


def _is_kind(table: Table, place: int) -> bool:
    return table.hints_at("truncation")(place) and set(table.words(place)) <= _LEFT | _RIGHT | _NONE


def _is_right_bound(table: Table, place: int) -> bool:
    is_titled = table.hints_at("truncation")(place) and table.hints_at("right")(place)
    is_titled |= names.key(table.header[place]) in _RIGHT_TITLES
    return is_titled and not set(table.words(place)) <= _NONE | {"inf", "infinity"}


def _refuse_right(table: Table, place: int) -> None:
    words = table.words(place)
    if right := [line for line, word in zip(table.lines, words, strict=True) if word in _RIGHT]:
        others = sorted(
            {text for text, word in zip(table.texts(place), words, strict=True) if word not in _RIGHT}
        )
        mend = f"Keep the other rows with --where {table.title(place, others)}."
        raise Question(
            f"Line {right[0]}, column '{table.header[place]}': this is {_CANNOT} "
            f"{mend if others else _ADD_SURVIVORS}",
            where=table.name(place, others) if others else None,
        )


def find(table: Table) -> None:
    """Before the flags, since "left" and "right" are also kinds of censoring."""
    for place in table.free(lambda place: _is_right_bound(table, place)):
        raise WearlabError(f"The column '{table.header[place]}' gives {_CANNOT} {_ADD_SURVIVORS}")
    for place in table.free(lambda place: _is_kind(table, place))[:1]:
        _refuse_right(table, place)
        table.places["truncation"] = place
        if not set(table.words(place)) & _LEFT:
            return
        table.settle("entry", table.free(table.has_amounts, table.called("entry")))
        table.settle("entry", table.free(table.has_amounts, table.hints_at("truncation")))
        if "entry" not in {*table.places, *table.given}:
            raise WearlabError(
                f"The column '{table.header[place]}' says that units are truncated. Name the column of ages "
                "from which they were watched with --entry."
            )


def entries(table: Table, entry: Floats, time: Floats) -> Floats:
    """Zero for the rows that are said to have none."""
    if "truncation" in table.places:
        is_left = np.isin(table.words(table.places["truncation"]), list(_LEFT))
        table.refuse_rows(is_left & np.isnan(entry), "the unit is truncated, but has no entry. Give that age")
        return np.where(is_left, entry, 0.0)
    if table.hints_at("truncation")(table.places["entry"]) and (entry >= time).all() and (entry > time).any():
        raise WearlabError(
            f"The column '{table.header[table.places['entry']]}' is never below the time, so it gives "
            f"{_CANNOT} {_ADD_SURVIVORS}"
        )
    return entry
