"""Lives from dates: between a machine's events, or between the two ends of each row."""

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.core.errors import WearlabError
from wearlab.fitting.reading import components, flags, logs, measurements, quantities, roles, times_of_day
from wearlab.fitting.reading.logs import Events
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
    if len(dates) < 2 and not {"start", "end"} & table.places.keys():
        times_of_day.ask_about_spans(table)
        times_of_day.ask_about_today(table, dates[0])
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
        raise WearlabError(
            f"{f'The dates are in {titles}. ' * bool(dates)}Name the two ends of each life with --start and "
            "--end, or the one date of each event with --time."
        )


def _ask_if_stops(table: Table, groups: list[Ints], start: Floats, end: Floats) -> None:
    repeated = [rows for rows in groups if len(rows) > 1]
    covered = sum(float(np.nansum(end[rows] - start[rows])) for rows in repeated)
    span = sum(float(np.nanmax(start[rows]) - start[rows[0]]) for rows in repeated)
    titled = any(table.hints_at("stop")(table.places[role]) for role in ("start", "end"))
    if titled or covered < _STOP_SHARE * span:
        raise WearlabError(
            "Each row looks like a stop, not a life. Give --gaps to fit the lives between a machine's "
            "stops, or --key repair_time to fit the stops. If they are lives, give --start "
            f"{table.title(table.places['start'])}."
        )


def _ends(table: Table) -> tuple[Floats, Floats, float | None]:
    """Each row's start and end, and --until. They may be two readings of a meter."""
    places = [table.places["start"], table.places["end"]]
    if any(table.has_dates(place) or table.has_clocks(place) for place in places):
        found = times_of_day.ends(table)
        return found["start"], found["end"], found.get("until", [None])[0]
    found = quantities.amounts(table, "start", "end", optional=("end",))
    return found["start"], found["end"], quantities.until_as_number(table)


def _from_spans(table: Table) -> Spells:
    options = table.options
    are_stops = options.gaps or options.key != "time_to_failure" or table.has_clocks(table.places["end"])
    table.skip_missing("start", table.places["start"])
    if are_stops and (options.gaps or options.until is None):  # a life without an end is still running
        table.skip_missing("end", table.places["end"])
    start, end, until = _ends(table)
    table.refuse_rows(np.isnan(start), "the start is missing. Give it, or remove the row")
    table.refuse_rows(end < start, "the end is before the start. Mend the dates, or check --start and --end")
    if options.gaps or options.repairable:
        components.ask(table, start)
    roles.ask_about_flags(table)
    events, running = Events(logs.by_machine(table, start), start, end, logs.failures(table)), np.isnan(end)
    if options.gaps:
        table.refuse_rows(running, "the end is missing. Give it, or remove the row")
        return logs.between(table, events, until)
    if options.key == "time_to_failure" and not {"start", "end", "entry"} & table.given.keys():
        _ask_if_stops(table, events.histories, start, end)
    table.refuse_rows(
        running & (until is None), "the unit has no end date. Give the last day of the records with --until"
    )
    table.refuse_rows(
        running & events.failed & ("failed" in table.places or "flag" in table.places),
        "the unit failed, but has no end date",
    )
    events.resumed, events.failed = np.where(running, until or 0.0, end), events.failed & ~running
    table.refuse_rows(events.resumed < start, "the start is after --until. Give a later one")
    has_day = "start date" in table.places or table.has_dates(table.places["start"])
    has_hour = "start time" in table.places or ":" in str(table.sample(table.places["start"]))
    if are_stops and has_day and has_hour and "machine" in table.places:
        events.merge_tickets(table, overlapping=False)
    return logs.within(table, events)


def _from_events(table: Table) -> Spells:
    """The time before a machine's first event is of unknown length, and is left out."""
    found = quantities.instants(table, "date")
    date, until = found["date"], found.get("until", [None])[0]
    table.refuse_rows(np.isnan(date), "the date is missing. Give it, or remove the row")
    measurements.refuse(table, date, table.places["date"])
    components.ask(table, date)
    roles.ask_about_flags(table)
    logs.find_machine(table)
    if until is None:
        table.notes.append(
            "The time since each machine's last event is left out, which makes lives look shorter. Give the "
            "log's last day with --until."
        )
    for place in table.free(table.has_amounts, table.hints_at("meter", "odometer"))[:1]:
        table.notes.append(
            f"Lives are in calendar time. For those by the meter, give --meter {table.title(place)}."
        )
    return logs.between(table, Events(logs.by_machine(table, date), date, date, logs.failures(table)), until)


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
    if table.options.repairable:
        table.notes.append("Each machine is taken to be new at the start of its record.")
    spells = _from_events(table) if "date" in table.places else _from_spans(table)
    for place in table.free(table.called("count")):
        raise WearlabError(
            "A dated log takes one row for each event. Write them out, or give --ignore "
            f"{table.title(place)}."
        )
    return spells
