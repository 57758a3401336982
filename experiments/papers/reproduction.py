"""`reproduce`: the papers' tables, published beside computed."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from operator import itemgetter
from pathlib import Path

from wearlab.core.errors import WearlabError, suggest
from wearlab.core.files import PathLike
from wearlab.core.spelling import plain_name
from wearlab.experiments.interface import PAPERS, Paper
from wearlab.experiments.papers.comparing import VERDICTS, Results, time_methods
from wearlab.experiments.reports.tables import ReportTable, grouped, text
from wearlab.experiments.studies import runner
from wearlab.experiments.studies.folders import Folder, Row, claimed, columns
from wearlab.experiments.studies.jobs import Job, Result, plain, versions

_READING = (
    "A computed figure matches if it rounds to the printed digits. It is close if it is within 1%, or for a "
    "limit or a count, within one. The table counts the published figures by verdict."
)


def _papers(name: str | None) -> list[Paper]:
    """A paper is named by its authors and year, or by its system, or by enough of either to tell it apart."""
    papers = {system: PAPERS[system] for system in PAPERS}
    usual = [paper for paper in papers.values() if not paper.is_slow]
    if name is None:
        return usual
    named = [paper for system, paper in papers.items() if plain_name(name) in f"{paper.name}-{system}"]
    named = [paper for paper in named if paper in usual] or named
    if len(named) != 1:
        known = [*papers, *(paper.name for paper in papers.values())]
        raise WearlabError(f"'{name}' does not name one paper. {suggest(name, known)}")
    return named


def _run(jobs: list[Job], folder: Folder | None, workers: runner.Workers) -> dict[str, Result]:
    """Timings come last, one at a time and on this machine."""
    timed, others = (
        [job for job in jobs if (job.task is time_methods) == wanted] for wanted in (True, False)
    )
    found = runner.run(others, folder, workers)
    found += runner.run(timed, folder, replace(workers, jobs=1, scheduler=None, progress=None))
    for job, result in zip(others + timed, found, strict=True):
        if result["error"]:
            raise WearlabError(f"{job.base.name} with {job.changes} failed: {result['error']}")
    return {job.key: result for job, result in zip(others + timed, found, strict=True)}


def reproduce(
    name: str | None, out: PathLike | None, workers: runner.Workers, force: bool = False
) -> list[Row]:
    named = {paper: paper.jobs() for paper in _papers(name)}
    jobs = [job for group in named.values() for job in group.values()]
    with claimed(out, "reproduction", jobs, force) as folder:
        found = _run(jobs, folder, workers)
        results = {
            paper: {label: found[job.key] for label, job in group.items()} for paper, group in named.items()
        }
        rows = [plain({"paper": paper.name, **row}) for paper in named for row in paper.rows(results[paper])]
        names = columns(rows)
        rows = [{column: row.get(column) for column in names} for row in rows]
        if folder:
            folder.write_rows(rows)
            _write_report(folder.path, rows, results)
    return rows


def _write_report(folder: Path, rows: Sequence[Row], results: Mapping[Paper, Results]) -> None:
    from wearlab.experiments.reports.page import Page  # Matplotlib is slow to load

    page = Page(folder, "wearlab reproduce")
    page.paragraphs([_READING])
    page.table(summary(rows))
    for paper, own in results.items():
        page.heading(paper.name)
        for title, table, notes in sections([row for row in rows if row["paper"] == paper.name]):
            page.table(table, folded_under=title.removeprefix(f"{paper.name}, "), notes=notes)
        for caption, figure in paper.figures(own).items():
            page.figure(figure, caption)
    page.write([versions()])


def summary(rows: Sequence[Row]) -> ReportTable:
    lines = []
    for (paper, table), group in grouped(rows, itemgetter("paper", "table")).items():
        counts = Counter(row["verdict"] for row in group)
        lines.append([paper, table, *(text(counts[verdict] or None) for verdict in VERDICTS)])
    return ReportTable(["paper", "table", *VERDICTS], lines)


def sections(rows: Sequence[Row]) -> Iterator[tuple[str, ReportTable, list[str]]]:
    """Each table with its title, and the long reasons that its lines refer to by number."""
    for (paper, table), group in grouped(rows, itemgetter("paper", "table")).items():
        notes = list(dict.fromkeys(row["reason"] for row in group if len(row["reason"] or "") > 60))
        lines = [
            [
                *(text(row[key]) for key in ("case", "quantity", "published", "computed", "verdict")),
                f"({notes.index(row['reason']) + 1})" if row["reason"] in notes else text(row["reason"]),
            ]
            for row in group
        ]
        header = ["case", "quantity", "published", "computed", "verdict", "reason"]
        yield (
            f"{paper}, {table}",
            ReportTable(header, lines),
            [f"({place}) {note}" for place, note in enumerate(notes, 1)],
        )
