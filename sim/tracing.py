"""A run's events as a CSV file."""

import csv
import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from wearlab.core.files import PathLike, replacing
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


@contextmanager
def tracing(path: PathLike) -> Iterator[Record]:
    with replacing(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", newline="")
        writer, started = csv.writer(text), False

        def record(row: dict[str, Any]) -> None:
            nonlocal started
            if not started:
                writer.writerow(flat(row))
                started = True
            writer.writerow(flat(row).values())

        yield record
        text.detach()
