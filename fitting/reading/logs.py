"""Logs of events, in which a life is the gap between one event of a machine and its next."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.errors import WearlabError, suggest
from wearlab.fitting.questions import Question
from wearlab.fitting.reading import flags, log_doubts, quantities, renewals, roles, steps
from wearlab.fitting.reading.events import Events
from wearlab.fitting.reading.renewals import Effects
from wearlab.fitting.reading.table import Table, plain_machine
from wearlab.fitting.spells import NO_ROW, Spells


class _History(NamedTuple):
    """One machine's spells. The fields are those of `Spells`."""

    time: Floats
    failed: Array
    previous: Floats
    row: Ints
    from_row: Ints


def by_machine(table: Table, time: Floats | None = None) -> list[Ints]:
    """The rows of each history: in the order of these times, or else of the file."""
    return steps.rows_by(table.histories(), time)


def find_machine(table: Table) -> None:
    """In a log, any column whose values repeat may name the machines."""
    roles.find_machine(table)
    if "machine" in {*table.places, *table.given}:
        return
    for place in table.free(lambda place: 1 < len(set(table.texts(place))) < len(table.lines)):
        is_other = table.hints_at("covariate", "flag", "time", "component")(place) or place in table.filtered
        is_other |= table.has_amounts(place) and not table.has_whole_numbers(place)
        if not (is_other or table.has_clocks(place) or table.has_dates(place)):
            raise Question(
                f"Does the column '{table.header[place]}' name the machine? If so give --machine "
                f"{table.title(place)}; if all rows are of one machine, --machine none.",
                machine=table.name(place),
            )


def failures(table: Table) -> Array:
    kinds = flags.read(table)
    if kinds is None:
        return np.ones(len(table.lines), dtype=bool)
    table.refuse_rows(kinds > flags.SURVIVED, "a log of events takes no left- or interval-censored rows")
    return np.asarray(kinds == flags.FAILED)


def _check_gaps(table: Table, rows: Ints, gaps: Floats, failed: Array, is_repeat: Array) -> None:
    """`gaps` end at these rows of one machine. A failure that repeats another may come at once."""
    for place in np.flatnonzero((gaps < 0) | (failed[rows] & (gaps == 0) & ~is_repeat)).tolist():
        line, before = table.lines[rows[place]], table.lines[rows[max(place - 1, 0)]]
        if gaps[place] == 0:
            raise WearlabError(
                f"Line {line}: a failure at time 0 fits no law. Remove it, or give a small time."
            )
        raise WearlabError(
            f"Line {line}: the time is not after the machine's last, on line {before}. If the times are "
            "those between failures, give --gaps. If they count from new, put each machine's in rising "
            "order, and name the machines with --machine."
        )


def _ages(lengths: Floats, is_renewed: Array) -> Floats:
    """At the start of each spell. A machine's age counts only the time in its spells."""
    ages = np.cumsum(lengths) - lengths
    return np.asarray(ages - np.maximum.accumulate(np.where(is_renewed, ages, 0.0)))


def _joined(table: Table, parts: list[_History]) -> Spells:
    if not any((each.time > 0).any() for each in parts):
        raise WearlabError("No machine has two events, so there is no life between them. Check --machine.")
    time, failed, previous, row, from_row = map(np.concatenate, zip(*parts, strict=True))
    previous = previous * table.options.keeps_age
    spells = Spells(time, failed, 0 * time, np.ones(len(time)), time, previous, row, from_row)
    return spells.picked((time > 0) | failed)


def within(table: Table, events: Events) -> Spells:
    """A spell for each row, from its `time` until it is `resumed`."""
    parts, lengths, failed = [], events.resumed - events.time, events.failed
    for rows in events.histories:
        _check_gaps(table, rows, lengths[rows], failed, rows < 0)
        is_renewed = np.append(True, ~failed[rows[:-1]] | (not table.options.repairable))
        ages = _ages(lengths[rows], is_renewed)
        parts.append(_History(lengths[rows], failed[rows], ages, rows, np.full(len(rows), NO_ROW)))
    spells = _joined(table, parts)
    return spells.picked(np.argsort(spells.row))


