"""One self-contained HTML page. All text is escaped on the way in, and the page may load and run nothing."""

import base64
import re
import warnings
from collections.abc import Iterable, Mapping
from html import escape
from pathlib import Path

from wearlab.core.destinations import write_sealed
from wearlab.experiments.reports.earlier_report import FIGURES, PAGE
from wearlab.experiments.reports.figures.files import save
from wearlab.experiments.reports.figures.style import Figure
from wearlab.experiments.reports.tables import ReportTable

_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<link rel="icon" href="data:,">
<style>
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1b1b; background: white; max-width: 62rem;
       margin: 2rem auto; padding: 0 1rem; }
h1, h2 { overflow-wrap: anywhere; }
h2 { margin-top: 2.5rem; border-bottom: 2px solid #0072B2; }
.wide { overflow-x: auto; }
table { border-collapse: collapse; font-size: 0.9rem; font-variant-numeric: tabular-nums; margin: 0.8rem 0; }
th, td { text-align: left; padding: 0.2rem 0.8rem 0.2rem 0; border-bottom: 1px solid #ddd; }
td:not(:last-child) { white-space: nowrap; }
figure { margin: 1.8rem 0; }
figure img { max-width: 100%; }
figcaption { font-weight: 600; }
small { font-weight: 400; color: #555; }
summary { cursor: pointer; }
pre { background: #f4f4f4; padding: 0.8rem; overflow-x: auto; }
p { overflow-wrap: anywhere; }
.lead { font-size: 1.25rem; padding: 0.8rem 1rem; background: #eaf4fa; border-left: 6px solid #0072B2; }
.signature { display: flex; gap: 2rem; margin: 4rem 0 1rem; }
.signature span { flex: 1; border-top: 1px solid #1b1b1b; font-size: 0.9rem; }
@media print {
  body { font-size: 11pt; margin: 0; }
  h2 { break-after: avoid; margin-top: 1.5rem; }
  figure, tr, .wide, .lead, .signature { break-inside: avoid; }
  figure img { max-height: 7.5cm; }
  figcaption small { display: none; }
  .wide { overflow: visible; }
  td:not(:last-child) { white-space: normal; }
}
</style>
"""
_MOST_ROWS = 2000


class Page:
    def __init__(self, folder: Path, title: str, names_files: bool = True) -> None:
        """With `names_files`, each caption says where its figure is kept."""
        self._folder, self._figures, self._names_files = folder, 0, names_files
        self._parts = [_HEAD, f"<title>{escape(title)}</title>\n<h1>{escape(title)}</h1>"]

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def lead(self, text: str) -> None:
        self._parts.append(f'<p class="lead">{escape(text)}</p>')

    def paragraphs(self, texts: Iterable[str]) -> None:
        self._parts += [f"<p>{escape(text)}</p>" for text in texts]

    def table(self, table: ReportTable, folded_under: str = "", notes: Iterable[str] = ()) -> None:
        lines = [("th", table.header), *(("td", row) for row in table.rows[:_MOST_ROWS])]
        rows = "\n".join(
            "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>" for tag, row in lines
        )
        self._parts.append(f"<details><summary>{escape(folded_under)}</summary>" * bool(folded_under))
        self._parts.append(f'<div class="wide"><table>\n{rows}\n</table></div>')
        self.paragraphs([*notes, *["The other rows are in results.csv."] * (len(table.rows) > _MOST_ROWS)])
        self._parts.append("</details>" * bool(folded_under))

    def listing(self, title: str, text: str) -> None:
        self._parts.append(f"<details><summary>{escape(title)}</summary><pre>{escape(text)}</pre></details>")

    def signature(self, *captions: str) -> None:
        """Lines to write on."""
        lines = "".join(f"<span>{escape(caption)}</span>" for caption in captions)
        self._parts.append(f'<div class="signature">{lines}</div>')

    def figure(self, figure: Figure, caption: str) -> None:
        """Shown in the page, and written beside it as SVG and PNG."""
        self._figures += 1
        name = f"{FIGURES}/{self._figures:02}-{re.sub('[^a-z0-9]+', '-', caption.lower())[:50].strip('-')}"
        (self._folder / FIGURES).mkdir(exist_ok=True)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # a user's name in a script that the font lacks
            save(figure, self._folder / f"{name}.png")
            drawing = base64.b64encode(save(figure, self._folder / f"{name}.svg")).decode()
        files = f" <small>{name}.svg, .png</small>" * self._names_files
        self._parts.append(
            f"<figure><figcaption>{escape(caption)}{files}</figcaption>"
            f'<img alt="{escape(caption)}" src="data:image/svg+xml;base64,{drawing}"></figure>'
        )

    def write(self, versions: Iterable[Mapping[str, str]]) -> None:
        """End the page with the versions of the packages that its results were computed with."""
        listed = (", ".join(f"{name} {version}" for name, version in each.items()) for each in versions)
        self.paragraphs(f"Computed with {packages}." for packages in dict.fromkeys(listed))
        write_sealed(self._folder / PAGE, "\n".join([*self._parts, "</html>\n"]).encode(errors="replace"))
