"""From failure records to the law of a machine's life."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from wearlab.core.errors import WearlabError
from wearlab.core.files import PathLike
from wearlab.fitting import laws
from wearlab.fitting.laws import Fit, Spells
from wearlab.fitting.records import read_records

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Fitted:
    """The `fits`, best first by AIC; the laws `skipped`, with reasons; and how the records were read."""

    fits: list[Fit]
    skipped: dict[str, str]
    failures: int
    censored: int
    truncated: int
    columns: dict[str, str]
    unused_columns: list[str]
    _spells: Spells = field(repr=False)


def fit(
    records: "PathLike | pd.DataFrame",
    *,
    time: str | None = None,
    failed: str | None = None,
    censored: str | None = None,
    entry: str | None = None,
    count: str | None = None,
    repairable: bool = False,
    machine: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Fitted:
    """Fit exponential, Weibull, gamma and lognormal lives to failure records, by maximum likelihood.

    Columns with obvious names are found unaided. Give another by its name or its number, or give "none" to
    say that there is no such column.

    Args:
        records: A CSV or xlsx file, or a data frame.
        time: The column of ages at failure, or when last seen working.
        failed: The column in which 1 means failed.
        censored: The column in which 1 means still working.
        entry: The column of ages from which units were watched.
        count: The column of how many units each row stands for.
        repairable: Times are cumulative for each machine. The one fit is then a Weibull life, with its
            `repair_efficiency` under Kijima's type I.
        machine: With `repairable`, the column that names the machine.
        decimal: "point" or "comma", where the file leaves it open.
        sheet: The sheet of a workbook that has several.

    Returns:
        The `fits`, best first by AIC, each with `dist`, `parameters`, `intervals`, `log_likelihood`, `aic`,
        `line` and `law`. Also the laws `skipped`, the counts found, and the `columns` used.

    Raises:
        WearlabError: The records cannot be read, could mean two things, or fit no law.

    Examples:
        >>> import pandas as pd
        >>> fitted = wearlab.fit(pd.DataFrame({"hours": [62, 118, 95, 80], "failed": [1, 1, 1, 0]}))
        >>> fitted.failures, fitted.censored, fitted.fits[0].dist
        (3, 1, 'weibull')
    """
    if machine is not None and not repairable:
        raise WearlabError("--machine is for repairable machines. Add --repairable, or leave it out.")
    given = {
        "time": time,
        "failed": failed,
        "censored": censored,
        "entry": entry,
        "count": count,
        "machine": machine,
    }
    read = read_records(records, given, repairable, decimal, sheet)
    fits, skipped, spells = [], {}, laws.merged(read)
    previous = laws.previous_failures(read) if repairable else None
    for dist in ["weibull"] if repairable else laws.FAMILIES:
        try:
            fits.append(
                laws.fit_law(dist, spells) if previous is None else laws.fit_repairable(read, previous)
            )
        except WearlabError as error:
            skipped[dist] = str(error)
    if not fits:
        raise WearlabError("No law fits. For {}, {}.".format(*next(iter(skipped.items()))))
    if previous is not None:
        spells = laws.virtual_spells(read, previous, fits[0].parameters["repair_efficiency"])
    counts = (int(read.count[rows].sum()) for rows in (read.failed, ~read.failed, read.entry > 0))
    failures, survivors, late = counts
    return Fitted(
        sorted(fits, key=lambda each: each.aic),
        skipped,
        failures,
        survivors,
        late,
        read.columns,
        read.unused,
        spells,
    )
