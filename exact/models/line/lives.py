"""The exact model of a line with lives: on the true ages where those fit, and otherwise on bands.

The optimum's bands lie around each machine's best age, which a rough first solution gives. Any other policy
is scored on bands of its own, whose edges are the ages at which its action changes.
"""

import math
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from wearlab.core import progress
from wearlab.core.arrays import Floats
from wearlab.core.errors import ConvergenceError, NoExactModelError
from wearlab.core.policies.policy import Policy
from wearlab.core.spaces.banded_grids import BandedGrid
from wearlab.core.spaces.observations import Space
from wearlab.exact.closed_classes import Passage
from wearlab.exact.decision_process import Charges, check_refinement, copy_without
from wearlab.exact.grids.discretisation import FASTEST, Discretisation, Optimum
from wearlab.exact.interface import Losses, Totals
from wearlab.exact.models.line import band_edges
from wearlab.exact.models.line.banded_line import Banding, banding
from wearlab.exact.models.line.changes import change_weights
from wearlab.exact.models.line.joint_model import JointModel
from wearlab.exact.models.line.sizes import check_sizes, is_eliminated
from wearlab.exact.tableau import Tableau
from wearlab.systems.line import Line

FEWEST_BANDS = -100  # a level that is as coarse as any
_TRUE_AGES_WORK = 6e7  # states times the longest mean life, as iteration takes steps in proportion to that
_FIRST_STATES, _FINEST_STATES = 130_000, 700_000  # on bands: some seconds to solve, and about a minute
_ROUGH_BANDS, _LEAST_BANDS, _MOST_BANDS = 3, 4, 9  # of a machine, in the rough solution and at level 0
_FINEST_WORK = 1e7  # states times bands, as iteration slows with each narrow band
_GROWTH = 1.6  # of their number, with each level
_COMMON_CHANGE = 0.1  # of all; in a band that begins with such a change, a policy is asked at its lowest age
_ROUGH_SHARE = 0.2  # of the work


def _in_so_many(plant: Line, count: int) -> Banding:
    return banding(plant, lambda _, machine: tuple(range(min(count, machine.age_count))))


def _guessed_age(plant: Line, place: int) -> int | None:
    """A job loses the sales that the buffers after its machine cannot cover."""
    machine, stock = plant.machines[place], sum(each.capacity for each in plant.machines[place:])
    costs = [
        job.cost_in(0) + plant.lost_sale_cost * max(plant.demand.mean * job.time.mean - stock, 0)
        for job in machine.jobs
    ]
    return band_edges.best_age(machine, costs[max(len(costs) - 2, 0)], costs[-1])


class Plan:
    """What all levels share."""

    def __init__(self, plant: Line) -> None:
        self.plant = plant
        self.most_ages = max(each.age_count for each in plant.machines)
        check_sizes(_in_so_many(plant, _LEAST_BANDS).line)
        self.first_count = self.most_ages if self._true_ages_fit() else self._bands_that_fit()

    def _true_ages_fit(self) -> bool:
        lives = [each.time_to_failure.mean for each in self.plant.machines if each.time_to_failure]
        if math.prod(each.age_count for each in self.plant.machines) > _FINEST_STATES:
            return False
        line = _in_so_many(self.plant, self.most_ages).line
        return is_eliminated(line) or line.grid.size * max(lives) <= _TRUE_AGES_WORK

    def _bands_that_fit(self) -> int:
        counts = range(_LEAST_BANDS + 1, _MOST_BANDS + 1)
        fitting = (each for each in counts if _in_so_many(self.plant, each).line.grid.size > _FIRST_STATES)
        return next(fitting, _MOST_BANDS + 1) - 1

    def count_at(self, level: int) -> int:
        return max(round(self.first_count * _GROWTH**level), _ROUGH_BANDS)

    @cached_property
    def guessed_ages(self) -> list[int | None]:
        machines = enumerate(self.plant.machines)
        return [_guessed_age(self.plant, place) if each.has_life else None for place, each in machines]

    @cached_property
    def rough(self) -> Banding:
        return banding(
            self.plant,
            lambda place, machine: band_edges.around(machine, self.guessed_ages[place], _ROUGH_BANDS),
        )

    @cached_property
    def best_ages(self) -> list[int | None]:
        """The rough values say what a task and a failure really cost, with all that they hold up."""
        problem, grid = self.rough.problem, self.rough.line.grid
        try:
            with progress.stage(_ROUGH_SHARE):
                values, visited = problem.optimal_values(), problem.optimal_frequencies()
        except (NoExactModelError, ConvergenceError):
            return self.guessed_ages
        seen, found = grid.observations(visited.states), list(self.guessed_ages)
        for place, (edges, group) in enumerate(zip(self.rough.edges, grid.groups, strict=True)):
            weights = visited.weights * (seen[:, group.key] == 0)
            if found[place] is None or not weights.any():
                continue
            is_own = np.arange(seen.shape[1]) == group.places[0]
            new, oldest, failed = (
                np.average(values[grid.cells(np.where(is_own, band, seen))], weights=weights)
                for band in (0, len(edges) - 1, len(edges))
            )
            found[place] = band_edges.best_age(self.plant.machines[place], oldest - new, failed - new)
        return found


