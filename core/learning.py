"""Whether a learner is at work, and what it uses. Its simulations then never consult the exact model.

A process that the learner starts, as a vector environment may, reports through a folder that is named after
the learner's process. This catches mistakes. It is no guard against someone who means to cheat.
"""

import multiprocessing
import os
import shutil
import tempfile
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

_EXACT = "exact"  # the file that a child leaves when it calls the exact model
_COUNT_BYTES = 8
_LOOK_EVERY = 0.05  # seconds, after which a child looks again for its parent's folder


@dataclass(eq=False)
class Usage:
    steps: int = 0
    used_exact: bool = False


_learners: list[Usage] = []  # shared by all threads, as a learner may start its own
_counting = threading.Lock()
_is_ours: ContextVar[bool] = ContextVar("is_ours", default=False)


def _folder_of(process: int | None) -> Path:
    return Path(tempfile.gettempdir()) / f"wearlab-learner-{process}"


class _Reports:
    """To the process that started this one, while that has a learner at work."""

    def __init__(self) -> None:
        self._file: Path | None = None
        self._steps, self._looked = 0, -_LOOK_EVERY

    def folder(self) -> Path | None:
        if (parent := multiprocessing.parent_process()) is None:
            return None
        if self._file is None and time.monotonic() > self._looked + _LOOK_EVERY:
            self._looked = time.monotonic()
            with suppress(OSError):
                file = _folder_of(parent.pid) / uuid.uuid4().hex
                file.touch(exist_ok=False)
                self._file, self._steps = file, 0
        elif self._file and not self._file.exists():
            self._file, self._looked = None, -_LOOK_EVERY
            return self.folder()
        return self._file.parent if self._file else None

    def count(self, steps: int) -> None:
        if self.folder() and self._file:
            self._steps += steps
            with suppress(OSError), open(self._file, "r+b") as file:
                file.write(self._steps.to_bytes(_COUNT_BYTES))


_reports = _Reports()


def _forget_the_parent() -> None:
    global _reports, _counting
    _learners.clear()
    _reports, _counting = _Reports(), threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_the_parent)


@contextmanager
def in_progress() -> Iterator[Usage]:
    _learners.append(usage := Usage())
    try:
        yield usage
    finally:
        _learners.remove(usage)


def _of_children(folder: Path) -> Usage:
    counts = (int.from_bytes(file.read_bytes()) for file in folder.glob("*") if file.name != _EXACT)
    return Usage(sum(counts), (folder / _EXACT).exists())


@contextmanager
def watched() -> Iterator[Usage]:
    """As `in_progress`. At the end, the usage also has that of the processes that were started."""
    folder, is_outermost = _folder_of(os.getpid()), not _learners
    if is_outermost:
        shutil.rmtree(folder, ignore_errors=True)  # left by a killed process of the same number
        with suppress(OSError):
            folder.mkdir(mode=0o700)
    before = _of_children(folder)
    try:
        with in_progress() as usage:
            yield usage
        after = _of_children(folder)
        usage.steps += after.steps - before.steps
        usage.used_exact |= after.used_exact > before.used_exact
    finally:
        if is_outermost:
            shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def unwatched() -> Iterator[None]:
    """For work of wearlab's own, which is not the learner's or is counted as a whole."""
    token = _is_ours.set(True)
    try:
        yield
    finally:
        _is_ours.reset(token)


def is_in_progress() -> bool:
    return bool(_learners or _reports.folder())


def count(steps: int) -> None:
    if not _is_ours.get():
        with _counting:
            for usage in _learners:
                usage.steps += steps
            _reports.count(steps)


def note_exact_model() -> None:
    if _is_ours.get():
        return
    for usage in _learners:
        usage.used_exact = True
    if folder := _reports.folder():
        with suppress(OSError):
            (folder / _EXACT).touch()
