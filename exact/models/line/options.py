"""What the crews can be made to do. Many actions come to the same, and none depends on the levels."""

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.exact.models.line.period import Period
from wearlab.exact.models.line.phases import Phases

TALLIES = ("maintenances", "maintenance_cost", "repairs", "repair_cost")


def _sent(period: Period, rows: Ints, actions: Ints) -> tuple[Ints, Floats]:
    """For combinations of phases, each with its action: that with the jobs started, and TALLIES."""
    machines = period.phases
    seen = period.numberings[0].indices(rows)
    is_free = [index < own.seen_without_crew for index, own in zip(seen, machines, strict=True)]
    free_crews = period.post.most_busy - sum(~each for each in is_free)
    idles = np.array([len(own.machine.maintenance) for own in machines])[:, None] < actions.T
    tasks, after = np.where(idles, 0, actions.T), list(map(Phases.without_new_job, machines, seen, idles))
    tallies = np.zeros((len(TALLIES), len(rows)))
    for failed, asking in ((True, True), (False, True), (True, False)):
        for place, own in enumerate(machines):
            has_failed = seen[place] == own.machine.working_conditions
            starts = (
                (free_crews > 0) & is_free[place] & (has_failed == failed) & ((tasks[place] > 0) == asking)
            )
            pairs = (seen[place][starts], tasks[place][starts])
            tallies[2 * failed] += starts
            tallies[2 * failed + 1, starts] += own.start_costs[pairs]
            after[place][starts] = own.started[pairs]
            free_crews = free_crews - starts
    return period.post.numbers(after), tallies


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