@lru_cache(maxsize=1)
def plan_of(plant: Line) -> Plan:
    return Plan(plant)


class _ModelInAges(JointModel):
    def __init__(self, own: Banding) -> None:
        super().__init__(own.problem.chains)
        self.grid = own.grid


class LivesProblem(Discretisation):
    step = 0.0

    def __init__(self, plant: Line, level: int) -> None:
        self._plant, self._plan = plant, plan_of(plant)
        self._count = self._plan.count_at(level)
        sized = _in_so_many(plant, self._count)
        self.states = sized.line.grid.size
        if level > 0:
            check_refinement(self.states, min(_FINEST_STATES, _FINEST_WORK / self._count))
        check_sizes(sized.line)
        self._every_age = None if self.is_approximate else sized
        self._latest: tuple[Policy, Banding] | None = None
        self.rounding = self._plan.rough.problem.rounding

    @property
    def is_approximate(self) -> bool:
        return self._count < self._plan.most_ages

    @cached_property
    def own(self) -> Banding:
        """That of the optimum."""
        return self._every_age or banding(
            self._plant,
            lambda place, machine: band_edges.around(machine, self._plan.best_ages[place], self._count),
        )

    @property
    def space(self) -> Space:  # type: ignore[override]
        return self.own.space

    @cached_property
    def model(self) -> JointModel:
        return _ModelInAges(self.own)

    def charged(self, charges: Charges) -> Self:
        own = copy_without(self.own)
        vars(own)["problem"] = self.own.problem.charged(charges)
        twin = copy_without(self, "model")
        twin.own, twin._latest = own, None
        return twin

    def _at_changes(self, weights: list[Floats]) -> Banding:
        found = banding(
            self._plant, lambda place, each: band_edges.at_changes(each, weights[place], self._count)
        )
        usual = (
            tuple(
                edge if own[edge] > _COMMON_CHANGE * own.sum() else age
                for edge, age in zip(edges, ages, strict=True)
            )
            for own, edges, ages in zip(weights, found.edges, found.usual, strict=True)
        )
        return replace(found, usual=tuple(usual))

    def _new_banding(self, policy: Policy) -> Banding:
        grid = policy.space.grid
        if self._every_age or ("own" in vars(self) and grid is self.own.grid):
            return self.own
        if not isinstance(grid, BandedGrid):
            return self._at_changes(change_weights(self._plant, self._plan.rough, policy))
        edges = {each.group: each.edges for each in grid.bands}
        return banding(self._plant, lambda place, each: band_edges.finer(each, edges[place], self._count))

    def banding_for(self, policy: Policy) -> Banding:
        if not (self._latest and self._latest[0] is policy):
            self._latest = policy, self._new_banding(policy)
        return self._latest[1]

    def totals(self, policy: Policy) -> Totals:
        own = self.banding_for(policy)
        return own.problem.totals(own.on_bands(policy))

    def passage(self, policy: Policy) -> Passage | None:
        own = self.banding_for(policy)
        return own.problem.passage(own.on_bands(policy))

    def optimise(self, method: str = FASTEST, near: Policy | None = None) -> Optimum:
        return self.own.problem.optimise(method, near and self.own.on_bands(near))

    def tableau(self) -> Tableau:
        problem = self.own.problem
        return replace(
            super().tableau(),
            visits=lambda policy: problem.frequencies(self.own.on_bands(policy)).by_state(problem.states),
        )

    def losses(self, policy: Policy) -> Losses:
        return replace(self.own.problem.losses(self.own.on_bands(policy)), grid=self.own.grid)

    def action_losses(self, observation: Floats) -> Floats:
        (on_bands,) = self.own.line.grid.observations(self.own.grid.cells(observation[None]))
        return self.own.problem.action_losses(on_bands)
