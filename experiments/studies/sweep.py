"""`sweep`: policies over a grid of scenario values."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from wearlab.agents import learners
from wearlab.agents.heuristics import heuristics
from wearlab.core import size_limits
from wearlab.core.errors import ScenarioError, UnknownKeyError, WearlabError
from wearlab.core.files import PathLike
from wearlab.core.spelling import plain_key
from wearlab.experiments.studies import runner
from wearlab.experiments.studies.folders import Folder
from wearlab.experiments.studies.jobs import Job
from wearlab.experiments.studies.publishing import publish
from wearlab.experiments.studies.study import (
    Budget,
    Study,
    add_differences,
    check_size,
    cost_of,
    job_settings,
    notes_of,
    policy_names,
    to_trial,
)
from wearlab.experiments.studies.trials import score_policy, why_not_exact
from wearlab.systems.loading import load
from wearlab.systems.scenario import Scenario

_DECISIONS = 1_000_000  # of each check by simulation; fewer than in `bench`, as there are many more rows


def _combinations(plant: Scenario, vary: Mapping[str, Iterable[Any]], each: int) -> list[dict[str, Any]]:
    values: dict[str, list[Any]] = {}
    for written, given in vary.items():
        key = ".".join(plain_key(step) for step in str(written).split("."))
        if key in values or key in ("system", "format"):
            raise WearlabError(f"'{key}' cannot be varied, or is varied twice. Give each other key once.")
        if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
            raise WearlabError(f"The values of '{key}' must be a list, such as [1, 2, 3].")
        check_size(len(given) if isinstance(given, Sequence) else 0)
        values[key] = list(itertools.islice(given, size_limits.JOBS + 1))
    if not values or not all(values.values()):
        raise WearlabError("A sweep needs one or more keys to vary, each with values: --vary key=1,2,3.")
    check_size(each * math.prod(map(len, values.values())))
    combinations = [dict(zip(values, point, strict=True)) for point in itertools.product(*values.values())]
    try:
        load(plant, **combinations[0])
    except UnknownKeyError:  # a misspelt key is every row's trouble
        raise
    except ScenarioError:  # a bad value is only its own row's
        pass
    return combinations


def run_sweep(
    plant: Scenario,
    vary: Mapping[str, Iterable[Any]],
    agents: str | Iterable[str] | None,
    budget: Budget,
    out: PathLike | None,
    workers: runner.Workers,
) -> Study:
    names = policy_names(agents or "", [plant]) or (
        list(heuristics(plant)) if why_not_exact(plant) else ["optimal"]
    )
    combinations = _combinations(
        plant, vary, sum(int(budget.seeds) if n in learners.LEARNERS else 1 for n in names)
    )
    settings = job_settings(plant, names, budget, _DECISIONS, bool(out))
    jobs = [Job(score_policy, plant, changes, each) for changes in combinations for each in settings]
    folder = None if out is None else Folder(out, "sweep", jobs)
    trials = [
        to_trial(plant.name, *pair) for pair in zip(jobs, runner.run(jobs, folder, workers), strict=True)
    ]
    for start in range(0, len(trials), len(settings)):
        add_differences(trials[start : start + len(settings)])
    cheapest = min(trials, key=cost_of)
    for trial in trials:
        trial.row["cheapest"] = trial is cheapest and trial.row["cost"] is not None
    return publish(Study("sweep", trials, list(combinations[0]), notes_of(trials)), folder)
