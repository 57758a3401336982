"""Status rows at a fixed beat. They give one life for each unit, and the gaps mean nothing."""

from collections import Counter

import numpy as np

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.errors import WearlabError
from wearlab.fitting.questions import Question
from wearlab.fitting.reading import flags, logs, meters, quantities, renewals, roles
from wearlab.fitting.reading.steps import MOSTLY_ON_BEAT, is_on_beat, neighbours, numbered
from wearlab.fitting.reading.table import Table
from wearlab.fitting.spells import NO_ROW, Spells

_NEARLY_ALL = 0.9
_LEAST_STEPS = 10
_NO_AGES = (
    "the file has no ages, so no life is known. Add a column with each unit's age or hours; or one with the "
    "date on which it was installed, and name that with --start"
)


def _ages_column(table: Table) -> int | None:
    given = table.places_of("meter", "time")
    titled = table.free(lambda place: table.called("time")(place) or table.hints_at("time", "meter")(place))
    return next(filter(table.has_amounts, [*given, *titled]), None)


def _dates_columns(table: Table) -> tuple[int | None, int | None]:
    """Those of the rows' own dates, and of the days on which the units were new."""
    dates = list(filter(table.has_dates, range(len(table.header))))
    dates.sort(key=lambda place: -len(set(table.texts(place))))
    started = [place for place in dates if table.hints_at("start")(place) and len(dates) > 1]
    started = [table.places["start"]] if "start" in table.places else started[-1:]
    return next((place for place in dates if place not in started), None), next(iter(started), None)


def _status_column(table: Table) -> tuple[int, Array] | None:
    """A flag that mostly says no more than that the unit works; and the rows that say otherwise."""
    given = table.places_of("failed", "censored")
    titled = table.free(
        lambda place: table.called("failed")(place) or table.hints_at("flag", "working")(place)
    )
    for place in given or titled:
        counts = Counter(table.words(place))
        usual = max(counts, key=counts.__getitem__)
        is_failure = usual in flags.YES and (
            table.called("failed")(place) or place == table.places.get("failed")
        )
        if len(counts) > 1 and usual in flags.YES | flags.NO | renewals.WORKING | {""} and not is_failure:
            return place, np.array(table.words(place)) != usual
    return None


def ask(table: Table) -> None:
    if "renewed" in table.given or not (status := _status_column(table)):
        return
    (dates, started), ages = _dates_columns(table), _ages_column(table)
    named = table.places_of("machine") or roles.naming_machines(table, table.unused())
    if dates is not None:
        clock = quantities.rough_days(table, dates)
    else:
        clock = table.rough_numbers(ages) if ages is not None and named else None
    if clock is None or not np.isfinite(clock).all():
        return
    earlier, later = neighbours(numbered(table.texts(named[0]) if named else 0 * clock), clock)
    if len(later) < _LEAST_STEPS:
        return
    place, is_unusual = status
    on_beat = is_on_beat(clock[later] - clock[earlier])
    before, after = on_beat[is_unusual[later]], on_beat[is_unusual[earlier]]
    # Planned replacements have a beat too, but failures fall between them, and may start it anew.
    fall_between, restart = 2 * int(before.sum()) < len(before), 2 * after.sum() > len(after)
    if on_beat.mean() < (_NEARLY_ALL if fall_between else MOSTLY_ON_BEAT) or (fall_between and restart):
        return
    usual = table.texts(place)[int(is_unusual.argmin())]
    those = f"those with '{usual}' in '{table.header[place]}'"
    doubt = f"The rows come at a fixed beat, as if {those} only gave a status"
    otherwise = f" If each is a renewal, give --renewed {table.title(place, [usual])}." * fall_between
    if len(after):
        raise Question(
            f"{doubt}. If so, give --renewed none, for the lives between failures.{otherwise}", renewed="none"
        )
    if ages is None and started is None:
        raise WearlabError(f"{doubt}. But {_NO_AGES}; then give --snapshots.{otherwise}")
    role, column = ("time", ages) if ages is not None else ("start", started)
    assert column is not None
    raise Question(
        f"{doubt}. If so, give --snapshots --{role} {table.title(column)}, for one life for each "
        f"unit.{otherwise}",
        **{"time": None, "meter": None, "snapshots": True, role: table.name(column)},
    )


def _ages(table: Table) -> Floats:
    (dates, started), ages = _dates_columns(table), _ages_column(table)
    table.places = {role: place for role, place in table.places.items() if role not in ("time", "meter")}
    if ages is not None and "start" not in table.places:
        table.places["time"] = ages
        table.skip_missing("age", ages)
        return quantities.amounts(table, "time")["time"]
    if dates is None or started is None:
        raise WearlabError(f"With --snapshots, name the column of ages with --time. Otherwise {_NO_AGES}.")
    table.places |= {"date": dates, "start": started}
    table.skip_missing("date", dates)
    found = quantities.instants(table, "date", "start")
    table.refuse_rows(
        ~(found["start"] <= found["date"]), "the start is missing, or after the row's date. Mend it"
    )
    return np.asarray(found["date"] - found["start"])


def _first_and_last(table: Table, rows: Ints, failed: Array) -> tuple[int, int]:
    """A life ends at the first row that shows a failure."""
    last = int(failed[rows].argmax()) if failed[rows].any() else len(rows) - 1
    after = rows[last + 1 :]
    table.refuse_rows_at(
        after[~failed[after]],
        "the unit works at an age at which it had failed. Give it a new name after each renewal; or for "
        "the lives between failures, give --renewed none in place of --snapshots",
    )
    return int(rows[0]), int(rows[last])


def from_snapshots(table: Table) -> Spells:
    options = table.options
    if options.gaps or options.since or options.until or options.merge or "renewed" in table.given:
        raise WearlabError("Snapshots show when each unit was watched. Leave out the options for logs.")
    roles.find_machine(table)
    if "machine" not in table.places:
        raise WearlabError("With --snapshots, name the column that tells the units apart with --machine.")
    ages = _ages(table)
    flags.find(table)
    roles.ask_about_flags(table)
    if flags.column_of(table) is None:
        raise WearlabError("With --snapshots, name the column that shows a failure with --failed.")
    failed = logs.failures(table)
    meters.refuse_falls(table, logs.by_machine(table), ages)
    histories = [rows[np.lexsort((failed[rows], ages[rows]))] for rows in logs.by_machine(table)]
    first, last = np.transpose([_first_and_last(table, rows, failed) for rows in histories])
    time, ones = ages[last], np.ones(len(last))
    table.refuse_rows(failed & (ages == 0), "a failure at age 0 fits no law. Remove it, or give a small age")
    began = np.where(first == last, NO_ROW, first)
    return Spells(time, failed[last], ages[first], ones, time, 0 * ones, last, began).picked(time > 0)
