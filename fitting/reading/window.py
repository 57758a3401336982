"""When the records begin and end. An older life enters late, and one that outlasts them is censored."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from wearlab.core.arrays import Array, Floats
from wearlab.core.errors import WearlabError
from wearlab.core.laws.distributions import Law
from wearlab.core.units import SECONDS
from wearlab.fitting.questions import Question
from wearlab.fitting.reading import quantities, times
from wearlab.fitting.reading.table import Table, quoted
from wearlab.fitting.spells import Spells

_MISSED = 5  # failures expected before the first on record; complete records give so many once in 150
_FAR_AHEAD = 10 * SECONDS["years"]  # of every other date; an end that several rows have there may be none


def moments_of(table: Table, found: Mapping[str, Floats], last: float | None = None) -> dict[str, float]:
    """Those of the options. A log that is given no end has that of its `last` row."""
    moments = {name: float(found[name][0]) for name in ("since", "until") if name in found}
    if table.options.drops_running_lives:
        table.notes.append("Running lives are left out, which makes lives look shorter than they are.")
    elif last is not None and "until" not in moments:
        moments["until"] = max([last, *found.get("last", [])])
        when = quantities.as_date(table, moments["until"])
        table.notes.append(f"The log is taken to end at its last date, {when}. Otherwise give --until.")
    return moments


def ask_about_end(table: Table, is_open: Array, last: float) -> None:
    """A register has few events, and may have been drawn up years after the last."""
    if is_open.any():
        when = f"{last:g}" if table.begins is None else quantities.as_date(table, last)
        raise Question(
            f"Line {table.lines[int(is_open.argmax())]}: the unit has no end, so it is still running. Say "
            f"when the records end with --until; their last entry is at {when}.",
            until=when,
        )


def open_ends(table: Table, start: Floats, end: Floats) -> Array:
    """The ends that are a database's way to say that there is none yet."""
    no_end = datetime(times.NO_END, 1, 1, tzinfo=UTC).timestamp() / table.unit_seconds
    is_open = np.asarray((end >= no_end) & (start.max() < no_end - _FAR_AHEAD / table.unit_seconds))
    latest = np.max(end[~is_open], where=np.isfinite(end[~is_open]), initial=-np.inf)
    others = np.max(end, where=end < latest, initial=start.max())
    if (
        table.options.until is None
        and (end == latest).sum() > 1
        and (latest - others) * table.unit_seconds > _FAR_AHEAD
    ):
        far, near = (quantities.as_date(table, each) for each in (latest, others))
        raise Question(
            f"Several lives end on {far}, long after every other date. If that stands for no end, say when "
            f"the records end, as in --until {quoted(near)}. If they did end then, give --until "
            f"{quoted(far)}.",
            until=near,
        )
    return is_open


def since(table: Table, spells: Spells, begins: Floats, moments: Mapping[str, float]) -> Spells:
    """`begins` is by row. A life that was over by then says nothing, as others like it are not on record."""
    if "since" not in moments:
        return spells
    entry = np.maximum(moments["since"] - begins[spells.first_row], 0.0)
    is_seen = entry <= spells.time
    if not (is_seen & spells.failed).any():
        raise WearlabError("No failure comes after --since. Give the date on which the records began.")
    if over := int((~is_seen).sum()):
        table.notes.append(f"The lives that ended before --since are left out: {over:,} of them.")
    return replace(spells, entry=entry).picked(is_seen)


def ask_about_beginning(table: Table, fitted: Iterable[tuple[Law, Spells]]) -> None:
    """Each law has its own lives. Complete records expect one failure before their first, on average."""
    if table.begins is None or table.options.since is not None or table.options.repairable:
        return
    lives = [(law, spells, table.begins[spells.first_row]) for law, spells in fitted]
    first = min((began + spells.time)[spells.failed].min() for _, spells, began in lives)
    kept = 1 - table.options.repair_efficiency

    def expected_by(moment: float) -> float:
        ages = ((law, kept * own.previous, np.clip(moment - began, 0, own.time)) for law, own, began in lives)
        return float(
            sum((law.log_survival(start) - law.log_survival(start + run)).sum() for law, start, run in ages)
        )

    if (missed := expected_by(first)) >= _MISSED:
        day = times.moment_at(first * table.unit_seconds).replace(hour=0, minute=0, second=0, tzinfo=UTC)
        rounded = [day.replace(month=1, day=1), day.replace(day=1)]
        soon = (
            each for each in rounded if missed - expected_by(each.timestamp() / table.unit_seconds) < _MISSED
        )
        likeliest = f"{next(soon, day):%Y-%m-%d}"
        raise Question(
            f"The first failure on record is on {day:%Y-%m-%d}, but the fit expects {missed:.0f} before "
            f"then. If the records began later than the oldest units, say when, as in --since {likeliest}. "
            "If every failure is on record, give --since none.",
            since=likeliest,
        )
