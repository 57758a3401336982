"""From records and options to a result of the kind that they ask for, or to one stop with all doubts."""

import os
import shlex
from copy import copy
from dataclasses import replace
from typing import Any

from wearlab.core.errors import WearlabError
from wearlab.fitting.demand import FittedDemand, fit_demand
from wearlab.fitting.lives import Fitted, fit_lives, reading_of
from wearlab.fitting.options import Given, as_flags, as_keywords, in_force, kind_of, read_options
from wearlab.fitting.questions import Command, in_one_stop
from wearlab.fitting.reading.inspections import read_pairs
from wearlab.fitting.reading.records import read_spells
from wearlab.fitting.reading.table import Table
from wearlab.fitting.spells import NO_ROW
from wearlab.fitting.wear import FittedWear, fit_wear

Result = Fitted | FittedWear | FittedDemand


def _result(table: Table, kind: str) -> Result:
    if kind == "demand":
        return fit_demand(table)
    if kind == "lives":
        return fit_lives(table, read_spells(table))
    pairs = read_pairs(table)
    if not table.options.lives:
        return fit_wear(table, pairs)
    if not pairs.lives.failures:
        raise WearlabError("No machine is on record from new until it failed, so no life is known.")
    table.notes[:] = [
        "A life runs from new to failure. One that a renewal ends is censored, so lives look longer if "
        "worn machines were renewed."
    ] * (not pairs.lives.failed.all())
    return fit_lives(table, pairs.lives)


def _fit_command(records: Any) -> Command:
    if isinstance(records, str | os.PathLike):
        return lambda given: f"wearlab fit {shlex.quote(os.fspath(records))} {as_flags(given)}"
    return lambda given: f"wearlab.fit(records, {as_keywords(given)})"


def fitted_to(
    records: Any, given: Given, command: Command | None = None, implied: Given | None = None
) -> Result:
    """A `command` other than `fit` takes a single result. It may have `implied` options for lives."""
    source = records

    def attempt(answers: Given) -> Result:
        nonlocal source
        kind = kind_of(answers)
        more = implied if implied and kind == "lives" and "repairable" not in answers else {}
        table = Table(source, read_options(in_force({**more, **answers}), is_one_fit=command is not None))
        source = table.whole  # which need not be read again
        return _result(table, kind)

    return in_one_stop(attempt, in_force(given), command or _fit_command(records))


def refitted(fitted: Fitted, repair_efficiency: float) -> Fitted:
    """Records whose repairs were taken to renew, as those whose repairs have this efficiency."""
    table, spells = copy(reading_of(fitted).table), reading_of(fitted).spells
    if repair_efficiency == 1 or table.options.keeps_age:
        return fitted
    table.options = replace(table.options, repair_efficiency=repair_efficiency)
    if (spells.from_row != NO_ROW).any() and not table.options.wear:
        table = Table(table.whole, table.options)
        spells = read_spells(table)
    return fit_lives(table, spells)
