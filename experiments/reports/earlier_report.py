"""A report replaces the one in its folder, unless somebody has changed that since."""

from pathlib import Path

from wearlab.core.destinations import check_destination, is_sealed

PAGE, FIGURES = "report.html", "figures"


def check_report(folder: Path) -> None:
    check_destination(folder / PAGE, "report", is_sealed, force=False)
    for ending in ("svg", "png"):
        for figure in (folder / FIGURES).glob(f"[0-9][0-9]*-*.{ending}"):
            check_destination(figure, "figure", is_sealed, force=False)
