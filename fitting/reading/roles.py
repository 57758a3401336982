"""Which column is which. A role is guessed only on good evidence; on less, the user is asked."""

import re
from collections import Counter

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.core.errors import WearlabError
from wearlab.fitting.questions import Question
from wearlab.fitting.reading import flags, meters, names, quantities, steps, times_of_day
from wearlab.fitting.reading.table import Table

_USUAL_COUNT = 50  # a column of whole numbers whose median is no higher may count units
_MOST_CODES = 4  # values of a column that is a code or a level of stress, and no time
_FALLS_BY_CHANCE = 6  # so many lives in a row do not each fall short of their machine's last
_NARROW = 1.1  # the latest date over the earliest, for twelve years; lives vary far more
_BOUND_SHARE = 0.2  # of the time; a column that is usually a smaller part of it bounds nothing
_OTHER_ROLES = ("machine", "count", "entry", "lower", "upper", "date", "covariate")


def naming_machines(table: Table, among: list[int], must_repeat: bool = True) -> list[int]:
    """By their titles."""
    return [
        place
        for place in filter(table.hints_at("machine"), among)
        if not table.hints_at("time", "flag", "condition")(place)
        if not table.hints_at("count")(place) or re.search("(_number|_num)$", names.key(table.header[place]))
        if len(set(table.texts(place))) < len(table.lines) or not must_repeat
    ]


def find_machine(table: Table) -> None:
    table.settle(
        "machine", naming_machines(table, table.free()) or naming_machines(table, table.free(), False)[:1]
    )


def _find_bounds(table: Table) -> None:
    """A lower bound goes with an upper one, which may be the time. T beside L and U is the truncation."""

    def candidates(role: str) -> list[int]:
        return table.free(
            table.has_amounts,
            lambda place: table.called(role)(place) or table.hints_at(role)(place),
            lambda place: not times_of_day.is_one(table, place),
        )

    lowers, uppers = candidates("lower"), candidates("upper")
    if (
        (uppers or "upper" in table.places)
        and (lowers or "lower" in table.places)
        and "time" not in table.places
    ):
        table.settle("lower", lowers)
        table.settle("upper", uppers)
        table.settle("entry", table.free(lambda place: names.key(table.header[place]) == "t"))
    elif "upper" not in table.places:
        table.settle(
            "lower",
            [place for place in lowers if names.key(table.header[place]).startswith(("last", "lower"))],
        )


def find_time(table: Table, alone: bool = True) -> None:
    """With `alone`, the only column of amounts is the time, unless its title or its values say otherwise."""
    if {"time", "upper"} & table.places.keys():
        return

    def may_be_time(place: int) -> bool:
        is_other = table.hints_at(*_OTHER_ROLES)(place) or times_of_day.is_one(table, place)
        return table.has_amounts(place) and not is_other

    def is_no_code(place: int) -> bool:
        return not table.is_numbering(place) and not set(table.texts(place)) <= {"0", "1", "2", ""}

    named = table.free(
        table.called("time"), lambda place: not (table.has_dates(place) or times_of_day.is_one(table, place))
    )
    hinted = table.free(table.hints_at("time"), may_be_time)
    possible = table.free(may_be_time, is_no_code) if alone else []
    if len(named or hinted) > 1 and all(map(table.has_clocks, named or hinted)):
        times_of_day.ask_about_spans(table)
    table.settle("time", named or hinted or (possible if len(possible) == 1 else []))
    if "time" in table.places:
        _ask_if_weak(table, [place for place in possible if place != table.places["time"]])


def _ask_if_weak(table: Table, others: list[int]) -> None:
    """`others` are the columns that could be the time too."""
    title = table.header[table.places["time"]]
    if (
        not names.hints_at(title, "weak")
        or names.hints_at(title, "end", "flag")
        or "exit" in names.key(title)
    ):
        return
    rivals = [
        place
        for place in others
        if len(set(table.texts(place))) > min(_MOST_CODES, len(table.lines) / 2)
        and not table.hints_at("flag", "bystander")(place)
    ]
    if rivals:
        options = " or ".join(f"--time {table.title(place)}" for place in [*rivals, table.places["time"]])
        raise Question(
            f"The column '{title}' may only describe the machine, and '{table.header[rivals[0]]}' could be "
            f"the lives too. Say which column holds them: {options}.",
            time=table.name(rivals[0]),
        )


