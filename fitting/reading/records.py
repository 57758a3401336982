"""From a table of failure records to spells."""

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.core.errors import WearlabError
from wearlab.fitting.questions import Question
from wearlab.fitting.reading import (
    components,
    dated,
    demand,
    flags,
    logs,
    measurements,
    meters,
    quantities,
    renewals,
    roles,
    snapshots,
    times_of_day,
    truncation,
)
from wearlab.fitting.reading.events import Events
from wearlab.fitting.reading.table import Table
from wearlab.fitting.spells import NO_ROW, Spells

_SORTED_BY_CHANCE = 8  # rows; so many are not in rising order by chance


def _is_dated(table: Table) -> bool:
    """Whether the lives come from dates. Beside amounts, dates may only say when a row was written."""
    if (
        any(table.has_dates(place) for place in table.places.values())
        or {"start", "end"} & table.places.keys()
    ):
        return True
    dates = table.free(table.has_dates)
    if all(map(table.called("period"), dates)) and table.free(table.called("time"), table.has_amounts):
        return False
    if not dates or {"time", "upper"} & table.places.keys():
        return False
    amounts = table.free(
        table.has_amounts,
        lambda place: table.hints_at("time")(place) or table.called("time")(place),
        lambda place: not times_of_day.is_one(table, place),
    )
    if not amounts:
        return True
    has_machines = any(
        len(set(table.texts(place))) < len(table.lines) for place in table.free(table.hints_at("machine"))
    )
    is_life = table.free(table.called("life")) or table.options.key != "time_to_failure"
    if not is_life and (has_machines or any(map(table.hints_at("stop"), amounts))):
        if table.has_clocks(amounts[0]):
            times_of_day.ask_about_spans(table)
        name = table.title(amounts[0])
        by_dates = f"--time {table.title(dates[0])}" if len(dates) == 1 else "--start and --end"
        is_stop = table.hints_at("stop")(amounts[0])
        is_meter = table.hints_at("meter", "odometer")(amounts[0])
        as_meter = f" If it is a meter's reading, give --meter {name}." * (not is_stop)
        by_first = {"time": table.name(dates[0] if is_stop else amounts[0])}
        raise Question(
            f"Are the lives in the column '{table.header[amounts[0]]}', or between the dates? Give "
            f"--time {name}, or {by_dates}.{as_meter}",
            **({"meter": table.name(amounts[0])} if is_meter else by_first),
        )
    return False


def _with_bounds(table: Table, found: dict[str, Floats], kinds: Ints | None) -> tuple[Floats, Floats, Ints]:
    """Each row's lower bound, its time, and its kind."""
    time = found.get("upper", found.get("time", np.zeros(0)))
    lower, is_open = found.get("lower", time), np.isnan(time)
    table.refuse_rows(np.isnan(lower) & is_open, "the row has no time. Give one, or remove the row")
    if kinds is None:
        kinds = np.where(is_open, flags.SURVIVED, flags.FAILED)
    survived, before = kinds == flags.SURVIVED, kinds == flags.BEFORE
    table.refuse_rows(
        is_open & ~survived & ~before, "the unit failed, but has no upper bound. Give it, or mend the flag"
    )
    table.refuse_rows(
        (kinds == flags.BETWEEN) & ("lower" not in found),
        "an interval needs its start. Name that column with --lower",
    )
    table.refuse_rows(
        (lower > time) & ~survived, "the lower bound is above the upper. Mend it, or check --lower"
    )
    if "upper" in found:
        own = table.title(table.places["upper"])
        table.refuse_rows(
            survived & (lower < time),
            f"a survivor has two ages. If it was last seen at the upper, give --time {own} in place of "
            "--upper; if at the lower, empty the upper cell",
        )
    else:
        table.refuse_rows(
            np.isnan(lower) & (kinds == flags.FAILED),
            "the lower bound is empty. Give 0 if the unit was never inspected, or its time if that is exact",
        )
    time = np.fmax(lower, time)
    lower = np.where(before & ~(lower < time), 0, np.nan_to_num(lower))
    return np.where(survived, time, lower), time, kinds


