"""Records as a sheet of cells: from text, a workbook, or Python's own tables."""

import io
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from datetime import datetime, time, timedelta
from numbers import Real
from os import PathLike
from typing import Any

from wearlab.core import size_limits
from wearlab.core.errors import WearlabError, suggest
from wearlab.core.files import decode, read_bytes
from wearlab.fitting.reading import rows, times
from wearlab.fitting.reading.cells import Cell, Uncalculated
from wearlab.fitting.reading.delimited import from_text
from wearlab.fitting.reading.rows import Line, Score, Sheet

_SPREADSHEET_ZERO = datetime(1899, 12, 31)  # a duration of over a day that is formatted as a time of day
_SPREADSHEET_LEAP = datetime(1900, 3, 1)  # before which spreadsheets count a day that never was


def _cell(value: Any) -> Cell:
    if isinstance(value, Real) and not isinstance(value, bool):
        return float(value) if value == value else ""
    if isinstance(value, time):
        value = datetime.combine(_SPREADSHEET_ZERO, value)
    if isinstance(value, datetime) and value.year <= _SPREADSHEET_LEAP.year and not value.tzinfo:
        value = value - _SPREADSHEET_ZERO + timedelta(days=value >= _SPREADSHEET_LEAP)
    if isinstance(value, timedelta) and value >= timedelta(0):
        return times.clock_text(value.total_seconds())
    return "" if value is None else decode(str(value).encode()).strip()


def _sheet_rows(values: Any, formulas: Any) -> Iterator[Line]:
    """A formula that was never calculated has no value, and would otherwise pass for an empty cell."""
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs write a wrong size, which would drop rows
    for number, (row, written) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        cells = [_cell(cell.value) for cell in row]
        for place, (cell, formula) in enumerate(zip(row, written, strict=True)):
            if cell.value is None and formula.data_type == "f" and cell.data_type != "str":
                cells[place] = Uncalculated(formula.coordinate)
        yield number, cells


def _from_workbook(data: bytes, score: Score, name: str | None) -> Sheet:
    import openpyxl

    try:
        if (
            sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
            > size_limits.RECORD_BYTES
        ):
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
            sheets = {
                sheet.title: list(rows.kept(_sheet_rows(sheet, written)))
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
        raise WearlabError(f"Several sheets hold records: {', '.join(titles)}. Choose one with --sheet.")
    return rows.headed(sheets[titles[0]] if titles else [], score)


def _from_table(source: Any) -> Sheet:
    import pandas as pd

    try:
        table = pd.DataFrame(source if hasattr(source, "__len__") else list(source))
    except (TypeError, ValueError):
        raise WearlabError("Records are a file, a data frame, a Series, an array or a list.") from None
    if table.index.name is not None and not isinstance(source, pd.Series):
        table = table.reset_index(allow_duplicates=True)
    numbered = enumerate(table.astype(object).where(table.notna(), None).itertuples(index=False), 1)
    lines = list(rows.kept((number, [_cell(value) for value in row]) for number, row in numbered))
    if not lines:
        raise WearlabError("The table holds no records.")
    if table.shape[1] == 1 and not isinstance(source, pd.DataFrame | Mapping):
        return Sheet(["time"], lines)
    return Sheet(
        [f"column {each + 1}" if isinstance(each, int) else str(each) for each in table.columns], lines
    )


def read_sheet(source: Any, score: Score, name: str | None = None, decimal_comma: bool = False) -> Sheet:
    if not isinstance(source, str | PathLike):
        return _from_table(source)
    data = read_bytes(source, size_limits.RECORD_BYTES)
    if data.startswith(b"PK\x03\x04"):
        return _from_workbook(data, score, name)
    return from_text(decode(data), score, decimal_comma)
