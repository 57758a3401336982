"""A study's folder: `study.json`, a file in `jobs/` for each finished job, and the results.

A folder holds the results of one revision of wearlab's answers. If a study of another is resumed, it moves
whole into `superseded/`, where it still opens, and every job runs again. So old rows never meet new ones.
"""

import csv
import io
import json
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from wearlab.core import size_limits
from wearlab.core.destinations import FORCE, check_destination
from wearlab.core.errors import WearlabError
from wearlab.core.files import PathLike, as_text_cell, decode, read_stored, write_csv, write_stored
from wearlab.experiments.reports.earlier_report import check_report
from wearlab.experiments.studies import earlier_jobs
from wearlab.experiments.studies.jobs import KEY_DIGITS, Job, Result, restored, storable
from wearlab.systems import scenario

FORMAT = 2
_LOCK = ".lock"
_OUTPUTS = ("jobs", "results.json", "results.csv", "report.html", "figures")
_UNKNOWN = 0  # the revision of a folder of format 1
_KEPT_ROUNDING = (
    "The study in this folder is of format 1, so its lines and multi-buffer plants have round_up = true. Use "
    "a new folder for stops that keep their mean."
)
Row = dict[str, Any]


def present_revision() -> int:
    from wearlab.experiments.studies.trials import REVISION  # slow to load, and tables need only `Row`

    return REVISION


def _read(path: Path, kind: str) -> Any:
    return read_stored(path, kind, FORMAT, size_limits.POLICY_BYTES, WearlabError)


def _cell(value: Any) -> Any:
    return as_text_cell(json.dumps(value) if isinstance(value, dict | list) else value)


