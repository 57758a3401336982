"""`compare`: stored studies side by side."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.core.errors import WearlabError
from wearlab.core.files import PathLike
from wearlab.experiments.studies import aggregates
from wearlab.experiments.studies.folders import Row, columns, read_rows, release_notes, revision_of

_YARDSTICKS = ("optimal", "never")  # whose costs tell whether two scenarios of one name are one plant
_SAME = 1e-3  # of such a cost: what a grid may change


@dataclass(frozen=True)
class Comparison:
    rows: list[Row]
    summarised: list[Row]  # those of the scenarios on which all learners ran
    summary: list[Row]
    pairs: list[Row]
    notes: list[str]


def _rows_of(folder: PathLike, study: str, is_mixed: bool) -> list[Row]:
    """In a sweep, each setting is a scenario. So is each revision of the results, if there are several."""
    rows = read_rows(folder)
    if not rows or "seed" not in rows[0]:
        raise WearlabError(f"{folder} is no bench or sweep, so it has no policies to compare. Leave it out.")
    varied = list(rows[0])[1 : list(rows[0]).index("policy")]
    revision = f" (revision {revision_of(folder)})" if is_mixed and release_notes(folder) else ""
    return [
        {
            "study": study,
            **row,
            "scenario": ", ".join([row["scenario"], *(f"{key} = {row[key]}" for key in varied)]) + revision,
        }
        for row in rows
    ]


def _agree(first: Row, second: Row) -> bool:
    noise = sum(row["ci_high"] - row["ci_low"] for row in (first, second) if not row["exact"])
    if math.inf in (first["cost"], second["cost"]):
        return bool(first["cost"] == second["cost"])
    return bool(abs(first["cost"] - second["cost"]) <= _SAME * abs(first["cost"]) + noise)


def _tell_plants_apart(rows: list[Row]) -> list[str]:
    first: dict[tuple[str, str], Row] = {}
    clashes = {
        (row["study"], row["scenario"])
        for row in rows
        if row["policy"] in _YARDSTICKS and row["cost"] is not None
        if not _agree(first.setdefault((row["scenario"], row["policy"]), row), row)
    }
    for row in rows:
        if (row["study"], row["scenario"]) in clashes:
            row["scenario"] += f" ({row['study']})"
    return [f"{name} is another plant in {study}, so it is kept apart." for study, name in sorted(clashes)]


def _is_ours(row: Row) -> bool:
    """The optimum or a heuristic, which is the same in every study."""
    return row["seed"] is None and row.get("built_in") is not False


def _merged(rows: list[Row]) -> list[Row]:
    """A name that several studies have gets the study's after it. The optimum and heuristics stand once."""
    studies = Counter(
        name for name, _ in {(row["policy"], row["study"]) for row in rows if not _is_ours(row)}
    )
    merged: dict[tuple[str, str, int | None], Row] = {}
    for row in rows:
        name = row["policy"] + f" ({row['study']})" * (studies[row["policy"]] > 1 and not _is_ours(row))
        merged.setdefault((row["scenario"], name, row["seed"]), row | {"policy": name})
    names = columns(rows)
    return [{name: row.get(name) for name in names} for row in merged.values()]


def _costs(rows: list[Row]) -> dict[str, dict[str, Floats]]:
    """By learner or policy of the user's, and by scenario. A run that failed is the dearest."""
    found: dict[str, dict[str, list[float]]] = {}
    for row in itertools.filterfalse(_is_ours, rows):
        cost = math.inf if row["cost"] is None else row["cost"]
        found.setdefault(row["policy"], {}).setdefault(row["scenario"], []).append(cost)
    return {name: {each: np.array(runs) for each, runs in own.items()} for name, own in found.items()}


def _pairs(rows: list[Row]) -> list[Row]:
    """Each pair once, with the likelier winner first."""
    costs, pairs = _costs(rows), []
    for policy, rival in itertools.combinations(costs, 2):
        if shared := [each for each in costs[policy] if each in costs[rival]]:
            runs = {name: [costs[name][each] for each in shared] for name in (policy, rival)}
            if aggregates.chance_of_beating(runs[policy], runs[rival])[0] < 0.5:
                policy, rival = rival, policy
            chance, low, high = aggregates.chance_of_beating(runs[policy], runs[rival])
            figures = {"probability": chance, "low": low, "high": high, "scenarios": len(shared)}
            pairs.append({"policy": policy, "against": rival, **figures})
    return pairs


def _budget_notes(rows: list[Row]) -> list[str]:
    steps: dict[str, list[int]] = {}
    for row in rows:
        if row.get("steps"):
            steps.setdefault(row["scenario"], []).append(row["steps"])
    uneven = [name for name, each in steps.items() if max(each) > 2 * min(each)]
    return [f"The learners' steps differ more than twofold on {len(uneven)} of the scenarios."] * bool(uneven)


def compare(folders: Sequence[PathLike]) -> Comparison:
    if len({Path(each).resolve() for each in folders}) < max(len(folders), 2):
        raise WearlabError("Give two or more folders of finished studies, each once.")
    names = [Path(each).resolve().name for each in folders]
    names = names if len(set(names)) == len(names) else list(map(str, folders))
    is_mixed = len(set(map(revision_of, folders))) > 1
    rows = [row for pair in zip(folders, names, strict=True) for row in _rows_of(*pair, is_mixed)]
    notes = [note for folder in folders for note in release_notes(folder)]
    notes += ["Results of different releases are kept apart."] * is_mixed + _tell_plants_apart(rows)
    rows = _merged(rows)
    by_scenario = Counter(row["scenario"] for row in rows if row["policy"] == "optimal")
    learners = _costs(rows)
    shared = {name for name in by_scenario if all(name in each for each in learners.values())}
    if left_out := len(by_scenario) - len(shared):
        notes.append(f"The summary leaves out {left_out} scenarios on which not every learner ran.")
    summarised = [row for row in rows if row["scenario"] in shared]
    return Comparison(
        rows, summarised, aggregates.summary(summarised, learners), _pairs(rows), notes + _budget_notes(rows)
    )
