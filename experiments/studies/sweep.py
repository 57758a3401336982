"""`sweep`: policies over a grid of scenario values."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from wearlab.agents.heuristics import heuristics
from wearlab.core import size_limits
from wearlab.core.errors import ScenarioError, UnknownKeyError, WearlabError
from wearlab.core.files import PathLike
from wearlab.core.spelling import plain_key, spelt_as
from wearlab.experiments.studies import runner
from wearlab.experiments.studies.entries import Agents, read_entries
from wearlab.experiments.studies.folders import claimed, holds_only
from wearlab.experiments.studies.jobs import Job
from wearlab.experiments.studies.publishing import publish
from wearlab.experiments.studies.review import review
from wearlab.experiments.studies.study import (
    Budget,
    Study,
    Trial,
    add_differences,
    check_size,
    cost_of,
    job_settings,
    notes_of,
    rows_for,
    to_trial,
)
from wearlab.experiments.studies.trials import score_policy, why_not_exact
from wearlab.systems.loading import load
from wearlab.systems.scenario import STUDY_COLUMNS, Scenario

_DECISIONS = 1_000_000  # of each check by simulation; fewer than in `bench`, as there are many more rows


def _listed(plant: Scenario, vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    values: dict[str, list[Any]] = {}
    for written, given in vary.items():
        head, *path = str(written).split(".")
        key = ".".join([spelt_as(head, plant.key_names) or plain_key(head), *map(plain_key, path)])
        if key in plant.key_names and key in STUDY_COLUMNS:
            raise WearlabError(f"'{key}' cannot be varied, as results have a column of that name. Rename it.")
        if key in values or key in ("system", "format"):
            raise WearlabError(f"'{key}' cannot be varied, or is varied twice. Give each other key once.")
        if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
            raise WearlabError(f"The values of '{key}' must be a list, such as [1, 2, 3].")
        check_size(len(given) if isinstance(given, Sequence) else 0)
        values[key] = list(itertools.islice(given, size_limits.JOBS + 1))
    if not values or not all(values.values()):
        raise WearlabError("A sweep needs one or more keys to vary, each with values: --vary key=1,2,3.")
    return values


def _combinations(plant: Scenario, values: dict[str, list[Any]], each: int) -> list[dict[str, Any]]:
    check_size(each * math.prod(map(len, values.values())))
    combinations = [dict(zip(values, point, strict=True)) for point in itertools.product(*values.values())]
    try:
        load(plant, **combinations[0])
    except UnknownKeyError:  # a misspelt key is every row's trouble
        raise
    except ScenarioError:  # a bad value is only its own row's
        pass
    return combinations


def _compare(trials: list[Trial]) -> None:
    for _, alike in itertools.groupby(trials, key=lambda trial: id(trial.job.changes)):
        add_differences(list(alike))
    cheapest = min(trials, key=cost_of)
    for trial in trials:
        trial.row["cheapest"] = trial is cheapest and trial.row["cost"] is not None


def run_sweep(
    plant: Scenario,
    vary: Mapping[str, Iterable[Any]],
    agents: Agents | None,
    policies: Mapping[str, Any] | None,
    budget: Budget,
    out: PathLike | None,
    workers: runner.Workers,
) -> Study:
    def jobs_of(names: list[str]) -> list[Job]:
        combinations = _combinations(plant, values, rows_for(names, entries, budget))
        settings = job_settings(plant, names, entries, budget, _DECISIONS, bool(out))
        return [Job(score_policy, plant, point, *each) for point in combinations for each in settings]

    values = _listed(plant, vary)
    names, entries = read_entries(agents, policies, [plant], home=plant, is_remote=bool(workers.scheduler))
    jobs = jobs_of(names or (list(heuristics(plant)) if why_not_exact(plant) else ["optimal"]))
    if not jobs:
        raise WearlabError(f"{why_not_exact(plant)} It has no heuristics, so name some agents or policies.")
    if not names and out and not holds_only(out, jobs):  # an earlier release may have had no exact model here
        jobs = jobs_of(["optimal", *heuristics(plant)])
    with claimed(out, "sweep", jobs) as folder:
        review(jobs, folder)
        results = runner.run(jobs, folder, workers)
        trials = [to_trial(plant.name, *pair) for pair in zip(jobs, results, strict=True)]
        _compare(trials)
        return publish(Study("sweep", trials, list(values), notes_of(trials)), folder)
