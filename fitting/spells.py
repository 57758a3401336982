"""Records as spells: what is known of each life."""

from dataclasses import dataclass, field, replace

import numpy as np

from wearlab.core.arrays import Array, Floats, Ints

NO_ROW = -1
_UNTIED = 0.9  # of the failures: the different times that there are, unless rounding matters
_MEASURES = ("time", "failed", "entry", "lower", "previous")


def _no_rows() -> Ints:
    return np.zeros(0, dtype=np.int64)


@dataclass(frozen=True)
class Spells:
    """Units watched from the age `entry`. A failure is after `lower` and by `time`, or at it if they agree.

    A survivor is last seen at `time`. On a repaired machine, a spell begins at the age `previous`, and its
    times count from there.
    """

    time: Floats
    failed: Array
    entry: Floats
    count: Floats
    lower: Floats
    previous: Floats
    # Where each was read, as long as it stands for rows of a table: its row, and any from which it counts.
    row: Ints = field(default_factory=_no_rows)
    from_row: Ints = field(default_factory=_no_rows)

    @property
    def failures(self) -> float:
        return float(self.count[self.failed].sum())

    @property
    def inexact(self) -> Array:
        """The failures that are known only to lie in an interval."""
        return np.asarray(self.failed & (self.lower < self.time))

    @property
    def exact(self) -> Array:
        """The failures whose times are known."""
        return np.asarray(self.failed & ~self.inexact)

    @property
    def first_row(self) -> Ints:
        """The row at which each life began."""
        return np.where(self.from_row == NO_ROW, self.row, self.from_row)

    @property
    def rounding(self) -> float:
        """The least step between exact failures, if their ties show that they were rounded; else 0."""
        times = np.unique(self.time[self.exact])
        if len(times) >= _UNTIED * self.count[self.exact].sum():
            return 0.0
        return float(np.diff(times).min()) if len(times) > 1 else float(times[0] % 1 == 0)

    def unrounded(self) -> "Spells | None":
        """With each rounded failure as an interval; None if there are none."""
        if not self.rounding:
            return None
        half = self.rounding / 2 * self.exact
        return replace(self, time=self.time + half, lower=np.maximum(self.lower - half, self.entry))

    def merged(self) -> "Spells":
        """With equal rows as one."""
        used = self.count > 0
        rows, places = np.unique(
            np.stack([getattr(self, name)[used] for name in _MEASURES]), axis=1, return_inverse=True
        )
        columns = dict(zip(_MEASURES, rows, strict=True))
        columns["failed"] = columns["failed"] > 0
        return Spells(**columns, count=np.bincount(places.ravel(), self.count[used]).astype(float))

    def picked(self, which: Array) -> "Spells":
        return Spells(**{name: values[which] for name, values in vars(self).items() if len(values)})

    def surviving(self, which: Array) -> "Spells":
        """With these failures as survivors, last seen at their lower bounds."""
        return replace(self, time=np.where(which, self.lower, self.time), failed=self.failed & ~which)

    def over(self, unit: float) -> "Spells":
        times = {name: getattr(self, name) / unit for name in ("time", "entry", "lower", "previous")}
        return replace(self, **times)

    def virtual(self, kept: float) -> "Spells":
        """Kijima's type I: each spell starts from the virtual age, which is this share of the real one."""
        age = kept * self.previous
        return replace(
            self, time=age + self.time, entry=age + self.entry, lower=age + self.lower, previous=0 * age
        )
