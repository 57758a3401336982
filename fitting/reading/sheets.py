"""Records as a sheet of cells: from text, a workbook, or Python's own tables."""

import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import datetime, time, timedelta
from numbers import Real
from os import PathLike
from typing import Any

from wearlab.core import size_limits
from wearlab.core.errors import WearlabError, suggest
from wearlab.core.files import decode, plain_text, read_bytes
from wearlab.fitting.questions import Question
from wearlab.fitting.reading import names, rows, times
from wearlab.fitting.reading.cells import Cell, Uncalculated, is_missing
from wearlab.fitting.reading.delimited import from_text
from wearlab.fitting.reading.rows import Line, Score, Sheet

_SPREADSHEET_LEAP = datetime(1900, 3, 1)  # before which spreadsheets count a day that never was
_WINDOWS_ZERO, _MAC_ZERO = datetime(1899, 12, 31), datetime(1904, 1, 1)
# The days on which pandas and Python, databases, and other programs put a bare clock time.
_BARE_CLOCK = re.compile(r"(1900-01-01|1899-12-3[01]|1970-01-01)[ T](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)")


def _duration(value: datetime, zero: datetime | None) -> timedelta | None:
    """A spreadsheet gives a duration of over a day, if formatted as a time of day, as a date."""
    if value.tzinfo or zero is None or value.year > max(zero.year, _SPREADSHEET_LEAP.year):
        return None
    return value - zero + timedelta(days=zero < _SPREADSHEET_LEAP <= value)


def _cell(value: Any, zero: datetime | None) -> Cell:
    """`zero` is a spreadsheet's day 0, if the value comes from one."""
    if isinstance(value, Real) and not isinstance(value, bool):
        return float(value) if value == value else ""
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value.replace(tzinfo=None)) - datetime.min
    if isinstance(value, datetime) and (duration := _duration(value, zero)) is not None:
        value = duration
    if isinstance(value, timedelta) and value >= timedelta(0):
        return times.clock_text(value.total_seconds())
    return "" if value is None else plain_text(str(value)).strip()


def _zero_of(values: list[Any]) -> datetime | None:
    """For a data frame's column, which may have been read from a workbook."""
    days = {each.date().isoformat() for each in values if isinstance(each, datetime)}
    is_parsed = len(days) == 1 and not any(isinstance(each, time) for each in values)
    if not days or (is_parsed and _BARE_CLOCK.fullmatch(f"{min(days)} 00:00")):
        return None
    return _MAC_ZERO if all(day.startswith("1904") for day in days) else _WINDOWS_ZERO


def _with_bare_clocks(sheet: Sheet) -> Sheet:
    """Without the made-up day of a column of clock times."""
    for place in range(len(sheet.header)):
        filled = (row for _, row in sheet.lines if place < len(row) and not is_missing(row[place]))
        found = []
        for row in filled:
            if not (clock := _BARE_CLOCK.fullmatch(str(row[place]))):
                break
            found.append((row, clock))
        else:
            for row, clock in found if len({clock[1] for _, clock in found}) == 1 else ():
                row[place] = clock[2]
    return sheet


def _spread(number: int, cells: list[Cell], merged: dict[int, list[Any]], above: dict[int, Cell]) -> None:
    """A merged cell stands for each row that it covers. A heading across columns stays in the first.

    `merged` are the ranges by each row that they cover, and `above` has the latest value of each first
    column.
    """
    for each in merged.get(number, ()):
        cells += [""] * (each.max_col - len(cells))
        first = each.min_col - 1
        value = above[first] = cells[first] if number == each.min_row else above.get(first, "")
        width = each.max_col - first if rows.is_value(value) else 1
        cells[first : first + width] = [value] * width


def _sheet_rows(values: Any, formulas: Any, ranges: Iterable[Any]) -> Iterator[Line]:
    """A formula that was never calculated has no value, and would otherwise pass for an empty cell."""
    zero, merged, above = max(values.parent.epoch, _WINDOWS_ZERO), defaultdict(list), dict[int, Cell]()
    for each in ranges:
        for number in range(each.min_row, min(each.max_row, size_limits.RECORD_ROWS) + 1):
            merged[number].append(each)
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs write a wrong size, which would drop rows
    for number, (row, written) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        cells = [_cell(cell.value, zero) for cell in row]
        for place, (cell, formula) in enumerate(zip(row, written, strict=True)):
            if cell.value is None and formula.data_type == "f" and cell.data_type != "str":
                cells[place] = Uncalculated(formula.coordinate)
        _spread(number, cells, merged, above)
        yield number, cells


