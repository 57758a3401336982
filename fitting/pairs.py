"""Inspections as pairs: a machine's condition, and that some periods later."""

from dataclasses import dataclass, replace

import numpy as np

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.fitting.spells import Spells


@dataclass(frozen=True)
class Pairs:
    """Conditions are numbered from new, and the last of the `labels` is failure."""

    labels: list[str]
    first: Ints
    second: Ints
    periods: Ints
    period: float
    row: Ints  # of the table, at which each pair ends
    renewed_rows: Ints  # those that follow a renewal, and so end no pair
    age: Floats  # at the first inspection; NaN if the machine was not seen new
    lives: Spells  # of those that were

    def counts(self) -> Ints:
        """By the condition at the first inspection, and at the second."""
        size = len(self.labels)
        return np.bincount(self.first * size + self.second, minlength=size**2).reshape(size, size)

    def of_rows(self, is_kept: Array) -> "Pairs":
        kept = is_kept[self.row]
        own = {name: getattr(self, name)[kept] for name in ("first", "second", "periods", "row", "age")}
        renewed_rows = self.renewed_rows[is_kept[self.renewed_rows]]
        lives = self.lives.picked(is_kept[self.lives.row])
        return replace(self, **own, renewed_rows=renewed_rows, lives=lives)