def _ask_about_serials(table: Table) -> None:
    if table.places.keys() & {"time", "upper"}:
        return
    for place in table.free(lambda place: quantities.may_be_serial(table, place)):
        values = table.rough_numbers(place)
        is_narrow = np.nanmax(values) < _NARROW * np.nanmin(values) and not table.is_numbering(place)
        if table.hints_at("start", "end")(place) or (is_narrow and not table.hints_at(*_OTHER_ROLES)(place)):
            raise Question(
                f"The numbers in '{table.header[place]}' could be a spreadsheet's dates. If so, give --dates "
                "serial. Otherwise name the column of lives with --time, or their ends with --start and "
                "--end.",
                dates="serial",
            )


def find_amounts(table: Table) -> None:
    """The roles of a table of ages."""
    _find_bounds(table)
    for role in ("entry", "count"):
        table.settle(role, table.free(table.called(role)))
    if not table.free(table.hints_at("time"), table.has_amounts):
        _ask_about_serials(table)
    find_time(table)
    if not {"time", "upper"} & table.places.keys():
        times_of_day.ask_about_spans(table)
        raise WearlabError(
            "Name the column of times with --time; those of an interval in which a unit failed with --lower "
            "and --upper; or those of each life's two ends with --start and --end. "
            f"For quantities by period, give --demand. The columns are: {', '.join(table.header)}."
        )
    place = table.places.get("time")
    if (
        place is not None
        and "time" not in table.given
        and "year" in names.key(table.header[place])
        and quantities.has_years(table, place)
    ):
        raise WearlabError(
            f"The numbers in '{table.header[place]}' look like years of the calendar, and not lives. Name "
            "the two ends of each life with --start and --end, or the column of ages with --time."
        )
    if {"time", "upper"} <= table.places.keys():
        raise WearlabError("--upper takes the place of --time. Give only one of them.")


def _only_on_last_rows(table: Table, place: int) -> bool:
    """Whether some value could mark the end of a machine's record."""
    words = table.texts(place)
    last_rows = set({machine: row for row, machine in enumerate(table.machines())}.values())
    return bool(
        {words[row] for row in last_rows} - {each for row, each in enumerate(words) if row not in last_rows}
    )


def ask_about_flags(table: Table, cumulative: bool = False) -> None:
    if flags.is_settled(table):
        return

    def may_be_flag(place: int) -> bool:
        is_possible = not cumulative or table.hints_at("flag")(place) or _only_on_last_rows(table, place)
        return flags.looks_like_flag(table, place) and is_possible

    possible = table.doubtful(may_be_flag)
    likely = [place for place in possible if flags.is_likely_flag(table, place)]
    if likely or len(possible) == 1:
        raise flags.question(
            table, max(likely or possible, key=lambda place: flags.has_flag_words(table, place))
        )
    if possible:
        titles = ", ".join(f"'{table.header[place]}'" for place in possible)
        raise Question(
            f"The columns {titles} have few values, and no role. If one says which rows failed, give "
            "--failed COLUMN=VALUE,VALUE. If every row is a failure, give --ignore rest.",
            ignore=list(map(table.name, possible)),
        )


def _ask(table: Table, place: int, meanings: dict[str, str], likeliest: str = "ignore") -> None:
    """About those of the roles that are still open."""
    name, roles = table.title(place), [role for role in meanings if role not in {*table.given, *table.places}]
    choices = [f"--{role} {name} if it is {meanings[role]}" for role in roles]
    if choices and len(set(table.texts(place))) <= len(table.lines) / 2:
        choices.append(f"{table.fit_apart(place)} if it names groups to fit apart")
    if choices:
        raise Question(
            f"What is the column '{table.header[place]}'? Give {'; '.join(choices)}; or else --ignore "
            f"{name}.",
            **{likeliest if likeliest in roles else "ignore": table.name(place)},
        )


