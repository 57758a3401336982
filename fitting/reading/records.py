"""From a table of failure records to spells."""

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.core.errors import WearlabError
from wearlab.fitting.reading import flags, logs, roles
from wearlab.fitting.reading.table import Table
from wearlab.fitting.spells import Spells

_SORTED_BY_CHANCE = 10  # rows; so many are not in rising order by chance


def _is_dated(table: Table) -> bool:
    """Whether the lives come from dates. Beside amounts, dates may only say when a row was written."""
    if (
        any(table.has_dates(place) for place in table.places.values())
        or {"start", "end"} & table.places.keys()
    ):
        return True
    dates = table.free(table.has_dates)
    if not dates or {"time", "upper"} & table.places.keys():
        return False
    logs.find_time_of_day(table)
    amounts = table.free(
        table.has_amounts, lambda place: table.hints_at("time")(place) or table.called("time")(place)
    )
    if not amounts:
        return True
    has_machines = any(
        len(set(table.texts(place))) < len(table.lines) for place in table.free(table.hints_at("machine"))
    )
    is_life = table.free(table.called("life")) or table.options.key != "time_to_failure"
    if not is_life and (has_machines or any(map(table.hints_at("stop"), amounts))):
        by_dates = f"--time {table.title(dates[0])}" if len(dates) == 1 else "--start and --end"
        raise WearlabError(
            f"Are the lives in the column '{table.header[amounts[0]]}', or between the dates? Give "
            f"--time {table.title(amounts[0])}, or {by_dates}."
        )
    table.places.pop("time of day", None)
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
    if len(time) >= _SORTED_BY_CHANCE and (np.diff(time) > 0).all() and failed.all() and "lower" not in found:
        table.notes.append(
            "The times only rise. If they are one machine's failures, counted from new, give --repairable."
        )
    return Spells(time, failed, entry, count, np.maximum(lower, entry), np.zeros(len(time)))


def _from_amounts(table: Table) -> Spells:
    options = table.options
    flags.find(table)
    roles.find_amounts(table)
    is_log = options.repairable or ("machine" in table.places and not options.gaps)
    if options.repairable:
        roles.find_machine(table)
    optional = ("lower", "upper", *["time"] * ("lower" in table.places))
    found = table.amounts("time", "lower", "upper", "entry", "count", optional=optional)
    time = found.get("time", found.get("upper", np.zeros(0)))
    if "upper" not in found:
        roles.ask_about_flags(table, cumulative=options.repairable)
    roles.ask_about_numbers(table, time)
    if not is_log:
        if not options.gaps and "lower" not in found and options.key == "time_to_failure":
            roles.ask_about_machines(table, time)
        return _independent(table, found)
    for role in ("lower", "entry", "count"):
        if role in found and (role == "lower" or (found[role] != (role == "count")).any()):
            raise WearlabError(
                f"A machine's history takes one row for each failure, with no {role}. Give --{role} none."
            )
    if options.gaps:
        logs.find_machine(table)
    return logs.from_ages(table, time)


def read_spells(table: Table) -> Spells:
    if _is_dated(table):
        logs.find_dates(table)
        if extra := {"lower", "upper", "entry", "count", "time"} & table.places.keys():
            raise WearlabError(
                f"Dates cannot be combined with --{min(extra)}. Give ages in place of the dates."
            )
        spells = logs.from_dates(table)
        for place in table.free(table.called("count")):
            raise WearlabError(
                "A dated log takes one row for each event. Write them out, or give --ignore "
                f"{table.title(place)}."
            )
    else:
        spells = _from_amounts(table)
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
