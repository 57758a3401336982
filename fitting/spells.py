"""Records as spells: what is known of each life."""

from dataclasses import dataclass, fields

import numpy as np

from wearlab.core.arrays import Array, Floats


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

    @classmethod
    def of_lives(cls, time: Floats, failed: Array, previous: Floats | None = None) -> "Spells":
        zeros = np.zeros(len(time))
        return cls(time, failed, zeros, zeros + 1, time, zeros if previous is None else previous)

    @property
    def failures(self) -> float:
        return float(self.count[self.failed].sum())

    @property
    def inexact(self) -> Array:
        """The failures that are known only to lie in an interval."""
        return np.asarray(self.failed & (self.lower < self.time))

    def merged(self) -> "Spells":
        """With equal rows as one."""
        names = [each.name for each in fields(self) if each.name != "count"]
        used = self.count > 0
        rows, places = np.unique(
            np.stack([getattr(self, name)[used] for name in names]), axis=1, return_inverse=True
        )
        columns = dict(zip(names, rows, strict=True))
        columns["failed"] = columns["failed"] > 0
        return Spells(**columns, count=np.bincount(places.ravel(), self.count[used]).astype(float))

    def over(self, unit: float) -> "Spells":
        return Spells(
            self.time / unit,
            self.failed,
            self.entry / unit,
            self.count,
            self.lower / unit,
            self.previous / unit,
        )

    def virtual(self, kept: float) -> "Spells":
        """Kijima's type I: each spell starts from the virtual age, which is this share of the real one."""
        entry = kept * self.previous
        return Spells(entry + self.time, self.failed, entry, self.count, entry + self.lower, 0 * entry)
