"""What the rows of a log do to a machine, beside failures: renew it, end its record, or nothing."""

import re
from dataclasses import dataclass

import numpy as np

from wearlab.core.arrays import Array, Ints
from wearlab.fitting.questions import Question
from wearlab.fitting.reading import flags
from wearlab.fitting.reading.table import Table, quoted

# Whole values alone are plain: "filter replaced" and "replacement deferred" renew nothing.
_RENEWAL = re.compile(
    r"((planned|preventive|preventative|scheduled|pm) )?(replace(d|ment)?|renew(ed|al)|exchanged?|"
    r"overhaul(ed)?|install(ed|ation)?|commission(ed|ing)|fitted|new)"
)
_LIKELY_RENEWAL = re.compile(r"\b(replac\w*|renew\w*|overhaul\w*|chang\w*)\b")
_PLANNED = re.compile(r"\b(pm|prevent\w*|planned|scheduled)\b")  # which is more often routine work
_ROUTINE = re.compile(r"\b(inspect\w*|check\w*|lubri\w*|greas\w*|clean\w*|calibrat\w*|reading|test\w*)\b")
WORKING = {"running", "still running", "working", "operating", "in service", "active", "alive", "ok", "good"}
_OPENINGS = WORKING | {"start", "started"}
_CLOSINGS = WORKING | {"end", "survived", "retired", "scrapped", "sold", "decommissioned", "withdrawn"}
_CANCELLED = re.compile(r"can|cancel+(ed)?|void(ed)?|rejected|dup(licate)?|deleted")
_LEAST_CLOSED = 3  # records that all end in a bare 0, which then is no chance
_MOST_LISTED = 12


@dataclass(frozen=True)
class Effects:
    """By row. One that has neither and is no failure is dropped."""

    renews: Array
    closes: Array  # the machine's record ends here


def ask_about_cancelled(table: Table) -> None:
    for place in table.doubtful(lambda place: not table.has_amounts(place)):
        spellings = table.spellings(place)
        kept = sorted(text for word, text in spellings.items() if not _CANCELLED.fullmatch(word))
        if 0 < len(kept) < len(spellings) <= _MOST_LISTED:
            cancelled = min(set(spellings.values()) - set(kept))
            raise Question(
                f"'{cancelled}' in the column '{table.header[place]}' seems to mark orders that were not "
                f"carried out. Keep the others with --where {table.title(place, kept)}. If they were, list "
                "that value too.",
                where=table.name(place, kept),
            )


def _question(table: Table, place: int, unclear: set[str], plain: set[str]) -> Question:
    spellings, jobs = table.spellings(place), {word for word in unclear if not _ROUTINE.search(word)}
    likely, possible = (set(filter(pattern.search, jobs)) for pattern in (_LIKELY_RENEWAL, _PLANNED))
    listed = ", ".join(f"'{spellings[word][:40]}'" for word in sorted(unclear)[:_MOST_LISTED])

    def answer(words: set[str]) -> str:
        return table.name(place, sorted(spellings[word] for word in words)) if words else "none"

    example = f", as in --renewed {quoted(answer(plain | likely | possible))}" * bool(likely | possible)
    return Question(
        f"Does {listed} in the column '{table.header[place]}' make the machine as good as new? If not, give "
        f"--renewed {quoted(answer(plain)) if plain else 'none'}, and those rows are dropped. Otherwise "
        f"list each value that does{example}.",
        renewed=answer(plain | likely),
    )


def _ask_about_jobs(table: Table, zeros: Array, is_first: Array) -> None:
    """A 0 in a flag is no plain renewal if another column says what was done, such as an inspection."""
    for place in table.doubtful(lambda place: not table.has_amounts(place)):
        by_row = np.array(table.words(place))
        words, plain = set(by_row[zeros & ~is_first]), set(filter(_RENEWAL.fullmatch, set(by_row[zeros])))
        is_job = plain or any(_ROUTINE.search(word) or word in WORKING for word in words)
        if (
            is_job
            and len(words) <= _MOST_LISTED
            and (unclear := words - plain - flags.SUSPENSIONS - _CLOSINGS.difference(WORKING))
        ):
            raise _question(table, place, unclear, plain)


def effects_of(table: Table, histories: list[Ints], failed: Array, from_zero: bool) -> Effects:
    """With `from_zero`, a machine's first row ends a life, and otherwise it begins one."""
    rows = np.arange(len(failed))
    is_first = np.isin(rows, [each[0] for each in histories]) & (not from_zero)
    is_last = np.isin(rows, [each[-1] for each in histories]) & ~is_first
    place = flags.column_of(table)
    words = np.array([""] * len(rows) if place is None else table.words(place))
    is_bare = set(words) <= flags.YES | flags.NO
    is_suspension = ~failed & (is_bare | np.isin(words, list(flags.SUSPENSIONS)))
    opens = ~failed & is_first & np.isin(words, list(_OPENINGS))
    closes = ~failed & (is_last | is_first) & ~opens & np.isin(words, list(_CLOSINGS))
    if not (is_suspension & ~is_first & ~is_last).any():  # so a survivor's row is how a record ends here
        do_all_end = (is_suspension & is_last).sum() == len(histories) >= _LEAST_CLOSED
        closes |= is_suspension & is_last & (do_all_end or table.options.repairable or not is_bare)
    if "renewed" in table.given:
        renews = flags.marked(table, "renewed")
        return Effects(renews, closes & ~renews)
    is_plain = np.isin(words, list(filter(_RENEWAL.fullmatch, set(words))))
    renews = ~failed & ~closes & (is_suspension | opens | is_plain)
    if place is not None and (unclear := set(words[~(failed | renews | closes)])):
        raise _question(table, place, unclear, set(words[renews]) - unclear)
    if is_bare:
        _ask_about_jobs(table, renews, is_first)
    return Effects(renews, closes)
