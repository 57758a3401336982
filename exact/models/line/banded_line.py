"""A line with lives, as a line with conditions: each condition is a band of ages.

A machine spends O = S(a) + ... + S(b - 1) worked periods in the band from a to b, for each one that starts
new. In each of them it moves on with the chance S(b) / O, and fails with the chance (S(a) - S(b)) / O. So the
chance of reaching an edge, and the mean time until then, are the real machine's. Only the spread of that time
is too wide, which matters as far as the machines' ages bear on each other. Bands of one period are exact.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from wearlab.core.arrays import Floats, Ints
from wearlab.core.policies.policy import Policy
from wearlab.core.spaces.banded_grids import BandedGrid, Bands
from wearlab.core.spaces.observations import Space
from wearlab.exact.models.line.problem import LineProblem
from wearlab.exact.models.periods import periods_begun_beyond
from wearlab.systems.line import Line
from wearlab.systems.line.machine import Job, Machine

Edges = tuple[int, ...]  # the lowest age of each band, from 0; none for a machine without a life
_MOST_ELIMINATED = 12_000  # states; with several machines the factors fill in, to a gigabyte at this size


@dataclass(frozen=True, eq=False)
class _BandedJob(Job):
    after: tuple[int, ...] = ()  # by condition

    def condition_after(self, condition: int) -> int:
        return self.after[condition]


def _same_in_all(value: float) -> dict[str, float]:
    return {"base": value, "per_condition": 0.0}


class _BandedMachine(Machine):
    real: Machine
    edges: Edges

    @property
    def wears(self) -> bool:
        return True

    @cached_property
    def wear_matrix(self) -> Any:
        real, edges, count = self.real, np.array(self.edges), len(self.edges)
        assert real.time_to_failure
        periods = np.add.reduceat(real.survivals, edges)
        periods[-1] += periods_begun_beyond(real.time_to_failure, len(real.survivals))
        entering = real.survivals[edges] / periods
        moving_on = np.append(real.survivals[edges[1:]], 0.0) / periods
        bands = np.arange(count)
        places = np.tile(bands, 3), np.concatenate([bands, bands + 1, np.full(count, count)])
        chances = np.concatenate([1 - entering, moving_on, entering - moving_on])
        return sparse.csr_array((np.maximum(chances, 0), places), shape=(count, count + 1))

    @cached_property
    def jobs(self) -> tuple[Job, ...]:
        """A task mostly starts as a band is entered, so it leads from that edge to the nearest."""
        edges, jobs = np.array(self.edges), []
        for job in self.real.jobs:
            after = np.searchsorted((edges[1:] + edges[:-1]) / 2, edges - job.periods_restored, side="right")
            worst = len(edges) - 1 + job.worst  # which is "failed" for the repair
            cost = _same_in_all(job.cost_in(0))
            jobs.append(_BandedJob(job.time, cost, 0, worst, after=(*after.tolist(), 0)))
        return tuple(jobs)


def _banded(machine: Machine, edges: Edges) -> Machine:
    if not edges:
        return machine
    keys = {key: getattr(machine, key) for key in Machine.model_fields}
    keys |= {
        "conditions": len(edges),
        "time_to_failure": None,
        "success_chance": _same_in_all(machine.success_chances[0]),
        "operating_cost": _same_in_all(machine.operating_costs[0]),
    }
    return _BandedMachine.model_construct(**keys, real=machine, edges=edges)


def _median_ages(machine: Machine, edges: Edges) -> Edges:
    """In each band, of the periods worked there."""
    if not edges:
        return ()
    before = np.append(0.0, np.cumsum(machine.survivals))
    highest = np.append(edges[1:], machine.age_count).astype(int) - 1
    halves = (before[list(edges)] + before[highest + 1]) / 2
    return tuple(np.clip(np.searchsorted(before, halves) - 1, edges, highest).tolist())


@dataclass(eq=False, repr=False)
class _OnBands(Policy):
    """A policy of the plant, for the banded line."""

    space: Space
    grid: BandedGrid
    policy: Policy

    def __post_init__(self) -> None:
        self.is_randomised = self.policy.is_randomised

    def act(self, observations: Floats) -> Ints:
        return self.policy.act(self.grid.in_ages(observations))

    def joint_probabilities(self, observations: Floats) -> Floats:
        return self.policy.joint_probabilities(self.grid.in_ages(observations))


@dataclass(frozen=True)
class Banding:
    """One choice of bands. `problem` is that of the banded `line`."""

    plant: Line
    edges: tuple[Edges, ...]
    usual: tuple[Edges, ...]

    @cached_property
    def line(self) -> Line:
        keys = {key: getattr(self.plant, key) for key in self.plant.key_names}
        keys["machines"] = tuple(map(_banded, self.plant.machines, self.edges))
        return Line.model_construct(**keys)

    @cached_property
    def problem(self) -> LineProblem:
        return LineProblem(self.line, _MOST_ELIMINATED)

    @cached_property
    def grid(self) -> BandedGrid:
        """The plant's observations, on the cells of the banded `line`."""
        first, cells = self.plant.grid.place("ages"), self.line.grid
        bands = (
            Bands(first + place, place, own, self.usual[place]) for place, own in enumerate(self.edges) if own
        )
        return BandedGrid(self.plant.grid.axes, cells.groups, cells.most_busy, tuple(bands))

    @cached_property
    def space(self) -> Space:
        return replace(self.plant.space, grid=self.grid, shown=self.plant.grid)

    def on_bands(self, policy: Policy) -> Policy:
        return _OnBands(self.line.space, self.grid, policy)


def banding(plant: Line, edges_of: Callable[[int, Machine], Edges]) -> Banding:
    """`edges_of` is asked for each machine that has a life, with its place."""
    edges = tuple(edges_of(place, each) if each.has_life else () for place, each in enumerate(plant.machines))
    return Banding(plant, edges, tuple(map(_median_ages, plant.machines, edges)))
