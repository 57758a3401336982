"""Learning by an estimated model: count steps, solve, and count more under the solution."""

import math
from dataclasses import replace

import numpy as np

from wearlab.agents.auto import bins
from wearlab.agents.auto.budget import Budget
from wearlab.agents.auto.counting import MOVE, PAIR, Behaviour, Counts, count_steps
from wearlab.agents.auto.estimated_model import EstimatedModel, Observed
from wearlab.core.arrays import Ints
from wearlab.core.policies.observations import Grid
from wearlab.core.policies.policy import Policy, TablePolicy
from wearlab.sim.fleet import Fleet
from wearlab.sim.kernels.cells import pack_grid
from wearlab.sim.run_lengths import affordable, relaxation_time
from wearlab.systems.scenario import Scenario

_ROUNDS = 7  # the last takes half of all steps, the one before a quarter, and so on
_LEAST_ROUNDS = 4
_BATCH = 1 << 21  # steps, which take under a second
_SMALL_REGRET, _SETTLED_GROWTH = 1e-4, 1.02  # of the visited cells; below both, no more steps are counted
_MOVES_PER_PAIR, _MOST_MOVES = 128, 1 << 23  # room in the table of moves
_FEW_MOVES, _LEAST_REPEATS = 50_000, 38  # beyond which a perceptron, which generalises, does better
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


def _is_too_sparse(moves: int, counted: float, steps: int) -> bool:
    """Whether the distinct moves, which grow as the root of the steps, would each be seen too seldom."""
    expected = moves * math.sqrt(steps / counted)
    return moves > _FEW_MOVES and expected * _LEAST_REPEATS > steps


class ModelLearner:
    def __init__(self, plant: Scenario, grid: Grid, fallback: Policy, seed: int) -> None:
        self._plant, self._grid, self._fallback = plant, grid, fallback
        self._choices = plant.space.action_set
        self._actions = np.ascontiguousarray(self._choices.listed())
        self._fleet = Fleet(plant, 2 * len(_BEHAVIOURS), seed)
        self._fleet.restart()
        bits = math.ceil(
            math.log2(min(max(_MOVES_PER_PAIR * grid.size * self._choices.count, _FEW_MOVES), _MOST_MOVES))
        )
        self._counts = Counts(
            np.zeros((grid.size, self._choices.count), PAIR), np.zeros(1 << bits, MOVE), 64 - bits
        )

    def _count(self, solution: Ints, steps: int, budget: Budget) -> None:
        plant, fleet, grid = self._plant, self._fleet, pack_grid(self._grid)
        seen, side_chance = np.zeros(len(plant.grid.axes)), _SIDE_CHANCES[self._choices.count > 2]
        for place, (runs, power, longest, share) in enumerate(_BEHAVIOURS):
            usual = np.full_like(solution, plant.usual_action) if runs else solution
            behaviour = Behaviour(usual, (1 + relaxation_time(plant)) ** -power, longest, side_chance)
            machines, left = fleet.machines[2 * place : 2 * place + 2], int(share * steps)
            while left:
                batch = min(left, affordable(plant, _BATCH))
                count_steps(fleet.packed, machines, grid, self._actions, behaviour, self._counts, batch, seen)
                budget.spend(batch)
                left -= batch

    def _table_of(self, policy: Policy, grid: Grid) -> Ints:
        return self._choices.numbers_of(policy.table(grid))

    def _policy(self, grid: Grid, table: Ints) -> Policy:
        space = replace(self._plant.space, grid=grid, shown=self._plant.grid)
        return TablePolicy(space, self._choices.numbered(table).astype(np.int16))

    def _model(self, observed: Observed, grid: Grid) -> EstimatedModel:
        step_time = observed.pairs["time"].sum() / observed.pairs["count"].sum()
        discount = (
            0.0 if self._plant.discount_per_time else _SLIGHT / (step_time * relaxation_time(self._plant))
        )
        return EstimatedModel(observed, self._table_of(self._fallback, grid), discount)

    def learn(self, steps: int, budget: Budget) -> dict[str, Policy]:
        """The solutions on this grid and coarser ones, by description; none if a model will not serve."""
        solution, known = self._table_of(self._fallback, self._grid), 0
        for done in range(_ROUNDS):
            self._count(solution, steps >> (_ROUNDS - max(done, 1)), budget)
            observed = Observed.of(self._counts)
            counted = observed.pairs["count"].sum()
            if not counted or (done == 1 and _is_too_sparse(observed.moves.nnz, counted, steps)):
                return {}
            solved = self._model(observed, self._grid).solve(solution)
            solution, budget.best = solved.actions, self._policy(self._grid, solved.actions)
            is_full = 2 * observed.moves.nnz > len(self._counts.moves) == _MOST_MOVES
            known, before = int(observed.pairs["count"].any(axis=1).sum()), known
            has_settled = solved.regret < _SMALL_REGRET and known < _SETTLED_GROWTH * before
            if is_full or (has_settled and done + 1 >= _LEAST_ROUNDS):
                break
        found = [budget.best]
        for grid in bins.coarser(self._grid, self._plant.limit_form):
            merged = observed.merged(
                grid.cells(self._grid.observations(np.arange(self._grid.size))), grid.size
            )
            found.append(
                self._policy(grid, self._model(merged, grid).solve(self._table_of(found[-1], grid)).actions)
            )
        return {f"the optimum of a model estimated on {each.space.grid.size:,} cells": each for each in found}
