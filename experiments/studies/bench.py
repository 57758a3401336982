"""`bench`: the optimum, the heuristics and some learners, side by side."""

import itertools
from collections.abc import Container, Mapping, Sequence
from dataclasses import replace

from wearlab.agents import learners
from wearlab.agents.heuristics import heuristics
from wearlab.core.errors import WearlabError
from wearlab.core.files import PathLike
from wearlab.exact.scoring import why_not_solvable
from wearlab.experiments.studies import aggregates, runner, suites
from wearlab.experiments.studies.entrants import Entrants
from wearlab.experiments.studies.entries import read_entries
from wearlab.experiments.studies.family_bench import run_family_bench
from wearlab.experiments.studies.folders import claimed
from wearlab.experiments.studies.jobs import Job, Result
from wearlab.experiments.studies.publishing import publish
from wearlab.experiments.studies.review import review
from wearlab.experiments.studies.study import (
    Study,
    StudyBudget,
    Trial,
    add_differences,
    check_size,
    cost_of,
    jobs_on,
    notes_of,
    rows_for,
    to_trial,
)
from wearlab.systems.families import Family
from wearlab.systems.scenario import Scenario

_DECISIONS = 4_000_000  # of each check by simulation: an interval of some 0.2%, in under a second
_DEFAULT_LEARNERS = ["auto", "smart"]
_BASELINES = (
    "The rows marked (baseline) ship with wearlab, and were not run here. auto and smart had the suite's "
    "steps; ppo had a fiftieth of them, and dqn a hundredth."
)
_MOST_FIXED = 5  # rows of a scenario that are not learners: the optimum and its heuristics


def _fitting(plant: Scenario, names: Sequence[str], notes: list[str]) -> list[str]:
    """Those of the learners that can take the plant."""
    fitting = []
    for name in names:
        try:
            learners.check(plant, name, {})
            fitting.append(name)
        except WearlabError as error:
            notes.append(f"{plant.name}: {error}")
    return fitting


def _label(name: str, taken: Container[str]) -> str:
    """Files in different folders can share a name."""
    numbered = (f"{name} ({number})" for number in itertools.count(2))
    return next(label for label in itertools.chain([name], numbered) if label not in taken)


def _ranked(groups: Mapping[str, list[Job]], results: list[Result]) -> list[Trial]:
    """Scenario by scenario: the optimum, and then the others from the cheapest."""
    in_order, trials = iter(results), []
    for label, group in groups.items():
        found = [to_trial(label, job, next(in_order)) for job in group]
        add_differences(found)
        trials += sorted(found, key=lambda trial: (trial.row["policy"] != "optimal", cost_of(trial)))
    return trials


def run_bench(
    given: Sequence[Scenario | Family],
    members: int | None,
    suite_steps: Mapping[Scenario, int],
    entrants: Entrants,
    budget: StudyBudget,
    workers: runner.Workers,
    out: PathLike | None,
    force: bool,
) -> Study:
    """`suite_steps` are the budgets of those scenarios that come from a suite."""
    plants = [each for each in given if isinstance(each, Scenario)]
    if len(given) == 1 and isinstance(given[0], Family):
        return run_family_bench(given[0], members, entrants, budget, workers, out, force)
    if members is not None or len(plants) < len(given):
        raise WearlabError("members is for a family, and a family is benched alone. Give one wearlab.Family.")
    asked, entries = read_entries(entrants, plants, is_remote=bool(workers.scheduler))
    check_size(len(plants) * (_MOST_FIXED + rows_for(asked or _DEFAULT_LEARNERS, entries, budget)))
    notes: list[str] = []
    groups: dict[str, list[Job]] = {}
    wanted = _DEFAULT_LEARNERS if entrants.agents is None else [n for n in asked if n in learners.LEARNERS]
    for plant in plants:
        is_optional = entrants.agents is None or plant in suite_steps
        taught = _fitting(plant, wanted, notes) if is_optional else wanted
        own_budget = replace(budget, steps=suite_steps.get(plant)) if budget.steps is None else budget
        names = [*taught, *([] if why_not_solvable(plant) else ["optimal"]), *heuristics(plant)]
        groups[_label(plant.name, groups)] = jobs_on(plant, names, entries, own_budget, _DECISIONS, bool(out))
    jobs = [job for group in groups.values() for job in group]
    if not jobs:
        raise WearlabError(f"{why_not_solvable(plants[0])} It has no heuristics, so name agents or policies.")
    if suite_steps and budget.steps is not None:
        notes.append("The steps are not the suite's own, so these results do not compare with others on it.")
    with claimed(out, "bench", jobs, force) as folder:
        review(jobs, folder)
        # One worker solves while the others learn, so that on a first run they compile different code.
        first = next((job for job in jobs if job.settings["policy"] == "optimal"), jobs[0])
        trials = _ranked(groups, runner.run([first, *jobs], folder, workers)[1:])
        rows, own_names = [trial.row for trial in trials], {entry.name for entry in entries}
        shipped = suites.baseline_rows(suite_steps) if suite_steps else []
        summary = aggregates.summary(rows + shipped, own_names) if suite_steps else []
        notes += [_BASELINES] * bool(shipped)
        return publish(Study("bench", trials, [], notes_of(trials) + notes, summary, shipped), folder)
