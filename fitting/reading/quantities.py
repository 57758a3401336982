"""The values of the columns that have roles: amounts, and instants."""

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.core.errors import WearlabError
from wearlab.core.spelling import number, one_of
from wearlab.fitting.reading import cells, date_orders, names, times
from wearlab.fitting.reading.cells import Cell
from wearlab.fitting.reading.table import Table

SERIAL = "serial"
_DATED_ROLES = ("time", "start", "end", "entry")


def in_unit(table: Table, seconds: Floats, default: str) -> Floats:
    given = table.options.unit
    table.unit = one_of(given.lower().removesuffix("s") + "s", times.SECONDS, "--unit") if given else default
    return seconds / times.SECONDS[table.unit]


def amounts(table: Table, *roles: str, optional: tuple[str, ...] = ()) -> dict[str, Floats]:
    """The numbers or clocks of the roles that have a column. Open cells of `optional` ones are NaN."""
    columns = {role: table.column(table.places[role]) for role in roles if role in table.places}
    filled = {
        role: [pair for pair in column if not (role in optional and cells.is_open(pair[1]))]
        for role, column in columns.items()
    }
    clocks = [role for role in filled if table.has_clocks(table.places[role])]
    if clocks and (plain := [role for role in filled if role not in (*clocks, "count") and filled[role]]):
        raise WearlabError(f"The {clocks[0]} is hh:mm:ss, but the {plain[0]} a number. Write both alike.")
    pooled = [pair for role, column in filled.items() if role not in clocks for pair in column]
    mark, found = table.mark or cells.decimal_mark(pooled, table.sheet.delimiter), {}
    for role, column in filled.items():
        title, found[role] = table.header[table.places[role]], np.full(len(table.lines), np.nan)
        rows = np.isin(table.lines, [line for line, _ in column])
        if role in clocks:
            found[role][rows] = in_unit(table, times.clock_seconds(column, title), "hours")
        else:
            found[role][rows] = cells.numbers(column, title, mark)
    if any(str(cell).count(":") == 1 for role in clocks for _, cell in filled[role]):
        table.notes.append("Times such as 12:30 are read as hours and minutes.")
    return found


def until_as_number(table: Table) -> float | None:
    try:
        return None if table.options.until is None else number(table.options.until)
    except ValueError as error:
        raise WearlabError(f"--until {error}; the file's times are not dates.") from None


def _dates_option(table: Table) -> str | None:
    return table.options.dates and one_of(table.options.dates, (*date_orders.ORDERS, SERIAL), "--dates")


def may_be_serial(table: Table, place: int) -> bool:
    """Whether its numbers could be a spreadsheet's days. Some of its cells may have stayed dates."""

    def is_day(cell: Cell) -> bool:
        return bool(times.SERIAL_DAYS[0] <= cells.rough_numbers([(0, cell)])[0] <= times.SERIAL_DAYS[1])

    sample = table.sample(place)
    return any(map(is_day, sample)) and all(is_day(cell) or times.is_date(cell) for cell in sample)


def find_serials(table: Table) -> None:
    """Unasked, only under a title that says date."""
    named = [table.places[role] for role in _DATED_ROLES if role in table.places]
    likely = [place for place in [*named, *table.free()] if may_be_serial(table, place)]
    if _dates_option(table) != SERIAL:
        titled = filter(table.hints_at("date"), likely)
        table.serials = {place for place in titled if "to_date" not in names.key(table.header[place])}
        return
    named = [place for place in named if table.has_amounts(place) and not table.has_clocks(place)]
    hinted = [place for place in likely if table.hints_at("date", "start", "end")(place)]
    others = [place for place in likely if not table.hints_at("machine", "covariate", "meter")(place)]
    table.serials = (
        {*named, *hinted} or set(others) or set(table.free(table.hints_at("date"), table.has_amounts))
    )
    if not (table.serials or table.free(table.has_dates)):
        raise WearlabError(
            "No column holds a spreadsheet's day numbers. Name it with --time, or leave out --dates."
        )


def date_seconds(table: Table, *roles: str) -> dict[str, Floats]:
    """Of the dates of these roles; and under "until", of that option's."""
    columns = {role: table.column(table.places[role]) for role in roles}
    places = {role: f"column '{table.header[table.places[role]]}'" for role in roles}
    if table.options.until is not None:
        columns["until"], places["until"] = [(0, table.options.until)], "--until"
    order = _dates_option(table)
    serials = table.serials & {table.places[role] for role in roles}
    if serials and order != SERIAL:
        table.notes.append(
            f"The numbers in '{table.header[min(serials)]}' are read as a spreadsheet's dates."
        )
    zero = table.sheet.serial_zero if serials or order == SERIAL else None
    if order is None or order == SERIAL:
        order = date_orders.order_of([pair for column in columns.values() for pair in column], table.notes)
    return {role: times.date_seconds(column, places[role], order, zero) for role, column in columns.items()}


def rough_days(table: Table, place: int) -> Floats | None:
    """For putting rows in order, where the dates have no role. None unless all can be read unasked."""
    column, order = table.column(place), _dates_option(table)
    try:
        order = date_orders.order_of(column, []) if order is None or order == SERIAL else order
        seconds = times.date_seconds(column, "", order, table.sheet.serial_zero)
    except WearlabError:
        return None
    return seconds / times.DAY if np.isfinite(seconds).all() else None


def instants(table: Table, role: str) -> dict[str, Floats]:
    """One role's dates with their times of day, in the unit; and under "until", that option's."""
    seconds = date_seconds(table, role)
    if "time of day" in table.places:
        place = table.places["time of day"]
        seconds[role] += times.clock_seconds(table.column(place), table.header[place])
    return {name: in_unit(table, values, "days") for name, values in seconds.items()}