def _retired(table: Table) -> Array:
    """By row."""
    machines = table.machines()
    for name in table.options.retired:
        if plain_machine(name) not in machines:
            raise WearlabError(
                f"--retired: there is no machine '{name}'. {suggest(name, dict.fromkeys(machines))}"
            )
    return np.isin(machines, list(map(plain_machine, table.options.retired)))


def _keep_renewals(table: Table, events: Events, has_end: bool, from_zero: bool) -> Effects:
    """Drops the rows that renew nothing. If no end is known for a machine, its last row is that end."""
    found, retired = renewals.effects_of(table, events.histories, events.failed, from_zero), _retired(table)
    is_event, lasts = events.failed | found.renews, np.array([rows[-1] for rows in events.histories])
    if not table.options.drops_running_lives:
        found.closes[lasts] |= (~is_event[lasts] & (not has_end)) | retired[lasts]
    is_kept = is_event | found.closes
    if dropped := int((~is_kept).sum()):
        table.notes.append(f"The rows that renew nothing are dropped: {dropped:,} of them.")
    elif table.is_filtered:
        table.notes.append("The rows that --where leaves out are taken not to renew the machine.")
    events.histories = [rows[is_kept[rows]] for rows in events.histories if is_kept[rows].any()]
    return found


def _check_beginnings(table: Table, events: Events) -> None:
    """Of a log whose times do not count from new."""
    firsts = np.array([rows[0] for rows in events.histories], dtype=int)
    if table.options.repairable:
        table.notes.append("Each machine is taken to be new at the start of its record.")
    elif table.options.keeps_age:
        table.refuse_rows_at(
            firsts[events.failed[firsts]],
            "a repair leaves the machine's age, which is not known at this first failure. Add a row that "
            "says 'installed' at the time when each machine was new. If repairs make it new, give "
            "--repair-efficiency 1",
        )
    if lone := [rows[0] for rows in events.histories if len(rows) == 1]:
        table.notes.append(
            f"{len(lone):,} of the {len(events.histories):,} histories have only one event, as on line "
            f"{table.lines[min(lone)]}. Check that each name is always spelt alike."
        )


def between(table: Table, events: Events, moments: Mapping[str, float], from_zero: bool = False) -> Spells:
    """The spells from each event to the next, and from the last to the moment "until", if there is one."""
    until, last_seen = moments.get("until"), np.zeros(len(table.lines))
    for rows in events.histories:
        last_seen[rows] = events.resumed[rows].max()
    found = _keep_renewals(table, events, until is not None, from_zero)
    events.merge(table, quantities.merging_time(table), found.renews, found.closes)
    if not from_zero:
        _check_beginnings(table, events)
    parts = []
    for history in events.histories:
        rows = history if from_zero else history[1:]
        from_rows = np.append(NO_ROW, history[:-1]) if from_zero else history[:-1]
        lengths = events.time[rows] - np.where(from_rows == NO_ROW, 0.0, events.resumed[from_rows])
        _check_gaps(table, rows, lengths, events.failed, events.failed[from_rows] & (from_rows != NO_ROW))
        failed, last = events.failed[rows], history[-1]
        if until is not None and until < events.resumed[last]:
            raise WearlabError(f"Line {table.lines[last]} is after --until. Give a later one.")
        if until is not None and not found.closes[last]:
            lengths, failed = np.append(lengths, until - events.resumed[last]), np.append(failed, False)
            rows, from_rows = np.append(rows, last), np.append(from_rows, last)
        ages = _ages(lengths, found.renews[from_rows] & (from_rows != NO_ROW))
        parts.append(_History(lengths, failed, ages, rows, from_rows))
    spells = _joined(table, parts)
    if table.begins is not None:
        table.begins = events.resumed
    if table.options.key == "time_to_failure":
        log_doubts.ask_about_short_gaps(table, spells)
        if until is not None and table.options.until is None:
            log_doubts.ask_about_silence(table, spells, last_seen, until)
    return spells


def skip_missing(table: Table, what: str, place: int) -> None:
    if table.skip_missing(what, place):
        table.notes[-1] += " If a skipped row was an event, the life across it is too long."


def refuse_options(table: Table) -> None:
    """Where each row is a life of its own."""
    given = {
        "renewed": table.given.get("renewed"),
        "merge": table.options.merge,
        "retired": table.options.retired,
    }
    for name in filter(given.get, given):
        raise WearlabError(f"--{name} is for a log of events, but each row here is a life. Leave it out.")
