"""From a log of inspections to pairs of them: a machine's condition, and that some periods later."""

import numpy as np

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.errors import WearlabError
from wearlab.fitting import limits
from wearlab.fitting.pairs import Pairs
from wearlab.fitting.questions import Question
from wearlab.fitting.reading import cells, components, flags, logs, quantities, roles, times_of_day
from wearlab.fitting.reading.table import Table, quoted
from wearlab.fitting.spells import Spells

_LONGER = 1.2  # than the last: each period that is tried, in search of one within the limits
_ROUNDING = 0.02  # of all the time in a log, by which rounding its gaps to whole periods may change it
_WHOLE = 1e-6  # of a unit of time
_FAILED_WORDS = {"f", "fail", "failed", "failure", "broken", "down", "dead"}
_NOT_RENEWED = {"", "0", "false", "no", "n", "none", "-", "inspection", "inspected", "inspect"}
_RENEWED = {
    "1",
    "true",
    "yes",
    "y",
    "x",
    "renewed",
    "renewal",
    "replaced",
    "replacement",
    "new",
    "overhauled",
}


def _find_columns(table: Table) -> None:
    if (
        "failed" in table.values
        and "condition" not in table.places
        and not table.free(table.hints_at("condition"))
    ):
        table.places["condition"] = table.places["failed"]
    conditions = sorted([*table.free(), *table.places_of("failed")])
    table.settle("condition", list(filter(table.hints_at("condition"), conditions)))
    if "time" not in table.places:
        table.settle("time", table.free(table.has_dates))
        roles.find_time(table, alone=False)
    if "time" in table.places and table.has_dates(table.places["time"]):
        times_of_day.find_beside_date(table)
    for role in ("time", "condition"):
        if role not in table.places:
            raise WearlabError(
                f"Name the column of the {role} with --{role}. The columns are: {', '.join(table.header)}."
            )
    table.settle("renewed", table.free(table.hints_at("renewed")))
    if "failed" not in table.given:
        table.settle("failed", table.free(lambda place: table.header[place].casefold() in _FAILED_WORDS))
    logs.find_machine(table)
    components.ask(table, None)
    if "renewed" not in {*table.places, *table.given}:
        for place in table.doubtful(lambda place: flags.looks_like_flag(table, place)):
            raise flags.renewal_question(table, place)


def _failures(table: Table) -> Array:
    return flags.marked(table, "failed", _FAILED_WORDS | _RENEWED, _NOT_RENEWED)


def _renewals(table: Table) -> Array:
    return flags.marked(table, "renewed", _RENEWED, _NOT_RENEWED)


