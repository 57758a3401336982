"""Figures as files."""

import io
from pathlib import Path

from matplotlib.figure import Figure

from wearlab.core.errors import WearlabError
from wearlab.core.files import PathLike, replacing


def check_ending(path: PathLike) -> str:
    ending = Path(path).suffix.lower().lstrip(".")
    if ending not in ("png", "svg", "pdf"):
        raise WearlabError(f"Cannot draw into {path}; name a file that ends in .png, .svg or .pdf.")
    return ending


def save(figure: Figure, path: PathLike) -> bytes:
    drawing = io.BytesIO()
    figure.savefig(drawing, format=check_ending(path), dpi=150)
    with replacing(path) as file:
        file.write(drawing.getvalue())
    return drawing.getvalue()
