"""From rows of cells to a sheet: finding the header, and passing over what is no record."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime

from wearlab.core import size_limits
from wearlab.core.errors import WearlabError
from wearlab.fitting.reading import names, times
from wearlab.fitting.reading.cells import Cell, looks_numeric

Line = tuple[int, list[Cell]]  # with its number in the file
Score = Callable[[list[Cell]], int]  # how much a row looks like the header
TOP = 60  # rows within which the header must come
COMMENT = re.compile(r"#+\s+\S|#[A-Za-z][a-z]")  # not #N/A, #DIV/0! or #12


@dataclass(frozen=True)
class Sheet:
    header: list[str]
    lines: list[Line]
    delimiter: str = ""
    serial_zero: datetime = times.SERIAL_ZERO
    has_titles: bool = True
    empty_rows: int = 0  # that were left out, and may each have stood for a missing time


def is_value(cell: Cell) -> bool:
    return looks_numeric(cell) or times.is_clock(cell) or times.is_date(cell)


def kept(rows: Iterator[Line]) -> Iterator[Line]:
    """Without empty rows, comments, and empty cells at the end."""
    for count, (number, cells) in enumerate(rows):
        if count > size_limits.RECORD_ROWS:
            raise too_long()
        while cells and cells[-1] == "":
            cells.pop()
        if cells and not (COMMENT.match(str(cells[0])) and not any(map(looks_numeric, cells[1:]))):
            yield number, cells


def too_long() -> WearlabError:
    return WearlabError(
        f"The file has over {size_limits.RECORD_ROWS:,} rows. Merge equal rows, with a count column."
    )


def no_records() -> WearlabError:
    return WearlabError("The file holds no records. Give a row for each unit, with its time.")


def _are_units(cells: list[Cell]) -> bool:
    return all(cell == "" or names.is_unit(cell) for cell in cells)


def header_place(top: list[Line], score: Score) -> int | None:
    """The row with the most known names; or else the row of words just above the first values."""
    scores = [0 if any(map(is_value, cells)) else score(cells) for _, cells in top]
    if any(scores):
        place = max(
            range(len(top)), key=lambda place: (scores[place], -place if len(top[place][1]) > 1 else place)
        )
    else:
        place = next((place for place, (_, cells) in enumerate(top) if any(map(is_value, cells))), 0) - 1
    if place > 0 and _are_units(top[place][1]):
        above = top[place - 1][1]
        place -= len(above) >= max(len(top[place][1]), 2) and not any(map(is_value, above))
    return None if place < 0 else place


def _has_row_names(width: int, body: list[Line], quoted: bool) -> bool:
    """R writes a name before each row, and no title above it."""
    firsts = [cells[0] for _, cells in body]
    numbered = all(first in (row, str(row)) for row, first in enumerate(firsts, 1)) and len(body) > 1
    is_wider = all(len(cells) == width + 1 for _, cells in body)
    return is_wider and len(set(firsts)) == len(body) and ((numbered and width > 1) or quoted)


def headed(lines: list[Line], score: Score, delimiter: str = "", first_is_quoted: bool = False) -> Sheet:
    place = header_place(lines[:TOP], score)
    body = lines if place is None else [line for line in lines[place + 1 :] if line[1] != lines[place][1]]
    if (
        place is not None
        and body
        and _are_units([cell for cell in body[0][1] if cell not in lines[place][1]])
    ):
        body = body[1:]  # in which a title that is merged over both rows stands again
    if not body:
        raise no_records()
    if place is None:
        width = len(body[0][1]) if len(body[0][1]) == 1 else max(len(cells) for _, cells in body)
        return Sheet([f"column {index + 1}" for index in range(width)], body, delimiter, has_titles=False)
    header = [str(cell) for cell in lines[place][1]]
    if _has_row_names(len(header), body, first_is_quoted):
        body = [(number, cells[1:]) for number, cells in body]
    return Sheet(header, body, delimiter)
