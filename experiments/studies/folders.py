"""A study's folder: `study.json`, a file in `jobs/` for each finished job, and the results."""

import csv
import io
import json
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from wearlab.core import size_limits
from wearlab.core.errors import WearlabError
from wearlab.core.files import PathLike, as_text_cell, read_stored, write_csv, write_stored
from wearlab.experiments.studies.jobs import Job, Result

FORMAT = 1
_LOCK = ".lock"
Row = dict[str, Any]


def _read(path: Path, kind: str) -> Any:
    return read_stored(path, kind, FORMAT, size_limits.POLICY_BYTES, WearlabError)


def _cell(value: Any) -> Any:
    return as_text_cell(json.dumps(value) if isinstance(value, dict | list) else value)


def columns(rows: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def holds_only(path: PathLike, jobs: Sequence[Job]) -> bool:
    """Whether these jobs include all those of any study in the folder."""
    manifest = Path(path) / "study.json"
    return not manifest.exists() or set(_read(manifest, "study")["jobs"]) <= {job.key for job in jobs}


def _check_free(path: Path, command: str, jobs: Sequence[Job]) -> None:
    if (path / "study.json").exists():
        earlier = _read(path / "study.json", "study")
        if earlier["command"] != command or not holds_only(path, jobs):
            raise WearlabError(
                f"{path} holds a {earlier['command']} with other settings or scenario values. "
                "Choose a new folder, or repeat that command to resume it."
            )
    elif path.exists() and any(entry.suffix != ".part" and entry.name != _LOCK for entry in path.iterdir()):
        raise WearlabError(f"{path} is not empty, and holds no wearlab study. Choose a new or empty folder.")


@contextmanager
def claimed(out: PathLike | None, command: str, jobs: Sequence[Job]) -> Iterator["Folder | None"]:
    """The folder, for this run alone. A study may grow by more jobs, but another study's folder is refused.

    The system frees the lock when the process ends, however it ends.
    """
    if out is None:
        yield None
        return
    import filelock

    path = Path(out)
    with ExitStack() as stack:
        try:
            if not any((path / name).exists() for name in ("study.json", _LOCK)):
                _check_free(path, command, jobs)  # so that no lock is left among the user's own files
            path.mkdir(parents=True, exist_ok=True)
            stack.enter_context(filelock.FileLock(path / _LOCK, timeout=0))
            _check_free(path, command, jobs)
            keys = [job.key for job in jobs]
            write_stored(path / "study.json", "study", FORMAT, {"command": command, "jobs": keys})
            (path / "jobs").mkdir(exist_ok=True)
        except filelock.Timeout:
            raise WearlabError(
                f"{out} is in use by another run of wearlab. Wait until that has ended, or choose another "
                "folder."
            ) from None
        except OSError as cause:
            raise WearlabError(f"Cannot use {out} as a folder: {cause.strerror}. Choose another.") from None
        yield Folder(path)


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._amendments: dict[str, Result] = {}
        self.sources: dict[str, str | None] = {}  # by job: the fingerprint of the user's code, stored with it

    def _file(self, job: Job) -> Path:
        return self.path / "jobs" / f"{job.key}.json"

    def finished(self, job: Job) -> Result | None:
        if not self._file(job).exists():
            return None
        result: Result = _read(self._file(job), "job")
        if result.pop("key", None) != job.key:
            raise WearlabError(f"{self._file(job)} is another job's result. Delete it, and run this again.")
        return {**result, **self._amendments.get(job.key, {})}

    def amend(self, job: Job, changes: Result) -> None:
        """Have `finished` give this job's result with some changes. Its file stays as it is."""
        self._amendments[job.key] = changes

    def set_aside(self, job: Job) -> None:
        """Keep a job's result in `superseded/`, so that the job runs again."""
        try:
            (self.path / "superseded").mkdir(exist_ok=True)
            self._file(job).replace(self.path / "superseded" / self._file(job).name)
        except OSError as cause:
            raise WearlabError(f"Cannot move {self._file(job)}: {cause.strerror}. Copy the folder.") from None

    def store(self, job: Job, result: Result) -> None:
        if not result.get("retry"):
            source = {"source": self.sources[job.key]} if self.sources.get(job.key) else {}
            write_stored(self._file(job), "job", FORMAT, {"key": job.key, **result, **source})

    def write_rows(self, rows: list[Row]) -> None:
        write_stored(self.path / "results.json", "results", FORMAT, {"rows": rows})
        text, names = io.StringIO(), columns(rows)
        csv.writer(text).writerows(
            [map(_cell, names), *([_cell(row.get(name)) for name in names] for row in rows)]
        )
        write_csv(self.path / "results.csv", text.getvalue())


def read_rows(path: PathLike) -> list[Row]:
    if not (Path(path) / "results.json").exists():
        raise WearlabError(
            f"{path} holds no finished study. Check the path, or run its command again to finish it."
        )
    return list(_read(Path(path) / "results.json", "results")["rows"])
