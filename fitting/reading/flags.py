"""What each row's flag says: a failure at its time, before it or since the lower bound; or none yet."""

import re
from collections import Counter
from collections.abc import Collection

import numpy as np

from wearlab.core.arrays import Array, Ints
from wearlab.core.errors import WearlabError
from wearlab.fitting.questions import Question
from wearlab.fitting.reading import cells
from wearlab.fitting.reading.table import Table

FAILED, SURVIVED, BEFORE, BETWEEN = range(4)

_ROLES = ("failed", "censored", "flag", "second flag")
SUSPENSIONS = {"s", "c", "rc", "susp", "suspended", "suspension", "censored", "right censored", "right"}
_KINDS = {
    **dict.fromkeys(["f", "fail", "failed", "failure", "broken", "dead", "uncensored", "exact"], FAILED),
    **dict.fromkeys([*SUSPENSIONS, "running", "survived", "alive", "end"], SURVIVED),
    **dict.fromkeys(["left", "left censored"], BEFORE),
    **dict.fromkeys(["interval", "interval censored"], BETWEEN),
}
_SIDES = {"left", "right"}  # which may also be those of a vehicle
YES, NO = {"1", "true", "t", "yes", "y"}, {"0", "false", "f", "no", "n"}
# Words that speak of how a life ended, but not plainly enough to be taken unasked.
_NO_FAILURE = re.compile(
    r"^$|\b(pm|prevent\w*|planned|scheduled|routine|maint\w*|overhaul\w*|inspect\w*|remov\w*|retir\w*|scrap\w*|"
    r"sold|withdrawn|lost|service|operating|operational|working|active|running|ok|good|pass\w*|none|no|not|"
    r"unknown|na|n a|still|surviv\w*|susp\w*|censor\w*|unfailed|intact|run ?out|install\w*|start|new)\b"
)
_FAILURE = re.compile(
    r"\b(fail\w*|break\w*|broke\w*|fault\w*|corrective|cm|unplanned|repair\w*|replace\w*)\b"
)
_MOST_KINDS = 8  # of words in a column that could still be a flag
_MOST_CODES = 3  # the same, of numbers
_MOST_LISTED = 12


def _plain_meanings(table: Table, place: int) -> dict[str, int] | None:
    """What each word means, if the words speak for themselves. Failure modes beside survivors are pooled."""
    words = set(table.words(place))
    if words <= _KINDS.keys():
        is_sides = words <= _SIDES and not table.hints_at("censoring")(place)
        return None if is_sides else {each: _KINDS[each] for each in words}
    known = {each: _KINDS[each] for each in words if each in _KINDS and len(each) > 1}
    others = words - known.keys()
    if SURVIVED not in known.values() or any(
        _NO_FAILURE.search(each) or cells.is_open(each) for each in others
    ):
        return None
    one_kind = len(others) == 1 and FAILED not in known.values() and table.hints_at("flag")(place)
    if table.hints_at("mode")(place) or one_kind or all(map(_FAILURE.search, others)):
        return known | dict.fromkeys(others, FAILED)
    return None


def _speaks_of_ending(each: str) -> bool:
    return bool((each in _KINDS and len(each) > 1) or _NO_FAILURE.search(each) or _FAILURE.search(each))


def has_flag_words(table: Table, place: int) -> bool:
    filled = set(table.words(place)) - {""}
    return filled <= YES | NO or filled <= _KINDS.keys() or any(map(_speaks_of_ending, filled))


