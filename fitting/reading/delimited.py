"""Text as a sheet. The separator is the one that makes the data rows consistent."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

from wearlab.core import size_limits
from wearlab.core.errors import WearlabError
from wearlab.fitting.questions import Question
from wearlab.fitting.reading import names, rows, times
from wearlab.fitting.reading.cells import is_number
from wearlab.fitting.reading.rows import Line, Score, Sheet

# A comma or a space may also lie within a number or a title, so it counts for less.
_RANKS = {"\t": 2, ";": 2, "|": 2, ",": 1, " ": 0}
_SAMPLE = 200_000  # characters, from which the separator is chosen
_MOST_LINES_IN_A_ROW = 20
_ONE_COLUMN = "\0"  # which no text holds


def _split(text: str, delimiter: str) -> Iterator[Line]:
    lines: Any = io.StringIO(text)
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    reader = csv.reader(
        lines, delimiter="\t" if delimiter == _ONE_COLUMN else delimiter, skipinitialspace=True, strict=False
    )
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


@dataclass(frozen=True)
class _Reading:
    """The top of a file under one separator."""

    delimiter: str
    header: list[str] | None
    data: list[list[str]]

    @property
    def merit(self) -> tuple[int, int, float]:
        widths = Counter(map(len, self.data))
        usual, alike = widths.most_common(1)[0] if widths else (0, 0)
        splits = 2 * (len(self.data) - widths[1]) >= len(self.data) > 0
        has_values = any(rows.is_value(cell) for row in self.data for cell in row)
        titles = usual * has_values if self.header is None else len(self.header)
        if self.delimiter == " ":
            level = splits * (1 + (usual - 1 <= titles <= usual))
        else:
            level = splits + (titles >= max(usual - 1, 2))
        return level, _RANKS[self.delimiter], alike / max(len(self.data), 1)


def _read_top(text: str, delimiter: str, score: Score) -> _Reading:
    try:
        top = list(islice(rows.kept(_split(text[:_SAMPLE], delimiter)), 2 * rows.TOP))
    except WearlabError:  # the right separator may yet read it
        return _Reading(delimiter, None, [])
    place = rows.header_place(top[: rows.TOP], score)
    cells = [list(map(str, row)) for _, row in top]
    data = [row for row in cells[0 if place is None else place + 1 :] if re.search(r"\d", "".join(row))]
    return _Reading(delimiter, None if place is None else cells[place], data)


def _is_one_column(best: _Reading, decimal_comma: bool) -> bool:
    """Whether the separator only cuts through numbers and dates."""
    whole = [best.delimiter.join(row) for row in best.data]
    is_titled = best.delimiter == "," and all(len(row) == len(best.header or ()) for row in best.data)
    is_date = _RANKS[best.delimiter] < 2 and all(map(times.is_date, whole))
    if not best.merit[0] or (is_date and not (is_titled and all(times.is_date(row[0]) for row in best.data))):
        return True
    if _RANKS[best.delimiter] == 2 or not all(is_number(each) or times.is_clock(each) for each in whole):
        return False
    titles = best.header or []
    has_unit = len(titles) == 2 and names.hints_at(titles[0], "time") and names.is_unit(titles[1])
    one_title = len(titles) == 1 or (has_unit and best.delimiter == ",")
    if best.delimiter == " ":
        if (
            len(titles) == 2
            and all(len(row) == 2 for row in best.data)
            and not all(map(names.is_known, titles))
        ):
            raise WearlabError(
                f"'{whole[0]}' could be one number or two. Separate columns by commas, and thousands by "
                "nothing."
            )
        return len(titles) != 2 or any(len(row) == 1 for row in best.data)
    if one_title and not decimal_comma and all(row[1:] in (["0"], ["1"]) for row in best.data):
        raise Question(
            f"'{whole[0]}' could be one number, or a time and a flag. For one number give --decimal comma; "
            "otherwise give each column a title, as in time,failed."
        )
    return one_title or (decimal_comma and not titles)


def from_text(text: str, score: Score, decimal_comma: bool) -> Sheet:
    if "\0" in text:
        raise WearlabError("This is not a text or xlsx file. Save the records as CSV or xlsx.")
    if text.count("\n") > size_limits.RECORD_ROWS:
        raise rows.too_long()
    if not re.search(r"\d", text):
        raise rows.no_records()
    quoted = text.rstrip().rpartition("\n")[2].startswith('"')
    if declared := re.match(r'"?sep=(.)"?\s*\n', text, re.IGNORECASE):
        text, delimiter = "\n" + text[declared.end() :], declared[1]
    else:
        best = max((_read_top(text, each, score) for each in _RANKS), key=lambda reading: reading.merit)
        has_row_names = quoted and all(len(row) == 2 for row in best.data)
        delimiter = (
            _ONE_COLUMN if not has_row_names and _is_one_column(best, decimal_comma) else best.delimiter
        )
        if delimiter == " " and best.header and len(best.header) > max(map(len, best.data)):
            text, delimiter = _on_wide_gaps(text, best), "\t"
    return rows.headed(list(rows.kept(_split(text, delimiter))), score, delimiter, quoted)


def _on_wide_gaps(text: str, spaced: _Reading) -> str:
    """Titles of several words over columns that spaces separate: with tabs for gaps of two spaces or more."""
    tabbed = re.sub(r"(?<=\S) {2,}(?=\S)", "\t", text)
    header = " ".join(spaced.header or [])
    widths = {line.count("\t") + 1 for line in tabbed.splitlines() if " ".join(line.split()) == header}
    if widths != {len(spaced.data[0])}:
        raise WearlabError(
            f"The titles '{header}' have more words than the rows have cells. Separate the columns by commas."
        )
    return re.sub(
        r"(?m)^(.*\d.*)$",
        lambda row: row[0] if " ".join(row[0].split()) == header else "\t".join(row[0].split()),
        tabbed,
    )
