"""Fitting a wear matrix to the inspections in a table, whole or by group."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from wearlab.core import notebook
from wearlab.core.errors import WearlabError
from wearlab.core.units import with_unit
from wearlab.fitting import groups
from wearlab.fitting.likelihoods import memory
from wearlab.fitting.likelihoods.wear import estimate_wear
from wearlab.fitting.pairs import Pairs
from wearlab.fitting.questions import Question
from wearlab.fitting.reading.table import Table
from wearlab.fitting.shown import named_groups


@dataclass(frozen=True)
class FittedWear:
    """`wear` is the matrix for one `period`; `counts` are the pairs of inspections behind it.

    With `by`, the matrices are those of the `groups`, and the whole has none.
    """

    wear: list[list[float]]
    conditions: int
    labels: list[str]
    counts: list[list[int]]
    period: float
    unit: str | None
    renewals: int
    log_likelihood: float
    columns: dict[str, str]
    unused_columns: list[str]
    notes: list[str]
    groups: dict[str, "FittedWear"]
    _pairs: Pairs = field(repr=False, compare=False)
    _failure_time: str | None = field(repr=False)

    @property
    def line(self) -> str:
        """What to paste into a scenario file."""
        if self.groups:
            return "\n".join(f"# {name!r}\n{each.line}" for name, each in named_groups(self))
        rows = "".join(f"    [{', '.join(f'{chance:.15g}' for chance in row)}],\n" for row in self.wear)
        return f"conditions = {self.conditions}\nwear = [\n{rows}]"

    def remarks(self) -> list[str]:
        own = (f"{name}: {note}" for name, each in named_groups(self) if name for note in each.notes)
        return [*self.notes, *own]

    def _table(self, caption: str) -> str:
        rows = [[label, *row] for label, row in zip(self.labels, self.wear, strict=False)]
        return notebook.table(["from", *self.labels], rows, caption)

    def _repr_html_(self) -> str:
        title = f"Wear in a period of {period_of(self)}"
        tables = [each._table(name) for name, each in named_groups(self)]
        return notebook.display(title, tables, notes=self.remarks())


def period_of(fitted: FittedWear) -> str:
    return with_unit(f"{fitted.period:g}", fitted.unit or "in the units of the file")


def _unfitted(table: Table, pairs: Pairs) -> FittedWear:
    columns, unused = table.summary()
    return FittedWear(
        wear=[],
        conditions=len(pairs.labels) - 1,
        labels=pairs.labels,
        counts=pairs.counts()[:-1].tolist(),
        period=pairs.period,
        unit=table.unit,
        renewals=len(pairs.renewed_rows),
        log_likelihood=math.nan,
        columns=columns,
        unused_columns=unused,
        notes=table.notes,
        groups={},
        _pairs=pairs,
        _failure_time=table.options.failure_time,
    )


def _check_lives(pairs: Pairs, wear: list[list[float]]) -> None:
    if (lives := memory.contradicting_lives(pairs, wear)) is None:
        return
    mean, deviation = memory.life_under(wear, pairs.period)
    refusal = (
        "No wear matrix gives these lives: how a machine wears depends on its age, and not on its "
        f"condition alone. The likeliest matrix gives a mean life of {mean:.3g} and a deviation of "
        f"{deviation:.2g}, but"
    )
    if lives.min() == lives.max():
        raise WearlabError(
            f"{refusal} every life on record is {lives[0]:.6g}. Lives that vary are fitted with --lives. For "
            f"these, choose a system with a life, and give its time_to_failure as {lives[0]:.6g}."
        )
    raise Question(
        f"{refusal} the {len(lives):,} lives on record have a mean of {lives.mean():.3g} and a deviation of "
        f"{lives.std(ddof=1):.2g}. To fit the lives in its place, give --lives.",
        lives=True,
    )


def plausible_wear(fitted: FittedWear, count: int, rng: np.random.Generator) -> list[list[list[float]]]:
    """Refits in which each pair of inspections has a random weight."""
    weights = rng.standard_exponential((count, len(fitted._pairs.first)))
    return [estimate_wear(fitted._pairs, fitted._failure_time, each)[0] for each in weights]


def fit_wear(table: Table, pairs: Pairs) -> FittedWear:
    def fitted(own: Pairs) -> FittedWear:
        wear, value, notes = estimate_wear(own, table.options.failure_time)
        _check_lives(own, wear)
        notes = notes if table.by else table.notes + notes
        return replace(_unfitted(table, own), wear=wear, log_likelihood=value, notes=notes)

    if not table.by:
        return fitted(pairs)
    apart = {label: pairs.of_rows(rows) for label, rows in groups.rows_by_group(table).items()}
    return replace(_unfitted(table, pairs), groups=groups.fitted_apart(table, apart, fitted))
