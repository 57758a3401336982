"""A file of records as rows of cells: CSV with any common delimiter and encoding, or xlsx."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

from wearlab.core import size_limits
from wearlab.core.errors import WearlabError, suggest
from wearlab.core.files import decode, read_bytes

Cell = str | float  # a float was a number in a spreadsheet or a data frame
Line = tuple[int, list[Cell]]  # with its number in the file
Score = Callable[[list[Cell]], int]  # how much a row looks like the header
_COMMENT = re.compile(r"#+\s+\S|#[A-Za-z][a-z]")  # not #N/A, #DIV/0! or #12
_TOP = 60  # rows within which the header must come


@dataclass(frozen=True)
class Sheet:
    header: list[str]
    lines: list[Line]
    delimiter: str = ""


def looks_numeric(cell: Cell) -> bool:
    return isinstance(cell, float) or bool(
        re.fullmatch(r"[-+\u2212]?[\d.,' ]*\d[.,]?(e[-+]?\d+)?", cell, re.IGNORECASE)
    )


def _cell(value: Any) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value) if value == value else ""
    return "" if value is None else decode(str(value).encode()).strip()


def _kept(rows: Iterator[Line]) -> Iterator[Line]:
    """Without empty rows, comments, and empty cells at the end."""
    for count, (number, cells) in enumerate(rows):
        if count > size_limits.RECORD_ROWS:
            raise _too_long()
        while cells and cells[-1] == "":
            cells.pop()
        if cells and not (_COMMENT.match(str(cells[0])) and not any(map(looks_numeric, cells[1:]))):
            yield number, cells


def _too_long() -> WearlabError:
    return WearlabError(
        f"The file has over {size_limits.RECORD_ROWS:,} rows. Merge equal rows, with a count column."
    )


def _header_place(top: list[Line], score: Score) -> int | None:
    """The row with the most known names; or else the row of words just above the first numbers."""
    scores = [score(cells) for _, cells in top]
    if any(scores):
        return max(
            range(len(top)), key=lambda place: (scores[place], -place if len(top[place][1]) > 1 else place)
        )
    first = next((place for place, (_, cells) in enumerate(top) if any(map(looks_numeric, cells))), 0)
    return first - 1 if first else None


def _headed(lines: list[Line], score: Score, delimiter: str = "") -> Sheet:
    place = _header_place(lines[:_TOP], score)
    body = lines if place is None else [line for line in lines[place + 1 :] if line[1] != lines[place][1]]
    if not body:
        raise WearlabError("The file holds no records. Give a row for each unit, with its time.")
    if place is None:
        return Sheet([f"column {index + 1}" for index in range(len(body[0][1]))], body, delimiter)
    return Sheet([str(cell) for cell in lines[place][1]], body, delimiter)


def _split(text: str, delimiter: str) -> Iterator[Line]:
    lines: Any = io.StringIO(text)
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=False)
    try:
        for cells in reader:
            if any("\n" in cell for cell in cells) and sum(cell.count("\n") for cell in cells) > 20:
                raise csv.Error("a quotation mark is never closed")
            yield reader.line_num, [cell.strip() for cell in cells]
    except csv.Error as error:
        raise WearlabError(
            f"Line {reader.line_num} is not valid CSV ({error}). Mend it, or save the file again."
        ) from None


def _from_text(text: str, score: Score) -> Sheet:
    if "\0" in text:
        raise WearlabError("This is not a text or xlsx file. Save the records as CSV or xlsx.")
    if text.count("\n") > size_limits.RECORD_ROWS:
        raise _too_long()

    def merit(delimiter: str) -> tuple[bool, int, int]:
        """Under the right delimiter the header has known names, and the rows below fit it."""
        top = list(islice(_kept(_split(text[:200_000], delimiter)), _TOP))
        place = _header_place(top, score)
        width = len(top[place or 0][1]) if top else 0
        numbers = any(any(map(looks_numeric, cells)) for _, cells in top[-5:])
        return numbers, 0 if place is None else score(top[place][1]), width if delimiter != " " else 0

    declared = re.match(r'"?sep=(.)"?\s*\n', text, re.IGNORECASE)
    if declared:
        text = "\n" + text[declared.end() :]
    delimiter = (
        declared[1] if declared else max("\t;,| ", key=merit)
    )  # with one column, the first: commas are decimal
    return _headed(list(_kept(_split(text, delimiter))), score, delimiter)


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
            sheets = {}
            for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # some programs write a wrong size, which would drop rows
                sheets[sheet.title] = list(
                    _kept((n, [_cell(v) for v in row]) for n, row in enumerate(sheet.values, 1))
                )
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
        if any(any(map(looks_numeric, row)) for _, row in lines[:_TOP])
    ]
    headed = [title for title in numeric if any(score(row) for _, row in sheets[title][:_TOP])]
    titles = [name] if name is not None else headed or numeric
    if len(titles) > 1:
        raise WearlabError(f"Several sheets hold records: {', '.join(titles)}. Choose one with --sheet.")
    return _headed(sheets[titles[0]] if titles else [], score)


def read_sheet(source: Any, score: Score, name: str | None = None) -> Sheet:
    """From a path or a pandas data frame."""
    if hasattr(source, "itertuples"):
        rows = enumerate(source.astype(object).where(source.notna(), None).itertuples(index=False), 1)
        lines = list(_kept((number, [_cell(value) for value in row]) for number, row in rows))
        if not lines:
            raise WearlabError("The table holds no records.")
        return Sheet([str(column) for column in source.columns], lines)
    data = read_bytes(source, size_limits.RECORD_BYTES)
    return (
        _from_workbook(data, score, name)
        if data.startswith(b"PK\x03\x04")
        else _from_text(decode(data), score)
    )
