"""A sheet whose columns are given roles, by the user's options or by their titles."""

import re
import shlex
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.core.errors import WearlabError, suggest
from wearlab.core.spelling import one_of
from wearlab.fitting.reading import cells, names, times
from wearlab.fitting.reading.cells import Cell, Column, Uncalculated
from wearlab.fitting.reading.sheets import read_sheet

_SUMMARY = re.compile(r"(grand |sub)?(total|sum|mean|average|median)s?:?", re.IGNORECASE)
_MOSTLY = 0.6  # of a column's filled cells, which then says what kind it is; the others get their error
_WITH_VALUES = ("failed", "censored", "renewed")  # these options may be COLUMN=VALUE,VALUE
_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}


@dataclass(frozen=True)
class Options:
    """As `wearlab.fit` takes them. `columns` are by role."""

    columns: Mapping[str, str | int | None] = field(default_factory=dict)
    ignore: tuple[str, ...] = ()
    repairable: bool = False
    gaps: bool = False
    decimal: str | None = None
    sheet: str | None = None
    dates: str | None = None
    unit: str | None = None
    until: str | None = None
    key: str = "time_to_failure"


def quoted(text: str) -> str:
    """For a command line, on which it stays text."""
    safe = shlex.quote(text)
    return safe if safe.startswith("'") else f"'{safe}'"


