"""What `bench` and `sweep` share: from policies' names to jobs, and from results to rows."""

import itertools
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wearlab.agents import learners
from wearlab.core import size_limits
from wearlab.core.errors import WearlabError, whole_number
from wearlab.experiments.studies.entries import LEARNER_STEPS, Entry
from wearlab.experiments.studies.folders import Row, columns
from wearlab.experiments.studies.jobs import Job, Result, plain, restored
from wearlab.experiments.studies.trials import score_policy
from wearlab.sim.run_lengths import affordable
from wearlab.sim.statistics import estimate
from wearlab.systems.scenario import Scenario

_CORE = ("cost", "gap", "exact", "simulated", "ci_low", "ci_high", "check")
_DISCOUNTED_FACTOR = 4  # on the decisions simulated, as only the start of each episode counts in full
_MOST_NOTES = 20  # under one table


@dataclass(frozen=True)
class StudyBudget:
    """How much training and simulation each row gets."""

    seeds: int = 1
    steps: int | None = None
    decisions: int | None = None
    hyperparameters: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        whole_number("seeds", self.seeds, 1, size_limits.JOBS)
        for name, least in (("steps", 1), ("decisions", 10)):
            if getattr(self, name) is not None:
                whole_number(name, getattr(self, name), least, size_limits.DECISIONS)


@dataclass(frozen=True)
class Trial:
    """A row, with the job that made it."""

    row: Row
    job: Job
    result: Result


@dataclass(frozen=True)
class Study:
    command: str
    trials: list[Trial]
    varied: list[str]
    notes: list[str]
    summary: list[Row] = field(default_factory=list)  # over the scenarios of a suite, by agent
    baselines: list[Row] = field(default_factory=list)  # that ship with the suite, and are in the summary
    family_keys: list[str] = field(default_factory=list)  # if its scenarios are members of a family

    @property
    def rows(self) -> list[Row]:
        names = [name for name in columns([trial.row for trial in self.trials]) if name != "error"]
        return [{name: trial.row.get(name) for name in (*names, "error")} for trial in self.trials]


def check_size(jobs: int) -> None:
    if jobs > size_limits.JOBS:
        raise WearlabError(
            f"The study would have {jobs:,} jobs, above the limit of {size_limits.JOBS:,}. Use fewer "
            "values, agents or seeds."
        )


def rows_for(names: list[str], entries: list[Entry], budget: StudyBudget) -> int:
    taught = sum(name in learners.LEARNERS for name in names) + sum(entry.learns for entry in entries)
    return len(names) + len(entries) + taught * (int(budget.seeds) - 1)


def jobs_on(
    plant: Scenario, names: list[str], entries: list[Entry], budget: StudyBudget, decisions: int, curve: bool
) -> list[Job]:
    """One for each row. Learners come first, since they take longest."""
    decisions = int(
        budget.decisions
        or affordable(plant, decisions) * (_DISCOUNTED_FACTOR if plant.cost_criterion.is_total else 1)
    )
    taught = [name for name in names if name in learners.LEARNERS]
    tuned = [name for name in taught if name != learners.UNTUNED]
    if budget.hyperparameters and not tuned:
        raise WearlabError(
            "Hyperparameters are for learners, and the agents include none of wearlab's that has any."
        )
    for name in tuned:
        learners.check(plant, name, budget.hyperparameters)
    jobs, seeds = [], range(int(budget.seeds))

    def add(policy: str, settings: dict[str, Any], **hints: Any) -> None:
        settings = {"policy": policy, **settings, "decisions": decisions}
        jobs.append(Job(score_policy, plant, {}, settings, hints | {"extend": budget.decisions is None}))

    for entry in entries:
        runs = [{"seed": seed, "steps": int(budget.steps or LEARNER_STEPS)} for seed in seeds]
        for run in runs if entry.learns else [{}]:
            add(entry.name, run, entry=entry, curve=curve)
    for name, seed in itertools.product(taught, seeds):
        own = dict(budget.hyperparameters) if name in tuned else {}
        add(name, {"seed": seed, "steps": budget.steps, "hyperparameters": own, "curve": curve})
    for name in names:
        if name not in taught:
            add(name, {})
    return jobs


def to_trial(name: str, job: Job, result: Result) -> Trial:
    row = {
        "scenario": name,
        **plain(job.changes),
        "policy": job.settings["policy"],
        "seed": job.settings.get("seed"),
    }
    figures = {
        f"metric_{key}" if key in job.changes else key: each
        for key, each in restored(result.get("row", {})).items()
    }
    figures["built_in"] = "entry" not in job.hints
    return Trial({**row, **dict.fromkeys(_CORE), **figures, "error": result["error"]}, job, result)


def cost_of(trial: Trial) -> float:
    return math.inf if trial.row["cost"] is None else float(trial.row["cost"])


def add_differences(trials: Sequence[Trial]) -> None:
    """Where there is no optimum: each cost less the best heuristic's, on common random numbers."""
    simulated = [trial for trial in trials if trial.row["exact"] is False and trial.row["gap"] is None]
    if rivals := [
        trial for trial in simulated if trial.row["seed"] is None and "entry" not in trial.job.hints
    ]:
        best = np.array(min(rivals, key=cost_of).result["runs"], dtype=float)
        for trial in simulated:
            found = estimate(np.array(trial.result["runs"], dtype=float) - best)
            trial.row.update(difference=found.value, difference_low=found.low, difference_high=found.high)


def _setting(trial: Trial) -> str:
    return "".join(f", {key} = {json.dumps(value)}" for key, value in plain(trial.job.changes).items())


def notes_of(trials: Sequence[Trial]) -> list[str]:
    """Each note once. In a sweep, one that only some settings have names the first of them."""
    settings: dict[tuple[str, str], dict[str, None]] = {}
    for trial in trials:
        for note in trial.result.get("notes", []):
            settings.setdefault((trial.row["scenario"], note), {})[_setting(trial)] = None
    count = len(set(map(_setting, trials)))
    notes = [
        f"{scenario}{next(iter(where)) if len(where) < count else ''}: {note}"
        for (scenario, note), where in settings.items()
    ]
    if len(notes) <= _MOST_NOTES:
        return notes
    notes.sort(key=lambda note: "grid" not in note)  # those that doubt a cost come first
    left_out = (
        f"{len(notes) - _MOST_NOTES} more notes are left out; the column grid_error has each row's error."
    )
    return [*notes[:_MOST_NOTES], left_out]
