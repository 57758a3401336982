"""The Python files that could be imported from some folders, to send to a machine that lacks them."""

import itertools
import os
import tempfile
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from wearlab.core.users_code import ownership

MOST_BYTES = 5_000_000  # which every job carries. A project's own code is seldom a tenth of that
_MOST_ENTRIES = 50_000  # of folders that are looked at, in case one is a home folder
_ENVIRONMENT_MARKS = ("pyvenv.cfg", "conda-meta")


def _entries(folders: Sequence[str]) -> Iterator[tuple[Path, Path]]:
    """Each with its folder, the shallowest first."""
    waiting = deque((Path(folder), Path(folder)) for folder in folders)
    while waiting:
        root, folder = waiting.popleft()
        with suppress(OSError):
            for path in sorted(folder.iterdir()):
                yield root, path
                is_package = path.name.isidentifier() and path.name != "__pycache__" and path.is_dir()
                if is_package and not any((path / mark).exists() for mark in _ENVIRONMENT_MARKS):
                    waiting += [(root, path)] * ownership.is_users_path(path)


def importable(folders: Sequence[str]) -> dict[str, Path]:
    """By their paths within these folders. Of two with one path, the first folder's."""
    found: dict[str, Path] = {}
    for root, path in itertools.islice(_entries(folders), _MOST_ENTRIES):
        if path.suffix == ".py" and path.is_file() and ownership.is_users_path(path):
            found.setdefault(path.relative_to(root).as_posix(), path)
    return found


def packed(folders: Sequence[str]) -> dict[str, bytes]:
    contents, size = {}, 0
    for name, path in importable(folders).items():
        with suppress(OSError):
            if size + path.stat().st_size <= MOST_BYTES:
                contents[name] = path.read_bytes()
                size += len(contents[name])
    return contents


@contextmanager
def unpacked(contents: Mapping[str, bytes], folders: Sequence[str]) -> Iterator[Sequence[str]]:
    """Folders that hold these files: the sender's own if this machine has them, for their data files."""
    if all(map(os.path.isdir, folders)) and packed(folders) == contents:
        yield folders
        return
    with tempfile.TemporaryDirectory(prefix="wearlab-", ignore_cleanup_errors=True) as folder:
        for name, content in contents.items():
            Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, name).write_bytes(content)
        yield [folder]
