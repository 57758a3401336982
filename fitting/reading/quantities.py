"""The values of the columns that have roles: amounts, and instants."""

import re
from contextlib import suppress

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.core.errors import WearlabError
from wearlab.core.spelling import number, one_of
from wearlab.core.units import DAY, SECONDS, are_one_unit, read_label, unit_named
from wearlab.fitting.options import flag
from wearlab.fitting.reading import cells, date_orders, names, times
from wearlab.fitting.reading.cells import Cell, Column
from wearlab.fitting.reading.table import Table

SERIAL = "serial"
MOMENTS = ("since", "until", "last")  # two options, and the last date in the rows that --where leaves out
_DATED_ROLES = ("time", "start", "end", "entry")
_LONGEST_SPAN = 75  # years, within which two digits leave a clear gap in the century
_WITH_UNIT = re.compile(r"\s*([\d.,]+)\s*([A-Za-z]*)\s*")


def in_unit(table: Table, seconds: Floats, default: str) -> Floats:
    given = table.options.unit
    table.unit = one_of(unit_named(given) or given, SECONDS, "--unit") if given else default
    return seconds / SECONDS[table.unit]


def _to_unit(table: Table, roles: list[str]) -> float:
    """The factor for plain numbers. Unless their titles name a unit, --unit only labels them."""
    titled = {names.unit_in(table.header[table.places[role]]) for role in roles} - {None}
    own, given = titled.pop() if len(titled) == 1 else None, table.options.unit
    if not (own and given) or are_one_unit(own, given):
        try:
            table.unit = own or (given and (unit_named(given) or read_label(given)))
        except ValueError as error:
            raise WearlabError(f"--unit {error}.") from None
        return 1.0
    if own not in SECONDS:
        raise WearlabError(f"The times are in {own}, which cannot be turned into {given}. Leave out --unit.")
    return float(in_unit(table, np.array(SECONDS[own]), own))


def amounts(table: Table, *roles: str, optional: tuple[str, ...] = ()) -> dict[str, Floats]:
    """The numbers or clocks of the roles that have a column. Open cells of `optional` ones are NaN."""
    columns = {role: table.column(table.places[role]) for role in roles if role in table.places}
    filled = {
        role: [pair for pair in column if not (role in optional and cells.is_open(pair[1]))]
        for role, column in columns.items()
    }
    clocks = [role for role in filled if table.has_clocks(table.places[role])]
    plain = [role for role in filled if role not in (*clocks, "count", "demand") and filled[role]]
    if clocks and plain:
        raise WearlabError(f"The {clocks[0]} is hh:mm:ss, but the {plain[0]} a number. Write both alike.")
    pooled = [pair for role, column in filled.items() if role not in clocks for pair in column]
    mark, found = table.mark or cells.decimal_mark(pooled, table.sheet.delimiter), {}
    factor = _to_unit(table, plain) if plain else 1.0
    for role, column in filled.items():
        title, found[role] = table.header[table.places[role]], np.full(len(table.lines), np.nan)
        rows = np.isin(table.lines, [line for line, _ in column])
        if role in clocks:
            found[role][rows] = in_unit(table, times.clock_seconds(column, title), "hours")
        else:
            found[role][rows] = cells.numbers(column, title, mark) * (factor if role in plain else 1)
    if any(str(cell).count(":") == 1 for role in clocks for _, cell in filled[role]):
        table.notes.append("Times such as 12:30 are read as hours and minutes.")
    return found


def moments_as_numbers(table: Table) -> dict[str, float]:
    """--since and --until, where the file's times are no dates."""
    found: dict[str, float] = {}
    for name in ("since", "until"):
        try:
            found |= {} if (text := table.options.moment(name)) is None else {name: number(text)}
        except ValueError as error:
            raise WearlabError(f"{flag(name)} {error}; the file's times are not dates.") from None
    return found


def merging_time(table: Table) -> float:
    """--merge, in the unit of the lives. It may name another, as in 12h."""
    found = _WITH_UNIT.fullmatch(table.options.merge or "0")
    unit = found and found[2] and (unit_named(found[2]) or "?")
    with suppress(ValueError, KeyError):
        if found:
            return number(found[1]) * (
                SECONDS[unit] / SECONDS[table.unit or ""] if unit and unit != table.unit else 1
            )
    raise WearlabError(
        f"--merge takes a time in {table.unit or 'the unit of the file'}, such as 3; not "
        f"'{table.options.merge}'."
    )


