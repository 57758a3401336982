"""Fitting laws to the lives in a table, whole or by group."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from wearlab.core import notebook
from wearlab.core.errors import WearlabError
from wearlab.fitting import choosing, groups
from wearlab.fitting.choosing import Ranking
from wearlab.fitting.likelihoods.fit import Fit, fits_table
from wearlab.fitting.reading import window
from wearlab.fitting.reading.table import Table
from wearlab.fitting.shown import Reading, named_groups, remarks_on
from wearlab.fitting.spells import Spells

if TYPE_CHECKING:
    import pandas as pd

NONE_FITS = (
    "The records' own curve contradicts each law, so there is no line to paste. Look at it with --plot. "
    "Units of several kinds need --by. If no life is censored, give the lives as they are, as "
    '{ dist = "empirical", samples = [...] }.'
)


@dataclass(frozen=True)
class Fitted:
    """The `fits`, best first by AIC; the laws `skipped`, with reasons; and how the records were read.

    `inexact` of the `failures` are known only to lie in an interval. `b10` and `b50` are the ages by which
    10% and 50% fail under the best law, and `intervals` has theirs. With `by`, the fits are those of the
    `groups`, and the whole has none.
    """

    fits: list[Fit]
    skipped: dict[str, str]
    b10: float | None
    b50: float | None
    intervals: dict[str, tuple[float, float]]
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
    _rivals: list[tuple[Fit, float]] = field(repr=False, compare=False)

    @property
    def line(self) -> str | None:
        """What to paste into a scenario file; None if no law fits, or there are groups."""
        return self.fits[0].line if self.fits else None

    @cached_property
    def lives(self) -> "pd.DataFrame":
        """Every life as it was read, with the line that it came from."""
        import pandas as pd

        return pd.DataFrame(self._reading.columns()).astype({"line": "Int64", "from_line": "Int64"})

    def remarks(self) -> list[str]:
        """The laws that were left out, and the notes."""
        return remarks_on(self, NONE_FITS)

    def _repr_html_(self) -> str:
        unit = f"; times are in {self.unit}" if self.unit else ""
        title = f"Laws fitted to {self.failures:,} failures and {self.censored:,} censored lives{unit}"
        tables = [fits_table(each.fits, name) for name, each in named_groups(self)]
        tables.append(notebook.table(*self._reading.first_lives(), self._reading.summary()))
        return notebook.display(title, tables, notes=[*ages_in_words(self), *self.remarks()])


def ages_in_words(fitted: Fitted) -> list[str]:
    clauses = []
    for name, (low, high) in fitted.intervals.items():
        age, share = getattr(fitted, name), choosing.SHARES[name]
        reached = f"fail by {age:.5g}" if age < math.inf else "are never reached"
        clauses.append(f"{share:.0%} {reached}" + f" [{low:.5g}, {high:.5g}]" * (low < math.inf))
    unit = f", in {fitted.unit}" if fitted.unit else ""
    return [f"Under the {fitted.fits[0].dist} law, {' and '.join(clauses)}{unit}."] if clauses else []


def _result(spells: Spells, table: Table, found: Ranking, apart: dict[str, Fitted]) -> Fitted:
    kinds = (spells.failed, ~spells.failed, spells.entry > 0, spells.inexact)
    failures, censored, truncated, inexact = (int(spells.count[rows].sum()) for rows in kinds)
    columns, unused = table.summary()
    return Fitted(
        fits=choosing.offered(found.fits, table.options.key, bool(found.rivals)),
        skipped=found.skipped,
        b10=found.ages.get("b10", [None])[0],
        b50=found.ages.get("b50", [None])[0],
        intervals={name: (low, high) for name, (_, low, high) in found.ages.items()},
        failures=failures,
        censored=censored,
        truncated=truncated,
        inexact=inexact,
        unit=table.unit,
        columns=columns,
        unused_columns=unused,
        notes=table.notes,
        groups=apart,
        _spells=found.spells,
        _reading=Reading(table, spells),
        _rivals=found.rivals,
    )


def _fitted(spells: Spells, table: Table) -> Fitted:
    if not spells.failures:
        raise WearlabError("It has no failure.")
    if table.options.repairable and not np.any(spells.previous):
        raise WearlabError("No machine runs on after a failure.")
    options = table.options
    if options.repairable:
        found = choosing.choose_repairable(spells)
    else:
        is_minimal, is_log = not options.repair_efficiency, bool(spells.previous.any())
        left_out = choosing.unfit_for_minimal_repair(is_log) if is_minimal else {}
        found = choosing.choose(spells.virtual(1 - options.repair_efficiency), left_out)
    return _result(spells, table, found, {})


def fit_lives(table: Table, spells: Spells) -> Fitted:
    groups.ask_about_unused(table, spells)
    if table.by:
        apart = groups.fitted_apart(
            table, groups.spells_by_group(table, spells), lambda own: _fitted(own, table)
        )
        found = _result(spells, table, Ranking([], {}, [], {}, spells.merged()), apart)
    else:
        found = _fitted(spells, table)
    parts = found.groups.values() or [found]
    window.ask_about_beginning(
        table, [(each.fits[0].distribution(), reading_of(each).spells) for each in parts]
    )
    return found


def rivals_of(fitted: Fitted) -> list[tuple[Fit, float]]:
    """The laws that may be true, with their odds against the first."""
    return fitted._rivals


def drawn_spells(fitted: Fitted) -> Spells:
    """Its lives, on the clock that its laws were fitted to."""
    return fitted._spells


def reading_of(fitted: Fitted) -> Reading:
    return fitted._reading
