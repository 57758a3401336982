"""Repeated readings of a measurement on each unit. Their times are those of the readings, and not lives."""

import numpy as np
from scipy import stats

from wearlab.core.arrays import Floats, Ints
from wearlab.core.errors import WearlabError
from wearlab.fitting.reading import flags
from wearlab.fitting.reading.steps import neighbours, numbered
from wearlab.fitting.reading.table import Table

_LEAST_READINGS = 3  # of a usual unit; two numbers always rise or fall together
_LEAST_ALONE = 5  # of a single unit
_MOSTLY = 0.8  # of the rows, which then show a schedule
_TRACKING = 0.8  # the rank correlation, within units, of a measurement that follows the time
_FOLLOWING = 0.5  # the same across units, which differ among themselves
_OF_LIVES = ("count", "lower", "upper", "entry")  # roles that no table of readings has
_MOST_ROWS = 20_000  # from the top of the table, which are enough to judge it


def _is_scheduled(units: Ints, time: Floats) -> bool:
    """Whether the units share their times, or each has its own at even steps."""
    earlier, later = neighbours(units, time)
    steps = time[later] - time[earlier]
    is_even = np.isclose(steps, np.median(steps), rtol=1e-6).mean() >= _MOSTLY
    at = numbered(time)
    is_shared = units.max() > 0 and (np.bincount(at)[at] > max((units.max() + 1) / 2, 1)).mean() >= _MOSTLY
    return bool(is_even or is_shared)


def _tracks(units: Ints, time: Floats, values: Floats) -> bool:
    """A count of a unit's events does so too, but in steps of one."""
    earlier, later = neighbours(units, time)
    if (values[later] - values[earlier] == 1).all():
        return False
    ranks = []
    for each in (time, values):
        rank = stats.rankdata(units * (len(units) + 1) + stats.rankdata(each))
        ranks.append(rank - (np.bincount(units, rank) / np.bincount(units))[units])
    spread = np.sqrt((ranks[0] @ ranks[0]) * (ranks[1] @ ranks[1]))
    return bool(abs(ranks[0] @ ranks[1]) >= _TRACKING * spread > 0)


def _may_be_measured(table: Table, place: int) -> bool:
    other_things = ["time", "flag", "machine", "covariate", "meter", "bystander", "lower", "upper"]
    other_things += ["count"] * table.has_whole_numbers(place)  # as N may also be newtons
    if not table.has_amounts(place) or table.has_clocks(place) or table.called("time")(place):
        return False
    return table.hints_at("measurement")(place) or not table.hints_at(*other_things)(place)


def _are_readings(units: Ints, time: Floats, values: Floats, is_titled: bool) -> bool:
    """On two signs of three: the title, a schedule, and values that follow the time."""
    known = np.isfinite(values) & np.isfinite(time)
    if known.sum() < _LEAST_ALONE or len(np.unique(values[known])) < _LEAST_READINGS:
        return False
    units, time, values = numbered(units[known].astype(float)), time[known], values[known]
    pairs = len(np.unique(np.column_stack([units, time]), axis=0))
    if np.median(np.bincount(units)) < _LEAST_READINGS or pairs < _MOSTLY * len(time):
        return False
    is_scheduled = _is_scheduled(units, time)
    if not units.any() and not is_scheduled:  # a size that goes with the life is a covariate
        return False
    return is_titled + is_scheduled + _tracks(units, time, values) >= 2


def refuse(table: Table, time: Floats, time_place: int) -> None:
    if table.places_of(*_OF_LIVES) or "renewed" in table.given:
        return
    rows = slice(_MOST_ROWS)
    others = [
        each
        for each in [*table.by, *table.unused()]
        if not table.hints_at("covariate", "flag", "measurement")(each)
    ]
    candidates = table.places_of("machine") or sorted(others, key=table.hints_at("machine"), reverse=True)
    unit_columns = {place: numbered(table.texts(place)[rows]) for place in candidates}
    measured = table.free(lambda place: _may_be_measured(table, place))
    for place in sorted(measured, key=table.hints_at("measurement"), reverse=True):
        values = table.rough_numbers(place, rows)
        is_titled = table.hints_at("measurement")(place)
        for unit, units in [*unit_columns.items(), (None, np.zeros(len(values), dtype=np.int64))]:
            if unit != place and _are_readings(units, time[rows], values, is_titled):
                raise _refusal(table, unit, time_place, place)


def _refusal(table: Table, unit: int | None, time: int, measured: int) -> WearlabError:
    whose, machine = ("", "none") if unit is None else (f" on each '{table.header[unit]}'", table.title(unit))
    return WearlabError(
        f"These rows are repeated readings of '{table.header[measured]}'{whose}, so their times are not "
        f"lives. To fit how it wears, put the readings into bands, and give --wear --machine {machine} "
        f"--time {table.title(time)} --condition {table.title(measured)}. To fit lives, write one row for "
        "each unit, with the time at which it failed. If each row is a failure already, remove that column."
    )


def refuse_survey(table: Table, time: Floats) -> None:
    """Several units measured once at each of a few ages. Lives would not fall on those in equal numbers."""
    ages, rows = np.unique(time, return_counts=True)
    is_planned = len(ages) >= _LEAST_READINGS and np.median(rows) >= _LEAST_READINGS
    if not is_planned or flags.is_settled(table) or table.places_of(*_OF_LIVES):
        return
    for place in table.free(
        lambda place: _may_be_measured(table, place), lambda place: not table.is_numbering(place)
    ):
        values = table.rough_numbers(place)
        known = np.isfinite(values)
        if len(np.unique(values[known])) <= len(ages):
            continue
        follows = abs(stats.spearmanr(time[known], values[known])[0]) >= _FOLLOWING
        if follows or not np.ptp(rows) or table.hints_at("measurement")(place):
            raise WearlabError(
                f"Are '{table.header[table.places['time']]}' the ages at which '{table.header[place]}' was "
                "measured? Then they are not lives, and no unit is known to have failed. To fit lives, "
                "write a row for each unit, with its age and whether it had failed by then. If each row is "
                "a failure already, add a column 'failed' that says so."
            )
