"""Numbers and flags from cells. Where a cell could mean two things, the user is asked."""

import re
from collections.abc import Sequence

import numpy as np

from wearlab.core.arrays import Array, Floats
from wearlab.core.errors import WearlabError
from wearlab.fitting.sheets import Cell

_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(\d+|[1-9]\d{{0,2}}([{other} ']\d{{3}})+|(?=[{mark}]\d))([{mark}]\d*)?(e[-+]?\d+)?",
        re.I | re.A,
    )
    for mark, other in (".,", ",.")
}
_FAILED = {"f", "fail", "failed", "failure", "broken", "dead", "uncensored"}
_CENSORED = {
    "s",
    "c",
    "rc",
    "susp",
    "suspended",
    "suspension",
    "censored",
    "right censored",
    "running",
    "survived",
    "alive",
}
_YES, _NO = {"1", "true", "t", "yes", "y"}, {"0", "false", "f", "no", "n"}


def decimal_mark(cells: Sequence[tuple[int, Cell]], delimiter: str) -> str:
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
            raise WearlabError(
                f"Line {line}: {text} could mean {text.replace(found[1], '')} or "
                f"{text.replace(found[1], '.')}. "
                "Say which mark is the decimal one: --decimal point or --decimal comma."
            )
    return "."


def numbers(cells: Sequence[tuple[int, Cell]], column: str, mark: str) -> Floats:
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


def _word(cell: Cell) -> str:
    text = f"{cell:g}" if isinstance(cell, float) else " ".join(re.split(r"[\s_-]+", cell.lower()))
    return re.sub(r"^([01])[.,]0*$", r"\1", text)


def is_worded(cells: Sequence[tuple[int, Cell]]) -> bool:
    """Whether the cells say failed or censored by themselves."""
    words = {_word(cell) for cell in {cell for _, cell in cells}}
    return words <= _FAILED | _CENSORED


def is_flag(cells: Sequence[tuple[int, Cell]]) -> bool:
    """Whether the cells might tell failures from censored units."""
    words = {_word(cell) for cell in {cell for _, cell in cells}} - {""}
    return bool(words) and (
        words <= _YES | _NO
        or bool(words & (_FAILED | _CENSORED) - {"c", "f", "s"})
        or words <= {"f", "s", "c"}
    )


def failures(cells: Sequence[tuple[int, Cell]], column: str, yes_means_failed: bool | None) -> Array:
    """Which rows are failures. Words speak for themselves; 1 and 0 need the meaning."""
    words = {cell: _word(cell) for cell in {cell for _, cell in cells}}
    worded = not set(words.values()) & (_YES | _NO) - {"f"}
    known = _FAILED | _CENSORED if worded else _YES | _NO
    for line, cell in cells:
        if words[cell] not in known:
            raise WearlabError(
                f"Line {line}, column '{column}': '{str(cell)[:40]}' does not say whether the unit "
                "failed. Use 1 and 0, or F "
                "and S. If the column counts units, name it with --count; if it means something "
                "else, give --failed none."
            )
    if not worded and yes_means_failed is None:
        raise WearlabError(
            f"A 1 in the column '{column}' means failed in some files and censored in others. Say "
            "which: --failed "
            f"'{column}' or --censored '{column}'. If every unit failed, give --failed none."
        )
    return np.array(
        [words[cell] in _FAILED if worded else (words[cell] in _YES) == yes_means_failed for _, cell in cells]
    )
