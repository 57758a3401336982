"""Timing what a user gets: a fresh process, in the default environment."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

_ROUNDS = 7  # of a short command; the median passes over the machine's slow spells
_FIRST_ROUNDS = 3


def run(python: str, arguments: Sequence[str], changes: Mapping[str, str] | None = None) -> tuple[float, str]:
    """The seconds and the output of a Python process, in an empty folder and with no limit on its threads."""
    environment = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        done = subprocess.run(
            [python, *arguments],
            env={**environment, **(changes or {})},
            cwd=folder,
            capture_output=True,
            text=True,
        )
        seconds = time.perf_counter() - began
    if done.returncode:
        raise SystemExit(f"{python} {' '.join(arguments)} failed:\n{done.stderr}")
    return seconds, done.stdout


def solved(preset: str, changes: Mapping[str, str] | None = None) -> dict[str, Any]:
    return dict(json.loads(run(sys.executable, ["-m", "wearlab", "solve", preset, "--json"], changes)[1]))


@contextmanager
def busy_core() -> Iterator[None]:
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as spinning:
        try:
            yield
        finally:
            spinning.kill()


def _side_by_side(pythons: Sequence[str], command: str, rounds: int, is_first: bool = False) -> str:
    """The installs take turns. A first run has an empty compile cache."""
    arguments = ["-m", "wearlab", *command.split()]
    times: list[list[float]] = [[] for _ in pythons]
    for python in () if is_first else pythons:
        run(python, arguments)
    for _ in range(rounds):
        for python, own in zip(pythons, times, strict=True):
            with tempfile.TemporaryDirectory() as cache:
                own.append(run(python, arguments, {"NUMBA_CACHE_DIR": cache} if is_first else {})[0])
    ours, *others = map(statistics.median, times)
    against = "".join(f", which is {ours / theirs:.2f} of the other's {theirs:.2f} s" for theirs in others)
    return f"wearlab {command}{', first run' * is_first}: {ours:.2f} s{against}"


def startup(other: str | None) -> Iterator[str]:
    """`other` is the Python of another install of wearlab, to time beside this one."""
    pythons = [sys.executable, *filter(None, [other])]
    for command in ("--help", "solve single-buffer-1"):
        yield _side_by_side(pythons, command, _ROUNDS)
    yield _side_by_side(pythons, "solve lost-sales", _ROUNDS)
    for command in ("solve lost-sales", "bench das-sarkar-1", "bench das-sarkar-1 --agents smart"):
        yield _side_by_side(pythons, command, _FIRST_ROUNDS, is_first=True)
    yield _side_by_side(pythons, "bench das-sarkar-1 --agents smart", _FIRST_ROUNDS)