def columns(rows: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def _as_csv(rows: Sequence[Row]) -> str:
    text, names = io.StringIO(), columns(rows)
    csv.writer(text).writerows(
        [map(_cell, names), *([_cell(row.get(name)) for name in names] for row in rows)]
    )
    return text.getvalue()


@dataclass(frozen=True)
class _Study:
    """The content of `study.json`. Format 1 lacks the last two."""

    command: str
    jobs: list[str]  # their keys
    revision: int = _UNKNOWN
    scenario_format: int = 1  # in which its plants are read, for as long as it is resumed


def _study_in(path: Path) -> _Study | None:
    return _Study(**_read(path / "study.json", "study")) if (path / "study.json").exists() else None


def holds_only(path: PathLike, jobs: Sequence[Job]) -> bool:
    """Whether these jobs include all those of any study in the folder."""
    if (study := _study_in(Path(path))) is None:
        return True
    jobs = earlier_jobs.as_stored(jobs, set(study.jobs), study.scenario_format)
    others = set(study.jobs) - {job.key for job in jobs}
    if study.revision == present_revision():
        return not others
    results = (_read(file, "job") for file in Path(path).glob("jobs/*.json") if file.stem in others)
    return earlier_jobs.are_repeated(results, jobs, study.scenario_format)


def _check_free(path: Path, command: str, jobs: Sequence[Job]) -> None:
    if earlier := _study_in(path):
        if earlier.command != command or not holds_only(path, jobs):
            raise WearlabError(
                f"{path} holds a {earlier.command} with other settings or scenario values. "
                f"Choose a new folder, repeat that command to resume it, or {FORCE} to replace it."
            )
    elif path.exists() and any(entry.suffix != ".part" and entry.name != _LOCK for entry in path.iterdir()):
        raise WearlabError(
            f"{path} is not empty, and holds no wearlab study. Choose a new or empty folder, or {FORCE} to "
            "write there."
        )


def _is_own_table(table: Path) -> bool:
    return decode(table.read_bytes()) == decode(_as_csv(read_rows(table.parent)).encode(errors="replace"))


def _make_way(path: Path, command: str, jobs: Sequence[Job], force: bool) -> None:
    """Force drops another study's results. It removes nothing else."""
    try:
        _check_free(path, command, jobs)
    except WearlabError:
        if not force:
            raise
        for file in (*path.glob(f"jobs/{'[0-9a-f]' * KEY_DIGITS}.json"), *path.glob("results.json")):
            file.unlink()
        (path / "study.json").unlink(missing_ok=True)
    earlier = _study_in(path)
    if earlier and earlier.revision == present_revision() and not force:  # or else all of it is kept
        check_destination(path / "results.csv", "table", _is_own_table, force)
        check_report(path)


def _supersede(path: Path, revision: int) -> None:
    """`study.json` stays until it is written anew, so an interrupted move is finished by the next run."""
    kept = path / "superseded" / f"revision-{revision}"
    kept.mkdir(parents=True, exist_ok=True)
    shutil.copy(path / "study.json", kept)
    for name in _OUTPUTS:
        if (path / name).exists():
            (path / name).rename(kept / name)


def _superseded_notes(path: Path) -> list[str]:
    return [
        "Another release of wearlab stored results of this study. They may differ from today's, so none is "
        f"used. They are kept in the study's folder, under {kept.relative_to(path).as_posix()}."
        for kept in sorted(path.glob("superseded/revision-*"))
    ]


def _opened(path: Path, command: str, jobs: Sequence[Job]) -> "Folder":
    revision = present_revision()
    earlier = _study_in(path) or _Study(command, [], revision, scenario.FORMAT)
    if earlier.revision != revision:
        _supersede(path, earlier.revision)
    keys = [job.key for job in jobs]
    stored = earlier_jobs.as_stored(jobs, set(earlier.jobs), earlier.scenario_format)
    for job, as_stored in zip(jobs, stored, strict=True):
        job.move_to(as_stored.base)
    study = _Study(command, [job.key for job in jobs], revision, earlier.scenario_format)
    write_stored(path / "study.json", "study", FORMAT, asdict(study))
    (path / "jobs").mkdir(exist_ok=True)
    notes = _superseded_notes(path) + [_KEPT_ROUNDING] * (study.jobs != keys)
    return Folder(path, {job.base: notes for job in jobs[:1]})


@contextmanager
def claimed(
    out: PathLike | None, command: str, jobs: Sequence[Job], force: bool = False
) -> Iterator["Folder | None"]:
    """The folder, for this run alone. A study may grow by more jobs, but another study's folder is refused.

    Each job moves to its plant as the stored study reads it. The system frees the lock when the process ends,
    however it ends.
    """
    if out is None:
        yield None
        return
    import filelock

    path = Path(out)
    with ExitStack() as stack:
        try:
            if not force and not any((path / name).exists() for name in ("study.json", _LOCK)):
                _check_free(path, command, jobs)  # so that no lock is left among the user's own files
            path.mkdir(parents=True, exist_ok=True)
            stack.enter_context(filelock.FileLock(path / _LOCK, timeout=0))
            _make_way(path, command, jobs, force)
            folder = _opened(path, command, jobs)
        except filelock.Timeout:
            raise WearlabError(
                f"{out} is in use by another run of wearlab. Wait until that has ended, or choose another "
                "folder."
            ) from None
        except OSError as cause:
            raise WearlabError(f"Cannot use {out} as a folder: {cause.strerror}. Choose another.") from None
        yield folder


class Folder:
    def __init__(self, path: Path, notes: dict[scenario.Scenario, list[str]] | None = None) -> None:
        """`notes` are on the folder itself, by the plant with whose results they are given."""
        self.path, self._notes = path, notes or {}
        self.sources: dict[str, str | None] = {}  # by job: the fingerprint of the user's code, stored with it

    def _file(self, job: Job) -> Path:
        return self.path / "jobs" / f"{job.key}.json"

    def finished(self, job: Job) -> Result | None:
        if not self._file(job).exists():
            return None
        result: Result = _read(self._file(job), "job")
        if result.pop("key", None) != job.key:
            raise WearlabError(f"{self._file(job)} is another job's result. Delete it, and run this again.")
        return result

    def with_notes(self, job: Job, result: Result) -> Result:
        notes = self._notes.get(job.base)
        return result | {"notes": [*notes, *result.get("notes", [])]} if notes else result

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
        write_stored(
            self.path / "results.json",
            "results",
            FORMAT,
            {"revision": present_revision(), "rows": list(map(storable, rows))},
        )
        write_csv(self.path / "results.csv", _as_csv(read_rows(self.path)))


def _results(path: PathLike) -> Any:
    if not (Path(path) / "results.json").exists():
        mend = "Check the path, or run its command again to finish it."
        raise WearlabError(
            " ".join([f"{path} holds no finished study.", mend, *_superseded_notes(Path(path))])
        )
    return _read(Path(path) / "results.json", "results")


def read_rows(path: PathLike) -> list[Row]:
    return list(map(restored, _results(path)["rows"]))


def revision_of(path: PathLike) -> int:
    """Of a finished study. Rows of different revisions are not to be compared."""
    return int(_results(path).get("revision", _UNKNOWN))


def release_notes(path: PathLike) -> list[str]:
    note = (
        f"{path} was computed by another release of wearlab, and some costs have been corrected between "
        "them: see the changelog. Repeat its command to get today's."
    )
    return [note] * (revision_of(path) != present_revision())
