"""A unit of work that any process or machine can do. It carries its scenario, and returns plain data."""

import hashlib
import json
import math
import platform
import threading
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache, cached_property
from importlib import metadata
from typing import Any

import numpy as np

from wearlab.core.errors import NoExactModelError, ScenarioError, WearlabError
from wearlab.systems.loading import load
from wearlab.systems.scenario import Scenario, json_substitute

Result = dict[str, Any]
_PACKAGES = ("wearlab", "numpy", "scipy", "numba", "simpy", "gymnasium", "stable-baselines3", "torch")
KEY_DIGITS = 24  # part of the stored format; 96 bits make a collision unthinkable
_TURN = threading.RLock()  # one job at a time in a process, since jobs share the exact models' work space
WORKERS_TURN = threading.Lock()  # the same on a cluster's threads, where learners too would share generators


def plain(value: Any) -> Any:
    """The value in JSON's own types. NaN and infinity, which JSON lacks, become None."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, str | int | float) else plain(json_substitute(value))


def storable(row: dict[str, Any]) -> dict[str, Any]:
    """JSON has no infinity, so such a figure is None, and its name is listed under "infinite"."""
    names = [name for name, value in row.items() if isinstance(value, float) and value == math.inf]
    return row | dict.fromkeys(names) | ({"infinite": names} if names else {})


def restored(row: dict[str, Any]) -> dict[str, Any]:
    """The inverse of `storable`."""
    figures = {name: value for name, value in row.items() if name != "infinite"}
    return figures | dict.fromkeys(row.get("infinite", ()), math.inf)


@dataclass
class Job:
    """`task(scenario, **settings)`, where the scenario is `base` with `changes`.

    `hints` are further arguments, which do not make it another job.
    """

    task: Callable[..., Result]
    base: Scenario
    changes: dict[str, Any] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    hints: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def key(self) -> str:
        """Stored studies are matched by this, so a task's name and settings are part of their format."""
        identity = [self.task.__name__, self.base.fingerprint, self.changes, self.settings]
        return hashlib.sha256(
            json.dumps(identity, sort_keys=True, default=json_substitute).encode()
        ).hexdigest()[:KEY_DIGITS]

    def move_to(self, base: Scenario) -> None:
        """For a folder that holds the job on another reading of its plant."""
        self.base = base
        vars(self).pop("key", None)

    def scenario(self) -> Scenario:
        return load(self.base, **self.changes)


Finished = Generator[tuple[Job, Result], None, None]  # in any order


@cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found


def transient_failure(reason: str) -> Result:
    """A failure that may not happen again, and so is not stored."""
    return {"error": reason, "retry": True}


@contextmanager
def out_of_turn() -> Iterator[None]:
    """For the user's learner within a job, which may run a study of its own, on any thread."""
    _TURN.release()
    try:
        yield
    finally:
        _TURN.acquire()


def execute(job: Job) -> Result:
    """On one thread, so that the rounding does not depend on where the job runs."""
    from threadpoolctl import threadpool_limits

    began, result = time.perf_counter(), {"task": job.task.__name__, "settings": job.settings, "error": None}
    with _TURN, threadpool_limits(1):
        try:
            plant = job.scenario()
            result["scenario"] = {"system": plant.system, **plant.keys_and_values()}
            result |= job.task(plant, **job.settings, **job.hints)
        except (ScenarioError, NoExactModelError) as error:
            result["error"] = str(error)
        except WearlabError as error:  # such as a missing extra, which the user may mend before resuming
            return transient_failure(str(error))
        except Exception as error:  # one job's fault must not end the others
            return transient_failure(f"{type(error).__name__}: {error}")
    return dict(plain({**result, "seconds": time.perf_counter() - began, "versions": versions()}))
