"""The events of a log, in each machine's order. Several orders may be one event."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.fitting.reading.table import Table

_NEAR = 5  # steps of the clock, within which gaps show how often ties come by chance
_BY_CHANCE = 0.01


@dataclass
class Events:
    """All but `histories` are by row. A machine stops at `time`, and runs again at `resumed`."""

    histories: list[Ints]
    time: Floats
    resumed: Floats
    failed: Array

    def _are_ties_chance(self) -> bool:
        """Whether failures share a day no more often than they fall a few days apart."""
        gaps = np.concatenate([np.diff(self.time[rows[self.failed[rows]]]) for rows in self.histories])
        day = np.diff(np.unique(self.time)).min(initial=np.inf)
        expected = (((gaps > 0) & (gaps <= _NEAR * day)).sum() + 1) / _NEAR / 2  # half a day's worth
        return bool(special.pdtrc((gaps == 0).sum() - 1, expected) > _BY_CHANCE)

    def merge(self, table: Table, within: float | None, *marks: Array) -> None:
        """Makes one event of a machine's rows at one time, or up to `within` after one stop.

        It is at the first of them, and lasts as long as the longest. It has any of their `marks`, which
        change in place.
        """
        self.resumed, self.failed = self.resumed.copy(), self.failed.copy()
        # A machine that no repair makes new can come to fail twice in a day.
        is_ageing = table.options.repair_efficiency < 1 and table.options.merge is None
        merged, may_repeat = [], is_ageing and self._are_ties_chance()
        for place, rows in enumerate(self.histories):
            reach = self.time[rows] if within is None else np.maximum.accumulate(self.resumed[rows]) + within
            is_same = (self.time[rows[1:]] <= reach[:-1]) & (np.diff(self.time[rows]) >= 0)
            is_same &= ~(
                may_repeat
                & self.failed[rows[1:]]
                & self.failed[rows[:-1]]
                & (self.time[rows[1:]] == reach[:-1])
            )
            if is_same.any():
                firsts = np.flatnonzero(np.append(True, ~is_same))
                ends = np.where(self.resumed[rows] > self.time[rows], self.resumed[rows], -np.inf)
                self.resumed[rows[firsts]] = np.maximum(
                    np.maximum.reduceat(ends, firsts), self.time[rows[firsts]]
                )
                for mark in (self.failed, *marks):
                    mark[rows[firsts]] = np.logical_or.reduceat(mark[rows], firsts)
                self.histories[place] = rows[firsts]
                merged += rows[1:][is_same].tolist()
        if merged:
            rows_are = "1 row is" if len(merged) == 1 else f"{len(merged):,} rows are"
            when = f"within {within:g} of" if within else "at the same time as"
            table.notes.append(
                f"{rows_are} {when} another of its machine, and the two count as one event. The "
                f"first is line {table.lines[min(merged)]}."
            )
