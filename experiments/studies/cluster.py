"""Running jobs on a Dask cluster."""

import hashlib
import uuid
from collections.abc import Callable, Sequence
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

import cloudpickle

from wearlab.core.errors import WearlabError
from wearlab.experiments.studies.jobs import Finished, Job, Result, transient_failure

_CONNECT_SECONDS = 10  # a scheduler that is up answers at once
_FLOORS = ("core", "systems", "exact", "sim", "envs", "agents", "experiments")  # on which results depend
_HASH_DIGITS = 12


def _source_hash() -> str:
    digest = hashlib.sha256()
    for floor in _FLOORS:
        for path in sorted(
            Path(import_module(f"wearlab.{floor}").__path__[0]).rglob("*.py"), key=Path.as_posix
        ):
            digest.update(path.read_text(encoding="utf-8").encode())
    return digest.hexdigest()[:_HASH_DIGITS]


_SOURCE_HASH = _source_hash()  # now, as a worker may outlive an upgrade of its files


def release() -> str:
    """Two installs from a clone can have one version number and yet differ."""
    numbers = dict.fromkeys([import_module("wearlab").__version__, metadata.version("wearlab")])
    return f"{' '.join(numbers)} ({_SOURCE_HASH})"


def _remote_functions(expected: str) -> tuple[Callable[[], str], Callable[[bytes], Result | str]]:
    """Nested functions are sent as code, so these run whatever wearlab a worker has, or if it has none."""

    def its_release() -> str:
        try:
            return str(import_module("wearlab.experiments.studies.cluster").release())
        except ImportError:
            return "none, or an older one"

    def execute(job: bytes) -> Result | str:
        if (found := its_release()) != expected:  # a worker that joined later
            return found
        jobs = import_module("wearlab.experiments.studies.jobs")
        with jobs.WORKERS_TURN:
            result: Result = jobs.execute(cloudpickle.loads(job))
        return result

    return its_release, execute


def _refusal(worker: str, found: str) -> WearlabError:
    return WearlabError(
        f"{worker} has another version of wearlab: {found}, where this process has {release()}. Install the "
        "same version there, and restart the worker; then repeat the command to resume."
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


def _together(client: Any, jobs: Sequence[Job], suspects: list[Job]) -> Finished:
    """The jobs that Dask blames for the deaths of workers are added to `suspects`."""
    from dask import distributed

    arrivals: Any = distributed.as_completed
    run, (_, execute) = uuid.uuid4().hex[:8], _remote_functions(release())
    waiting = {f"wearlab-{run}-{job.key}": job for job in jobs}
    futures = client.map(execute, [cloudpickle.dumps(job) for job in jobs], key=list(waiting))
    for future in arrivals(futures, loop=client.loop):
        try:
            result = future.result()
        except distributed.KilledWorker:
            suspects.append(waiting[future.key])
            continue
        except Exception as error:
            raise WearlabError(
                f"The cluster failed ({type(error).__name__}: {error}). Check that the scheduler runs; then "
                "repeat the command to resume."
            ) from None
        finally:
            future.release()  # or a worker's death would have it computed again
        if isinstance(result, str):
            raise _refusal("A worker", result)
        yield waiting[future.key], result


def on_cluster(jobs: Sequence[Job], address: str) -> Finished:
    """Dask blames a worker's death on the jobs in its queue too. So each suspect is tried again, alone."""
    with _connect(address) as client:
        its_release, _ = _remote_functions(release())
        for worker, found in client.run(its_release, on_error="ignore").items():
            if found != release():
                raise _refusal(f"The worker at {worker}", found)
        suspects: list[Job] = []
        yield from _together(client, jobs, suspects)
        fatal: list[Job] = []
        for job in suspects:
            yield from _together(client, [job], fatal)
        for job in fatal:
            yield job, transient_failure("It ended every worker that tried it, perhaps for lack of memory.")
