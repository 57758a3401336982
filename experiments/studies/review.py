"""Resuming a study: a result is not passed on if the user's code has changed."""

from collections.abc import Sequence

from wearlab.core.users_code import readings
from wearlab.experiments.studies.entries import source_of
from wearlab.experiments.studies.folders import Folder
from wearlab.experiments.studies.jobs import Job, Result
from wearlab.systems.scenario import Scenario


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
    """Set such results aside, so that their jobs run again."""
    if folder is None:
        return
    sources: dict[tuple[str, Scenario], str | None] = {}
    for job in jobs:
        result, row = folder.finished(job), (job.settings["policy"], job.base)
        source = sources[row] = sources.get(row) or _source(job)
        folder.sources[job.key] = source
        if result is not None and (result.get("source") != source or _has_edited_files(job, result)):
            folder.set_aside(job)
