"""`bench` and `sweep`: tables of policies on scenarios."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wearlab.agents import learners
from wearlab.agents.heuristics import heuristics
from wearlab.experiments import runner
from wearlab.experiments.folders import Folder, Row, columns
from wearlab.experiments.jobs import Job, Result, plain
from wearlab.experiments.trials import score_policy, why_not_exact
from wearlab.sim.statistics import estimate
from wearlab.systems import limits
from wearlab.systems.errors import ScenarioError, WearlabError, suggest, whole_number
from wearlab.systems.files import PathLike
from wearlab.systems.loading import load
from wearlab.systems.scenario import Scenario
from wearlab.systems.spelling import plain_key, plain_name

_CORE = ("cost", "gap", "exact", "simulated", "ci_low", "ci_high", "check")


@dataclass(frozen=True)
class Effort:
    """How much training and simulation each row gets."""

    seeds: int = 1
    steps: int | None = None
    decisions: int | None = None
    hyperparameters: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        whole_number("seeds", self.seeds, 1, limits.JOBS)
        for name, least in (("steps", 1), ("decisions", 10)):
            if getattr(self, name) is not None:
                whole_number(name, getattr(self, name), least, limits.DECISIONS)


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

    @property
    def rows(self) -> list[Row]:
        names = [name for name in columns([trial.row for trial in self.trials]) if name != "error"]
        return [{name: trial.row.get(name) for name in (*names, "error")} for trial in self.trials]


def _names(agents: str | Iterable[str], plants: Sequence[Scenario]) -> list[str]:
    known = [
        "optimal",
        *dict.fromkeys(name for plant in plants for name in heuristics(plant)),
        *learners.LEARNERS,
    ]
    names = [plain_name(name) for name in (agents.split(",") if isinstance(agents, str) else agents)]
    for name in filter(None, names):
        if name not in known:
            raise WearlabError(f"Unknown agent '{name}'. {suggest(name, known)}")
    return list(dict.fromkeys(filter(None, names)))


def _check_size(jobs: int) -> None:
    if jobs > limits.JOBS:
        raise WearlabError(
            f"The study would have {jobs:,} jobs, above the limit of {limits.JOBS:,}. Use fewer "
            "values, agents or seeds."
        )


def _settings(
    plant: Scenario, names: list[str], effort: Effort, decisions: int, curve: bool
) -> list[dict[str, Any]]:
    """Learners come first, since they take longest."""
    decisions = int(effort.decisions or decisions * (4 if plant.discount else 1))
    training = {"steps": effort.steps, "hyperparameters": dict(effort.hyperparameters), "curve": curve}
    taught = [name for name in names if name in learners.LEARNERS]
    if effort.hyperparameters and not taught:
        raise WearlabError("Hyperparameters are for learners, and the agents include none. Name one.")
    for name in taught:
        learners.check(plant, name, effort.hyperparameters)
    seeded = [
        {"policy": name, "seed": seed, **training} for name in taught for seed in range(int(effort.seeds))
    ]
    fixed: list[dict[str, Any]] = [{"policy": name} for name in names if name not in taught]
    return [{**each, "decisions": decisions} for each in seeded + fixed]


def _trial(name: str, job: Job, result: Result) -> Trial:
    row = {
        "scenario": name,
        **plain(job.changes),
        "policy": job.settings["policy"],
        "seed": job.settings.get("seed"),
    }
    return Trial(
        {**row, **dict.fromkeys(_CORE), **result.get("row", {}), "error": result["error"]}, job, result
    )


def _cost(trial: Trial) -> float:
    return math.inf if trial.row["cost"] is None else float(trial.row["cost"])


def _add_differences(trials: Sequence[Trial]) -> None:
    """Where there is no optimum: each cost less the best heuristic's, on common random numbers."""
    simulated = [trial for trial in trials if trial.row["exact"] is False]
    if rivals := [trial for trial in simulated if trial.row["seed"] is None]:
        best = np.array(min(rivals, key=_cost).result["runs"], dtype=float)
        for trial in simulated:
            found = estimate(np.array(trial.result["runs"], dtype=float) - best)
            trial.row.update(difference=found.value, difference_low=found.low, difference_high=found.high)


def _notes(trials: Iterable[Trial]) -> list[str]:
    found = (f"{trial.row['scenario']}: {note}" for trial in trials for note in trial.result.get("notes", []))
    return list(dict.fromkeys(found))[:20]