def _dates_option(table: Table) -> str | None:
    return table.options.dates and one_of(table.options.dates, (*date_orders.ORDERS, SERIAL), "--dates")


def may_be_serial(table: Table, place: int) -> bool:
    """Whether its numbers could be a spreadsheet's days. Some of its cells may have stayed dates."""

    def is_day(cell: Cell) -> bool:
        value = cells.rough_number(cell)
        return bool(times.SERIAL_DAYS[0] <= value <= times.SERIAL_DAYS[1] or value == times.LAST_SERIAL)

    sample = table.sample(place)
    return any(map(is_day, sample)) and all(is_day(cell) or times.is_date(cell) for cell in sample)


def has_years(table: Table, place: int) -> bool:
    """Whether its numbers could be years. Some of its cells may be whole dates."""
    are_years = [bool(times.YEAR.fullmatch(cells.text_of(cell))) for cell in table.sample(place)]
    return any(are_years) and all(map(max, are_years, map(times.is_date, table.sample(place))))


def _find_years(table: Table) -> None:
    """The year of one end of a life, where the other is a year too, or a date."""
    named = table.places_of("start", "end")
    ends = [*named, *table.free(table.hints_at("start", "end"))]
    years = {
        place
        for place in ends
        if has_years(table, place) and names.unit_in(table.header[place]) in (None, "years")
    }
    dates = {place for place in ends if table.has_dates(place)}
    if len(years | dates) > 1:
        table.years = years.intersection(named) if len(dates) > 1 else years


def _find_serials(table: Table) -> None:
    """Unasked, only under a title that says date."""
    named = table.places_of(*_DATED_ROLES)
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


def find_numbered_dates(table: Table) -> None:
    _find_serials(table)
    _find_years(table)


def _calendar(table: Table, columns: list[Column], has_serials: bool, notes: list[str]) -> times.Calendar:
    pooled, order = [pair for column in columns for pair in column], _dates_option(table)
    zero = table.sheet.serial_zero if has_serials or order == SERIAL else None
    order = date_orders.order_of(pooled, notes) if order is None or order == SERIAL else order
    first_year, span = times.first_year_of((str(cell) for _, cell in pooled), order)
    if span > _LONGEST_SPAN:
        raise WearlabError("The dates span too long a time to tell their centuries. Write the years in full.")
    return times.Calendar(order, first_year, zero)


def date_seconds(table: Table, *roles: str) -> dict[str, Floats]:
    """Of the dates of these roles, and of those `MOMENTS` that there are."""
    columns = {role: table.column(table.places[role]) for role in roles}
    places = {role: f"column '{table.header[table.places[role]]}'" for role in roles}
    for name in ("since", "until"):
        if (text := table.options.moment(name)) is not None:
            columns[name], places[name] = [(0, text)], flag(name)
    serials = table.serials & {table.places[role] for role in roles}
    if serials and _dates_option(table) != SERIAL:
        table.notes.append(
            f"The numbers in '{table.header[min(serials)]}' are read as a spreadsheet's dates."
        )
    if any(times.vagueness(cell) for role in roles for cell in table.sample(table.places[role])):
        table.notes.append("A bare year or month is read as its middle.")
    calendar = _calendar(table, list(columns.values()), bool(serials), table.notes)
    found = {role: calendar.seconds(column, places[role]) for role, column in columns.items()}
    if table.is_filtered and roles:
        with suppress(WearlabError):  # for the sake of a row that is left out
            found["last"] = calendar.seconds(table.whole_column(table.places[roles[0]]), "")
            found["last"] = np.nanmax(found["last"], keepdims=True)
    return found


def rough_days(table: Table, place: int) -> Floats | None:
    """For judging rows by dates that have no role. None unless all can be read unasked."""
    column = table.column(place)
    try:
        seconds = _calendar(table, [column], True, []).seconds(column, "")
    except WearlabError:
        return None
    return seconds / DAY if np.isfinite(seconds).all() else None


def instants(table: Table, *roles: str) -> dict[str, Floats]:
    """As `date_seconds`, but in the unit. The first role's dates get their times of day."""
    seconds = date_seconds(table, *roles)
    if "time of day" in table.places:
        place = table.places["time of day"]
        seconds[roles[0]] += times.clock_seconds(table.column(place), table.header[place])
    return {name: in_unit(table, values, "days") for name, values in seconds.items()}


def as_date(table: Table, instant: float) -> str:
    """One in the unit of a dated file, for a message."""
    return times.date_text(instant * table.unit_seconds)