def _conditions(table: Table, order: list[str] | None) -> tuple[list[str], Ints]:
    """The labels from new to failed, and each row's place among them."""
    place = table.places["condition"]
    words = np.array(table.words(place), dtype=object)
    failed = _failures(table) | (np.isin(words, list(_FAILED_WORDS)) & (not order))
    table.refuse_rows(
        (np.array(list(map(cells.is_missing, table.texts(place))))) & ~failed,
        "the condition is missing. Give it, or remove the row",
    )
    working = sorted(set(words[~failed]))
    if order and len(order) > limits.CONDITIONS + 1:
        raise WearlabError(
            f"--conditions lists {len(order):,}; the limit is {limits.CONDITIONS} and failure. Merge "
            "neighbours."
        )
    if order:
        labels = [cells.word(cells.text_of(each)) for each in order]
        table.refuse_rows(
            ~np.isin(words, labels) & ~failed, "the condition is not among --conditions. Add it"
        )
    elif not all(each.lstrip("-").isdecimal() for each in working) or len(working) > limits.CONDITIONS:
        example = quoted(",".join(working[: limits.CONDITIONS // 6]))
        raise WearlabError(
            f"The conditions in '{table.header[place]}' are not whole numbers, or are over "
            f"{limits.CONDITIONS}. Put measurements into bands. List words from new to failed with "
            f"--conditions, reordering {example}."
        )
    else:
        labels = sorted(working, key=int) + ["failed"] * bool(failed.any())
        if not failed.any():
            table.notes.append(f"The condition {labels[-1]} is taken as failed. Otherwise give --conditions.")
    if len(set(labels)) < max(len(labels), 2):
        raise WearlabError(
            "There must be a working condition and failure, each listed once. Check --conditions."
        )
    return labels, np.array(
        [len(labels) - 1 if down else labels.index(each) for each, down in zip(words, failed, strict=True)]
    )


def _period(gaps: Floats, given: float | None) -> float:
    """By default, the longest time of which all gaps are multiples."""
    if given is not None:
        return given
    whole = np.rint(gaps)
    if (abs(gaps - whole) < _WHOLE).all() and 0 < whole.min() <= whole.max() < 2**53:
        return float(np.gcd.reduce(whole.astype(np.int64)))
    shares = gaps / gaps.min()
    return float(gaps.min()) if (abs(shares - np.rint(shares)) < _WHOLE).all() else 1.0


def _is_too_fine(gaps: Floats, period: float, conditions: int) -> bool:
    periods = np.unique(np.rint(gaps / period))
    return bool(periods[-1] > limits.PERIODS or len(periods) > limits.gap_lengths(conditions))


def _check_size(gaps: Floats, period: float, conditions: int) -> None:
    if not _is_too_fine(gaps, period, conditions):
        return
    longer = float(f"{max(period, gaps.max() / limits.PERIODS):.2g}")
    while _is_too_fine(gaps, longer, conditions):
        longer = float(f"{longer * _LONGER:.2g}")
    periods = np.unique(np.rint(gaps / period))
    raise Question(
        f"In periods of {period:g}, the gaps between inspections have {len(periods):,} different lengths, of "
        f"up to {periods[-1]:,.0f} periods. With {conditions} conditions, the limits are "
        f"{limits.gap_lengths(conditions):,} lengths and {limits.PERIODS:,} periods. Give "
        f"--period {longer:g}, or a longer one.",
        period=longer,
    )


def _whole_periods(table: Table, gaps: Floats, later: Ints, period: float, conditions: int) -> Ints:
    _check_size(gaps, period, conditions)
    periods = np.rint(gaps / period).astype(np.int64)
    table.refuse_rows_at(
        later[periods == 0],
        f"this is under half a period ({period:g}) after the machine's last row. Remove one of the two, or "
        "give a shorter --period",
    )
    if abs(periods.sum() * period / gaps.sum() - 1) > _ROUNDING:
        raise WearlabError(
            f"The gaps between inspections are far from whole periods of {period:g}. Give a shorter --period."
        )
    return periods


def _across_renewals(
    table: Table, earlier: Ints, later: Ints, conditions: Ints, failed: int
) -> tuple[Array, Array, Array]:
    """The pairs with a renewal between them. A marked one lies on the side where the condition improves.

    Then those of them that end a life, which are not the unmarked if most of these look like errors of
    reading. And those in which the machine is new from the earlier inspection on.
    """
    improves, marked = conditions[later] < conditions[earlier], _renewals(table)
    after_failure = conditions[earlier] == failed
    is_before = (improves & marked[later]).sum() > (improves & marked[earlier]).sum()
    across = after_failure | marked[later if is_before else earlier]
    worsens, is_new_at_once = conditions[later] > conditions[earlier], across & ~(marked[later] & is_before)
    if (improves & ~across).sum() > worsens.sum():
        raise WearlabError(
            "The conditions mostly fall. If high ones are good, list them from new to failed with "
            "--conditions."
        )
    if table.given.get("renewed", "").casefold() == "none" or not (unmarked := improves & ~across).any():
        return across, across, is_new_at_once
    table.notes.append(
        f"{unmarked.sum():,} improvements are taken as renewals. If a condition can improve by itself, give "
        "--renewed none."
    )
    falls = (conditions[earlier] - conditions[later])[unmarked]
    are_errors = np.median(falls) == 1 and conditions[later][unmarked].any()
    return across | unmarked, across | (unmarked & (not are_errors)), is_new_at_once


def _beginnings(earlier: Ints, later: Ints, conditions: Ints, ends: Array, is_new_at_once: Array) -> Ints:
    """By row: the row at which its life began; -1 if it was not seen new."""
    began = np.where(conditions == 0, np.arange(len(conditions)), -1)
    for first, second, is_over, at_once in zip(
        earlier.tolist(), later.tolist(), ends, is_new_at_once, strict=True
    ):
        began[second] = (first if at_once else second) if is_over else began[first]
    return began


def _lives(time: Floats, began: Ints, before: Ints, last: Ints, failed: Array, period: float) -> Spells:
    """Each ends at a `last` row. A failure lies since the row `before`, or is exact after one period."""
    length, unseen = time[last] - time[began[last]], time[last] - time[before]
    lower = np.where(failed & (unseen > 1.5 * period), length - unseen, length)
    lives = Spells(length, failed, 0 * length, np.ones(len(last)), lower, 0 * length, last, began[last])
    return lives.picked((began[last] >= 0) & (length > 0))


def _neighbours(groups: list[Ints]) -> tuple[Ints, Ints]:
    """Each row that a machine's next one follows, and that next one."""
    if all(len(rows) == 1 for rows in groups):
        raise WearlabError("No machine is inspected twice. Check --machine.")
    return np.concatenate([rows[:-1] for rows in groups]), np.concatenate([rows[1:] for rows in groups])


def read_pairs(table: Table) -> Pairs:
    quantities.find_numbered_dates(table)
    _find_columns(table)
    dated = table.has_dates(table.places["time"])
    table.skip_missing("time", table.places["time"])
    if any(map(cells.is_missing, table.texts(table.places["condition"]))):
        is_event = _failures(table) | _renewals(table)
        table.skip_missing("condition", table.places["condition"], unless=is_event)
    time = (quantities.instants if dated else quantities.amounts)(table, "time")["time"]
    table.refuse_rows(np.isnan(time), "the date is missing. Give it, or remove the row")
    labels, conditions = _conditions(table, list(table.options.conditions))
    earlier, later = _neighbours(logs.by_machine(table))
    falls = time[later] < time[earlier]
    are_ages = (
        not dated
        and falls.mean() < 0.5
        and (time[later][falls] == time.min()).all()
        and not conditions[later][falls].any()
    )
    if falls.any() and not are_ages:  # ages start again with each new machine; other times are out of order
        earlier, later = _neighbours(logs.by_machine(table, time))
    gaps = time[later] - time[earlier]
    across, ends, is_new_at_once = _across_renewals(table, earlier, later, conditions, len(labels) - 1)
    across, ends = across | (gaps < 0), ends | (gaps < 0)
    clash = later[(gaps == 0) & ~across & (conditions[later] != conditions[earlier])]
    table.refuse_rows_at(clash, "the machine has two conditions at this time. Remove one, or check --machine")
    used = ~across & (gaps > 0)
    if not used.any():
        raise WearlabError("No machine is inspected twice in one life. Check --machine and --time.")
    period = _period(gaps[used], table.options.period)
    periods = _whole_periods(table, gaps[used], later[used], period, len(labels) - 1)
    renewed_rows = later[across & (conditions[later] < len(labels) - 1)]
    first, second = conditions[earlier[used]], conditions[later[used]]
    began = _beginnings(earlier, later, conditions, ends, is_new_at_once & (gaps >= 0))
    ages = np.where(began < 0, np.nan, time - time[began])
    is_last = ~np.isin(later, earlier[~ends])
    failed = conditions[later[is_last]] == len(labels) - 1
    lives = _lives(time, began, earlier[is_last], later[is_last], failed, period)
    return Pairs(
        labels, first, second, periods, period, later[used], renewed_rows, ages[earlier[used]], lives
    )
