"""From a policy of the observations to a decision rule on a model's states."""

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.core.policies.policy import Policy, TablePolicy
from wearlab.core.spaces.observations import Grid
from wearlab.exact.decision_process import DecisionProcess, PairWeights, check_size

_INSET = 1e-3  # of a cell's width: how far within its ends a policy is probed, to stay clear of ties
_CHANGE = 0.02  # in a probability within a cell; below it the middle stands for the cell to second order
_PROBES = 10**6  # shared among the cells in which the action changes
_PROBES_PER_CELL = (8, 256)  # the most places a limit to within 0.2% of a step


def _average_over_cells(table: Floats, grid: Grid, points: Floats, policy: Policy) -> None:
    """Where the action changes within a cell, mix the actions by their shares of it."""
    place, axis = next((place, axis) for place, axis in enumerate(grid.axes) if axis.continuous)
    middle = axis.index(points[:, place])
    low = np.maximum(axis.at(middle - 0.5), axis.low)
    width = np.minimum(axis.at(middle + 0.5), axis.high) - low

    def at(rows: Ints, shares: Floats) -> Floats:
        probes = np.repeat(points[rows], len(shares), axis=0)
        probes[:, place] = (low[rows, None] + width[rows, None] * shares).ravel()
        return policy.action_chances(probes).reshape(len(rows), len(shares), -1)

    ends = at(np.arange(len(points)), np.array([_INSET, 1 - _INSET]))
    changing = np.flatnonzero((abs(ends - table[:, None]) > _CHANGE).any(axis=(1, 2)))
    if len(changing):
        parts = int(np.clip(_PROBES // len(changing), *_PROBES_PER_CELL))
        table[changing] = at(changing, (np.arange(parts) + 0.5) / parts).mean(axis=1)


def decision_rule(model: DecisionProcess, policy: Policy) -> PairWeights:
    if not (policy.is_randomised or model.aggregated):
        actions = np.zeros(model.states, dtype=np.int16)
        for cells, points in model.grid.blocks():
            actions[cells] = policy.act(model.observations(points))
        return PairWeights.deterministic(actions)
    if isinstance(policy, TablePolicy) and policy.space.grid == model.grid:
        return PairWeights.deterministic(model.with_forced(policy.actions))
    check_size(*model.pairs.shape, "Score the best actions in place of the probabilities")
    table = np.zeros(model.pairs.shape)
    table[model.grid.size :, 0] = 1
    for cells, points in model.grid.blocks():
        seen = model.observations(points)
        table[cells] = policy.action_chances(seen)
        if model.aggregated:
            _average_over_cells(table[cells], model.grid, seen, policy)
    return PairWeights.from_table(table)
