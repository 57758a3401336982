"""Figures as files."""

import io
from pathlib import Path

from matplotlib.figure import Figure

from wearlab.core.destinations import check_destination, is_sealed, write_sealed
from wearlab.core.errors import WearlabError
from wearlab.core.files import PathLike


def _ending(path: PathLike) -> str:
    ending = Path(path).suffix.lower().lstrip(".")
    if ending not in ("png", "svg", "pdf"):
        raise WearlabError(f"Cannot draw into {path}; name a file that ends in .png, .svg or .pdf.")
    return ending


def check_plot_file(path: PathLike, force: bool) -> None:
    _ending(path)
    check_destination(path, "figure", is_sealed, force)


def save(figure: Figure, path: PathLike) -> bytes:
    drawing = io.BytesIO()
    figure.savefig(drawing, format=_ending(path), dpi=150)
    write_sealed(path, drawing.getvalue())
    return drawing.getvalue()
