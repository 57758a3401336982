"""Numbers from cells. Where a cell could mean two things, the user is asked."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.core.errors import WearlabError
from wearlab.fitting.questions import Question

Cell = str | float  # a float was a number in a spreadsheet or a data frame
Column = Sequence[tuple[int, Cell]]  # each cell with its line in the file

_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(\d+|[1-9]\d{{0,2}}([{other} ']\d{{3}})+|(?=[{mark}]\d))([{mark}]\d*)?(e[-+]?\d+)?",
        re.I | re.A,
    )
    for mark, other in (".,", ",.")
}
_NOTHING = {"", "*", "-", ".", "na", "n/a", "nan", "null", "none"}
_UNKNOWN = {"?", "--", "\N{EN DASH}", "\N{EM DASH}", "#n/a", "n.a.", "<na>", "nat", "unknown", "missing"}
_INFINITE = {"inf", "+inf", "infinity", "\N{INFINITY}", float("inf")}


class Uncalculated(str):
    """A spreadsheet's formula that has no value yet."""


def looks_numeric(cell: Cell) -> bool:
    return isinstance(cell, float) or bool(
        re.fullmatch(r"[-+\u2212]?[\d.,' ]*\d[.,]?(e[-+]?\d+)?", cell, re.I)
    )


def is_number(cell: Cell) -> bool:
    return isinstance(cell, float) or any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def is_open(cell: Cell) -> bool:
    """Whether it says that there is no bound."""
    plain = cell.lower() if isinstance(cell, str) else cell
    return plain in _NOTHING or plain in _INFINITE


def is_missing(cell: Cell) -> bool:
    """Whether it says that the value is not known."""
    return isinstance(cell, str) and (cell.lower() in _NOTHING or cell.lower() in _UNKNOWN)


def text_of(cell: Cell) -> str:
    """As a name or a code: 2.0 and 2 are one."""
    return f"{cell:.15g}" if isinstance(cell, float) else re.sub(r"^(-?\d+)[.,]0{1,2}$", r"\1", cell)


def word(text: str) -> str:
    """As it is compared with others, whatever its letter case, spacing, form of letters or final stop."""
    plain = re.sub(r"(?<=[^\W\d])\.$", "", unicodedata.normalize("NFKC", text).casefold())
    return " ".join(re.split(r"[\s_/]+|(?<=\w)-", plain)).strip()


def rough_number(cell: Cell) -> float:
    """For judging what a column may be. NaN stands for anything that is not a number."""
    try:
        return float(cell.replace(",", ".").replace(" ", "") if isinstance(cell, str) else cell)
    except ValueError:
        return np.nan


def decimal_mark(cells: Column, delimiter: str) -> str:
    """The one mark under which all cells are numbers. 1,234 alone cannot settle it, nor always 1.234."""
    texts = {cell: line for line, cell in reversed(cells) if isinstance(cell, str)}
    only = {
        mark: [text for text in texts if _NUMBER[mark].fullmatch(text) and not _NUMBER[other].fullmatch(text)]
        for mark, other in (".,", ",.")
    }
    if only["."] and only[","]:
        point, comma = only["."][-1], only[","][-1]
        raise WearlabError(
            f"Line {texts[point]} has a decimal point ({point}) and line {texts[comma]} a decimal "
            f"comma ({comma}). Use one."
        )
    if only["."] or only[","]:
        return "." if only["."] else ","
    for text, line in reversed(texts.items()):
        if (found := _EITHER.fullmatch(text)) and (found[1] == "," or delimiter != ","):
            raise Question(
                f"Line {line}: {text} could mean {text.replace(found[1], '')} or "
                f"{text.replace(found[1], '.')}. "
                "Say which mark is the decimal one: --decimal point or --decimal comma.",
                decimal="comma" if delimiter == ";" else "point",
            )
    return "."


def numbers(cells: Column, column: str, mark: str) -> Floats:
    values = np.empty(len(cells))
    for place, (line, cell) in enumerate(cells):
        if isinstance(cell, str) and not _NUMBER[mark].fullmatch(cell):
            found = f"'{cell[:40]}' is not a number" if cell else "the cell is empty"
            raise WearlabError(
                f"Line {line}, column '{column}': {found}. Write a plain number, or remove the row."
            )
        values[place] = (
            float(re.sub(rf"[^-+\deE{mark}]", "", cell).replace(",", ".")) if isinstance(cell, str) else cell
        )
        if not (values[place] == 0 or 1e-30 < values[place] < 1e30):
            raise WearlabError(
                f"Line {line}, column '{column}': {cell} is negative or out of range. Mend or remove the row."
            )
    return values
