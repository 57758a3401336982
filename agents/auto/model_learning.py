"""Learning by an estimated model: count steps, solve, and count more under the solution."""

import math
from dataclasses import replace

import numpy as np

from wearlab.agents.auto import bins
from wearlab.agents.auto.budget import Budget
from wearlab.agents.auto.counting import MOVE, PAIR, Behaviour, Counts, Twins, count_steps
from wearlab.agents.auto.estimated_model import EstimatedModel, Observed
from wearlab.agents.auto.pooling import pooled
from wearlab.agents.auto.strata import strata_of
from wearlab.core.arrays import Ints
from wearlab.core.policies.observations import Grid
from wearlab.core.policies.policy import Policy, TablePolicy
from wearlab.core.policies.ragged_grids import RaggedGrid
from wearlab.sim.fleet import Fleet
from wearlab.sim.kernels.cells import pack_grid
from wearlab.sim.kernels.records import state_words
from wearlab.sim.run_lengths import affordable, relaxation_time
from wearlab.systems.scenario import Scenario

# The rounds' shares of the steps. They grow while better policies are sought. The last few only follow the
# solution, which may lead through cells that looked cheap by chance.
_SEEKING = 0.88 * (_RISING := np.geomspace(1, 10, 12)) / _RISING.sum()
_CHECKING = np.full(6, 0.02)
_BATCH = 1 << 21  # steps, which take under a second
_STEPS_TO_SOLVE = 4  # since the last solve, for each distinct move; so solving never takes most of the time
_LEAST_STEPS = 16_000_000  # before the counts may be taken as enough
_SMALL_REGRET, _SETTLED_GROWTH = 1e-4, 1.02  # of the visited cells; below both, they are
_MOVES_PER_PAIR, _FEWEST_MOVES, _MOST_MOVES = 128, 1 << 16, 1 << 23  # room in the table of moves
_FEW_PAIRS, _LEAST_TRIES, _JUDGED_ROUND = 20_000, 150, 2  # of each; with fewer, a perceptron does better
# In standard errors: on each pair's cost, for the solution and for the hopeful policy that explores; and by
# which an action must beat that of the coarser grid.
_CAUTION, _HOPE, _LOYALTY = 0.2, -0.5, 1.0
_IMPROVEMENTS = {_CAUTION: 12, _HOPE: 6}  # in a round
_SLIGHT = 0.01  # the discount over the time that the plant takes to forget its start
_SIDE_CHANCES = (0.25, 0.6)  # with one other action, and with more
# Behaviours: whether each lets the machine run in place of following the solution; its chance of a random
# action, as a power of the inverse of the relaxation time; the most repeats of that; and its share of steps.
_BEHAVIOURS = (
    (False, 2.0, 1.0, 0.4),
    (False, 0.75, 1000.0, 0.15),
    (False, 0.5, 1.0, 0.08),
    (False, 0.5, 1000.0, 0.08),
    (False, 0.25, 100.0, 0.07),
    (False, 0.1, 1000.0, 0.02),
    (True, 2.0, 1.0, 0.14),
    (True, 0.5, 100.0, 0.06),
)


def _is_too_sparse(visited: int, choices: int, steps: int) -> bool:
    return visited * choices > max(_FEW_PAIRS, steps / _LEAST_TRIES)


