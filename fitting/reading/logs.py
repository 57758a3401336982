"""Logs of events, in which a life is the gap between one event of a machine and its next."""

import numpy as np

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.errors import WearlabError
from wearlab.core.spelling import number
from wearlab.fitting.reading import flags, roles
from wearlab.fitting.reading.table import Table
from wearlab.fitting.spells import Spells

_STOP_SHARE = 0.2  # of a log's time; rows that cover less of it are likely to be the stops, not the lives


def by_machine(table: Table, time: Floats | None = None) -> list[Ints]:
    """Each machine's rows: in the order of these times, or else of the file."""
    rows: dict[str, list[int]] = {}
    order = range(len(table.lines)) if time is None else np.argsort(time, kind="stable").tolist()
    machines = table.machines()
    for row in order:
        rows.setdefault(machines[row], []).append(row)
    return [np.array(each) for each in rows.values()]


def _check_gaps(table: Table, rows: Ints, gaps: Floats, failed: Array) -> None:
    """`gaps` end at these rows of one machine."""
    for place in np.flatnonzero((gaps < 0) | (failed[rows] & (gaps == 0))).tolist():
        line, before = table.lines[rows[place]], table.lines[rows[max(place - 1, 0)]]
        if gaps[place] == 0 and line != before:
            raise WearlabError(
                f"Lines {before} and {line} are two failures or stops of one machine at the same time, and "
                "a life of zero fits no law. Remove one if they are the same event, or give finer times."
            )
        if gaps[place] == 0:
            raise WearlabError(
                f"Line {line}: a failure at time 0 fits no law. Remove it, or give a small time."
            )
        mend = (
            "Mend the dates."
            if {"date", "start"} & table.places.keys()
            else (
                "If the times are those between failures, give --gaps. If they count from new, put each "
                "machine's in rising order, and name the machines with --machine."
            )
        )
        raise WearlabError(f"Line {line}: the time is not after the machine's last, on line {before}. {mend}")


def _spells(
    table: Table,
    groups: list[Ints],
    starts: Floats,
    ends: Floats,
    failed: Array,
    until: float | None,
    resumed: Floats | None = None,
) -> Spells:
    """A spell for each row that has a start, and one from each machine's last event to `until`.

    All are by row; `resumed` is when the machine ran again, if not at once.
    A machine's age counts only the time in its spells.
    """
    parts, options = [], table.options
    for rows in groups:
        known = rows[np.isfinite(starts[rows])]
        gaps, ended = ends[known] - starts[known], failed[known]
        _check_gaps(table, rows, ends[rows] - starts[rows], failed)
        if options.repairable:
            table.refuse_rows(
                np.isin(np.arange(len(failed)), known[:-1][~ended[:-1]]),
                "this row is no failure, but the machine's record goes on. With --repairable only its last "
                "row may be a survivor; give a machine a new name after each overhaul",
            )
        if until is not None and (failed[rows[-1]] or not options.repairable):
            last = (ends if resumed is None else resumed)[rows[-1]]
            if until < last:
                raise WearlabError(f"Line {table.lines[rows[-1]]} is after --until. Give a later one.")
            gaps, ended = np.append(gaps, until - last), np.append(ended, False)
        parts.append((gaps, ended, (np.cumsum(gaps) - gaps) * options.repairable))
    gaps, ended, previous = map(np.concatenate, zip(*parts, strict=True))
    if not len(gaps):
        raise WearlabError(
            "No machine has two events, so there is no life between them. Check --machine, or give --until."
        )
    return Spells.of_lives(gaps[gaps > 0], ended[gaps > 0], previous[gaps > 0])


def _shifted(groups: list[Ints], values: Floats, first: float) -> Floats:
    """For each row, the value of its machine's row before."""
    before = np.full(len(values), first)
    for rows in groups:
        before[rows[1:]] = values[rows[:-1]]
    return before


def _failed(table: Table) -> Array:
    kinds = flags.read(table)
    if kinds is None:
        return np.ones(len(table.lines), dtype=bool)
    table.refuse_rows(kinds > flags.SURVIVED, "a log of events takes no left- or interval-censored rows")
    return np.asarray(kinds == flags.FAILED)


