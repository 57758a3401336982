"""Tables of demand: a quantity for each period. Their periods are no lives."""

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.core.errors import WearlabError
from wearlab.fitting.questions import Question
from wearlab.fitting.reading import cells, flags, quantities
from wearlab.fitting.reading.steps import MOSTLY_ON_BEAT, is_on_beat, neighbours, numbered
from wearlab.fitting.reading.table import Table

_LEAST_PERIODS = 4  # fewer may be evenly spaced by chance


def _clock(table: Table, place: int) -> Floats | None:
    """The dates or numbers of a column that may name periods."""
    if table.has_dates(place):
        return quantities.rough_days(table, place)
    return numbers if np.isfinite(numbers := table.rough_numbers(place)).all() else None


def _may_name_periods(table: Table, place: int) -> bool:
    return table.has_dates(place) or table.called("period")(place) or table.called("periods")(place)


def _names_periods(table: Table, place: int) -> bool:
    if not _may_name_periods(table, place) or len(set(table.texts(place))) < _LEAST_PERIODS:
        return False
    if (clock := _clock(table, place)) is None:
        return table.called("period")(place)  # as Jan, Feb, or W1, W2
    periods, rows = np.unique(clock, return_counts=True)
    return bool(np.ptp(rows) == 0 and is_on_beat(np.diff(periods)).mean() >= MOSTLY_ON_BEAT)


def _may_be_quantity(table: Table, place: int) -> bool:
    is_other = table.hints_at("time", "meter", "outcome", "covariate")(place) or _may_name_periods(
        table, place
    )
    is_name = table.hints_at("machine")(place) and not table.hints_at("count")(place)
    return table.has_whole_numbers(place) and not (is_other or is_name or table.is_numbering(place))


def ask(table: Table) -> None:
    """Before a table is read as lives."""
    columns = range(len(table.header))
    has_flag = flags.is_settled(table) or any(
        table.called("failed")(place) or table.called("censored")(place) or table.hints_at("censoring")(place)
        for place in columns
    )
    if has_flag or "count" in table.given or table.options.key != "time_to_failure":
        return
    titled = table.free(table.hints_at("demand"), table.has_whole_numbers)
    periods = [place for place in columns if _names_periods(table, place)]
    amounts = titled or [place for place in table.unused() if _may_be_quantity(table, place)] * bool(periods)
    if not amounts or (not periods and "time" in table.given):
        return
    # Units that failed are also counted by their ages, in months or weeks; but an age without any has no row.
    has_zeros = "0" in table.texts(amounts[0])
    if not (titled or has_zeros) and all(map(table.called("periods"), periods)):
        return
    name = table.title(amounts[0])
    otherwise = (
        f"If it counts units that failed at each age, title '{table.header[periods[0]]}' as age."
        if periods
        else "If the file has lives, name their column with --time."
    )
    otherwise = (
        "If each row is a failure, give --failed none." if any(map(table.has_dates, periods)) else otherwise
    )
    raise Question(
        f"This looks like a table of demand, and its periods are no lives. To fit the law of a count to "
        f"'{table.header[amounts[0]]}', give --demand {name}. {otherwise}",
        demand=table.name(amounts[0]),
    )


def _ask_about_periods(table: Table, place: int) -> None:
    """A list of issues has no row for a period without any, and several for a busy one."""
    clock, groups = _clock(table, place), numbered(table.groups())
    if clock is None:
        return
    earlier, later = neighbours(groups, clock)
    steps = clock[later] - clock[earlier]
    if not len(steps) or (on_beat := is_on_beat(steps)).all():
        return
    for other in table.free(lambda other: other != place) if (steps == 0).any() else ():
        names = numbered(table.words(other))
        is_once_each = len(np.unique([groups, names, clock], axis=1).T) == len(clock)
        if is_once_each and 2 * (names.max() + 1) <= len(clock):
            if table.called("period")(other):  # the year, beside its months
                return
            raise Question(
                f"Each '{table.header[other]}' has its own periods. Give {table.fit_apart(other)}.",
                **table.apart(other),
            )
    raise Question(
        f"Line {table.lines[later[~on_beat].min()]}: the periods in '{table.header[place]}' are not evenly "
        "spaced. Give one row for each period, with 0 where there was no demand. If each row is a whole "
        f"period already, and none is missing, give --ignore {table.title(place)}.",
        ignore=table.name(place),
    )


def read_demand(table: Table) -> tuple[Floats, Floats]:
    """By row: the quantity, and how many periods it stands for."""
    if "demand" not in table.places:
        raise WearlabError("--demand takes the column of quantities.")
    quantities.find_numbered_dates(table)
    table.refuse_rows(
        list(map(cells.is_missing, table.texts(table.places["demand"]))),
        "the quantity is missing. Write 0 for a period without demand, or remove the row if it is not known",
    )
    if table.sheet.empty_rows:
        raise WearlabError("Some rows are empty. Write 0 for a period without demand, or remove the row.")
    found = quantities.amounts(table, "demand", "count")
    counts = found.get("count", np.ones(len(table.lines)))
    table.refuse_rows(
        (found["demand"] % 1 != 0) | (counts % 1 != 0),
        "a count must be whole. Round it, or count in smaller units",
    )
    if "count" not in table.places:
        for place in table.doubtful(
            lambda place: table.header[place].lower() in ("frequency", "freq", "count", "periods")
        ):
            raise Question(
                f"If '{table.header[place]}' says how many periods had each quantity, give --count "
                f"{table.title(place)}; or else --ignore {table.title(place)}.",
                count=table.name(place),
            )
        for place in (
            table.places_of("time") or table.free(lambda place: _may_name_periods(table, place))[-1:]
        ):
            _ask_about_periods(table, place)
    return found["demand"], counts
