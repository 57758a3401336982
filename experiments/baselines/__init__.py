"""The results of wearlab's own learners on a suite, which its report shows beside a user's."""

import csv
from pathlib import Path

from wearlab.experiments.studies.folders import Row

COLUMNS = {"scenario": str, "policy": str, "seed": int, "steps": int, "cost": float, "gap": float}
SUFFIX = " (baseline)"


def file_of(suite: str) -> Path:
    return Path(__file__).parent / f"{suite}.csv"


def rows_of(suite: str) -> list[Row]:
    """Those of the learners, under names of their own. A suite need have none."""
    if not file_of(suite).exists():
        return []
    with file_of(suite).open(encoding="utf-8", newline="") as file:
        rows: list[Row] = [
            {name: kind(row[name]) if row[name] else None for name, kind in COLUMNS.items()}
            for row in csv.DictReader(file)
        ]
    return [row | {"policy": row["policy"] + SUFFIX, "exact": row["gap"] is not None} for row in rows]
