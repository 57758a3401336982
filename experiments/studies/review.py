"""Resuming a study: a result is not passed on if the user's code has changed, or if it was never checked."""

import math
from collections.abc import Sequence

from wearlab.core.errors import WearlabError
from wearlab.core.policies.loading import from_content
from wearlab.core.users_code import readings
from wearlab.exact import optimum
from wearlab.experiments.studies.entries import source_of
from wearlab.experiments.studies.folders import Folder
from wearlab.experiments.studies.jobs import Job, Result
from wearlab.experiments.studies.trials import REVISION, optimum_notes, policy_notes, why_not_exact
from wearlab.systems.scenario import CodedScenario, Scenario

_SAME = 5e-4  # a stored cost this near today's still keeps the promise of 0.1%
_BUILT_IN_REVISION = 3  # the last that changed how a plant is scored which is no model


def _present_notes(job: Job, result: Result) -> list[str] | None:
    """Today's notes on a stored result, if its cost and gap still stand."""
    if result["error"]:
        return None
    plant, row = job.scenario(), result["row"]
    if why_not_exact(plant):
        return None if row["exact"] or isinstance(plant, CodedScenario) else list(result["notes"])
    if not row["exact"]:
        return None
    found = optimum.evaluate(plant, from_content(result["policy"]))
    stored_gap = math.inf if row["gap"] is None else row["gap"]
    for stored, present in ((row["cost"], found.cost), (1 + stored_gap, 1 + found.gap)):
        if not math.isclose(stored, present, rel_tol=_SAME):
            return None
    return [*optimum_notes(optimum.optimum(plant)), *policy_notes(job.settings["policy"], found.warnings)]


def _now_valid(job: Job) -> bool:
    """Whether a job that was refused could be done today."""
    try:
        return "require" not in job.settings and why_not_exact(job.scenario()) is None
    except WearlabError:
        return False


def _is_checked(job: Job, result: Result) -> bool:
    least = REVISION if isinstance(job.base, CodedScenario) else _BUILT_IN_REVISION
    return bool(result.get("revision", 0) >= least)


def _source(job: Job) -> str | None:
    return source_of(job.hints["entry"], job.base) if "entry" in job.hints else None


def _has_edited_files(job: Job, result: Result) -> bool:
    """Of the user's. A result without a record of its files may have."""
    entry = job.hints.get("entry")
    if entry is None or not entry.is_code:
        return False
    with entry.imports:
        return "files" not in result or not readings.are_unchanged(result["files"], entry.folders)


def review(jobs: Sequence[Job], folder: Folder | None) -> None:
    """One that lacks a check of today is scored again. It gets today's warnings, or is done afresh."""
    if folder is None:
        return
    sources: dict[tuple[str, Scenario], str | None] = {}
    for job in jobs:
        result, row = folder.finished(job), (job.settings["policy"], job.base)
        source = sources[row] = sources.get(row) or _source(job)
        folder.sources[job.key] = source
        if result is not None and (result.get("source") != source or _has_edited_files(job, result)):
            folder.set_aside(job)
            continue
        if result is None or _is_checked(job, result) or (result["error"] and not _now_valid(job)):
            continue
        try:
            notes = _present_notes(job, result)
        except WearlabError:
            notes = None
        if notes is None:
            folder.set_aside(job)
        else:
            folder.amend(job, {"notes": notes})
