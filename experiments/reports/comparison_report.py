"""The report of `compare`."""

from pathlib import Path

from wearlab.core.files import PathLike
from wearlab.experiments.reports import tables
from wearlab.experiments.reports.figures import results
from wearlab.experiments.reports.page import Page
from wearlab.experiments.reports.study_report import AGGREGATES
from wearlab.experiments.studies import aggregates
from wearlab.experiments.studies.comparison import Comparison
from wearlab.experiments.studies.folders import claimed
from wearlab.experiments.studies.jobs import versions

_PAIRS = (
    "Draw a scenario that both ran on, and a run of each. This is the chance that the first costs less; a "
    "tie counts half. It says nothing of how much less."
)


def _write_page(folder: Path, found: Comparison) -> None:
    page = Page(folder, "wearlab compare")
    if fair := [row for row in found.summary if not tables.unfair([row])]:
        gap = tables.percent(fair[0]["iqm_gap"])
        page.lead(f"{fair[0]['policy']} has the least interquartile mean gap, {gap}.")
    page.paragraphs(found.notes)
    if found.summary:
        page.heading(f"Over the {found.summary[0]['scenarios']} shared scenarios that have an optimum")
        page.table(tables.suite_summary(found.summary), notes=[AGGREGATES])
        gaps = aggregates.gaps_by_agent(found.summarised, {row["policy"] for row in found.summary})
        page.figure(results.performance_profiles(gaps), "Performance profiles")
    if found.pairs:
        page.heading("One against another")
        page.table(tables.pairs(found.pairs), notes=[_PAIRS])
    page.heading("By scenario")
    page.table(tables.spread(found.rows))
    page.write([{"wearlab": versions()["wearlab"]}])


def write_comparison(out: PathLike, found: Comparison, force: bool) -> None:
    with claimed(out, "comparison", [], force) as folder:
        assert folder
        folder.write_rows(found.rows)
        _write_page(folder.path, found)