def _finish(study: Study, folder: Folder | None) -> Study:
    if folder:
        from wearlab.experiments.report import write_study_report

        folder.write_rows(study.rows)
        write_study_report(folder.path, study)
    return study


def _default_learners(plant: Scenario, notes: list[str]) -> list[str]:
    try:
        learners.check(plant, "smart", {})
    except WearlabError as error:
        notes.append(f"{plant.name}: {error}")
        return []
    return ["smart"]


def bench(
    plants: Sequence[Scenario],
    agents: str | Iterable[str] | None,
    effort: Effort,
    out: PathLike | None,
    where: runner.Where,
) -> Study:
    asked = None if agents is None else _names(agents, plants)
    _check_size(len(plants) * (5 + len(asked or "s") * int(effort.seeds)))
    notes: list[str] = []
    groups: dict[str, list[Job]] = {}
    for plant in plants:
        taught = (
            _default_learners(plant, notes) if asked is None else [n for n in asked if n in learners.LEARNERS]
        )
        names = [*taught, *([] if why_not_exact(plant) else ["optimal"]), *heuristics(plant)]
        label = next(
            n
            for n in (plant.name, *(f"{plant.name} ({k})" for k in range(2, len(plants) + 1)))
            if n not in groups
        )
        groups[label] = [
            Job(score_policy, plant, {}, each)
            for each in _settings(plant, names, effort, 4_000_000, bool(out))
        ]
    jobs = [job for group in groups.values() for job in group]
    folder = None if out is None else Folder(out, "bench", jobs)
    results, trials = iter(runner.run(jobs, folder, where)), []
    for label, group in groups.items():
        found = [_trial(label, job, next(results)) for job in group]
        _add_differences(found)
        trials += sorted(found, key=lambda trial: (trial.row["policy"] != "optimal", _cost(trial)))
    if all(trial.row["error"] for trial in trials):
        raise WearlabError(trials[0].row["error"])
    return _finish(Study("bench", trials, [], _notes(trials) + notes), folder)


def _combinations(plant: Scenario, vary: Mapping[str, Iterable[Any]], each: int) -> list[dict[str, Any]]:
    values: dict[str, list[Any]] = {}
    for written, given in vary.items():
        key = ".".join(plain_key(step) for step in str(written).split("."))
        if key in values or key in ("system", "format"):
            raise WearlabError(f"'{key}' cannot be varied, or is varied twice. Give each other key once.")
        if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
            raise WearlabError(f"The values of '{key}' must be a list, such as [1, 2, 3].")
        _check_size(len(given) if isinstance(given, Sequence) else 0)
        values[key] = list(itertools.islice(given, limits.JOBS + 1))
    if not values or not all(values.values()):
        raise WearlabError("A sweep needs one or more keys to vary, each with values: --vary key=1,2,3.")
    _check_size(each * math.prod(map(len, values.values())))
    combinations = [dict(zip(values, point, strict=True)) for point in itertools.product(*values.values())]
    try:
        load(plant, **combinations[0])
    except ScenarioError as error:  # a bad value is one row's trouble, but a misspelt key is every row's
        steps = {step for key in values for step in (key, *key.split("."))}
        if any(
            f"{word} '{step}'" in str(error)
            for step in steps
            for word in ("unknown key", "no key", "no parameter")
        ):
            raise
    return combinations


def sweep(
    plant: Scenario,
    vary: Mapping[str, Iterable[Any]],
    agents: str | Iterable[str] | None,
    effort: Effort,
    out: PathLike | None,
    where: runner.Where,
) -> Study:
    names = _names(agents or "", [plant]) or (
        list(heuristics(plant)) if why_not_exact(plant) else ["optimal"]
    )
    combinations = _combinations(
        plant, vary, sum(int(effort.seeds) if n in learners.LEARNERS else 1 for n in names)
    )
    settings = _settings(plant, names, effort, 1_000_000, bool(out))
    jobs = [Job(score_policy, plant, changes, each) for changes in combinations for each in settings]
    folder = None if out is None else Folder(out, "sweep", jobs)
    trials = [_trial(plant.name, *pair) for pair in zip(jobs, runner.run(jobs, folder, where), strict=True)]
    for start in range(0, len(trials), len(settings)):
        _add_differences(trials[start : start + len(settings)])
    cheapest = min(trials, key=_cost)
    for trial in trials:
        trial.row["cheapest"] = trial is cheapest and trial.row["cost"] is not None
    return _finish(Study("sweep", trials, list(combinations[0]), _notes(trials)), folder)
