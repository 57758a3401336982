"""Dates, and durations that are written as clocks."""

import re
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.core.errors import WearlabError
from wearlab.fitting.reading.cells import Cell, Column, is_open, text_of

_DAY = 86_400.0
SECONDS = {  # in each unit; a month is a twelfth of a year
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": _DAY,
    "weeks": 7 * _DAY,
    "months": 365.25 / 12 * _DAY,
    "years": 365.25 * _DAY,
}
ORDERS = ("day-first", "month-first")

_CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_ZONE = r"(?: ?(?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?))?"
_TIME_OF_DAY = rf"(?:[ T,]+\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AaPp][Mm])?{_ZONE})?"
_YEAR_FIRST = re.compile(rf"\d{{4}}([-/.])\d\d?\1\d\d?{_TIME_OF_DAY}")
_YEAR_LAST = re.compile(rf"(\d\d?)([-/.])(\d\d?)\2(?:\d{{4}}|\d\d){_TIME_OF_DAY}")
_WORDED = re.compile(rf"(?:\d\d?\.?[- ]?{_MONTH}|{_MONTH} \d\d?,?)[- ]?(?:\d{{4}}|\d\d){_TIME_OF_DAY}", re.I)
_COMPACT = re.compile(r"(?:19|20)\d\d[01]\d[0-3]\d")


def is_clock(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_CLOCK.fullmatch(cell))


def is_date(cell: Cell, compact: bool = False) -> bool:
    """With `compact`, 20310104 is one too."""
    text = text_of(cell)
    return any(
        pattern.fullmatch(text) for pattern in (_YEAR_FIRST, _YEAR_LAST, _WORDED, *[_COMPACT] * compact)
    )


def clock_text(seconds: float) -> str:
    minutes, microseconds = divmod(round(seconds * 1e6), 60_000_000)
    return f"{minutes // 60}:{minutes % 60:02}:{microseconds / 1e6:09.6f}"


def clock_seconds(cells: Column, column: str) -> Floats:
    """Of hh:mm or hh:mm:ss."""
    seconds = []
    for line, cell in cells:
        if not (found := _CLOCK.fullmatch(str(cell))):
            raise WearlabError(
                f"Line {line}, column '{column}': '{str(cell)[:40]}' is not hh:mm:ss, as the others are. "
                "Write it so, or remove the row."
            )
        days, hours, minutes, rest = (float((part or "0").replace(",", ".")) for part in found.groups())
        seconds.append(days * _DAY + hours * 3600 + minutes * 60 + rest)
    return np.array(seconds)


def is_day_first(cells: Column, order: str | None) -> bool:
    """As given, or as a number above 12 shows."""
    if order:
        return order == ORDERS[0]
    pairs = {
        (int(found[1]), int(found[3])): (line, cell)
        for line, cell in reversed(cells)
        if (found := _YEAR_LAST.fullmatch(str(cell)))
    }
    day_first, month_first = (
        [where for pair, where in pairs.items() if pair[place] > 12] for place in (0, 1)
    )
    if day_first and month_first:
        raise WearlabError(
            "Line {} has the day first ({}), and line {} the month ({}). Write all dates one way.".format(
                *day_first[-1], *month_first[-1]
            )
        )
    if not (day_first or month_first) and (open_ones := [where for (a, b), where in pairs.items() if a != b]):
        raise WearlabError(
            "Line {}: the date {} could have the day or the month first. Say which: --dates day-first or "
            "--dates month-first.".format(*open_ones[-1])
        )
    return bool(day_first)


def _instant(text: str, day_first: bool) -> datetime:
    from dateutil import parser

    year_first = bool(_YEAR_FIRST.fullmatch(text))
    if found := _YEAR_LAST.fullmatch(text):
        if int(found[3 if day_first else 1]) > 12:  # which the parser would quietly read the other way
            raise ValueError(text)
    else:
        with suppress(ValueError):
            return datetime.fromisoformat(text)
        day_first = bool(_WORDED.fullmatch(text))
    parsed: datetime = parser.parse(text, yearfirst=year_first, dayfirst=day_first)
    return parsed


def date_seconds(cells: Column, place: str, day_first: bool) -> Floats:
    """Since 1970, in UTC where a zone is given; NaN for an empty cell. `place` names the column or option."""
    seconds, zoned = {}, {}
    for line, cell in cells:
        where = f"Line {line}, {place}" if line else place
        if cell in seconds or is_open(cell):
            continue
        try:
            if not is_date(cell, compact=True):
                raise ValueError(cell)
            instant = _instant(text_of(cell), day_first)
        except (ValueError, OverflowError):
            raise WearlabError(
                f"{where}: '{text_of(cell)[:40]}' is not a date. Write it as 2031-01-24."
            ) from None
        zoned[instant.tzinfo is not None] = line
        seconds[cell] = instant.replace(tzinfo=instant.tzinfo or UTC).timestamp()
    if len(zoned) > 1:
        raise WearlabError(
            f"Line {zoned[True]} has a time zone, and line {zoned[False]} none. Write both alike."
        )
    return np.array([seconds.get(cell, np.nan) for _, cell in cells])
