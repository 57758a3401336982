"""Lives from dates: between a machine's events, or between the two ends of each row."""

from functools import cache

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.core.errors import WearlabError
from wearlab.fitting.questions import Question
from wearlab.fitting.reading import (
    components,
    flags,
    logs,
    measurements,
    quantities,
    roles,
    times,
    times_of_day,
    window,
)
from wearlab.fitting.reading.events import Events
from wearlab.fitting.reading.table import Table
from wearlab.fitting.spells import Spells

_STOP_SHARE = 0.2  # of a log's time; rows that cover less of it are likely to be the stops, not the lives


def _find_dates(table: Table) -> None:
    """One column of dates, as "date"; or two, as "start" and "end". Other options may name them."""
    for role, as_role in (
        ("entry", "start"),
        ("time", "end" if {"start", "entry"} & table.places.keys() else "date"),
    ):
        if role in table.places and table.has_dates(table.places[role]):
            table.places[as_role] = table.places.pop(role)
    if "date" in table.places or {"start", "end"} <= table.places.keys():
        return
    dates = table.free(table.has_dates)
    dates = [place for place in dates if not table.called("period")(place)] or dates  # a month beside its day
    if len(dates) < 2 and not {"start", "end"} & table.places.keys():
        times_of_day.ask_about_spans(table)
        times_of_day.ask_about_one_day(table, dates[0])
        table.places["date"] = dates[0]
        return
    for role, other in (("start", "end"), ("end", "start")):
        is_clock = other in table.places and table.has_clocks(table.places[other])
        alike = table.free(table.has_clocks if is_clock else table.has_dates)
        hinted = list(filter(table.hints_at(role), alike))
        plain = [place for place in hinted if not table.hints_at(other)(place)] or hinted
        table.settle(role, plain or (alike if other in table.places else []))
    if not {"start", "end"} <= table.places.keys():
        titles = " and ".join(f"'{table.header[place]}'" for place in dates)
        raise Question(
            f"{f'The dates are in {titles}. ' * bool(dates)}Name the two ends of each life with --start and "
            "--end, or the one date of each event with --time.",
            time=table.name(dates[0]) if dates and not {"start", "end"} & table.given.keys() else None,
        )


def _ask_if_stops(table: Table, groups: list[Ints], start: Floats, end: Floats) -> None:
    repeated = [rows for rows in groups if len(rows) > 1]
    covered = sum(float(np.nansum(end[rows] - start[rows])) for rows in repeated)
    span = sum(float(np.nanmax(start[rows]) - start[rows[0]]) for rows in repeated)
    titled = any(table.hints_at("stop")(table.places[role]) for role in ("start", "end"))
    if titled or covered < _STOP_SHARE * span:
        raise Question(
            "Each row looks like a stop, not a life. Give --gaps to fit the lives between a machine's "
            "stops, or --key repair_time to fit the stops. If they are lives, give --start "
            f"{table.title(table.places['start'])}.",
            gaps=True,
        )


def _vagueness(table: Table, role: str) -> Floats:
    seconds = map(cache(times.vagueness), table.texts(table.places[role]))
    return np.asarray(np.fromiter(seconds, float) / table.unit_seconds)


def _with_vague_starts(table: Table, start: Floats, end: Floats) -> Floats:
    """A life that ends before the middle of its first year or month gets half the longest that fits."""
    longest = end + _vagueness(table, "end") - (start - _vagueness(table, "start"))
    return np.where((end <= start) & (longest > 0), end - longest / 2, start)


def _ends(table: Table) -> tuple[Floats, Floats, dict[str, float]]:
    """Each row's start and end, and the moments at which the records do. They may be readings of a meter."""
    places = [table.places["start"], table.places["end"]]
    if not any(table.has_dates(place) or table.has_clocks(place) for place in places):
        found = quantities.amounts(table, "start", "end", optional=("end",))
        return found["start"], found["end"], quantities.moments_as_numbers(table)
    found = times_of_day.ends(table)
    start, end = found["start"], found["end"]
    table.refuse_rows(np.isnan(start), "the start is missing. Give it, or remove the row")
    if not (table.has_dates(places[0]) or "start date" in table.places):
        return start, end, {}
    end[window.open_ends(table, start, end)] = np.nan
    moments = window.moments_of(table, found, float(np.nanmax([start, end])) if table.options.gaps else None)
    table.begins = _with_vague_starts(table, start, np.where(np.isnan(end), moments.get("until", end), end))
    return table.begins, end, moments