def looks_like_flag(table: Table, place: int) -> bool:
    counts = Counter(table.words(place))
    filled = set(counts) - {""}
    if not filled or table.has_dates(place) or table.has_clocks(place):
        return False
    if place in table.filtered and (len(counts) == 1 or not has_flag_words(table, place)):
        return False
    if len(counts) > _MOST_KINDS and table.has_amounts(place):  # among which "NA" says nothing of failures
        filled = {each for each in filled if each != "n a" and not cells.is_missing(each)}
    if any(map(_speaks_of_ending, filled)):
        return len(counts) > 1 or not all(_FAILURE.search(each) for each in filled)
    if (
        table.hints_at("flag")(place)
        and len(counts) <= _MOST_KINDS
        and (len(counts) > 1 or filled <= YES | NO)
    ):
        return len(counts) < len(table.lines) or not table.has_amounts(place) or filled <= YES | NO
    if table.hints_at("machine", "covariate")(place):
        return False
    if filled <= YES | NO or filled <= _KINDS.keys():
        return True
    is_code = all(re.fullmatch(r"-?\d", each) for each in filled)
    most = _MOST_CODES if is_code else 0 if table.has_amounts(place) else _MOST_KINDS
    return 1 < len(counts) <= most and (len(counts) < len(table.lines) or "" in counts)


def is_likely_flag(table: Table, place: int) -> bool:
    """By its title or its words, and not only by having few values."""
    return table.hints_at("flag", "working")(place) or any(
        map(_speaks_of_ending, set(table.words(place)) - {""})
    )


def question(table: Table, place: int) -> Question:
    """Each piece of advice in it is a whole option."""
    shown, title, name = table.spellings(place), table.header[place], table.title(place)
    otherwise = (
        "" if place in table.places.values() else f" If it says nothing of that, give --ignore {name}."
    )
    if len(shown) > 1 and place not in table.by and not has_flag_words(table, place):
        otherwise += f" If it names groups or parts to fit apart, give {table.fit_apart(place)}."
    if set(shown) <= YES | NO:
        is_censoring = table.hints_at("working")(place) or "cens" in title.lower()
        return Question(
            f"A 1 in the column '{title}' means failed in some files and censored in others. Say which: "
            f"--failed {name} or --censored {name}.{otherwise}",
            **{"censored" if is_censoring else "failed": table.name(place)},
        )
    values = sorted(shown)[:_MOST_LISTED]
    likely = [each for each in values if not _NO_FAILURE.search(each) and _KINDS.get(each) != SURVIVED]
    likely = likely if len(likely) < len(values) else list(filter(_FAILURE.search, values))
    likely = [each for each in likely if not each.startswith(("replac", "renew"))] or likely
    guesses = [likely] if 0 < len(likely) < len(values) else [[each] for each in values[:_MOST_CODES]]
    answers = [[shown[each] for each in guess] for guess in guesses]
    advice = " or ".join(f"--failed {table.title(place, each)}" for each in answers)
    listed = ", ".join(f"'{shown[each][:40]}'" if each else "empty cells" for each in values)
    is_flag = len(answers) == 1 or place in table.places.values() or table.has_amounts(place)
    return Question(
        f"The column '{title}' holds {listed}{', and more' * (len(shown) > len(values))}. Which of these are "
        f"failures? List them, as in {advice}; the others are then survivors.{otherwise}",
        **({"failed": table.name(place, answers[-1])} if is_flag else {"ignore": table.name(place)}),
    )


def marked(table: Table, role: str, yes: Collection[str] = YES, no: Collection[str] = NO | {""}) -> Array:
    """The rows that a column of this role marks."""
    if role not in table.places:
        return np.zeros(len(table.lines), dtype=bool)
    place = table.places[role]
    if role in table.values:
        return np.isin(table.words(place), list(table.listed(role, place, table.values[role])))
    if not set(table.words(place)) <= {*yes, *no}:
        raise renewal_question(table, place) if role == "renewed" else question(table, place)
    return np.isin(table.words(place), list(yes))


def renewal_question(table: Table, place: int) -> Question:
    values = sorted(table.spellings(place).values())
    likely = [each for each in values if re.search("repl|renew|overhaul|new", each, re.IGNORECASE)]
    listed = ", ".join(f"'{each[:40]}'" for each in values[:_MOST_LISTED])
    return Question(
        f"The column '{table.header[place]}' holds {listed}. If some of these say that the machine was made "
        f"new, list them: --renewed {table.title(place, likely or ['VALUE', 'VALUE'])}. If not, give "
        f"--ignore {table.title(place)}.",
        **(
            {"renewed": table.name(place, likely)}
            if likely
            else {"ignore": table.name(place), "renewed": None}
        ),
    )


