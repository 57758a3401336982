"""`bench` on a family: each learner is trained once, and scored on members that it has not seen."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from wearlab.agents import learners
from wearlab.agents.heuristics import heuristics
from wearlab.core.files import PathLike
from wearlab.exact.scoring import why_not_solvable
from wearlab.experiments.studies import runner, sweep
from wearlab.experiments.studies.entrants import Entrants
from wearlab.experiments.studies.entries import read_entries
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
from wearlab.experiments.studies.trials import score_on_members
from wearlab.systems.families import MEMBER, Family, middle_member, sampled_values

MEMBERS = 20  # by default
_DEFAULT_LEARNERS = ["ppo"]
Values = dict[str, float]


def _for_members(job: Job, family: Family, members: list[Values]) -> list[Job]:
    if "seed" not in job.settings:
        return [replace(job, changes=values) for values in members]
    settings = {name: each for name, each in job.settings.items() if name != "curve"}
    settings |= {"members": members, "ranges": {key: repr(each) for key, each in family.ranges.items()}}
    hints = {name: each for name, each in job.hints.items() if name != "curve"}
    return [Job(score_on_members, job.base, {}, settings, hints | {"family": family})]


def _by_member(
    jobs: Sequence[Job], results: Sequence[Result], members: list[Values]
) -> Iterator[tuple[Job, Result]]:
    """A learner's job has a result for each, unless it has failed."""
    for job, result in zip(jobs, results, strict=True):
        if job.task is score_on_members:
            parts = result.get("members", [{}] * len(members))
            yield from (
                (replace(job, changes=own), result | part) for own, part in zip(members, parts, strict=True)
            )
        else:
            yield job, result


def _numbered(trial: Trial, number: int) -> Trial:
    """Each member is a scenario of its own, as `compare` needs."""
    name, rest = trial.row["scenario"], {key: each for key, each in trial.row.items() if key != "scenario"}
    return replace(trial, row={"scenario": f"{name} #{number}", MEMBER: number, **rest})


def run_family_bench(
    family: Family,
    count: int | None,
    entrants: Entrants,
    budget: StudyBudget,
    workers: runner.Workers,
    out: PathLike | None,
    force: bool,
) -> Study:
    plant, members = middle_member(family), sampled_values(family, MEMBERS if count is None else count)
    asked, entries = read_entries(entrants, [plant], is_remote=bool(workers.scheduler))
    taught = (
        _DEFAULT_LEARNERS
        if entrants.agents is None
        else [each for each in asked if each in learners.LEARNERS]
    )
    for name in taught:
        learners.check(family, name, budget.hyperparameters)
    names = [*taught, *([] if why_not_solvable(plant) else ["optimal"]), *heuristics(plant)]
    check_size(len(members) * rows_for(names, entries, budget))
    on_one = jobs_on(plant, names, entries, budget, sweep.DECISIONS, curve=False)
    jobs = [each for job in on_one for each in _for_members(job, family, members)]
    with claimed(out, "bench", jobs, force) as folder:
        review(jobs, folder)
        found = [
            to_trial(plant.name, *pair)
            for pair in _by_member(jobs, runner.run(jobs, folder, workers), members)
        ]
        trials = []
        for number in range(len(members)):
            add_differences(own := found[number :: len(members)])
            own.sort(key=lambda trial: (trial.row["policy"] != "optimal", cost_of(trial)))
            trials += [_numbered(trial, number) for trial in own]
        return publish(Study("bench", trials, [], notes_of(found), family_keys=list(family.ranges)), folder)
