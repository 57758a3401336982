"""Logs of events, in which a life is the gap between one event of a machine and its next."""

from dataclasses import dataclass

import numpy as np

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.errors import WearlabError
from wearlab.fitting.reading import flags, roles
from wearlab.fitting.reading.table import Table
from wearlab.fitting.spells import NO_ROW, Spells


def by_machine(table: Table, time: Floats | None = None) -> list[Ints]:
    """The rows of each history: in the order of these times, or else of the file."""
    rows: dict[tuple[str, str], list[int]] = {}
    order = range(len(table.lines)) if time is None else np.argsort(time, kind="stable").tolist()
    histories = table.histories()
    for row in order:
        rows.setdefault(histories[row], []).append(row)
    return [np.array(each) for each in rows.values()]


def find_machine(table: Table) -> None:
    """In a log, any column whose values repeat may name the machines."""
    roles.find_machine(table)
    if {"machine"} & {*table.places, *table.given}:
        return
    for place in table.free(lambda place: 1 < len(set(table.texts(place))) < len(table.lines)):
        is_other = table.hints_at("covariate", "flag", "time", "component")(place)
        if not (is_other or table.has_clocks(place) or table.has_dates(place)):
            name = table.title(place)
            raise WearlabError(
                f"Does the column '{table.header[place]}' name the machine? If so give --machine {name}; if "
                "all rows are of one machine, --machine none."
            )


def failures(table: Table) -> Array:
    kinds = flags.read(table)
    if kinds is None:
        return np.ones(len(table.lines), dtype=bool)
    table.refuse_rows(kinds > flags.SURVIVED, "a log of events takes no left- or interval-censored rows")
    return np.asarray(kinds == flags.FAILED)


@dataclass
class Events:
    """All but `histories` are by row. A machine stops at `time`, and runs again at `resumed`."""

    histories: list[Ints]
    time: Floats
    resumed: Floats
    failed: Array

    def merge_tickets(self, table: Table, overlapping: bool = True) -> None:
        """Rows of one machine at one time, or with `overlapping` within one stop, are one event."""
        self.resumed, self.failed = self.resumed.copy(), self.failed.copy()
        merged = []
        for place, rows in enumerate(self.histories):
            busy_until = np.maximum.accumulate(self.resumed[rows]) if overlapping else self.time[rows]
            is_same = (self.time[rows[1:]] <= busy_until[:-1]) & (np.diff(self.time[rows]) >= 0)
            if table.options.repairable:  # a survivor's row ends the record, and is no second ticket
                is_same &= self.failed[rows[1:]]
            if is_same.any():
                firsts = np.flatnonzero(np.append(True, ~is_same))
                self.resumed[rows[firsts]] = np.maximum.reduceat(self.resumed[rows], firsts)
                self.failed[rows[firsts]] = np.logical_or.reduceat(self.failed[rows], firsts)
                self.histories[place] = rows[firsts]
                merged += rows[1:][is_same].tolist()
        if merged:
            rows_are = "1 row is" if len(merged) == 1 else f"{len(merged):,} rows are"
            table.notes.append(
                f"{rows_are} at the same time as another of its machine, and the two count as one event. The "
                f"first is line {table.lines[min(merged)]}."
            )


def _check_gaps(table: Table, rows: Ints, gaps: Floats, failed: Array) -> None:
    """`gaps` end at these rows of one machine."""
    for place in np.flatnonzero((gaps < 0) | (failed[rows] & (gaps == 0))).tolist():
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


def _check_survivors(table: Table, rows: Ints, failed: Array) -> None:
    if table.options.repairable and not failed[rows[:-1]].all():
        table.refuse_rows(
            np.isin(np.arange(len(failed)), rows[:-1][~failed[rows[:-1]]]),
            "this row is no failure, but the machine's record goes on. With --repairable only its last row "
            "may be a survivor; give a machine a new name after each overhaul",
        )


Part = tuple[Floats, Array, Ints, Ints]  # one history's lengths, failures, rows, and rows counted from


def joined(table: Table, parts: list[Part]) -> Spells:
    """A machine's age counts only the time in its spells."""
    previous = (
        np.concatenate([np.cumsum(lengths) - lengths for lengths, *_ in parts]) * table.options.repairable
    )
    time, failed, row, from_row = map(np.concatenate, zip(*parts, strict=True))
    if not len(time):
        raise WearlabError(
            "No machine has two events, so there is no life between them. Check --machine, or give --until."
        )
    return Spells(time, failed, 0 * time, np.ones(len(time)), time, previous, row, from_row).picked(time > 0)


def within(table: Table, events: Events) -> Spells:
    """A spell for each row, from its `time` until it is `resumed`."""
    parts, lengths = [], events.resumed - events.time
    for rows in events.histories:
        _check_gaps(table, rows, lengths[rows], events.failed)
        _check_survivors(table, rows, events.failed)
        parts.append((lengths[rows], events.failed[rows], rows, np.full(len(rows), NO_ROW)))
    spells = joined(table, parts)
    return spells.picked(np.argsort(spells.row))


def between(table: Table, events: Events, until: float | None, from_zero: bool = False) -> Spells:
    """The spells from each event to the next, and from the last to `until`."""
    events.merge_tickets(table)
    if table.is_filtered:
        table.notes.append("The rows that --where leaves out are taken not to renew the machine.")
    if (lone := [rows[0] for rows in events.histories if len(rows) == 1]) and not from_zero:
        table.notes.append(
            f"{len(lone):,} of the {len(events.histories):,} histories have only one event, as on line "
            f"{table.lines[min(lone)]}. Check that each name is always spelt alike."
        )
    parts, failed = [], events.failed
    for history in events.histories:
        rows = history if from_zero else history[1:]
        from_rows = np.append(NO_ROW, history[:-1]) if from_zero else history[:-1]
        lengths = events.time[rows] - np.where(from_rows == NO_ROW, 0.0, events.resumed[from_rows])
        _check_gaps(table, rows, lengths, failed)
        _check_survivors(table, rows, failed)
        parts.append((lengths, failed[rows], rows, from_rows))
        last = history[-1]
        if until is not None and (failed[last] or not table.options.repairable):
            if until < events.resumed[last]:
                raise WearlabError(f"Line {table.lines[last]} is after --until. Give a later one.")
            ending = (until - events.resumed[last], False, last, last)
            parts[-1] = tuple(map(np.append, parts[-1], ending))  # type: ignore[assignment]
    return joined(table, parts)


def skip_missing(table: Table, what: str, place: int) -> None:
    if table.skip_missing(what, place):
        table.notes[-1] += " If a skipped row was an event, the life across it is too long."
