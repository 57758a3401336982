"""The lives beside the rows that they came from, so that a misreading is plain at a glance."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from wearlab.fitting.reading.cells import Cell, text_of
from wearlab.fitting.reading.table import Table
from wearlab.fitting.spells import NO_ROW, Spells

_SHOWN_LIVES = 5
_MOST_CHARACTERS = 24  # of a cell


def named_groups(fitted: Any) -> list[tuple[str, Any]]:
    """A result's groups, by the names that are shown; or else the result itself, with no name."""
    groups = [(label or "(empty)", group) for label, group in fitted.groups.items()]
    return groups or [("", fitted)]


def remarks_on(fitted: Any, none_fits: str) -> list[str]:
    """Of a result with `fits` or groups: the laws left out, the notes, and any misfit."""
    named = [(name and f"{name}: ", each) for name, each in named_groups(fitted)]
    skipped = (
        f"{name}{dist} was left out: {reason}."
        for name, each in named
        for dist, reason in each.skipped.items()
    )
    return [*skipped, *fitted.notes, *(name + none_fits for name, each in named if each.line is None)]


@dataclass(frozen=True)
class Reading:
    table: Table
    spells: Spells

    @property
    def has_clock(self) -> bool:
        """Whether the unit of the lives is wearlab's choice for dates or clock times, and not the file's."""
        return any(
            self.table.has_dates(place) or self.table.has_clocks(place)
            for place in self.table.places.values()
        )

    def columns(self) -> dict[str, Any]:
        """`from_line` is where a life between two rows began. One still running has no `line`."""
        table, spells, lines = self.table, self.spells, np.array(self.table.lines, dtype=float)
        named = {"machine": table.texts(table.places["machine"])} if "machine" in table.places else {}
        named |= {"group": table.groups()} if table.by else {}
        return {
            **{name: getattr(spells, name) for name in ("time", "failed", "lower", "entry")},
            "count": spells.count.astype(np.int64),
            **{name: np.array(texts, dtype=object)[spells.row] for name, texts in named.items()},
            "line": np.where(spells.row == spells.from_row, np.nan, lines[spells.row]),
            "from_line": np.where(spells.from_row == NO_ROW, np.nan, lines[spells.from_row]),
        }

    def summary(self) -> str:
        times = self.spells.time[self.spells.count > 0]
        unit = f" {self.table.unit}" if self.table.unit else ""
        return f"Lives range from {times.min():.6g} to {times.max():.6g}{unit}. The first were read so:"

    def _cells(self, row: int) -> str:
        """Those of the columns that were used."""
        cells: list[Cell] = [*self.table.sheet.lines[row][1], *[""] * len(self.table.header)]
        places = sorted({*self.table.places.values(), *self.table.by})
        texts = [" ".join(text_of(cells[place]).removesuffix(".000000").split()) for place in places]
        return " | ".join(text[:_MOST_CHARACTERS] for text in texts)

    def _life(self, place: int) -> list[str]:
        spells, lines = self.spells, self.table.lines
        row, from_row, time = spells.row[place], spells.from_row[place], f"{spells.time[place]:.6g}"
        life = f"{spells.lower[place]:.6g} to {time}" if spells.inexact[place] else time
        remarks = ["failed" if spells.failed[place] else "censored"]
        remarks += [f"watched from {spells.entry[place]:.6g}"] * bool(spells.entry[place])
        remarks += [f"{spells.count[place]:,.0f} units"] * bool(spells.count[place] != 1)
        source = [str(lines[row]), self._cells(row)]
        if from_row != NO_ROW:
            ending = ["the end", "the end"] if from_row == row else source
            source = [f"{lines[from_row]} to {ending[0]}", f"{self._cells(from_row)}  to  {ending[1]}"]
        return [life, ", ".join(remarks), *source]

    def first_lives(self) -> tuple[list[str], list[list[str]]]:
        """A header, and a row for each."""
        places = sorted({*self.table.places.values(), *self.table.by})
        titles = " | ".join(self.table.header[place][:_MOST_CHARACTERS] for place in places)
        lives = range(min(len(self.spells.time), _SHOWN_LIVES))
        return ["life", "read as", "line", titles], list(map(self._life, lives))
