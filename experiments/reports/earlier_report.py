"""A report replaces the one in its folder, unless somebody has changed that since."""

import re
from pathlib import Path

from wearlab.core import size_limits
from wearlab.core.destinations import SEAL, check_destination, is_sealed
from wearlab.core.files import read_bytes

PAGE, FIGURES = "report.html", "figures"


def _is_from_before_seals(page: Path) -> bool:
    content = read_bytes(page, size_limits.POLICY_BYTES)
    return bool(re.search(rb"<p>Computed with [^<]*wearlab ", content)) and not SEAL.search(content)


def check_report(folder: Path) -> None:
    page = folder / PAGE
    if page.is_file() and _is_from_before_seals(page):
        return
    if page.exists():
        check_destination(page, "report", is_sealed, force=False)
    for ending in ("svg", "png"):
        for figure in (folder / FIGURES).glob(f"[0-9][0-9]*-*.{ending}"):
            check_destination(figure, "figure", is_sealed, force=False)
