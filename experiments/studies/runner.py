"""Running jobs: here, in local processes, or on a Dask cluster. The results are the same."""

import multiprocessing
import os
import pickle
import signal
import threading
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from wearlab.core.errors import WearlabError, whole_number
from wearlab.core.progress import Progress
from wearlab.experiments.studies.folders import Folder
from wearlab.experiments.studies.jobs import Job, Result, execute, transient_failure

Finished = Iterator[tuple[Job, Result]]
_CONNECT_SECONDS = 10  # a scheduler that is up answers at once


@dataclass(frozen=True)
class Workers:
    jobs: int = 1
    scheduler: str | None = None
    progress: Progress | None = None

    def __post_init__(self) -> None:
        whole_number("jobs", self.jobs, 1, 1024)


def _start_worker() -> None:
    """The parent handles Ctrl-C; and if it is killed, its workers must not live on."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


def _in_pool(jobs: Sequence[Job], workers: int) -> Finished:
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker)
    try:
        futures = {pool.submit(execute, job): job for job in jobs}
        for future in as_completed(futures):
            if not isinstance(future.exception(), BrokenProcessPool):
                yield futures[future], future.result()
    except BrokenProcessPool:
        return
    finally:
        processes = list((pool._processes or {}).values())  # the pool itself would wait for running jobs
        pool.shutdown(wait=False, cancel_futures=True)
        for process in processes:
            process.kill()


def _in_processes(jobs: Sequence[Job], workers: int) -> Finished:
    """When a worker dies, the jobs that were running are tried alone, to find out if one was the cause."""
    waiting = {job.key: job for job in jobs}
    while waiting:
        for job, result in _in_pool(list(waiting.values()), min(workers, len(waiting))):
            yield waiting.pop(job.key), result
        for key in list(waiting)[:workers]:
            alone = [result for _, result in _in_pool([waiting[key]], 1)]
            yield (
                waiting.pop(key),
                alone[0] if alone else transient_failure("Its process died, perhaps for lack of memory."),
            )


def _connect(address: str) -> Any:
    try:
        from dask.distributed import Client
    except ImportError:
        raise WearlabError(
            "A scheduler needs Dask, which comes with the extra wearlab[cluster]. In a clone of "
            'wearlab, run: pip install ".[cluster]"'
        ) from None
    connect: Any = Client
    try:
        return connect(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise WearlabError(
            f"No Dask scheduler answers at {address} ({error}). Start one, or check the address."
        ) from None


def _on_cluster(jobs: Sequence[Job], address: str) -> Finished:
    with _connect(address) as client:
        from dask import distributed

        arrivals: Any = distributed.as_completed
        run = uuid.uuid4().hex[:8]
        waiting = {f"wearlab-{run}-{job.key}": job for job in jobs}
        for future in arrivals(
            client.map(execute, list(waiting.values()), key=list(waiting)), loop=client.loop
        ):
            try:
                result = future.result()
            except distributed.KilledWorker:
                result = transient_failure("It ended every worker that tried it, perhaps for lack of memory.")
            except Exception as error:
                raise WearlabError(
                    f"The cluster failed ({type(error).__name__}: {error}). Check that the scheduler "
                    "runs and has, like its workers, this version of wearlab; then "
                    "repeat the command to resume."
                ) from None
            future.release()  # or a worker's death would have it computed again
            yield waiting[future.key], result


def run(jobs: Sequence[Job], folder: Folder | None, workers: Workers) -> list[Result]:
    """Each job's result, in order. Those in the folder are not done again; new ones are stored at once."""
    unique = {job.key: job for job in jobs}
    results = {key: found for key, job in unique.items() if folder and (found := folder.finished(job))}
    waiting = [job for key, job in unique.items() if key not in results]
    if workers.scheduler or (workers.jobs > 1 and len(waiting) > 1):
        for job in waiting:
            pickle.dumps(job.hints)  # what cannot be sent is refused before anything starts
    if workers.scheduler and waiting:
        finished: Any = _on_cluster(waiting, workers.scheduler)
    elif workers.jobs > 1 and len(waiting) > 1:
        finished = _in_processes(waiting, int(workers.jobs))
    else:
        finished = ((job, execute(job)) for job in waiting)
    with closing(finished):
        for job, result in finished:
            if folder:
                folder.store(job, result)
            results[job.key] = result
            if workers.progress:
                workers.progress(len(results) / len(unique))
    return [results[job.key] for job in jobs]