class Table:
    def __init__(self, source: Any, options: Options) -> None:
        if options.decimal not in (None, *_MARKS):
            raise WearlabError(f"--decimal is point or comma, not '{options.decimal}'.")
        self.options, self.mark = options, _MARKS.get(options.decimal or "")
        self.given = {role: str(name) for role, name in options.columns.items() if name is not None}
        self.sheet = read_sheet(source, self._header_score, options.sheet, self.mark == ",")
        self.header, self.lines = self.sheet.header, [line for line, _ in self.sheet.lines]
        self._check_rows()
        self.places: dict[str, int] = {}  # by role
        self.values: dict[str, str] = {}  # by role, what follows the = of its option
        self.notes: list[str] = []
        self.unit: str | None = None  # of the times, where the file has dates or clocks
        self._ignored = {self._named("ignore", name) for name in options.ignore}
        self._take_given()

    def _header_score(self, row: list[Cell]) -> int:
        asked = {names.key(name.partition("=")[0]) for name in self.given.values() if not name.isdecimal()}
        if not any(names.is_called(cell, "time") or names.key(cell) in asked for cell in row):
            return 0
        return sum(names.is_known(cell) or names.key(cell) in asked for cell in row)

    def _check_rows(self) -> None:
        for line, row in self.sheet.lines:
            if len(row) > len(self.header):
                raise WearlabError(
                    f"Line {line} has {len(row)} cells, but the header has {len(self.header)}. Name every "
                    "column; and if the numbers have decimal commas, separate the cells by semicolons."
                )
            if any(isinstance(cell, str) and _SUMMARY.fullmatch(cell) for cell in row):
                raise WearlabError(f"Line {line} looks like a total or a mean, not a record. Remove it.")

    def _take_given(self) -> None:
        for role, name in self.given.items():
            if role in _WITH_VALUES and "=" in name and name not in self.header:
                title = max(
                    (each for each in self.header if name.startswith(f"{each}=")), key=len, default=None
                )
                title = title or name.partition("=")[0]
                name, self.values[role] = title, name[len(title) + 1 :]
            if names.key(name) != "none":
                self.places[role] = self._named(role, name)
            elif role in ("entry", "count", "lower", "upper"):
                self._ignored.update(self.free(self.called(role)))
        others = [place for role, place in self.places.items() if role not in self.values]
        if len(set(others)) < len(others):
            raise WearlabError("One column is named for two roles. Give each option its own.")

    def _named(self, role: str, name: str) -> int:
        for spelling in (str, str.casefold, names.key, names.bare):
            found = [place for place, title in enumerate(self.header) if spelling(title) == spelling(name)]
            if len(found) == 1:
                return found[0]
        if name.isdecimal() and 1 <= int(name) <= len(self.header):
            return int(name) - 1
        raise WearlabError(
            f"--{role}: there is not exactly one column '{name}'. {suggest(name, self.header)}"
        )

    def column(self, place: int) -> Column:
        found = [(line, row[place] if place < len(row) else "") for line, row in self.sheet.lines]
        if formula := next((cell for _, cell in found if isinstance(cell, Uncalculated)), None):
            raise WearlabError(
                f"The cell {formula}, in the column '{self.header[place]}', is a formula that was never "
                "calculated. Open the workbook in a spreadsheet program, and save it again."
            )
        return found

    def texts(self, place: int) -> list[str]:
        return [cells.text_of(cell) for _, cell in self.column(place)]

    def title(self, place: int, suffix: str = "") -> str:
        """The column as an option's value."""
        title = self.header[place]
        return quoted((title if title and self.header.count(title) == 1 else str(place + 1)) + suffix)

    def free(self, *tests: Callable[[int], bool]) -> list[int]:
        """The columns without a role that pass these tests."""
        taken = {*self.places.values(), *self._ignored}
        return [
            place for place in range(len(self.header)) if place not in taken and all(t(place) for t in tests)
        ]

    def called(self, role: str) -> Callable[[int], bool]:
        return lambda place: names.is_called(self.header[place], role)

    def hints_at(self, *roles: str) -> Callable[[int], bool]:
        return lambda place: names.hints_at(self.header[place], *roles)

    def _mostly(self, place: int, test: Callable[[Cell], bool]) -> bool:
        filled = [
            row[place] for _, row in self.sheet.lines if place < len(row) and not cells.is_open(row[place])
        ]
        sample = filled[:: len(filled) // 200 + 1]
        return bool(sample) and sum(map(test, sample)) >= _MOSTLY * len(sample)

    def has_dates(self, place: int) -> bool:
        compact = names.hints_at(self.header[place], "date")
        return self._mostly(place, lambda cell: times.is_date(cell, compact))

    def has_clocks(self, place: int) -> bool:
        return self._mostly(place, times.is_clock)

    def has_amounts(self, place: int) -> bool:
        """Numbers or clocks; or formulas, which may be either."""
        is_amount = self._mostly(
            place, lambda cell: cells.looks_numeric(cell) or isinstance(cell, Uncalculated)
        )
        return (is_amount or self.has_clocks(place)) and not self.has_dates(place)

    def is_numbering(self, place: int) -> bool:
        values = cells.rough_numbers(self.column(place))
        return len(values) > 3 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())

    def settle(self, role: str, candidates: list[int], option: str | None = None) -> None:
        """Give the role to the one candidate, unless the user has spoken of it."""
        if role in self.given or role in self.places:
            return
        if len(candidates) > 1:
            titles = " and ".join(f"'{self.header[place]}'" for place in candidates)
            raise WearlabError(
                f"The columns {titles} could each give the {role}. Choose one with {option or '--' + role}."
            )
        if candidates:
            self.places[role] = candidates[0]

    def machines(self) -> list[str]:
        if "machine" not in self.places:
            return ["1"] * len(self.lines)
        machines = [
            unicodedata.normalize("NFKC", text).casefold() for text in self.texts(self.places["machine"])
        ]
        if "" in machines:
            raise WearlabError(
                f"Line {self.lines[machines.index('')]}: the machine is not named. Fill in every row."
            )
        return machines

    def in_unit(self, seconds: Floats, default: str) -> Floats:
        given = self.options.unit
        self.unit = (
            one_of(given.lower().removesuffix("s") + "s", times.SECONDS, "--unit") if given else default
        )
        return seconds / times.SECONDS[self.unit]

    def amounts(self, *roles: str, optional: tuple[str, ...] = ()) -> dict[str, Floats]:
        """The numbers or clocks of the roles that have a column. Open cells of `optional` ones are NaN."""
        columns = {role: self.column(self.places[role]) for role in roles if role in self.places}
        filled = {
            role: [pair for pair in column if not (role in optional and cells.is_open(pair[1]))]
            for role, column in columns.items()
        }
        clocks = [role for role in filled if self.has_clocks(self.places[role])]
        if clocks and (plain := [role for role in filled if role not in (*clocks, "count") and filled[role]]):
            raise WearlabError(f"The {clocks[0]} is hh:mm:ss, but the {plain[0]} a number. Write both alike.")
        pooled = [pair for role, column in filled.items() if role not in clocks for pair in column]
        mark, found = self.mark or cells.decimal_mark(pooled, self.sheet.delimiter), {}
        for role, column in filled.items():
            title, found[role] = self.header[self.places[role]], np.full(len(self.lines), np.nan)
            rows = np.isin(self.lines, [line for line, _ in column])
            if role in clocks:
                found[role][rows] = self.in_unit(times.clock_seconds(column, title), "hours")
            else:
                found[role][rows] = cells.numbers(column, title, mark)
        if any(str(cell).count(":") == 1 for role in clocks for _, cell in filled[role]):
            self.notes.append("Times such as 12:30 are read as hours and minutes.")
        return found

    def instants(self, *roles: str) -> dict[str, Floats]:
        """The dates of these roles, in the unit; and under "until", that option's."""
        columns = {role: self.column(self.places[role]) for role in roles}
        places = {role: f"column '{self.header[self.places[role]]}'" for role in roles}
        order = self.options.dates and one_of(self.options.dates, times.ORDERS, "--dates")
        if self.options.until is not None:
            columns["until"], places["until"] = [(0, self.options.until)], "--until"
        day_first = times.is_day_first([pair for column in columns.values() for pair in column], order)
        seconds = {
            role: times.date_seconds(column, places[role], day_first) for role, column in columns.items()
        }
        if "time of day" in self.places:
            place = self.places["time of day"]
            seconds[roles[0]] += times.clock_seconds(self.column(place), self.header[place])
        return {role: self.in_unit(values, "days") for role, values in seconds.items()}

    def refuse_rows(self, wrong: Any, problem: str) -> None:
        if np.any(wrong):
            raise WearlabError(f"Line {self.lines[int(np.argmax(wrong))]}: {problem}.")

    def summary(self) -> tuple[dict[str, str], list[str]]:
        """The title of each role's column, and the titles of the others."""
        if self.options.unit and not self.unit:
            raise WearlabError(
                "--unit is for dates and hh:mm:ss. Plain numbers keep their own unit; leave it out."
            )
        unused = [
            title for place, title in enumerate(self.header) if title and place not in self.places.values()
        ]
        return {role: self.header[place] for role, place in self.places.items()}, unused
