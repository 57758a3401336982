"""Lives that a log gives, but that its other lives make too unlikely: very short ones, and very long ones.

Each is judged against a Weibull law, which is fitted in a way that the doubtful lives cannot escape.
"""

import math
from dataclasses import replace

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.core.units import DAY, with_unit
from wearlab.fitting.likelihoods.repairable import quick_weibull
from wearlab.fitting.questions import Question
from wearlab.fitting.reading import quantities
from wearlab.fitting.reading.table import Table, quoted
from wearlab.fitting.spells import NO_ROW, Spells

# A second order on one fault comes within this share of a usual life; in a dated log, also within two weeks.
_SOON_IF_DATED, _SOON, _SOON_IN_DAYS = 0.1, 0.02, 14
_CLUSTER_BY_CHANCE = 1e-3
_LEAST_LIVES = 5  # that end in failure; fewer say nothing of what is likely
_SILENT = 2  # times the longest life that ended in failure
_SILENCE_BY_CHANCE = 1e-4  # low, as a Weibull tail may be too light
_MOST_NAMED = 5


def ask_about_short_gaps(table: Table, spells: Spells) -> None:
    """With a Weibull shape b, the k-th shortest gap is under r times the next with the chance r^(b k)."""
    ending_in_events = (
        (spells.from_row != NO_ROW) & (spells.from_row != spells.row) & spells.failed & (spells.time > 0)
    )
    gaps = np.sort(spells.time[ending_in_events])
    if table.options.merge is not None or len(gaps) < _LEAST_LIVES:
        return
    counts, usual = np.arange(1, len(gaps)), gaps[(np.arange(1, len(gaps)) + len(gaps)) // 2]
    soon = _SOON * usual
    if table.begins is not None:
        soon = np.minimum(_SOON_IF_DATED * usual, _SOON_IN_DAYS * DAY / table.unit_seconds)
    # Dates are rounded, so a gap may be half a day longer or shorter than it seems.
    half_day = 0.5 * (not (gaps % 1).any())
    is_soon = (gaps[:-1] <= soon) & (gaps[:-1] < gaps[1:]) & (counts <= len(gaps) - _LEAST_LIVES // 2)
    if not is_soon.any():
        return
    shape = quick_weibull(spells.picked(spells.time > 0)).shape
    chances = np.where(is_soon, ((gaps[:-1] + half_day) / (gaps[1:] - half_day)) ** (shape * counts), 1.0)
    if chances[last := int(chances.argmin())] < _CLUSTER_BY_CHANCE:
        within = float(f"{min(1.5 * gaps[last], (gaps[last] + gaps[last + 1]) / 2):.2g}")
        within = math.ceil(within) if half_day else within
        longest = with_unit(f"{gaps[last]:.3g}", table.unit) if table.unit else f"{gaps[last]:.3g}"
        line = table.lines[spells.row[ending_in_events & (spells.time <= gaps[last])].min()]
        raise Question(
            f"{last + 1} of the failures, as on line {line}, come within {longest} of the machine's last "
            f"event, and no other within {gaps[last + 1]:.3g}. If they are second orders on one fault, give "
            f"--merge {within:g}. If they are new failures, give --merge 0.",
            merge=f"{within:g}",
        )


def ask_about_silence(table: Table, spells: Spells, last_seen: Floats, until: float) -> None:
    """`last_seen` is by row: the time of the machine's last row of any kind."""
    if table.begins is None or spells.failures < _LEAST_LIVES:
        return
    longest, is_running = float(spells.time[spells.failed].max()), spells.row == spells.from_row
    known_age = np.where(
        is_running, np.maximum(last_seen[spells.row] - table.begins[spells.row], longest), spells.time
    )
    if not (is_suspect := spells.time > _SILENT * known_age).any():
        return
    kept = 1 - table.options.repair_efficiency * (not table.options.repairable)
    seen = np.minimum(spells.time, known_age)
    life, start = quick_weibull(replace(spells, time=seen, lower=seen), kept), kept * spells.previous
    chances = life.log_survival(start + spells.time) - life.log_survival(start + seen)
    is_suspect &= chances < math.log(_SILENCE_BY_CHANCE)
    if is_suspect.any() and "machine" in table.places:
        names = list(
            dict.fromkeys(table.texts(table.places["machine"])[row] for row in spells.row[is_suspect])
        )
        some = ", ".join(f"'{name}'" for name in names[:_MOST_NAMED]) + " and more" * (
            len(names) > _MOST_NAMED
        )
        end = quantities.as_date(table, until)
        raise Question(
            f"{some} had no event for far longer than any life on record, up to the log's end on {end}. If "
            "that is because they left service, give --retired "
            f"{quoted(','.join([*table.options.retired, *names]))}, which leaves their last lives out. If "
            f"they were still running, give --until {quoted(end)}.",
            retired=",".join([*table.options.retired, *names]),
        )