def ask_about_numbers(table: Table, time: Floats) -> None:
    """Those that could count units, or bound the time."""
    counts = {"count": "how many units each row stands for"}
    bounds = {
        "lower": "the age at which the unit was last seen working",
        "entry": "the age from which it was watched",
    }
    for place in table.doubtful(table.has_amounts, lambda place: not table.is_numbering(place)):
        values = table.rough_numbers(place)
        known = np.isfinite(values) & np.isfinite(time)
        is_whole = bool(np.isfinite(values).all() and (values % 1 == 0).all() and values.min() >= 0)
        if table.hints_at("count")(place) and is_whole and not table.hints_at("machine")(place):
            _ask(table, place, counts, "count")
        if table.hints_at("machine", "covariate")(place) or not known.any():
            continue
        values, times = values[known], time[known]
        touches = np.isin(values, [0, *times]).any() or np.median(values) >= _BOUND_SHARE * np.median(times)
        is_flag = set(values) <= {0, 1}
        if (values <= times).all() and not is_flag and (touches or table.hints_at("entry")(place)):
            _ask(
                table,
                place,
                bounds | (counts if is_whole else {}),
                "entry" if table.hints_at("entry")(place) else "ignore",
            )
        if (
            (values >= times).all()
            and not table.hints_at("count")(place)
            and not {"lower", "upper"} & table.places.keys()
        ):
            own, name = table.title(table.places["time"]), table.title(place)
            if np.isin(values, times).any() or not known.all():
                raise Question(
                    f"The column '{table.header[place]}' is never below the time. If failures lie between "
                    f"the two, give --lower {own} --upper {name}; or else --ignore {name}.",
                    lower=table.name(table.places["time"]),
                    upper=table.name(place),
                    time=None,
                )
        if (
            is_whole
            and not is_flag
            and np.median(values) <= _USUAL_COUNT
            and not table.hints_at("time")(place)
        ):
            _ask(table, place, counts)


def rises_within(groups: list[str], time: Floats, least: int = 2) -> bool:
    """Whether no group's times ever fall, and at least so many rise."""
    latest: dict[str, float] = {}
    rises = 0
    for group, value in zip(groups, time.tolist(), strict=True):
        if value < latest.get(group, value):
            return False
        rises += value > latest.get(group, value)
        latest[group] = value
    return rises >= least


def _counts_on(table: Table, place: int, time: Floats) -> bool:
    """Whether the times seem to count on within each value of this column. The newest row may come first."""
    groups, is_named = table.texts(place), table.hints_at("machine")(place)
    changes, most = np.diff(time), max(Counter(groups).values())
    if is_named and most > 1 and table.hints_at("meter", "odometer")(table.places["time"]):
        return True
    if (is_named or (not (changes >= 0).all() and most > 2)) and rises_within(groups, time):
        return True
    is_unsorted = is_named and not (changes <= 0).all()
    return is_unsorted and rises_within(groups[::-1], time[::-1], least=_FALLS_BY_CHANCE)


def _ends_each_record(table: Table, place: int, time: Floats) -> bool:
    """Whether each value of this column has rising times, of which the last alone is a survivor's."""
    flag, groups = flags.column_of(table), table.texts(place)
    lasts = set({group: row for row, group in enumerate(groups)}.values())
    if flag is None or not 1 < len(lasts) < len(groups) or not rises_within(groups, time):
        return False
    words = table.words(flag)
    endings = {words[row] for row in lasts}
    is_alone = len(endings) == 1 and words.count(min(endings)) == len(lasts)
    return is_alone and (endings == {"end"} or rises_within(groups, time, least=_FALLS_BY_CHANCE))


def ask_about_machines(table: Table, time: Floats) -> None:
    """Times that rise within each machine are likely to be counted from new or by a meter, and not lives."""
    others = [place for place in table.unused() if not table.hints_at("covariate", "flag")(place)]
    for place in (
        [] if "machine" in table.given else sorted(others, key=table.hints_at("machine"), reverse=True)
    ):
        is_log = _ends_each_record(table, place, time)
        is_open = place in (table.free() if table.hints_at("machine")(place) else table.doubtful())
        if not (is_log or (is_open and _counts_on(table, place, time))):
            continue
        name, groups = table.title(place), steps.rows_by(table.texts(place))
        if "meter" not in table.given and meters.first_lives_dwarf(groups, time):
            raise meters.question(table, place)
        raise Question(
            f"The times rise within each '{table.header[place]}', as if counted from new. Give --machine "
            f"{name} to take the gaps as lives, or --repairable --machine {name} to fit the repairs too."
            + f" If each row is a life of its own, give --ignore {name}."
            * (not is_log),
            machine=table.name(place),
        )
    if "meter" not in table.given and table.hints_at("meter")(table.places["time"]) and len(time) > 2:
        is_one_machine = (np.diff(time) >= 0).all() or (np.diff(time) <= 0).all()
        if is_one_machine:
            raise Question(
                f"The times in '{table.header[table.places['time']]}' only rise or fall. "
                f"{meters.options(table)} If each row is a life of its own, give --meter none.",
                meter=table.name(table.places["time"]),
            )