def _independent(table: Table, found: dict[str, Floats]) -> Spells:
    lower, time, kinds = _with_bounds(table, found, flags.read(table))
    entry, count = found.get("entry", np.zeros(len(time))), found.get("count", np.ones(len(time)))
    entry = truncation.entries(table, entry, time) if "entry" in found else entry
    failed = kinds != flags.SURVIVED
    table.refuse_rows(entry > time, "the entry is after the time. Give both as ages of the unit")
    table.refuse_rows(
        failed & (time == 0) & (count > 0), "a failure at time 0 fits no law. Remove it, or give a small time"
    )
    table.refuse_rows(count % 1 != 0, "the count is not a whole number. Mend it, or give --count none")
    if table.options.until is not None:
        raise WearlabError(
            "--until is for dates, or times that count from new on each --machine. Leave it out."
        )
    logs.refuse_options(table)
    if (
        len(time) >= _SORTED_BY_CHANCE
        and (np.diff(time) > 0).all()
        and failed.all()
        and "time" in found
        and "lower" not in found
    ):
        doubt = "The times only rise. If they are one machine's failures, counted from new, give"
        if table.options.keeps_age and "meter" not in table.given:
            raise Question(
                f"{doubt} --machine none. If each is a unit's first, give --meter none.",
                machine="none",
            )
        table.notes.append(f"{doubt} --repairable. {meters.options(table)}")
    rows = np.arange(len(time))
    return Spells(time, failed, entry, count, np.maximum(lower, entry), 0 * time, rows, 0 * rows + NO_ROW)


def _ask_about_zero(table: Table, time: Floats) -> None:
    """A bare series that is said to count from new gets only a note: one early life may well be long."""
    is_repairable, place = table.options.keeps_age, table.places["time"]
    if "meter" in table.given or not meters.first_lives_dwarf(logs.by_machine(table), time, is_repairable):
        return
    is_suspect = table.hints_at("meter", "odometer")(place) or quantities.may_be_serial(table, place)
    if "machine" in table.places or is_suspect:
        raise meters.question(table)
    table.notes.append(f"The first life, counted from zero, dwarfs the rest. {meters.options(table)}")


def _from_ages(table: Table, time: Floats) -> Spells:
    """Times that count from new on each machine, or with `gaps`, from its last failure."""
    histories = logs.by_machine(table)
    if table.options.gaps:
        for rows in histories:
            time[rows] = np.cumsum(time[rows])
    else:
        _ask_about_zero(table, time)
        if all((np.diff(time[rows]) <= 0).all() for rows in histories) and roles.rises_within(
            table.machines()[::-1], time[::-1], least=_SORTED_BY_CHANCE
        ):
            histories = [rows[::-1] for rows in histories]  # the newest row comes first
    if not (table.options.gaps or table.options.keeps_age):
        table.notes.append(
            "Lives are the gaps between a machine's times. Its first life is counted from zero."
        )
    events = Events(histories, time, time, logs.failures(table))
    return logs.between(table, events, quantities.moments_as_numbers(table), from_zero=True)


