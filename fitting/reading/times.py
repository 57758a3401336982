"""Dates, and durations that are written as clocks."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.core.errors import WearlabError
from wearlab.fitting.reading.cells import Cell, Column, is_missing, is_number, is_open, text_of

DAY = 86_400.0
SECONDS = {  # in each unit; a month is a twelfth of a year
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": DAY,
    "weeks": 7 * DAY,
    "months": 365.25 / 12 * DAY,
    "years": 365.25 * DAY,
}
SERIAL_ZERO = datetime(1899, 12, 30)  # from which spreadsheets count their days, unless a workbook says 1904
SERIAL_DAYS = (18_264, 73_051)  # the years 1950 to 2099

_CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?(?: ?([AaPp])\.?[Mm]\.?)?")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_ZONE = r"(?: ?(?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?))?"
_TIME_OF_DAY = rf"(?:[ T,]+\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AaPp][Mm])?{_ZONE})?"
_YEAR_FIRST = re.compile(rf"\d{{4}}([-/.])\d\d?\1\d\d?{_TIME_OF_DAY}")
IN_FIGURES = re.compile(rf"(\d\d?)([-/.])(\d\d?)\2(\d{{4}}|\d\d?){_TIME_OF_DAY}")  # in any order
_WORDED = re.compile(rf"(?:\d\d?\.?[- ]?{_MONTH}|{_MONTH} \d\d?,?)[- ]?(?:\d{{4}}|\d\d){_TIME_OF_DAY}", re.I)
_COMPACT = re.compile(r"(?:19|20)\d\d[01]\d[0-3]\d")


def is_clock(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_CLOCK.fullmatch(cell))


def has_am_or_pm(cell: Cell) -> bool:
    return isinstance(cell, str) and bool((found := _CLOCK.fullmatch(cell)) and found[5])


def has_zone(cell: Cell) -> bool:
    return bool(re.search(rf":\d\d(\.\d+)?{_ZONE.removesuffix('?')}$", str(cell)))


def is_date(cell: Cell, compact: bool = False) -> bool:
    """With `compact`, 20310104 is one too."""
    text = text_of(cell)
    if (found := IN_FIGURES.fullmatch(text)) and len(found[4]) == 1 and len(found[1]) == 1:
        return False  # it has no year: a version, or a chapter
    return any(
        pattern.fullmatch(text) for pattern in (_YEAR_FIRST, IN_FIGURES, _WORDED, *[_COMPACT] * compact)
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
        days, hours, minutes, rest = (float((part or "0").replace(",", ".")) for part in found.groups()[:-1])
        if half := found[5]:
            hours = hours % 12 + 12 * (half in "Pp")
        seconds.append(days * DAY + hours * 3600 + minutes * 60 + rest)
    return np.array(seconds)


def instant(text: str, order: str) -> datetime:
    """`order` is that of a date whose year does not stand out. It raises `ValueError` if that cannot be."""
    from dateutil import parser

    if found := IN_FIGURES.fullmatch(text):
        first, second, last = (int(found[place]) for place in (1, 3, 4))
        day, month = {"day-first": (first, second), "year-first": (last, second)}.get(order, (second, first))
        year = found[1] if order == "year-first" else found[4]
        if len(year) == 1 or not (1 <= month <= 12 and 1 <= day <= 31):
            raise ValueError(text)
        year_in_full = parser.parserinfo().convertyear(int(year), century_specified=len(year) == 4)
        text = f"{year_in_full:04}-{month:02}-{day:02}{text[found.end(4) :]}"
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    is_worded = bool(_WORDED.fullmatch(text))
    year_first = not is_worded or order == "year-first"
    parsed: datetime = parser.parse(text, yearfirst=year_first, dayfirst=not year_first)
    if _YEAR_FIRST.fullmatch(text) and parsed.month != int(re.split(r"\D", text)[1]):
        raise ValueError(text)  # which the parser has quietly read the other way
    return parsed


def _instant_of(cell: Cell, order: str, serial_zero: datetime | None) -> datetime:
    text = text_of(cell)
    if is_date(cell, compact=True):
        return instant(text, order)
    if serial_zero is None or not is_number(cell):
        raise ValueError(text)
    days = cell if isinstance(cell, float) else float(cell.replace(",", "."))
    return serial_zero + timedelta(seconds=round(days * DAY))


def date_seconds(cells: Column, place: str, order: str, serial_zero: datetime | None = None) -> Floats:
    """Since 1970, in UTC where a zone is given; NaN for an empty cell. `place` names the column or option.

    With a `serial_zero`, a number is a spreadsheet's count of days.
    """
    seconds, zoned = {}, {}
    for line, cell in cells:
        where = f"Line {line}, {place}" if line else place
        if cell in seconds or is_open(cell) or is_missing(cell):
            continue
        try:
            found = _instant_of(cell, order, serial_zero)
        except (ValueError, OverflowError):
            mend = "; or for a spreadsheet's day numbers, give --dates serial" * is_number(cell)
            raise WearlabError(
                f"{where}: '{text_of(cell)[:40]}' is not a date. Write it as 2031-01-24{mend}."
            ) from None
        zoned[found.tzinfo is not None] = line
        seconds[cell] = found.replace(tzinfo=found.tzinfo or UTC).timestamp()
    if len(zoned) > 1:
        raise WearlabError(
            f"Line {zoned[True]} has a time zone, and line {zoned[False]} none. Write both alike."
        )
    return np.array([seconds.get(cell, np.nan) for _, cell in cells])
