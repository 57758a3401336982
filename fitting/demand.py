"""Fitting the law of a count to the quantities in a table, whole or by group."""

from dataclasses import dataclass, field, replace

import numpy as np

from wearlab.core import notebook
from wearlab.core.arrays import Floats
from wearlab.core.errors import WearlabError
from wearlab.fitting import choosing, groups
from wearlab.fitting.likelihoods import counts
from wearlab.fitting.likelihoods.fit import Fit, fits_table
from wearlab.fitting.reading.demand import read_demand
from wearlab.fitting.reading.table import Table
from wearlab.fitting.shown import named_groups, remarks_on

NONE_FITS = (
    "The quantities contradict each law, so there is no line to paste. Give them as they are, as "
    '{ dist = "empirical", samples = [...] }.'
)


@dataclass(frozen=True)
class FittedDemand:
    """The `fits`, best first by AIC, to so many `periods` with this `mean` and `variance`.

    With `by`, the fits are those of the `groups`, and the whole has none.
    """

    fits: list[Fit]
    skipped: dict[str, str]
    periods: int
    mean: float
    variance: float
    columns: dict[str, str]
    unused_columns: list[str]
    notes: list[str]
    groups: dict[str, "FittedDemand"]
    _tally: tuple[Floats, Floats] = field(repr=False, compare=False)

    @property
    def line(self) -> str | None:
        """What to paste into a scenario file; None if no law fits, or there are groups."""
        return self.fits[0].line if self.fits else None

    def remarks(self) -> list[str]:
        return remarks_on(self, NONE_FITS)

    def _repr_html_(self) -> str:
        tables = [fits_table(each.fits, name) for name, each in named_groups(self)]
        title = f"Laws fitted to the demand of {self.periods:,} periods"
        return notebook.display(title, tables, notes=self.remarks())


def tally_of(fitted: FittedDemand) -> tuple[Floats, Floats]:
    """The quantities, and how many periods had each."""
    return fitted._tally


def _unfitted(table: Table, quantities: Floats, weights: Floats) -> FittedDemand:
    values, places = np.unique(quantities[weights > 0], return_inverse=True)
    periods = np.bincount(places, weights[weights > 0]).astype(float)
    if not values.any():
        raise WearlabError("No period has any demand. Check --demand.")
    (mean, variance), total = map(float, counts.moments(values, periods)), int(periods.sum())
    return FittedDemand([], {}, total, mean, variance, *table.summary(), table.notes, {}, (values, periods))


def _fitted(read: FittedDemand) -> FittedDemand:
    fits, skipped = choosing.fit_each(counts.LAWS, lambda dist: counts.fit_count(dist, *tally_of(read)), {})
    is_borne_out = not counts.is_contradicted(fits[0], *tally_of(read))
    return replace(read, fits=choosing.offered(fits, "demand", is_borne_out), skipped=skipped)


def fit_demand(table: Table) -> FittedDemand:
    quantities, weights = read_demand(table)
    whole = _unfitted(table, quantities, weights)
    if not table.by:
        return _fitted(whole)
    rows = groups.rows_by_group(table)
    return replace(
        whole,
        groups=groups.fitted_apart(
            table, rows, lambda own: _fitted(_unfitted(table, quantities[own], weights[own]))
        ),
    )
