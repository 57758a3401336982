"""A study's folder: `study.json`, a file in `jobs/` for each finished job, and the results."""

import csv
import io
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from wearlab.core import size_limits
from wearlab.core.errors import WearlabError
from wearlab.core.files import PathLike, read_stored, write_stored, write_text
from wearlab.experiments.studies.jobs import Job, Result

FORMAT = 1
Row = dict[str, Any]


def _read(path: Path, kind: str) -> Any:
    return read_stored(path, kind, FORMAT, size_limits.POLICY_BYTES, WearlabError)


def _cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    text = json.dumps(value) if isinstance(value, dict | list) else value
    return f"'{text}" if isinstance(text, str) and text.lstrip().startswith(("=", "+", "-", "@")) else text


def columns(rows: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def holds_only(path: PathLike, jobs: Sequence[Job]) -> bool:
    """Whether these jobs include all those of any study in the folder."""
    manifest = Path(path) / "study.json"
    return not manifest.exists() or set(_read(manifest, "study")["jobs"]) <= {job.key for job in jobs}


class Folder:
    """Opening it claims it. A study may grow by more jobs, but another study's folder is refused."""

    def __init__(self, path: PathLike, command: str, jobs: Sequence[Job]) -> None:
        self.path, keys = Path(path), [job.key for job in jobs]
        self._amendments: dict[str, Result] = {}
        self.sources: dict[
            str, str | None
        ] = {}  # by job: the fingerprint of the user's code, to store with it
        manifest = self.path / "study.json"
        try:
            if manifest.exists():
                earlier = _read(manifest, "study")
                if earlier["command"] != command or not holds_only(path, jobs):
                    raise WearlabError(
                        f"{path} holds a {earlier['command']} with other settings or scenario values. "
                        "Choose a new folder, or repeat that command to resume it."
                    )
            elif self.path.exists() and any(entry.suffix != ".part" for entry in self.path.iterdir()):
                raise WearlabError(
                    f"{path} is not empty, and holds no wearlab study. Choose a new or empty folder."
                )
            self.path.mkdir(parents=True, exist_ok=True)
            write_stored(manifest, "study", FORMAT, {"command": command, "jobs": keys})
            (self.path / "jobs").mkdir(exist_ok=True)
        except OSError as cause:
            raise WearlabError(f"Cannot use {path} as a folder: {cause.strerror}. Choose another.") from None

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
        write_text(self.path / "results.csv", text.getvalue())


def read_rows(path: PathLike) -> list[Row]:
    if not (Path(path) / "results.json").exists():
        raise WearlabError(
            f"{path} holds no finished study. Check the path, or run its command again to finish it."
        )
    return list(_read(Path(path) / "results.json", "results")["rows"])
