"""A run's events as a CSV file.

A CSV file has no place for a seal, and a user's own log can have the same columns. So a trace is known by its
line ends: its heading has a bare line feed, and each row a carriage return too. Readers take both, and a
program that saves the file again writes only one kind.
"""

import csv
import io
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

from wearlab.core.destinations import check_destination
from wearlab.core.files import PathLike, as_text_cell, replacing
from wearlab.sim.processes.process import Record


def flat(row: dict[str, Any]) -> dict[str, Any]:
    """A row of a trace, with a column for each member of a tuple."""
    columns = {}
    for name, value in row.items():
        many = isinstance(value, tuple)
        columns.update(
            {f"{name}_{place}": each for place, each in enumerate(value)} if many else {name: value}
        )
    return columns


def _is_trace(path: Path) -> bool:
    with open(path, "rb") as file:
        heading, first = file.readline(), file.readline()
        begins_as_one = heading.startswith(b"time,event,") and first.startswith((b"0,", b"0.0,"))
        rows_end_as_one = all(row.endswith(b"\r\n") for row in chain([first], file))
        return begins_as_one and not heading.endswith(b"\r\n") and rows_end_as_one


def check_trace_file(path: PathLike, force: bool) -> None:
    check_destination(path, "trace", _is_trace, force)


@contextmanager
def tracing(path: PathLike) -> Iterator[Record]:
    with replacing(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", newline="")
        writer, started = csv.writer(text), False

        def record(row: dict[str, Any]) -> None:
            nonlocal started
            if not started:
                csv.writer(text, lineterminator="\n").writerow(flat(row))
                started = True
            writer.writerow(map(as_text_cell, flat(row).values()))

        yield record
        text.detach()