def _meanings_of_listed(table: Table, place: int) -> dict[str, int]:
    roles = [role for role in ("failed", "censored") if role in table.values and table.places[role] == place]
    listed = {role: table.listed(role, place, table.values[role]) for role in roles}
    meanings = {}
    for line, each in zip(table.lines, table.words(place), strict=True):
        said = [role for role in roles if each in listed[role]]
        kind = _KINDS.get(each) if len(each) > 1 else None
        if kind in (BEFORE, BETWEEN) and said != ["censored"]:
            meanings[each] = kind
        elif len(said) == 1:
            meanings[each] = FAILED if said == ["failed"] else SURVIVED
        elif roles == ["failed"] and kind != FAILED:
            meanings[each] = SURVIVED
        elif roles == ["censored"] and each and kind != SURVIVED:
            meanings[each] = FAILED
        else:
            raise WearlabError(
                f"Line {line}, column '{table.header[place]}': is '{each}' a failure? List it in exactly "
                "one of --failed and --censored; an empty value, as in COLUMN=a, stands for empty cells."
            )
    return meanings


def _meanings_of_yes(table: Table, place: int, yes_means_failed: bool) -> dict[str, int]:
    words = table.words(place)
    for line, each in zip(table.lines, words, strict=True):
        if each not in YES | NO:
            asked = question(table, place)
            answer = asked.likeliest if yes_means_failed else {**asked.likeliest, "censored": None}
            raise Question(f"Line {line}, column '{table.header[place]}': {asked}", **answer)
    return {each: FAILED if (each in YES) == yes_means_failed else SURVIVED for each in set(words)}


def _kinds(table: Table, role: str) -> Ints:
    place, meanings = table.places[role], None
    if role in table.values:
        meanings = _meanings_of_listed(table, place)
    meanings = meanings or _plain_meanings(table, place) or _meanings_of_yes(table, place, role == "failed")
    words = table.words(place)
    if len(modes := sorted(each for each, kind in meanings.items() if kind == FAILED)) > 1:
        table.notes.append(f"These all count as failures: {', '.join(modes[:_MOST_LISTED])}.")
    return np.array([meanings[each] for each in words])


def find(table: Table) -> None:
    """Give a role to the columns whose titles or words say plainly which rows failed."""
    if {"failed", "censored"} & table.given.keys():
        return

    def may_be_flag(place: int) -> bool:
        is_chosen_part = place in table.filtered and len(set(table.words(place))) == 1
        return not table.has_dates(place) and (has_flag_words(table, place) or not is_chosen_part)

    for role in ("failed", "censored"):
        table.settle(role, table.free(table.called(role), may_be_flag))
    modes = [place for place in table.by if place not in table.places.values()]  # beside survivors, perhaps
    worded = [
        place
        for place in [*table.free(), *modes]
        if not table.has_amounts(place) and _plain_meanings(table, place)
        if table.hints_at("flag")(place) or not table.hints_at("machine", "covariate")(place)
    ]
    open_roles = [role for role in ("flag", "second flag") if role not in table.places]
    for role, place in zip(open_roles, worded, strict=False):
        table.places[role] = place


def is_settled(table: Table) -> bool:
    return bool({"failed", "censored", "flag"} & {*table.given, *table.places})


def column_of(table: Table) -> int | None:
    """The one that says most of each row."""
    places = table.places_of(*_ROLES)
    return max(places, key=lambda place: len(set(table.words(place)) - YES - NO), default=None)


def read(table: Table) -> Ints | None:
    """Each row's kind; None if there is no flag. Several flags must agree."""
    found = [_kinds(table, role) for role in _ROLES if role in table.places]
    for other in found[1:]:
        table.refuse_rows(
            (found[0] == SURVIVED) != (other == SURVIVED),
            "two columns disagree on whether the unit failed. Mend it, or name one with --failed or "
            "--censored",
        )
    return np.max(found, axis=0) if found else None
