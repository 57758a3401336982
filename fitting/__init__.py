"""From records to the law of a machine's life, or to its wear matrix."""

from collections.abc import Iterable, Mapping
from typing import Any

from wearlab.core.errors import WearlabError
from wearlab.core.spelling import number, one_of
from wearlab.fitting.likelihoods.wear import FAILURE_TIMES
from wearlab.fitting.lives import fit_lives
from wearlab.fitting.reading.inspections import read_pairs
from wearlab.fitting.reading.table import Options, Table
from wearlab.fitting.wear import fit_wear

_KEYS = ("time-to-failure", "repair-time", "maintenance-time", "production-time", "demand-interval")


def _each(given: Any) -> tuple[str, ...]:
    """One name or value, or several."""
    is_several = isinstance(given, Iterable) and not isinstance(given, str)
    return tuple(map(str, given if is_several else () if given is None else [given]))


def _conditions_of(where: Any) -> tuple[str | tuple[str, list[str]], ...]:
    if isinstance(where, Mapping):
        return tuple((str(column), list(_each(values))) for column, values in where.items())
    return _each(where)


def _listed(values: str | Iterable[Any] | None) -> list[str]:
    return [str(each).strip() for each in (values.split(",") if isinstance(values, str) else values or ())]


def _period(given: float | None) -> float | None:
    try:
        if given is not None and not number(given) > 0:
            raise ValueError("must be above zero")
    except ValueError as error:
        raise WearlabError(f"--period {error}.") from None
    return given and number(given)


def _refuse_any(options: dict[str, Any], reason: str) -> None:
    for name, value in options.items():
        if value not in (None, False):
            raise WearlabError(f"--{name.replace('_', '-')} is {reason}.")


def fit(
    records: Any,
    *,
    time: str | None = None,
    failed: str | None = None,
    censored: str | None = None,
    entry: str | None = None,
    count: str | None = None,
    lower: str | None = None,
    upper: str | None = None,
    start: str | None = None,
    end: str | None = None,
    machine: str | None = None,
    meter: str | None = None,
    by: str | Iterable[str] | None = None,
    where: str | Iterable[str] | Mapping[str, Any] | None = None,
    ignore: str | Iterable[str] = (),
    repairable: bool = False,
    gaps: bool = False,
    unit: str | None = None,
    until: Any = None,
    dates: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    key: str = "time_to_failure",
    wear: bool = False,
    condition: str | None = None,
    conditions: str | Iterable[Any] | None = None,
    renewed: str | None = None,
    period: float | None = None,
    failure_time: str | None = None,
) -> Any:
    """Fit exponential, Weibull, gamma and lognormal lives to failure records, or wear to inspections.

    Columns with plain names are found unaided. Give another by its name or its number, or give "none" to say
    that there is no such column. Where a column could change the result, you are asked about it.

    Args:
        records: A CSV or xlsx file, or a data frame; or a Series, an array or a list of times.
        time: The column of ages at failure or when last seen working; or of the dates of events.
        failed: The column in which 1 means failed; or "COLUMN=VALUE,VALUE", with the values that do.
        censored: The same, for units that were still working.
        entry: The column of ages from which units were watched.
        count: The column of how many units each row stands for.
        lower: The column of ages at which units were last seen working, before they were found failed.
        upper: The column of ages at which they were found so. It is empty or infinite for a survivor.
        start: The column of dates, clock times or meter readings at which lives began.
        end: The column of those at which they ended.
        machine: The column that names the machine. Lives are then the gaps between a machine's times.
        meter: The column of an hour meter or odometer. Lives are the gaps between a machine's readings.
        by: A column, or a list of them, whose groups are fitted apart. In a log, each has its own history.
        where: "COLUMN=VALUE,VALUE", to keep only those rows; or a list of such, or a mapping.
        ignore: A column that says nothing of the lives, or a list of them.
        repairable: Times count from new on each machine. The one fit is then a Weibull life, with its
            `repair_efficiency` under Kijima's type I.
        gaps: Times are those between failures. With `start` and `end`, lives lie between the rows.
        unit: For dates and hh:mm:ss, "seconds" to "years". By default they give days and hours.
        until: The date or age at which the records end. It censors each machine's last life.
        dates: "day-first", "month-first", "year-first", or "serial" for a spreadsheet's day numbers.
        decimal: "point" or "comma", where the file leaves it open.
        sheet: The sheet of a workbook that has several.
        key: The scenario's key that `line` is for, such as "repair_time".
        wear: The rows are inspections, each with a machine, a time and a condition.
        condition: With `wear`, the column of conditions.
        conditions: With `wear`, its values from new to failed. By default, rising numbers.
        renewed: With `wear`, the column that marks renewals, or "COLUMN=VALUE,VALUE".
        period: With `wear`, the time for which the matrix is. By default, the longest that divides all gaps.
        failure_time: With `wear`, "found" if failures are logged at the next inspection, or else "exact".

    Returns:
        The `fits`, best first by AIC, each with `dist`, `parameters`, `intervals`, `log_likelihood`, `aic`,
        `line` and `law`; the laws `skipped`; the counts found; and the data frame `lives`. With `wear`, the
        matrix `wear`, its `conditions`, `period` and `line`, and the `counts` behind it. Both have `columns`
        and `notes`. With `by`, the fits are in `groups`, which has such a result for each value, as text.

    Raises:
        WearlabError: The records cannot be read, could mean two things, or fit no law.

    Examples:
        >>> import pandas as pd
        >>> fitted = wearlab.fit(pd.DataFrame({"hours": [62, 118, 95, 80], "failed": [1, 1, 1, 0]}))
        >>> fitted.failures, fitted.censored, fitted.fits[0].dist
        (3, 1, 'weibull')
    """
    of_lives = {"censored": censored, "entry": entry, "count": count, "lower": lower, "upper": upper}
    of_lives |= {"start": start, "end": end, "meter": meter}
    of_wear = {"condition": condition, "renewed": renewed}
    if wear:
        _refuse_any(
            of_lives | {"repairable": repairable, "gaps": gaps, "until": until},
            "not for --wear. Leave it out",
        )
    else:
        wear_options = {
            "conditions": _listed(conditions) or None,
            "period": period,
            "failure_time": failure_time,
        }
        _refuse_any(of_wear | wear_options, "for inspections. Add --wear, or leave it out")
    key = one_of(key, _KEYS, "--key").replace("-", "_")
    if key != "time_to_failure" and (repairable or wear):
        raise WearlabError("--repairable and --wear give keys of their own. Leave out --key.")
    options = Options(
        columns={"time": time, "failed": failed, "machine": machine, **of_lives, **of_wear},
        ignore=_each(ignore),
        by=_each(by),
        where=_conditions_of(where),
        repairable=repairable,
        gaps=gaps,
        decimal=decimal,
        sheet=sheet,
        dates=dates,
        unit=unit,
        until=None if until is None else str(until),
        key=key,
    )
    table = Table(records, options)
    if not wear:
        return fit_lives(table)
    pairs = read_pairs(table, _listed(conditions), _period(period))
    return fit_wear(table, pairs, failure_time and one_of(failure_time, FAILURE_TIMES, "--failure-time"))
