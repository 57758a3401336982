"""The report of the papers' reproduction."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from wearlab.experiments.reports import tables
from wearlab.experiments.reports.figures.style import Figure
from wearlab.experiments.reports.page import Page
from wearlab.experiments.studies.jobs import versions


def write_reproduction_report(
    folder: Path,
    summary: tables.ReportTable,
    sections: Sequence[tuple[str, tables.ReportTable, list[str]]],
    drawings: Mapping[str, Callable[..., dict[str, Any]]],
) -> None:
    page = Page(folder, "wearlab reproduce")
    page.paragraphs(
        [
            "A computed figure matches if it rounds to the printed digits. It is close if it is "
            "within 1%, or for a limit or a count, within one. "
            "The table counts the published figures by verdict."
        ]
    )
    page.table(summary)
    for paper, draw in drawings.items():
        page.heading(paper)
        for title, table, notes in sections:
            if title.startswith(paper):
                page.table(table, folded_under=title.removeprefix(f"{paper}, "), notes=notes)
        figures: dict[str, Figure] = draw()
        for caption, figure in figures.items():
            page.figure(figure, caption)
    page.write([versions()])
