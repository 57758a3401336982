"""Which of the user's files some work really read, and what they held.

Python's audit events tell of every file that is opened and every module that is run, by whatever route. A
module that was loaded earlier gives no event, so all the user's loaded modules count as read.
"""

import os
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from wearlab.core.users_code import ownership, sources
from wearlab.core.users_code.imports import digest_of, imported_files

Digests = dict[str, str | None]  # by a file's name within the user's folders, or else by its whole path

_CACHES = (".pyc", ".code", ".nbi", ".nbc")  # of Python, wearlab and Numba
_WRITING = os.O_WRONLY | os.O_RDWR
_EVENTS = frozenset({"open", "exec", "os.rename", "os.fork", "os.system", "subprocess.Popen"})


def users_folders(own: Sequence[str]) -> list[str]:
    """Where a job's files are looked for, in order; `own` are those of its file.py:function."""
    return list(dict.fromkeys([*own, *ownership.search_folders(), os.getcwd()]))


def _located(name: str, folders: Sequence[str]) -> str:
    paths = [os.path.normpath(os.path.join(folder, name)) for folder in folders]
    return next(filter(os.path.isfile, paths), name)


def _name_of(path: str, folders: Sequence[str]) -> str:
    """Such that a copy of the project, in another place or on another machine, finds its own file."""
    names = [Path(path).relative_to(each).as_posix() for each in folders if Path(path).is_relative_to(each)]
    return min((name for name in names if _located(name, folders) == path), key=len, default=path)


def are_unchanged(digests: Mapping[str, str | None], folders: Sequence[str]) -> bool:
    return all(digest and digest == digest_of(_located(name, folders)) for name, digest in digests.items())


@dataclass(eq=False)
class _Record:
    folders: list[str]
    read: Digests = field(default_factory=dict)  # by path
    written: set[str] = field(default_factory=set)

    def _counts(self, path: str) -> bool:
        """Code anywhere, and data within the user's folders; but no cache or other hidden file."""
        if path.endswith(_CACHES) or not (ownership.is_users_path(path) and os.path.isfile(path)):
            return False
        within = (
            Path(path).relative_to(each).parts for each in self.folders if path.startswith(each + os.sep)
        )
        return path.endswith(".py") or any(not any(part[0] == "." for part in parts) for parts in within)

    def note(self, path: str) -> None:
        """At once, since the file may be edited before the work ends."""
        if path not in self.read and self._counts(path):
            self.read[path] = digest_of(path)

    def hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "exec":
            self.note(os.path.abspath(arguments[0].co_filename))
        elif event == "os.rename":
            self.written.add(os.path.abspath(os.fsdecode(arguments[1])))
        elif event == "open":
            path, _, flags = arguments
            (self.written.add if flags & _WRITING else self.note)(os.path.abspath(os.fsdecode(path)))
        elif event == "os.fork" or ".py" in str(arguments[:2]).replace(sys.prefix, ""):
            for path in sources.importable(self.folders).values():  # another process is not heard
                self.note(str(path))


_records: list[_Record] = []
_hearing = threading.local()


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if not _records or event not in _EVENTS or getattr(_hearing, "is_busy", False):
        return
    _hearing.is_busy = True  # for it opens files itself
    try:
        for record in list(_records):
            with suppress(Exception):  # a file that is known only by its descriptor, say
                record.hear(event, arguments)
    finally:
        _hearing.is_busy = False


@cache
def _listen() -> None:
    sys.addaudithook(_hear)  # which cannot be removed


@contextmanager
def recording(folders: Sequence[str]) -> Iterator[Digests]:
    """The digests are filled in at the end. Files that the work itself wrote are left out."""
    _listen()
    record, digests = _Record(list(folders)), Digests()
    imported_files()  # so that a later edit is not taken for what was imported
    _records.append(record)
    try:
        yield digests
    finally:
        _records.remove(record)
    for path, digest in (record.read | imported_files()).items():
        if path not in record.written:
            digests[_name_of(path, folders)] = digest
