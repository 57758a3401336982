"""From records to the law of a machine's life, its wear matrix, or the law of a demand."""

from collections.abc import Iterable, Mapping
from typing import Any

from wearlab.fitting.requests import fitted_to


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
    repair_efficiency: float | None = None,
    gaps: bool = False,
    renewed: str | None = None,
    merge: float | str | None = None,
    snapshots: bool = False,
    unit: str | None = None,
    since: Any = None,
    until: Any = None,
    retired: str | Iterable[str] | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    key: str = "time_to_failure",
    wear: bool = False,
    condition: str | None = None,
    conditions: str | Iterable[Any] | None = None,
    period: float | None = None,
    failure_time: str | None = None,
    lives: bool = False,
    demand: str | None = None,
) -> Any:
    """Fit the law of a life to failure records, wear to inspections, or the law of a count to demand.

    Columns with plain names are found unaided. Give another by its name or its number, or give "none" to say
    that there is no such column. Where a column could change the result, you are asked about it.
    Each fit is held against the records.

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
        ignore: A column that says nothing of the lives, or a list of them; "rest" for all without a role.
        repairable: Times count from new on each machine. The one fit is then a Weibull life, with its
            `repair_efficiency` under Kijima's type I.
        repair_efficiency: The share of its age that a repair takes off, if that is known; 0 for minimal
            repair.
        gaps: Times are those between failures. With `start` and `end`, lives lie between the rows.
        renewed: "COLUMN=VALUE,VALUE", for the rows that renew a machine besides failures; or a column that
            marks them; or "none". In a log, the other rows are dropped.
        merge: The time within which a machine's orders are one event.
        snapshots: The rows give each unit's status now and then, so that it has one life.
        unit: That of the result, from "seconds" to "years". By default, dates give days and hh:mm:ss hours.
        since: The date on which the records began, so that older units enter late; or "none".
        until: The date or age at which they end, by default their last date; "none" drops running lives.
        retired: The machines that left service on a day that is not known.
        dates: "day-first", "month-first", "year-first", or "serial" for a spreadsheet's day numbers.
        decimal: "point" or "comma", where the file leaves it open.
        sheet: The sheet of a workbook that has several.
        key: The scenario's key that `line` is for, such as "repair_time".
        wear: The rows are inspections, each with a machine, a time and a condition.
        condition: With `wear`, the column of conditions.
        conditions: With `wear`, its values from new to failed. By default, rising numbers.
        period: With `wear`, the time for which the matrix is. By default, the longest that divides all gaps.
        failure_time: With `wear`, "found" if failures are logged at the next inspection, or else "exact".
        lives: With `wear`, fit the lives from new to failure, in place of a matrix.
        demand: The column of quantities by period, to which the law of a count is fitted.

    Returns:
        The `fits`, best first, each with `dist`, `parameters`, `intervals`, `log_likelihood`, `aic`, `line`
        and `law`; the laws `skipped`; the ages `b10` and `b50`, with their `intervals`; the counts found; and
        the data frame `lives`. With `wear`, the matrix `wear`, its `conditions` and `period`, and the
        `counts` behind it. With `demand`, the `fits`, and the `mean` and `variance` of so many `periods`. All
        have `columns`, `notes` and `line`, which is None if no law fits. With `by`, the fits are in `groups`,
        which has such a result for each value, as text.

    Raises:
        WearlabError: The records cannot be read, could mean two things, or fit no law.

    Examples:
        >>> import pandas as pd
        >>> fitted = wearlab.fit(pd.DataFrame({"hours": [62, 118, 95, 80], "failed": [1, 1, 1, 0]}))
        >>> fitted.failures, fitted.censored, fitted.fits[0].dist
        (3, 1, 'weibull')
    """
    options = dict(locals())
    return fitted_to(options.pop("records"), options)
