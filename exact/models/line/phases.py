"""A machine's phases: its condition, or its job with the condition to come and the periods elapsed.

First come those that a policy sees, in the grid's order. Then come the jobs that have only just started.
"""

import numpy as np
from scipy import sparse

from wearlab.core.arrays import Floats
from wearlab.core.policies.ragged_grids import Group
from wearlab.exact.models.periods import NEGLIGIBLE, periods_beyond
from wearlab.systems.line.machine import Job, Machine


def _going_on(job: Job) -> Floats:
    """By elapsed periods, the chance that a job outlasts one more. The last keeps the mean time left."""
    if job.is_memoryless:
        return job.time.survival(np.ones(1))
    last = job.most_elapsed
    if not last:
        return np.zeros(1)
    lasting = np.append(1.0, job.time.survival(np.arange(1, last + 1)))
    return np.append(lasting[1:] / lasting[:-1], max(1 - lasting[-1] / periods_beyond(job.time, last), 0))


def just_started(machine: Machine) -> list[tuple[int, int, int]]:
    """Rows of job, condition and elapsed periods. A job without memory needs none."""
    return [
        (number, condition, 0)
        for number, job in enumerate(machine.jobs, 1)
        if not job.is_memoryless
        for condition in range(job.worst_after + 1)
    ]


class Phases:
    def __init__(self, machine: Machine, group: Group) -> None:
        self.machine, self.seen, self.idle = machine, group.size, group.idle
        rows = np.vstack(
            [group.values(np.arange(group.size)), np.array(just_started(machine), int).reshape(-1, 3)]
        )
        self.job, self.condition, self.elapsed = rows.T
        self.size = len(rows)
        self.is_failed = self.condition == machine.working_conditions
        self.can_work = (self.job == 0) & ~self.is_failed
        self._numbers = {row: number for number, row in enumerate(map(tuple, rows.tolist()))}
        self.moves = self._moves()
        # By idle phase and entry of the action: the phase once a crew has come, and what that costs.
        self.started = np.zeros((self.idle, len(machine.maintenance) + 1), dtype=np.int64)
        self.start_costs = np.zeros(self.started.shape)
        for condition, entry in np.ndindex(self.started.shape):
            if number := len(machine.jobs) if self.is_failed[condition] else entry:
                job = machine.jobs[number - 1]
                self.started[condition, entry] = self._numbers[number, job.condition_after(condition), 0]
                self.start_costs[condition, entry] = job.cost_in(condition)

    def _moves(self) -> sparse.csr_array:
        """From each phase to the one seen a period later, if a machine that can work does so."""
        machine = self.machine
        wear = sparse.coo_array(machine.wear_matrix * (machine.wear_matrix > NEGLIGIBLE))
        entries = [(phase, phase, 1.0) for phase in np.flatnonzero(self.is_failed).tolist()]
        going_on = [_going_on(job) for job in machine.jobs]
        for (number, condition, elapsed), phase in self._numbers.items():
            if not number:
                continue
            if (chance := going_on[number - 1][elapsed]) < 1:
                entries.append((phase, condition, 1 - chance))
            if chance > 0:
                later = min(elapsed + 1, machine.jobs[number - 1].most_elapsed)
                entries.append((phase, self._numbers[number, condition, later], chance))
        rows, columns, chances = np.array(entries).reshape(-1, 3).T
        places = np.append(wear.row, rows.astype(int)), np.append(wear.col, columns.astype(int))
        return sparse.csr_array((np.append(wear.data, chances), places), shape=(self.size, self.seen))