class ModelLearner:
    def __init__(self, plant: Scenario, grid: Grid, fallback: Policy, seed: int) -> None:
        self._plant, self._grid, self._fallback = plant, grid, fallback
        self._choices = plant.space.action_set
        self._actions = np.ascontiguousarray(self._choices.listed())
        self._fleet = Fleet(plant, 2 * len(_BEHAVIOURS), seed)
        self._fleet.restart()
        self._strata = strata_of(self._fleet.machines.dtype, np.random.default_rng([seed, 4]))
        bits = math.ceil(
            math.log2(min(max(_MOVES_PER_PAIR * grid.size * self._choices.count, _FEWEST_MOVES), _MOST_MOVES))
        )
        self._counts = Counts(
            np.zeros((grid.size, self._choices.count), PAIR), np.zeros(1 << bits, MOVE), 64 - bits
        )

    def _twins(self, place: int) -> Twins:
        machines = self._fleet.machines[2 * place : 2 * place + 2]
        return Twins(
            machines, machines.view(np.uint64).reshape(2, -1), state_words(machines.dtype), self._strata
        )

    def _count(self, solution: Ints, rivals: Ints, steps: int, budget: Budget) -> None:
        plant, fleet, grid = self._plant, self._fleet, pack_grid(self._grid)
        seen, side_chance = np.zeros(len(plant.grid.axes)), _SIDE_CHANCES[self._choices.count > 2]
        for place, (runs, power, longest, share) in enumerate(_BEHAVIOURS):
            usual = np.full_like(solution, plant.usual_action) if runs else solution
            behaviour = Behaviour(usual, rivals, (1 + relaxation_time(plant)) ** -power, longest, side_chance)
            twins, left = self._twins(place), int(share * steps)
            while left:
                batch = min(left, affordable(plant, _BATCH))
                count_steps(fleet.packed, twins, grid, self._actions, behaviour, self._counts, batch, seen)
                budget.spend(batch)
                left -= batch

    def _table_of(self, policy: Policy, grid: Grid) -> Ints:
        return self._choices.numbers_of(policy.table(grid))

    def _policy(self, grid: Grid, table: Ints) -> Policy:
        space = replace(self._plant.space, grid=grid, shown=self._plant.grid)
        return TablePolicy(space, self._choices.numbered(table).astype(np.int16))

    def _model(self, observed: Observed, grid: Grid, fallback: Policy | None = None) -> EstimatedModel:
        step_time = observed.pairs["time"].sum() / observed.pairs["count"].sum()
        discount = (
            0.0 if self._plant.discount_per_time else _SLIGHT / (step_time * relaxation_time(self._plant))
        )
        observed = observed if isinstance(grid, RaggedGrid) else pooled(observed, grid.shape)
        return EstimatedModel(observed, self._table_of(fallback or self._fallback, grid), discount)

    def _counted(self, steps: int, budget: Budget) -> Ints | None:
        """The last solution; None if a model will not serve."""
        solution = hopeful = rivals = self._table_of(self._fallback, self._grid)
        known = moves = unsolved = 0
        for done, share in enumerate([*_SEEKING, *_CHECKING]):
            for each in (solution, hopeful):
                self._count(each, rivals, int(share * steps / 2), budget)
            counts, unsolved = self._counts.pairs["count"], unsolved + int(share * steps)
            visited = int(counts.any(axis=1).sum())
            if done == _JUDGED_ROUND and (not visited or _is_too_sparse(visited, self._choices.count, steps)):
                return None
            if not visited or unsolved < _STEPS_TO_SOLVE * moves:
                continue
            observed = Observed.of(self._counts)
            model, moves, unsolved = self._model(observed, self._grid), observed.moves.nnz, 0
            solved = model.solve(solution, _CAUTION, _IMPROVEMENTS[_CAUTION])
            solution, hopeful, rivals = solved.actions, solved.actions, solved.rivals
            budget.best = self._policy(self._grid, solution)
            is_full = 2 * moves > len(self._counts.moves) == _MOST_MOVES
            has_settled = solved.regret < _SMALL_REGRET and visited < _SETTLED_GROWTH * known
            if is_full or (has_settled and counts.sum() >= _LEAST_STEPS):
                break
            if done + 1 < len(_SEEKING):
                hopeful = model.solve(solution, _HOPE, _IMPROVEMENTS[_HOPE]).actions
            known = visited
        return solution

    def _final(self, observed: Observed, first: Policy, grid: Grid, guide: Policy | None = None) -> Policy:
        model = self._model(observed, grid, guide)
        table = model.solve(self._table_of(first, grid), _CAUTION, loyalty=_LOYALTY if guide else 0.0).actions
        return self._policy(grid, table if self._plant.discount_per_time else model.without_traps(table))

    def learn(self, steps: int, budget: Budget) -> dict[str, Policy]:
        """The solutions on this grid and coarser ones, by description; none if a model will not serve."""
        if (solution := self._counted(steps, budget)) is None:
            return {}
        own, observed = self._grid, Observed.of(self._counts)
        found = [self._final(observed, self._policy(own, solution), own)]
        for grid in bins.coarser(own, self._plant.limit_form):
            merged = observed.merged(grid.cells(own.observations(np.arange(own.size))), grid.size)
            found.append(self._final(merged, found[-1], grid))
        named = {
            f"the optimum of a model estimated on {each.space.grid.size:,} cells": each for each in found
        }
        if len(found) > 1:
            guided = self._final(observed, found[1], own, guide=found[1])
            named[f"{next(iter(named))}, guided by a coarser one"] = guided
        return named