def _lives_within(table: Table, events: Events, until: float | None) -> Spells:
    """Each row is a life, which is still running if it has no end by `until`."""
    is_open, is_flagged = np.isnan(events.resumed), "failed" in table.places or "flag" in table.places
    table.refuse_rows(is_open & events.failed & is_flagged, "the unit failed, but has no end date")
    if table.options.drops_running_lives:
        events.resumed = np.where(is_open, events.time, events.resumed)
        events.failed = events.failed & ~is_open
        return logs.within(table, events)
    if until is None:
        window.ask_about_end(table, is_open, float(np.nanmax([events.time, events.resumed])))
    else:
        if later := int((events.resumed > until).sum()):
            table.notes.append(f"The lives that end after --until count as running then: {later:,} of them.")
        is_open |= events.resumed > until
        events.resumed, events.failed = np.where(is_open, until, events.resumed), events.failed & ~is_open
    table.refuse_rows(events.resumed < events.time, "the start is after --until. Give a later one")
    return logs.within(table, events)


def _from_spans(table: Table) -> Spells:
    options = table.options
    are_stops = options.gaps or options.key != "time_to_failure" or table.has_clocks(table.places["end"])
    table.skip_missing("start", table.places["start"])
    if are_stops and (options.gaps or options.until is None):  # a life without an end is still running
        table.skip_missing("end", table.places["end"])
    start, end, moments = _ends(table)
    table.refuse_rows(end < start, "the end is before the start. Mend the dates, or check --start and --end")
    if options.gaps or options.repairable:
        components.ask(table, start)
    roles.ask_about_flags(table)
    events = Events(logs.by_machine(table, start), start, end, logs.failures(table))
    if options.gaps:
        table.refuse_rows(np.isnan(end), "the end is missing. Give it, or remove the row")
        return window.since(table, logs.between(table, events, moments), events.resumed, moments)
    logs.refuse_options(table)
    if options.key == "time_to_failure" and not {"start", "end", "entry"} & table.given.keys():
        _ask_if_stops(table, events.histories, start, end)
    has_hour = "start time" in table.places or ":" in str(table.sample(table.places["start"]))
    if (
        are_stops
        and table.begins is not None
        and has_hour
        and "machine" in table.places
        and not np.isnan(end).any()
    ):
        events.merge(table, None)
    if options.repairable:
        table.notes.append("Each machine is taken to be new at the start of its record.")
    return window.since(table, _lives_within(table, events, moments.get("until")), start, moments)


def _from_events(table: Table) -> Spells:
    """The time before a machine's first event is of unknown length, and is left out."""
    found = quantities.instants(table, "date")
    table.begins = date = found["date"]
    table.refuse_rows(np.isnan(date), "the date is missing. Give it, or remove the row")
    measurements.refuse(table, date, table.places["date"])
    components.ask(table, date)
    roles.ask_about_flags(table)
    logs.find_machine(table)
    moments = window.moments_of(table, found, float(date.max()))
    for place in table.free(table.has_amounts, table.hints_at("meter", "odometer"))[:1]:
        table.notes.append(
            f"Lives are in calendar time. For those by the meter, give --meter {table.title(place)}."
        )
    spells = logs.between(
        table, Events(logs.by_machine(table, date), date, date, logs.failures(table)), moments
    )
    return window.since(table, spells, date, moments)


def from_dates(table: Table) -> Spells:
    _find_dates(table)
    if extra := {"lower", "upper", "entry", "count", "time"} & table.places.keys():
        raise WearlabError(f"Dates cannot be combined with --{min(extra)}. Give ages in place of the dates.")
    if "date" in table.places:
        times_of_day.find_beside_date(table)
        for role in filter(table.places.__contains__, ("date", "time of day")):
            logs.skip_missing(table, role, table.places[role])
    flags.find(table)
    roles.find_machine(table)
    if "date" not in table.places and (table.options.gaps or table.options.repairable):
        logs.find_machine(table)
    spells = _from_events(table) if "date" in table.places else _from_spans(table)
    for place in table.doubtful(table.called("count")):
        raise Question(
            "A dated log takes one row for each event. Write them out, or give --ignore "
            f"{table.title(place)}.",
            ignore=table.name(place),
        )
    return spells
