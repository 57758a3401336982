"""A log's column that names the part of the machine. An event on one part does not renew the others."""

import re

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.fitting.questions import Question
from wearlab.fitting.reading import flags
from wearlab.fitting.reading.table import Table

_PARTS = re.compile(
    r"\b(comp ?\d+|belt|seal|bearing|motor|pump|valve|filter|gearbox|gear|blade|brake|tyre|tire|battery|hose|"
    r"chain|impeller|spindle|nozzle|fan|generator|clutch|shaft|coupling|gasket|roller|sensor)s?\b"
)
_LEAST_EVENTS = 2  # of a usual value; a column with fewer is free text
_SHUFFLES = 100  # of a column within each machine, for the mean and spread of what chance gives
_BEYOND_CHANCE = 3.3  # standard deviations: once in 2,000
_EVEN = 1e-6  # a variance of logarithms that is as good as none
_MOST_ROWS = 20_000  # which are enough to show it


def _regularity(machines: Ints, labels: Ints, time: Floats) -> float:
    """How alike each label's gaps are, by the spread of their logarithms. The rows are in order of time."""
    order = np.lexsort((labels, machines))
    gaps, labels = np.diff(time[order]), labels[order]
    is_own = (np.diff(machines[order]) == 0) & (np.diff(labels) == 0) & (gaps > 0)
    logs, labels = np.log(gaps[is_own]), labels[1:][is_own]
    means = np.bincount(labels, logs) / np.maximum(np.bincount(labels), 1)
    return -float(np.log(((logs - means[labels]) ** 2).sum() / max(len(logs), 1) + _EVEN))


def _keep_own_time(machines: Ints, labels: Ints, time: Floats) -> bool:
    """Parts that wear recur more evenly than the same labels would, if they fell on the events at random."""
    order = np.lexsort((time, machines))[:_MOST_ROWS]
    machines, labels, time, rng = machines[order], labels[order], time[order], np.random.default_rng(0)
    by_chance = [
        _regularity(machines, labels[np.lexsort((rng.random(len(labels)), machines))], time)
        for _ in range(_SHUFFLES)
    ]
    lead = _regularity(machines, labels, time) - float(np.mean(by_chance))
    return bool(lead > _BEYOND_CHANCE * np.std(by_chance) > 0)


def _names_parts(table: Table, place: int, machines: Ints, time: Floats | None) -> bool:
    words, labels = np.unique(table.words(place), return_inverse=True)
    is_one_each = len(np.unique(machines * len(words) + labels)) == machines.max() + 1
    if is_one_each or len(labels) < _LEAST_EVENTS * len(words) or table.has_dates(place):
        return False
    if table.hints_at("bystander", "time", "meter")(place):
        return False
    if table.hints_at("component")(place):
        return True
    naming, is_flag = sum(bool(_PARTS.search(word)) for word in words), flags.has_flag_words(table, place)
    if naming == len(words) or (naming > max(len(words) / 2, 1) and (flags.is_settled(table) or not is_flag)):
        return True
    is_pooled = (
        "machine" in table.given and "machine" not in table.places and table.hints_at("machine")(place)
    )
    return time is not None and not (is_flag or is_pooled) and _keep_own_time(machines, labels, time)


def ask(table: Table, time: Floats | None) -> None:
    """Without `time`, only titles and words are gone by."""
    machines = np.unique(table.histories(), axis=0, return_inverse=True)[1].ravel()
    guessed = [] if "failed" in table.given else table.places_of("failed")
    for place in [
        *table.doubtful(lambda place: place not in table.filtered or table.hints_at("component")(place)),
        *guessed,
    ]:
        if _names_parts(table, place, machines, time):
            name, values = table.title(place), sorted(set(table.texts(place)))
            raise Question(
                f"The column '{table.header[place]}' seems to name parts of the machine, such as "
                f"'{values[-1][:40]}'. If an event on one part does not renew the others, give "
                f"{table.fit_apart(place)} to fit a part on its own history. If every event renews the whole "
                f"machine, give --ignore {name}.",
                **table.apart(place),
            )
