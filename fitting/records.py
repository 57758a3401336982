"""Failure records: which column is which, and what its rows say."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from wearlab.core.arrays import Array, Floats
from wearlab.core.errors import WearlabError, suggest
from wearlab.fitting import cells
from wearlab.fitting.sheets import Cell, Sheet, looks_numeric, read_sheet

_NAMES = {  # a role is taken unasked from these
    "time": "time times t age hours days cycles life lifetime duration ttf time_to_failure "
    "failure_time failure_times "
    "age_at_failure cumulative_time operating_hours running_hours exit exit_age",
    "failed": "event failed failure is_failed is_failure has_failed",
    "censored": "censored is_censored right_censored suspended suspension",
    "entry": "entry entry_age entry_time age_at_entry truncation left_truncation truncation_time "
    "truncation_age",
    "count": "count counts quantity qty frequency freq number_in_state",
    "machine": "machine machine_id unit unit_id asset asset_id system system_id serial serial_number id",
}
_UNSURE = {  # and these might have it, so the user is asked
    "flag": "status state flag censor censoring cens type outcome observed delta",
    "entry": "start start_age start_time begin install_age truncated",
    "count": "n number num units weight weights failures",
}
_UNITS = r"_(in_)?(h|hr|hrs|hours|days|weeks|months|years|min|minutes|s|seconds|cycles|km)$"
_SUMMARY = re.compile(r"(grand |sub)?(total|sum|mean|average|median)s?:?", re.IGNORECASE)


@dataclass(frozen=True)
class Records:
    """A unit is watched from the age `entry` until, at the age `time`, it fails or is last seen working."""

    time: Floats
    failed: Array
    entry: Floats
    count: Floats
    machine: list[str]
    lines: list[int]
    columns: dict[str, str]  # by role
    unused: list[str]


def _key(name: Cell) -> str:
    return re.sub(r"[\W_]+", "_", str(name).lower()).strip("_")


def _bare(name: Cell) -> str:
    """Without a unit, as in "Time (h)". A bracket that has digits may change the meaning, and stays."""
    return re.sub(_UNITS, "", _key(re.sub(r"[(\[][^\d)\]]*[)\]]", "", str(name))))


class _Reader:
    def __init__(self, sheet: Sheet, given: Mapping[str, str | None]) -> None:
        self.sheet, self.given = sheet, {role: name for role, name in given.items() if name is not None}
        self.places = {
            role: self._named(role, name) for role, name in self.given.items() if _key(name) != "none"
        }
        for line, row in sheet.lines:
            if len(row) > len(sheet.header):
                raise WearlabError(
                    f"Line {line} has {len(row)} cells, but the header has {len(sheet.header)}. Name "
                    "every column; "
                    "and if the numbers have decimal commas, separate the cells by semicolons."
                )
            if any(isinstance(cell, str) and _SUMMARY.fullmatch(cell) for cell in row):
                raise WearlabError(f"Line {line} looks like a total or a mean, not a record. Remove it.")

    def column(self, place: int) -> list[tuple[int, Cell]]:
        return [(line, row[place] if place < len(row) else "") for line, row in self.sheet.lines]

    def _named(self, role: str, name: str) -> int:
        header = self.sheet.header
        for spelling in (str, _key, _bare):
            found = [place for place, title in enumerate(header) if spelling(title) == spelling(name)]
            if len(found) == 1:
                return found[0]
        if name.isdecimal() and 1 <= int(name) <= len(header):
            return int(name) - 1
        raise WearlabError(f"--{role}: there is not exactly one column '{name}'. {suggest(name, header)}")

    @property
    def free(self) -> list[int]:
        return [place for place in range(len(self.sheet.header)) if place not in self.places.values()]

    def called(self, names: str) -> list[int]:
        return [place for place in self.free if _bare(self.sheet.header[place]) in names.split()]

    def settle(self, role: str, candidates: list[int]) -> None:
        if len(candidates) > 1:
            titles = " and ".join(f"'{self.sheet.header[place]}'" for place in candidates)
            option = "--failed or --censored" if role in ("flag", "failed", "censored") else f"--{role}"
            raise WearlabError(f"The columns {titles} could each give the {role}. Choose one with {option}.")
        if candidates:
            self.places[role] = candidates[0]

    def find_time(self) -> None:
        if "time" not in self.places:
            numeric = [place for place in self.free if looks_numeric(self.column(place)[0][1])]
            lone = [place for place in numeric if not cells.is_flag(self.column(place))]
            self.settle("time", self.called(_NAMES["time"]) or (lone if len(lone) == 1 else []))
        if "time" not in self.places:
            raise WearlabError(
                f"Name the column of times with --time. The columns are: {', '.join(self.sheet.header)}."
            )

    def find_others(self, role: str) -> None:
        if role in self.given:
            return
        self.settle(role, self.called(_NAMES[role]))
        for place in [] if role in self.places else self.called(_UNSURE.get(role, "")):
            values, title = [cell for _, cell in self.column(place)], self.sheet.header[place]
            numbering = len(values) > 3 and all(cell in (row, str(row)) for row, cell in enumerate(values, 1))
            if not numbering and all(map(looks_numeric, values)):
                raise WearlabError(
                    f"Is the column '{title}' each row's {role}? If so give --{role} '{title}'; if "
                    f"not, --{role} none."
                )

    def failed(self) -> Array:
        if not {"failed", "censored"} & set(self.given):
            for role in ("failed", "censored"):
                self.settle(role, self.called(_NAMES[role]))
            if not {"failed", "censored"} & set(self.places):
                others = [place for place in self.free if place not in self.called(" ".join(_NAMES.values()))]
                worded = [place for place in others if cells.is_worded(self.column(place))]
                flags = [place for place in others if cells.is_flag(self.column(place))]
                self.settle("flag", worded or flags or self.called(_UNSURE["flag"]))
        meanings = {"failed": True, "censored": False, "flag": None}
        found = [
            cells.failures(self.column(place), self.sheet.header[place], meanings[role])
            for role, place in self.places.items()
            if role in meanings
        ]
        if len(found) > 1 and (found[0] != found[1]).any():
            line = self.sheet.lines[int((found[0] != found[1]).argmax())][0]
            raise WearlabError(
                f"Line {line}: the columns for failed and for censored disagree. Mend it, or name only one."
            )
        return found[0] if found else np.ones(len(self.sheet.lines), dtype=bool)


def _check(records: Records) -> None:
    for wrong, problem in (
        (records.entry > records.time, "the entry is after the time. Give both as ages of the unit"),
        (
            records.failed & (records.time == 0),
            "a failure at time 0 fits no law. Remove it, or give a small time",
        ),
        (records.count % 1 != 0, "the count is not a whole number. Mend it, or give --count none"),
    ):
        if wrong.any():
            raise WearlabError(f"Line {records.lines[int(wrong.argmax())]}: {problem}.")
    if not records.count[records.failed].sum():
        raise WearlabError(
            "The records hold no failure, so no law can be fitted. Check --failed and --censored."
        )


def read_records(
    source: Any,
    given: Mapping[str, str | None],
    repairable: bool,
    decimal: str | None,
    sheet_name: str | None,
) -> Records:
    known = " ".join([*_NAMES.values(), *_UNSURE.values()]).split()
    asked = [_key(name) for name in given.values() if name and not name.isdecimal()]

    def score(row: list[Cell]) -> int:
        if any(map(looks_numeric, row)) or not any(
            _bare(cell) in _NAMES["time"].split() or _key(cell) in asked for cell in row
        ):
            return 0
        return sum(_bare(cell) in known or _key(cell) in asked for cell in row)

    if decimal not in (None, "point", "comma", ".", ","):
        raise WearlabError(f"--decimal is point or comma, not '{decimal}'.")
    sheet = read_sheet(source, score, sheet_name)
    reader = _Reader(sheet, given)
    if len(set(reader.places.values())) < len(reader.places):
        raise WearlabError("One column is named for two roles. Give each option its own.")
    reader.find_time()
    failed = reader.failed()
    for role in ("entry", "count", *["machine"] * repairable):
        reader.find_others(role)
    numeric = {
        role: reader.column(reader.places[role])
        for role in ("time", "entry", "count")
        if role in reader.places
    }
    pooled = [cell for role, column in numeric.items() if role != "count" for cell in column]
    mark = (
        {"point": ".", "comma": ","}.get(decimal, decimal)
        if decimal
        else cells.decimal_mark(pooled + numeric.get("count", []), sheet.delimiter)
    )
    values = {
        role: cells.numbers(column, sheet.header[reader.places[role]], mark)
        for role, column in numeric.items()
    }
    machines = (
        reader.column(reader.places["machine"]) if "machine" in reader.places else [(0, "1")] * len(failed)
    )
    records = Records(
        time=values["time"],
        failed=failed,
        entry=values.get("entry", np.zeros(len(failed))),
        count=values.get("count", np.ones(len(failed))),
        machine=[f"{cell:.15g}" if isinstance(cell, float) else cell.casefold() for _, cell in machines],
        lines=[line for line, _ in sheet.lines],
        columns={role: sheet.header[place] for role, place in reader.places.items()},
        unused=[sheet.header[place] for place in reader.free if sheet.header[place]],
    )
    _check(records)
    return records
