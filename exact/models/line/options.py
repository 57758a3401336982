"""What the crews can be made to do. Many actions come to the same, and none depends on the levels."""

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.exact.models.line.period import Period

TALLIES = ("maintenances", "maintenance_cost", "repairs", "repair_cost")


def _sent(period: Period, rows: Ints, actions: Ints) -> tuple[Ints, Floats]:
    """For combinations of phases, each with its action: that with the jobs started, and TALLIES."""
    phases = period.numberings[0].indices(rows)
    free = period.post.most_busy - sum(
        index >= own.idle for index, own in zip(phases, period.phases, strict=True)
    )
    tallies = np.zeros((len(TALLIES), len(rows)))
    for failed, asking in ((True, True), (False, True), (True, False)):
        for index, entry, own in zip(phases, actions.T, period.phases, strict=True):
            starts = (
                (free > 0) & (index < own.idle) & (own.is_failed[index] == failed) & ((entry > 0) == asking)
            )
            pairs = (index[starts], entry[starts])
            tallies[2 * failed] += starts
            tallies[2 * failed + 1, starts] += own.start_costs[pairs]
            index[starts] = own.started[pairs]
            free = free - starts
    return period.post.numbers(phases), tallies


class Options:
    """The distinct outcomes of all actions, by combination of phases. Each is known by its first action."""

    def __init__(self, period: Period) -> None:
        actions, count = period.plant.space.action_set.listed(), period.rows_after[0]
        every = np.arange(count)
        reached = np.column_stack(
            [_sent(period, every, np.tile(action, (count, 1)))[0] for action in actions]
        )
        outcomes = every[:, None] * period.post.size + reached
        _, firsts, places = np.unique(outcomes, return_index=True, return_inverse=True)
        self.of = np.argsort(np.argsort(firsts))[places].reshape(count, -1)  # by combination and joint action
        rows, joint = np.divmod(np.sort(firsts), len(actions))
        self.starts = np.searchsorted(rows, np.arange(count + 1))
        self.actions = actions[joint].astype(np.int16)
        self.post_rows, self.tallies = _sent(period, rows, self.actions)
        self.costs = (
            self.tallies[TALLIES.index("maintenance_cost")] + self.tallies[TALLIES.index("repair_cost")]
        )
