"""Fitting laws to the lives in a table, whole or by group."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from wearlab.core import notebook
from wearlab.core.errors import WearlabError
from wearlab.fitting import groups
from wearlab.fitting.likelihoods import laws
from wearlab.fitting.likelihoods.laws import Fit
from wearlab.fitting.likelihoods.repairable import fit_repairable
from wearlab.fitting.reading.records import read_spells
from wearlab.fitting.reading.table import Table
from wearlab.fitting.shown import Reading, label_of
from wearlab.fitting.spells import Spells

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Fitted:
    """The `fits`, best first by AIC; the laws `skipped`, with reasons; and how the records were read.

    `inexact` of the `failures` are known only to lie in an interval. `unit` is that of dates or clocks. With
    `by`, the fits are those of the `groups`, and the whole has none.
    """

    fits: list[Fit]
    skipped: dict[str, str]
    failures: int
    censored: int
    truncated: int
    inexact: int
    unit: str | None
    columns: dict[str, str]
    unused_columns: list[str]
    notes: list[str]
    groups: dict[str, "Fitted"]
    _spells: Spells = field(repr=False)  # as they are drawn
    _reading: Reading = field(repr=False, compare=False)

    @cached_property
    def lives(self) -> "pd.DataFrame":
        """Every life as it was read, with the line that it came from."""
        import pandas as pd

        return pd.DataFrame(self._reading.columns()).astype({"line": "Int64", "from_line": "Int64"})

    def remarks(self) -> list[str]:
        """The laws that were left out, and the notes."""
        named = {f"{label_of(label)}: ": group for label, group in self.groups.items()} or {"": self}
        return [
            *(
                f"{name}{dist} was left out: {reason}."
                for name, each in named.items()
                for dist, reason in each.skipped.items()
            ),
            *self.notes,
        ]

    def _repr_html_(self) -> str:
        unit = f"; times are in {self.unit}" if self.unit else ""
        title = f"Laws fitted to {self.failures:,} failures and {self.censored:,} censored lives{unit}"
        fits = [laws.fits_table(each.fits, label_of(label)) for label, each in self.groups.items()]
        header, rows = self._reading.first_lives()
        tables = [
            *(fits or [laws.fits_table(self.fits)]),
            notebook.table(header, rows, self._reading.summary()),
        ]
        return notebook.display(title, tables, notes=self.remarks())


def _fits(spells: Spells, table: Table) -> tuple[list[Fit], dict[str, str]]:
    """Best first; and the reasons for those that cannot be had."""
    fits, skipped, merged = [], {}, spells.merged()
    for dist in ["weibull"] if table.options.repairable else laws.USUAL:
        try:
            found = fit_repairable(spells) if table.options.repairable else laws.fit_law(dist, merged)
            fits.append(replace(found, key=table.options.key))
        except WearlabError as error:
            skipped[dist] = str(error)
    if not fits:
        raise WearlabError("No law fits. For {}, {}.".format(*next(iter(skipped.items()))))
    return sorted(fits, key=lambda each: each.aic), skipped


def _unfitted(spells: Spells, table: Table) -> Fitted:
    kinds = (spells.failed, ~spells.failed, spells.entry > 0, spells.inexact)
    failures, censored, truncated, inexact = (int(spells.count[rows].sum()) for rows in kinds)
    columns, unused = table.summary()
    return Fitted(
        fits=[],
        skipped={},
        failures=failures,
        censored=censored,
        truncated=truncated,
        inexact=inexact,
        unit=table.unit,
        columns=columns,
        unused_columns=unused,
        notes=table.notes,
        groups={},
        _spells=spells.merged(),
        _reading=Reading(table, spells),
    )


def _fitted(spells: Spells, table: Table) -> Fitted:
    if not spells.failures:
        raise WearlabError("It has no failure.")
    if table.options.repairable and not np.any(spells.previous):
        raise WearlabError("No machine runs on after a failure.")
    read, (fits, skipped) = _unfitted(spells, table), _fits(spells, table)
    efficiency = fits[0].parameters.get("repair_efficiency")
    shown = read._spells if efficiency is None else spells.virtual(1 - efficiency)
    return replace(read, fits=fits, skipped=skipped, _spells=shown)


def fit_lives(table: Table) -> Fitted:
    spells = read_spells(table)
    table.notes += groups.notes_on_unused(table, spells)
    if not table.by:
        return _fitted(spells, table)
    whole = _unfitted(spells, table)
    found = groups.fitted_apart(table, groups.spells_by_group(table, spells), lambda own: _fitted(own, table))
    return replace(whole, groups=found)


def drawn_spells(fitted: Fitted) -> Spells:
    """Its lives, on the clock that its laws were fitted to."""
    return fitted._spells


def reading_of(fitted: Fitted) -> Reading:
    return fitted._reading
