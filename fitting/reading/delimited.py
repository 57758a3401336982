"""Text as a sheet. CleverCSV finds the separator."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import clevercsv

from wearlab.core import size_limits
from wearlab.core.errors import WearlabError
from wearlab.fitting.questions import Question
from wearlab.fitting.reading import names, rows, times
from wearlab.fitting.reading.cells import is_number
from wearlab.fitting.reading.rows import Line, Score, Sheet

_SEPARATORS = ",;\t|"  # with none of these, it is spaces
_SAMPLE = 100  # lines, from which the separator is found
_MOST_LINES_IN_A_ROW = 20


def _split(text: str, delimiter: str) -> Iterator[Line]:
    lines: Any = io.StringIO(text)
    if delimiter == " ":
        lines = ("" if rows.COMMENT.match(line) else line.strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter or "\t", skipinitialspace=True, strict=False)
    try:
        for cells in reader:
            if (
                any("\n" in cell for cell in cells)
                and sum(cell.count("\n") for cell in cells) > _MOST_LINES_IN_A_ROW
            ):
                raise csv.Error("a quotation mark is never closed")
            yield reader.line_num, [cell.strip() for cell in cells]
    except csv.Error as error:
        raise WearlabError(
            f"Line {reader.line_num} is not valid CSV ({error}). Mend it, or save the file again."
        ) from None


def _is_one_column(sheet: Sheet, decimal_comma: bool) -> bool:
    """Whether its commas or spaces lie within numbers and dates."""
    data = [list(map(str, row)) for _, row in sheet.lines[:_SAMPLE]]
    whole, titles = [sheet.delimiter.join(row) for row in data], sheet.header if sheet.has_titles else []
    is_titled = all(len(row) == len(titles) for row in data)
    if all(map(times.is_date, whole)):
        return not (sheet.delimiter == "," and is_titled and all(times.is_date(row[0]) for row in data))
    if not all(is_number(each) or times.is_clock(each) for each in whole):
        return False
    if sheet.delimiter == " ":
        if is_titled and len(titles) == 2 and not all(map(names.is_known, titles)):
            raise WearlabError(
                f"'{whole[0]}' could be one number or two. Separate columns by commas, and thousands by "
                "nothing."
            )
        return not is_titled
    has_unit = len(titles) == 2 and names.hints_at(titles[0], "time") and names.is_unit(titles[1])
    one_title = len(titles) == 1 or has_unit
    if one_title and not decimal_comma and all(row[1:] in (["0"], ["1"]) for row in data):
        raise Question(
            f"'{whole[0]}' could be one number, or a time and a flag. For one number give --decimal comma; "
            "otherwise give each column a title, as in time,failed."
        )
    return one_title or (decimal_comma and not titles)


def _with_whole_titles(sheet: Sheet, lines: list[str]) -> Sheet:
    """Over columns that spaces separate, titles of several words are told apart by wider gaps."""
    if len(sheet.header) <= (width := max(len(row) for _, row in sheet.lines)):
        return sheet
    written = next((line for line in lines if line.split() == sheet.header), "")
    if len(titles := re.split(" {2,}", written.strip())) != width:
        raise WearlabError(
            f"The titles '{' '.join(sheet.header)}' have more words than the rows have cells. Separate the "
            "columns by commas."
        )
    return replace(sheet, header=titles)


def from_text(text: str, score: Score, decimal_comma: bool) -> Sheet:
    if "\0" in text:
        raise WearlabError("This is not a text or xlsx file. Save the records as CSV or xlsx.")
    if text.count("\n") > size_limits.RECORD_ROWS:
        raise rows.too_long()
    if not re.search(r"\d", text):
        raise rows.no_records()
    quoted = text.rstrip().rpartition("\n")[2].startswith('"')
    lines = text.split("\n", _SAMPLE)[:_SAMPLE]
    sample = "\n".join(line for line in lines if not rows.COMMENT.match(line))
    dialect = clevercsv.Detector().detect(sample, list(_SEPARATORS))

    def split_by(delimiter: str) -> Sheet:
        return rows.headed(list(rows.kept(_split(text, delimiter))), score, delimiter, quoted)

    sheet = split_by((dialect and dialect.delimiter) or " ")
    if sheet.delimiter in (",", " ") and not quoted and _is_one_column(sheet, decimal_comma):
        return split_by("")
    if sheet.delimiter == "," and len(sheet.header) == 1 < len(sheet.lines[0][1]):  # they are decimal commas
        sheet = split_by(" ")
    return _with_whole_titles(sheet, lines) if sheet.delimiter == " " else sheet