def from_ages(table: Table, time: Floats) -> Spells:
    """Times that count from new on each machine, or with `gaps`, from its last failure."""
    groups, until = by_machine(table), table.options.until
    if table.options.gaps:
        for rows in groups:
            time[rows] = np.cumsum(time[rows])
    elif not table.options.repairable:
        table.notes.append(
            "Lives are the gaps between a machine's times. Its first life is counted from zero."
        )
    try:
        end = None if until is None else number(until)
    except ValueError as error:
        raise WearlabError(f"--until {error}; the file's times are not dates.") from None
    return _spells(table, groups, _shifted(groups, time, 0.0), time, _failed(table), end)


def find_dates(table: Table) -> None:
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
    if len(dates) == 1 and not {"start", "end"} & table.places.keys():
        table.places["date"] = dates[0]
        return
    for role, other in (("start", "end"), ("end", "start")):
        hinted = [place for place in table.free(table.has_dates) if table.hints_at(role)(place)]
        plain = [place for place in hinted if not table.hints_at(other)(place)] or hinted
        table.settle(role, plain or (table.free(table.has_dates) if other in table.places else []))
    if not {"start", "end"} <= table.places.keys():
        titles = " and ".join(f"'{table.header[place]}'" for place in dates)
        raise WearlabError(
            f"The dates are in {titles}. Name the two ends of each life with --start and --end, or the one "
            "date of each event with --time."
        )


def find_machine(table: Table) -> None:
    """In a log, any column whose values repeat may name the machines."""
    roles.find_machine(table)
    if {"machine"} & {*table.places, *table.given}:
        return
    for place in table.free(lambda place: 1 < len(set(table.texts(place))) < len(table.lines)):
        if not (table.hints_at("covariate", "flag", "time")(place) or table.has_clocks(place)):
            name = table.title(place)
            raise WearlabError(
                f"Does the column '{table.header[place]}' name the machine? If so give --machine {name}; if "
                "all rows are of one machine, --machine none."
            )


def find_time_of_day(table: Table) -> None:
    clocks = table.free(
        table.has_clocks, lambda place: table.header[place].casefold() in ("time", "time of day")
    )
    table.settle("time of day", clocks)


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


def _from_spans(table: Table) -> Spells:
    found, options = table.instants("start", "end"), table.options
    start, end, until = found["start"], found["end"], found.get("until", [None])[0]
    table.refuse_rows(np.isnan(start), "the start is missing. Give it, or remove the row")
    table.refuse_rows(end < start, "the end is before the start. Mend the dates, or check --start and --end")
    groups, failed, running = by_machine(table, start), _failed(table), np.isnan(end)
    if options.gaps:
        table.refuse_rows(running, "the end is missing. Give it, or remove the row")
        return _spells(table, groups, _shifted(groups, end, np.nan), start, failed, until, resumed=end)
    if options.key == "time_to_failure" and not {"start", "end", "entry"} & table.given.keys():
        _ask_if_stops(table, groups, start, end)
    table.refuse_rows(
        running & (until is None), "the unit has no end date. Give the last day of the records with --until"
    )
    table.refuse_rows(
        running & failed & ("failed" in table.places or "flag" in table.places),
        "the unit failed, but has no end date",
    )
    end = np.where(running, until or 0.0, end)
    table.refuse_rows(end < start, "the start is after --until. Give a later one")
    return _spells(table, groups, start, end, failed & ~running, None)


def from_dates(table: Table) -> Spells:
    """The time before a machine's first event is of unknown length, and is left out."""
    if "date" in table.places:
        find_time_of_day(table)
    flags.find(table)
    roles.find_machine(table)
    roles.ask_about_flags(table)
    if "date" in table.places or table.options.gaps or table.options.repairable:
        find_machine(table)
    if table.options.repairable:
        table.notes.append("Each machine is taken to be new at the start of its record.")
    if "date" not in table.places:
        return _from_spans(table)
    found = table.instants("date")
    table.refuse_rows(np.isnan(found["date"]), "the date is missing. Give it, or remove the row")
    if "until" not in found:
        table.notes.append(
            "The time since each machine's last event is left out, which makes lives look shorter. Give the "
            "log's last day with --until."
        )
    groups = by_machine(table, found["date"])
    starts = _shifted(groups, found["date"], np.nan)
    return _spells(table, groups, starts, found["date"], _failed(table), found.get("until", [None])[0])
