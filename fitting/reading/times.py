"""Dates, and durations that are written as clocks."""

import calendar
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cache, lru_cache

import numpy as np
from dateutil import parser

from wearlab.core.arrays import Floats
from wearlab.core.errors import WearlabError
from wearlab.core.units import DAY, SECONDS
from wearlab.fitting.reading.cells import Cell, Column, is_missing, is_number, is_open, text_of

SERIAL_ZERO = datetime(1899, 12, 30)  # from which spreadsheets count their days, unless a workbook says 1904
SERIAL_DAYS = (18_264, 73_051)  # the years 1950 to 2099
LAST_SERIAL = 2_958_465  # 31 December 9999
NO_END = 2099  # a date from this year on is a database's way to leave an end open
_FIRST_YEAR = 1969  # of the century in which two-digit years lie, unless the file shows another
_REMEMBERED = 2**17  # days and times of day; a day has 86,400 seconds

_CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?(?: ?([AaPp])\.?[Mm]\.?)?")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_ZONE = r"(?: ?(?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?))?"
_TIME_OF_DAY = rf"(?:[ T,]+\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AaPp][Mm])?{_ZONE})?"
_YEAR_FIRST = re.compile(rf"\d{{4}}([-/.])\d\d?\1\d\d?{_TIME_OF_DAY}")
IN_FIGURES = re.compile(rf"(\d\d?)([-/.])(\d\d?)\2(\d{{4}}|\d\d?){_TIME_OF_DAY}")  # in any order
_WORDED = re.compile(
    rf"(?:\d\d?\.?[- ]?{_MONTH}[- ]?|{_MONTH} \d\d?(?:,? |,|-))(?:\d{{4}}|\d\d){_TIME_OF_DAY}", re.I
)
_FULL_YEAR, _MONTH_NUMBER = r"(?:1[89]|2[01])\d\d", r"(?:0?[1-9]|1[0-2])"
YEAR = re.compile(rf"{_FULL_YEAR}|9999")
BARE_MONTH = re.compile(
    rf"{_MONTH}[-/ ]?(?:{_FULL_YEAR}|'?\d\d)|{_FULL_YEAR}[-/ ](?:{_MONTH}|{_MONTH_NUMBER})|"
    rf"{_MONTH_NUMBER}[-/]{_FULL_YEAR}",
    re.I,
)
_DAY_AND_CLOCK = re.compile(r"[ T,]+(?=\d\d?:)")  # parsed apart, since each repeats
ORDERS = {"day-first": "dmy", "month-first": "mdy", "year-first": "ymd"}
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
        pattern.fullmatch(text)
        for pattern in (_YEAR_FIRST, IN_FIGURES, _WORDED, BARE_MONTH, *[_COMPACT] * compact)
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


def vagueness(cell: Cell) -> float:
    """The seconds from the middle of a bare year or month to its end; zero for a whole date."""
    text = text_of(cell)
    return (
        SECONDS["years"] / 2
        if YEAR.fullmatch(text)
        else SECONDS["months"] / 2 * bool(BARE_MONTH.fullmatch(text))
    )


class _Century(parser.parserinfo):  # type: ignore[misc]
    """Where dateutil would put a two-digit year near today's."""

    def __init__(self, first_year: int) -> None:
        super().__init__()
        self._first = first_year

    def convertyear(self, year: int, century_specified: bool = False) -> int:
        return year if year >= 100 or century_specified else self._first + (year - self._first) % 100


_century = cache(_Century)


@lru_cache(maxsize=_REMEMBERED)
def _parsed(text: str, order: str = "", first_year: int = _FIRST_YEAR) -> datetime:
    """What the text leaves out is from the start of a year, and never from today."""
    found: datetime = parser.parse(
        text,
        _century(first_year),
        default=datetime(2000, 1, 1),
        dayfirst=order == "day-first",
        yearfirst=order == "year-first",
    )
    return found


def instant(text: str, order: str, first_year: int = _FIRST_YEAR) -> datetime:
    """`order` is that of a date whose year does not stand out. It raises `ValueError` if that cannot be."""
    if YEAR.fullmatch(text):
        # Within a day of 2 July, and such that two bare years are a whole number of years apart.
        return moment_at(min(int(text) - 1970 + 0.5, 8000) * SECONDS["years"])
    if BARE_MONTH.fullmatch(text):
        begins = _parsed(re.sub(r"^([A-Za-z]+)\W*", r"\1 1 ", text), "", first_year)  # or Jan-24 is a day
        return begins + timedelta(days=calendar.monthrange(begins.year, begins.month)[1] / 2)
    day, clock = _DAY_AND_CLOCK.split(text, 1) if ":" in text else (text, "0:00")
    if _YEAR_FIRST.fullmatch(day) or _COMPACT.fullmatch(day):
        order = "year-first"
    elif _WORDED.fullmatch(day) and order != "year-first":
        order = "day-first"
    date, figures = _parsed(day, order, first_year), re.fullmatch(r"(\d+)\D(\d+)\D(\d+)", day)
    if figures:  # dateutil quietly takes another order, where the one that is asked for cannot be
        written = dict(zip(ORDERS[order], figures.groups(), strict=True))
        if len(written["y"]) == 1 or (int(written["m"]), int(written["d"])) != (date.month, date.day):
            raise ValueError(text)
    return datetime.combine(date, _parsed(clock).timetz())


def first_year_of(texts: Iterable[str], order: str) -> tuple[int, int]:
    """Of the century that keeps two-digit years closest to all others; and the years that they span."""
    dates = {text: bool(re.search(r"\d{4}", text.partition(":")[0])) for text in set(texts)}
    if all(has_century or not is_date(text) for text, has_century in dates.items()):
        return _FIRST_YEAR, 0
    years: dict[bool, set[int]] = {True: set(), False: set()}
    for text in filter(is_date, dates):
        with suppress(ValueError, OverflowError):
            years[dates[text]].add(instant(text, order).year)
    known = [year for year in years[True] if year < NO_END]

    def span(first: int) -> int:
        return int(np.ptp([*known, *(first + (year - first) % 100 for year in years[False])] or [0]))

    first = min(sorted(range(1900, 2001), key=lambda first: abs(first - _FIRST_YEAR)), key=span)
    return first, span(first)


@dataclass(frozen=True)
class Calendar:
    """How a file's dates are written. With a `serial_zero`, a number is a spreadsheet's count of days."""

    order: str
    first_year: int = _FIRST_YEAR
    serial_zero: datetime | None = None

    def _instant_of(self, cell: Cell) -> datetime:
        text = text_of(cell)
        if is_date(cell, compact=True) or YEAR.fullmatch(text):
            return instant(text, self.order, self.first_year)
        if self.serial_zero is None or not is_number(cell):
            raise ValueError(text)
        days = cell if isinstance(cell, float) else float(cell.replace(",", "."))
        return self.serial_zero + timedelta(seconds=round(days * DAY))

    def seconds(self, cells: Column, place: str) -> Floats:
        """Since 1970, in UTC where a zone is given; NaN for an empty cell. `place` names the column."""
        seconds, zoned = {}, {}
        for line, cell in cells:
            where = f"Line {line}, {place}" if line else place
            if cell in seconds or is_open(cell) or is_missing(cell):
                continue
            try:
                found = self._instant_of(cell)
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


def moment_at(seconds: float) -> datetime:
    return datetime(1970, 1, 1) + timedelta(seconds=round(seconds))


def date_text(seconds: float) -> str:
    return moment_at(seconds).isoformat(" ").removesuffix(" 00:00:00")