def _from_workbook(data: bytes, score: Score, name: str | None) -> Sheet:
    import openpyxl

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(part.file_size for part in archive.infolist()) > size_limits.RECORD_BYTES:
            raise WearlabError(
                f"The workbook unpacks to over {size_limits.RECORD_BYTES // 10**6} MB. "
                "Save the records as CSV."
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only).worksheets
                for data_only in (True, False)
            )
            # Only a full reading gives the merged cells, and that takes far more memory.
            has_merged = any(b"mergeCell" in archive.read(part) for part in archive.namelist())
            full = openpyxl.load_workbook(io.BytesIO(data)).worksheets if has_merged else []
            merged = {sheet.title: sheet.merged_cells.ranges for sheet in full}
            sheets = {
                sheet.title: list(rows.kept(_sheet_rows(sheet, written, merged.get(sheet.title, ()))))
                for sheet, written in zip(values, formulas, strict=True)
            }
    except WearlabError:
        raise
    except Exception as error:  # openpyxl has no error class of its own for a damaged file
        raise WearlabError(
            f"The file is not a whole xlsx workbook ({error}). Save it again, as xlsx or CSV."
        ) from None
    if name is not None and name not in sheets:
        raise WearlabError(f"The workbook has no sheet '{name}'. {suggest(name, sheets)}")
    numeric = [
        title
        for title, lines in sheets.items()
        if any(any(map(rows.is_value, row)) for _, row in lines[: rows.TOP])
    ]
    titled = [title for title in numeric if any(score(row) for _, row in sheets[title][: rows.TOP])]
    titles = [name] if name is not None else titled or numeric
    if len(titles) > 1:
        longest = max(titles, key=lambda title: len(sheets[title]))
        raise Question(
            f"Several sheets hold records: {', '.join(titles)}. Choose one with --sheet.", sheet=longest
        )
    return replace(
        rows.headed(sheets[titles[0]] if titles else [], score), serial_zero=values[0].parent.epoch
    )


def _from_table(source: Any) -> Sheet:
    import pandas as pd

    try:
        table = pd.DataFrame(source if hasattr(source, "__len__") else list(source))
    except (TypeError, ValueError):
        raise WearlabError("Records are a file, a data frame, a Series, an array or a list.") from None
    is_bare = table.shape[1] == 1 and not isinstance(source, pd.DataFrame | Mapping)
    title = str(table.columns[0]) if is_bare else ""
    is_tally = names.is_called(title, "count")
    if is_bare and not (is_tally or names.unit_in(title) or names.hints_at(title, "demand", "flag")):
        table.columns = ["time"]
    # Only unnamed row numbers say nothing. The index of `value_counts` holds the times.
    if is_tally or any(table.index.names) or not pd.api.types.is_integer_dtype(table.index):
        levels = [
            f"level {level + 1}" if name is None else name for level, name in enumerate(table.index.names)
        ]
        table = table.rename_axis(levels).reset_index(allow_duplicates=True)
    values = table.astype(object).where(table.notna(), None)
    zeros = [_zero_of(values.iloc[:, place].tolist()) for place in range(table.shape[1])]
    numbered = enumerate(values.itertuples(index=False), 1)
    lines = list(rows.kept((number, list(map(_cell, row, zeros))) for number, row in numbered))
    if not lines:
        raise WearlabError("The table holds no records.")
    header = [f"column {each + 1}" if isinstance(each, int) else str(each) for each in table.columns]
    return Sheet(header, lines, empty_rows=int(table.isna().all(axis=1).sum()))


def _from_file(path: str | PathLike[str], score: Score, name: str | None, decimal_comma: bool) -> Sheet:
    data = read_bytes(path, size_limits.RECORD_BYTES)
    is_workbook = data.startswith(b"PK\x03\x04")
    sheet = (
        _from_workbook(data, score, name) if is_workbook else from_text(decode(data), score, decimal_comma)
    )
    between = sheet.lines[-1][0] - sheet.lines[0][0] + 1 - len(sheet.lines)
    return replace(sheet, empty_rows=between) if len(sheet.header) == 1 else sheet


def read_sheet(source: Any, score: Score, name: str | None, decimal_comma: bool) -> Sheet:
    if isinstance(source, Sheet):
        return source
    is_file = isinstance(source, str | PathLike)
    return _with_bare_clocks(
        _from_file(source, score, name, decimal_comma) if is_file else _from_table(source)
    )
