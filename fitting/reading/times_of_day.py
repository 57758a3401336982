"""Clock times that say when, and not for how long. Such a time is never a life."""

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.core.errors import WearlabError
from wearlab.core.units import DAY
from wearlab.fitting.questions import Question
from wearlab.fitting.reading import cells, names, quantities, times
from wearlab.fitting.reading.table import Table

_ENDS = ("start", "end")
_WHEN_ALONE = (
    "from",
    "to",
    "until",
    "in",
    "out",
    "time_in",
    "time_out",
    "time_up",
    "time_of_day",
)  # as whole titles
_WHEN_BESIDE_DATE = ("time", "hour", "failure_time", "time_of_failure", "event_time")


def _is_within_day(table: Table, place: int) -> bool:
    if not table.has_clocks(place):
        return False
    clocks = [(0, cell) for cell in set(table.texts(place)) if times.is_clock(cell)]
    return bool(times.clock_seconds(clocks, "").max() <= DAY)


def _may_be_one(table: Table, place: int) -> bool:
    return _is_within_day(table, place) and not table.hints_at("duration")(place)


def _says_when(table: Table, place: int) -> bool:
    """By its title or its cells alone."""
    title = names.key(table.header[place])
    is_titled = table.hints_at("time of day")(place) or title in _WHEN_ALONE or title.endswith("_at")
    return _may_be_one(table, place) and (is_titled or table.mostly(place, times.has_am_or_pm))


def _dates_of(table: Table, place: int) -> list[int]:
    """The columns of dates whose titles go with this clock's."""
    stem = names.stem(table.header[place])
    alike = [each for each in range(len(table.header)) if names.stem(table.header[each]) == stem]
    return list(filter(table.has_dates, alike))


def is_one(table: Table, place: int) -> bool:
    if not _may_be_one(table, place) or _says_when(table, place):
        return _says_when(table, place)
    others = [each for each in range(len(table.header)) if each != place]
    if any(_says_when(table, each) for each in others) and names.stem(table.header[place]) <= {
        "stop",
        "down",
    }:
        return True
    if names.key(table.header[place]) in _WHEN_BESIDE_DATE:
        return any(map(table.has_dates, others))
    return bool(_dates_of(table, place)) and not table.hints_at("stop")(place)


def refuse_as_life(table: Table) -> None:
    if "time" not in table.places or not is_one(table, place := table.places["time"]):
        return
    if any(_says_when(table, each) for each in range(len(table.header))):
        raise WearlabError(
            f"The column '{table.header[place]}' holds times of day, which are not lives. Name the two ends "
            "of each row with --start and --end, or a column of dates with --time."
        )
    table.notes.append(f"'{table.header[place]}' is taken as a duration, though it looks like a time of day.")


def ask_about_one_day(table: Table, place: int) -> None:
    """pandas puts a bare clock time on the day on which it runs, if it is given no format."""
    days = {text.partition(" ")[0] if ":" in text else "" for text in map(cells.text_of, table.sample(place))}
    if "time" not in table.given and len(days) == 1 and "" not in days:
        raise Question(
            f"Every time in '{table.header[place]}' is on one day, as where pandas has read bare clock "
            "times. If they are durations, read them with pandas.to_timedelta. If they are events, give "
            f"--time {table.title(place)}.",
            time=table.name(place),
        )


def ask_about_spans(table: Table) -> None:
    """Two clock times in a row are likely to be its two ends."""
    clocks = table.free(lambda place: _may_be_one(table, place))
    if len(clocks) < 2:
        return
    certain = [place for place in clocks if is_one(table, place)]
    pair = (certain if len(certain) > 1 else clocks)[:2]
    first, last = pair
    if _says_when(table, first) and table.hints_at("end")(first) and not table.hints_at("end")(last):
        first, last = last, first
    doubtful = [table.title(place) for place in pair if place not in certain]
    otherwise = f" If {doubtful[-1]} is a duration, give --time {doubtful[-1]}." if doubtful else ""
    gaps = " For the lives between the stops, add --gaps instead." * bool(table.free(table.has_dates))
    raise Question(
        f"The columns '{table.header[first]}' and '{table.header[last]}' look like times of day. To fit the "
        f"time from one to the other, give --start {table.title(first)} --end {table.title(last)}, and for "
        f"stops add --key repair_time.{gaps}{otherwise}",
        start=table.name(first),
        end=table.name(last),
    )