def _from_meter(table: Table) -> Spells:
    """The life before a machine's first reading is of unknown length, and is left out."""
    given = {"lower", "upper", "entry", "count", "start", "end", *["gaps"] * table.options.gaps}
    if extra := given & {*table.places, "gaps"}:
        raise WearlabError(f"--meter cannot be combined with --{min(extra)}. Leave one out.")
    logs.skip_missing(table, "reading", table.places["meter"])
    flags.find(table)
    roles.find_machine(table)
    readings = quantities.amounts(table, "meter")["meter"]
    components.ask(table, readings)
    roles.ask_about_flags(table)
    logs.find_machine(table)
    meters.refuse_falls(table, logs.by_machine(table), readings)
    histories = logs.by_machine(table, readings)
    if table.options.moment("until") is not None and len(set(table.machines())) > 1:
        raise WearlabError("Meters have no common --until. Give each machine a last row that is no failure.")
    events = Events(histories, readings, readings, logs.failures(table))
    table.notes.append(
        "Lives are the gaps between a machine's readings. The life before its first is left out."
    )
    if table.options.until is None and all(events.failed[rows[-1]] for rows in histories):
        table.notes.append(
            "The time since each machine's last event is left out, which makes lives look shorter. Add its "
            "present reading as a row that is no failure."
        )
    return logs.between(table, events, quantities.moments_as_numbers(table))


def _read_amounts(table: Table, is_log: bool) -> dict[str, Floats]:
    truncation.find(table)
    flags.find(table)
    roles.find_amounts(table)
    times_of_day.refuse_as_life(table)
    bounds = table.places_of("time", "upper", "lower")
    if is_log and not table.options.gaps:
        logs.skip_missing(table, "time", bounds[0])
    else:
        table.skip_missing("time", *bounds)
    has_blank_entries = "entry" in table.places and "truncation" not in table.places
    if has_blank_entries and table.skip_missing("entry", table.places["entry"]):
        table.notes[-1] += " For a unit that was watched from new, write 0."
    flags.find(table)  # whose words may be plain now
    optional = (
        "lower",
        "upper",
        *["time"] * ("lower" in table.places),
        *["entry"] * ("truncation" in table.places),
    )
    return quantities.amounts(table, "time", "lower", "upper", "entry", "count", optional=optional)


def _from_amounts(table: Table) -> Spells:
    options = table.options
    is_one_history = options.keeps_age and "machine" in table.given
    is_log = options.repairable or is_one_history or ("machine" in table.places and not options.gaps)
    found = _read_amounts(table, is_log)
    if options.repairable:
        roles.find_machine(table)
    role = "time" if "time" in found else "upper"
    time = found[role]
    measurements.refuse(table, time, table.places[role])
    if is_log:
        components.ask(table, None if options.gaps else time)
    if "upper" not in found:
        roles.ask_about_flags(table, cumulative=options.repairable)
    if not (is_log or options.gaps or {"lower", "upper"} & found.keys()) and options.key == "time_to_failure":
        measurements.refuse_survey(table, time)
        roles.ask_about_machines(table, time)
    roles.ask_about_numbers(table, time)
    if not is_log:
        return _independent(table, found)
    for role in ("lower", "upper", "entry", "count"):
        if role in found and (role in ("lower", "upper") or (found[role] != (role == "count")).any()):
            raise WearlabError(
                f"A machine's history takes one row for each failure, with no {role}. Give --{role} none."
            )
    if options.gaps:
        logs.find_machine(table)
    return _from_ages(table, time)


def _spells(table: Table) -> Spells:
    quantities.find_numbered_dates(table)
    if table.options.snapshots:
        return snapshots.from_snapshots(table)
    renewals.ask_about_cancelled(table)
    snapshots.ask(table)
    demand.ask(table)
    if "meter" not in table.places and _is_dated(table):
        return dated.from_dates(table)
    if table.options.moment("since") is not None:
        raise WearlabError(
            "--since is for dates. With ages, give those at which watching began with --entry."
        )
    return _from_meter(table) if "meter" in table.places else _from_amounts(table)


def read_spells(table: Table) -> Spells:
    spells = _spells(table)
    if not spells.failures:
        raise WearlabError(
            "The records hold no failure, so no law can be fitted. Check --failed and --censored."
        )
    if table.options.repairable and not spells.previous.any():
        raise WearlabError(
            "No machine runs on after a failure, so repairs cannot be judged. Check --machine, or leave out "
            "--repairable."
        )
    return spells
