"""Hour meters and odometers, which need not start at zero."""

from collections.abc import Sequence

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.fitting.questions import Question
from wearlab.fitting.reading import quantities
from wearlab.fitting.reading.table import Table

# A first life dwarfs the rest if it is so many times the longest. Even among exponential lives that happens
# to one machine in a hundred. Against few others, chance gives more.
_DWARFING, _DWARFING_FEW, _FEW = 3, 10, 8
_USUALLY_DWARFING, _LONG = 2, 0.95  # the median first life of several machines, against this quantile
_SEVERAL = 3
_UNREPAIRED = 2.5  # times these, where imperfect repair may truly shorten the later lives
_RARE_FALLS = 0.25  # of the steps; a meter that falls more often is in rows that are out of order


def first_lives_dwarf(groups: Sequence[Ints], time: Floats, is_repairable: bool = False) -> bool:
    readings = [np.unique(time[rows]) for rows in groups]
    firsts, later = np.array([each[0] for each in readings]), np.concatenate(list(map(np.diff, readings)))
    if not len(later):
        return False
    firsts = firsts / (_UNREPAIRED if is_repairable else 1)
    if firsts.max() > later.max() * (_DWARFING if len(later) >= _FEW else _DWARFING_FEW):
        return True
    are_many = len(firsts) >= _SEVERAL and len(later) >= _FEW
    return are_many and bool(np.median(firsts) > _USUALLY_DWARFING * np.quantile(later, _LONG))


def options(table: Table, machine: str = "") -> str:
    """The ways to leave the first life out."""
    place = table.places["time"]
    serial = ""
    if quantities.may_be_serial(table, place):
        serial = (
            f" If they are a spreadsheet's dates, give --dates serial --time {table.title(place)}{machine}."
        )
    return f"If they are readings of a meter, give --meter {table.title(place)}{machine}.{serial}"


def question(table: Table, machine: int | None = None) -> Question:
    """`machine` is that column, if the user has yet to name it."""
    place, named = table.places["time"], "" if machine is None else f" --machine {table.title(machine)}"
    is_serial = quantities.may_be_serial(table, place) and not table.hints_at("time", "meter")(place)
    answer = {"dates": "serial", "time": table.name(place)} if is_serial else {"meter": table.name(place)}
    return Question(
        f"The times in '{table.header[place]}' do not seem to start at zero: a first life "
        f"counted from there would dwarf the rest. {options(table, named)} If the machines were new at "
        f"zero, give --meter none{named}.",
        **answer | ({} if machine is None else {"machine": table.name(machine)}),
    )


def refuse_falls(table: Table, groups: list[Ints], readings: Floats) -> None:
    """A meter that was replaced or rolled over. `groups` are in the order of the file."""
    dates = table.free(table.has_dates)
    days = quantities.rough_days(table, dates[0]) if len(dates) == 1 else None
    if days is not None:
        groups = [rows[np.lexsort((readings[rows], days[rows]))] for rows in groups]
    later = np.concatenate([rows[1:] for rows in groups])
    steps = np.concatenate([np.diff(readings[rows]) for rows in groups])
    rises, falls = later[steps > 0], later[steps < 0]
    odd = falls if days is not None or len(falls) <= len(rises) else rises  # the newest row may come first
    if days is not None or len(odd) < max(_RARE_FALLS * len(steps), _SEVERAL):
        table.refuse_rows_at(
            odd,
            "the meter runs backward here. If it was replaced or rolled over, give the machine a new name "
            "from there on; otherwise mend the reading, or put the rows in order",
        )
