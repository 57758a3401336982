"""A machine's phases: its condition, or its job with the condition to come and the periods elapsed.

Those that a policy sees are in the grid's order. After the decision there are more: the conditions again,
for a machine that idles, and at the end the jobs that have only just started.
"""

import numpy as np
from scipy import sparse

from wearlab.core.arrays import Array, Ints
from wearlab.core.spaces.ragged_grids import Group
from wearlab.exact.models.periods import NEGLIGIBLE, lasting, periods_beyond
from wearlab.systems.line import Line
from wearlab.systems.line.machine import Job, Machine
from wearlab.systems.stops import Stop

_JUST_STARTED = -1  # in place of the periods elapsed


def _going_on(job: Job, stop: Stop) -> dict[int, float]:
    """By elapsed periods, the chance that a job outlasts one more. The last keeps the mean time left."""
    if job.is_memoryless:
        return {_JUST_STARTED: lasting(stop, 2)[1], 0: float(job.time.survival(1))}
    last = job.most_elapsed
    if not last:
        return {_JUST_STARTED: 0.0}
    reached = lasting(stop, last + 1)
    going_on = np.divide(reached[1:], reached[:-1], out=np.zeros(last), where=reached[:-1] > 0)
    left = periods_beyond(stop, last)
    at_last = 1 - reached[-1] / left if left > reached[-1] else 0.0
    return dict(zip([_JUST_STARTED, *range(1, last + 1)], [*going_on, at_last], strict=True))


def _at_start(job: Job, stop: Stop) -> int:
    """The periods elapsed as a job starts. Without memory, a first period that is like the others is one."""
    return 0 if job.is_memoryless and stop.is_ceiling else _JUST_STARTED


def just_started(plant: Line, machine: Machine) -> list[tuple[int, int, int]]:
    """Rows of job, condition and elapsed periods."""
    return [
        (number, condition, _JUST_STARTED)
        for number, job in enumerate(machine.jobs, 1)
        if _at_start(job, plant.stop(job)) == _JUST_STARTED
        for condition in range(job.worst_after + 1)
    ]


def idling_phases(plant: Line, machine: Machine) -> int:
    return machine.working_conditions * plant.may_idle


class Phases:
    """The arrays are by phase after the decision. Those that a policy sees have their own numbers."""

    def __init__(self, plant: Line, machine: Machine, group: Group) -> None:
        idling = idling_phases(plant, machine)
        self.machine, self.seen, self.seen_without_crew = machine, group.size, group.idle
        self.without_crew = group.idle + idling
        seen = group.values(np.arange(group.size))
        started = np.array(just_started(plant, machine), int).reshape(-1, 3)
        rows = np.vstack([seen[: group.idle], seen[:idling], seen[group.idle :], started])
        self.job, self.condition, _ = rows.T
        self.size = len(rows)
        self.is_failed = self.condition == machine.working_conditions
        self.is_idling = np.isin(np.arange(self.size), range(group.idle, self.without_crew))
        self.can_work = (self.job == 0) & ~self.is_failed & ~self.is_idling
        self._seen_numbers = {row: number for number, row in enumerate(map(tuple, seen.tolist()))}
        self._numbers = {row: number for number, row in enumerate(map(tuple, rows.tolist())) if row[0]}
        self.moves = self._moves(plant)
        # By condition and task, or 0 for none: the phase once a crew has come, and what that costs.
        self.started = np.zeros((group.idle, len(machine.maintenance) + 1), dtype=np.int64)
        self.start_costs = np.zeros(self.started.shape)
        for condition, entry in np.ndindex(self.started.shape):
            if number := len(machine.jobs) if self.is_failed[condition] else entry:
                job = machine.jobs[number - 1]
                phase = number, job.condition_after(condition), _at_start(job, plant.stop(job))
                self.started[condition, entry] = self._numbers[phase]
                self.start_costs[condition, entry] = job.cost_in(condition)

    def without_new_job(self, seen: Ints, idles: Array) -> Ints:
        """The phases after a decision that starts no job."""
        idling = self.without_crew - self.seen_without_crew
        can_idle = idles & (seen < self.machine.working_conditions)
        return np.asarray(
            seen + idling * (seen >= self.seen_without_crew) + self.seen_without_crew * can_idle
        )

    def _moves(self, plant: Line) -> sparse.csr_array:
        """From each phase to the one seen a period later, if a machine that can work does so."""
        machine = self.machine
        wear = sparse.coo_array(machine.wear_matrix * (machine.wear_matrix > NEGLIGIBLE))
        staying = np.flatnonzero(self.is_failed | self.is_idling).tolist()
        entries = [(phase, self.condition[phase], 1.0) for phase in staying]
        going_on = [_going_on(job, plant.stop(job)) for job in machine.jobs]
        for (number, condition, elapsed), phase in self._numbers.items():
            if (chance := going_on[number - 1][elapsed]) < 1:
                entries.append((phase, condition, 1 - chance))
            if chance > 0:
                later = min(max(elapsed, 0) + 1, machine.jobs[number - 1].most_elapsed)
                entries.append((phase, self._seen_numbers[number, condition, later], chance))
        rows, columns, chances = np.array(entries).reshape(-1, 3).T
        places = np.append(wear.row, rows.astype(int)), np.append(wear.col, columns.astype(int))
        return sparse.csr_array((np.append(wear.data, chances), places), shape=(self.size, self.seen))