def find_beside_date(table: Table) -> None:
    """In a log with one date for each event."""
    if "time of day" not in table.places:
        clocks = table.free(lambda place: is_one(table, place))
        table.settle("time of day", sorted(clocks, key=table.hints_at("end"))[:1])


def _find_other_halves(table: Table) -> None:
    """The date of an end that is a clock time, and the clock time of one that is a date."""
    for role in _ENDS:
        place = table.places[role]
        if table.has_clocks(place):
            dates = table.free(table.has_dates)
            own = [each for each in _dates_of(table, place) if each in dates]
            hinted = list(filter(table.hints_at(role), dates))
            table.settle(
                f"{role} date", own or hinted or dates * (role == "start"), "--ignore for the others"
            )
        else:
            clocks = table.free(lambda each: _may_be_one(table, each))
            table.settle(f"{role} time", [each for each in clocks if place in _dates_of(table, each)][:1])


def _clock_seconds(table: Table, role: str) -> Floats:
    """NaN for an empty cell."""
    column = table.column(table.places[role])
    is_filled = np.array([not cells.is_missing(cell) for _, cell in column])
    seconds = np.full(len(column), np.nan)
    filled = [pair for pair, kept in zip(column, is_filled, strict=True) if kept]
    seconds[is_filled] = times.clock_seconds(filled, table.header[table.places[role]])
    return seconds


def _after(table: Table, start: Floats, clock: Floats) -> Floats:
    """The first time, from each start on, at which the clock shows this."""
    if any(map(times.has_zone, table.sample(table.places["start"]))):
        raise WearlabError("The start has a time zone, and the end no date. Write both alike.")
    if overnight := int((clock < start % DAY).sum()):
        rows = "1 row ends" if overnight == 1 else f"{overnight:,} rows end"
        table.notes.append(
            f"{rows} past midnight. Without a date of its own, an end is within a day of its start."
        )
    length = clock - start % DAY
    return np.asarray(start + length + DAY * (length < 0))


def ends(table: Table) -> dict[str, Floats]:
    """Each row's start and end, from dates, clock times or both, in the unit; and the options' dates."""
    _find_other_halves(table)
    has_clock = {role: table.has_clocks(table.places[role]) for role in _ENDS}
    dated = {role: f"{role} date" if has_clock[role] else role for role in _ENDS}
    clocked = {role: role if has_clock[role] else f"{role} time" for role in _ENDS}
    if dated["start"] not in table.places and (table.options.gaps or dated["end"] in table.places):
        raise WearlabError("The start is a time of day, but its date is needed too. Add a column of dates.")
    dates = quantities.date_seconds(table, *(each for each in dated.values() if each in table.places))
    seconds = {name: dates[name] for name in quantities.MOMENTS if name in dates}
    for role in _ENDS:
        clock = _clock_seconds(table, clocked[role]) if clocked[role] in table.places else 0.0
        seconds[role] = dates.get(dated[role], np.zeros(len(table.lines))) + clock
    if dated["end"] not in table.places and _is_within_day(table, table.places["end"]):
        seconds["end"] = _after(table, seconds["start"], seconds["end"])
    are_years = table.years >= {table.places[role] for role in _ENDS}
    unit = "hours" if any(has_clock.values()) else "years" if are_years else "days"
    return {role: quantities.in_unit(table, values, unit) for role, values in seconds.items()}
