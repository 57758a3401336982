"""Running jobs: here, in local processes, or on a Dask cluster. The results are the same."""

import pickle
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace

from wearlab.core import learning
from wearlab.core.errors import WearlabError, whole_number
from wearlab.core.progress import Progress
from wearlab.experiments.studies.folders import Folder
from wearlab.experiments.studies.jobs import WORKERS_TURN, Job, Result, execute


@dataclass(frozen=True)
class Workers:
    jobs: int = 1
    scheduler: str | None = None
    progress: Progress | None = None

    def __post_init__(self) -> None:
        whole_number("jobs", self.jobs, 1, 1024)


def run(jobs: Sequence[Job], folder: Folder | None, workers: Workers) -> list[Result]:
    """Each job's result, in order. Those in the folder are not done again; new ones are stored at once."""
    if learning.is_in_progress() and WORKERS_TURN.locked():  # it would wait for the worker that it runs on
        workers = replace(workers, jobs=1, scheduler=None)
    unique = {job.key: job for job in jobs}
    results = {key: found for key, job in unique.items() if folder and (found := folder.finished(job))}
    waiting = [job for key, job in unique.items() if key not in results]
    if workers.scheduler or (workers.jobs > 1 and len(waiting) > 1):
        for job in waiting:
            pickle.dumps(job.hints)  # what cannot be sent is refused before anything starts
    if workers.scheduler and waiting:
        from wearlab.experiments.studies.cluster import on_cluster

        finished = on_cluster(waiting, workers.scheduler)
    elif workers.jobs > 1 and len(waiting) > 1:
        from wearlab.experiments.studies.local_pool import in_processes

        finished = in_processes(waiting, int(workers.jobs))
    else:
        finished = ((job, execute(job)) for job in waiting)
    with closing(finished):
        for job, result in finished:
            if folder:
                folder.store(job, result)
            results[job.key] = result
            if workers.progress:
                workers.progress(len(results) / len(unique))
    if jobs and all(result["error"] for result in results.values()):
        first = results[jobs[0].key]["error"]
        raise WearlabError(first if len(results) == 1 else f"Every job failed. The first: {first}")
    return [folder.with_notes(job, results[job.key]) if folder else results[job.key] for job in jobs]
