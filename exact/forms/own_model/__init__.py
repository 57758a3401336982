"""A model's policy as a table for people, with the actions' names."""

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.core.policies.policy import TablePolicy
from wearlab.core.spaces.observations import Axis
from wearlab.exact.forms.description import MOST_ROWS, Description
from wearlab.exact.grids.problem import discretised
from wearlab.exact.models.own_model.problem import ListedProblem
from wearlab.systems.own_model.model import Model

_MOST_STATES = 100_000  # that are merged into stretches


def _stretch_starts(states: Floats, actions: Ints, along: int) -> tuple[Ints, Ints]:
    """An order of the states, and the places in it at which the other fields or the action change."""
    others = np.delete(states, along, axis=1)
    order = np.lexsort([states[:, along], *others.T[::-1]])
    changes = np.diff(np.column_stack([others, actions])[order], axis=0).any(axis=1)
    return order, np.append(0, 1 + np.flatnonzero(changes))


def _shown(axis: Axis, low: float, high: float) -> str:
    texts = [
        f"{value:.0f}" if axis.whole else f"{round(value / axis.step, 3) * axis.step + 0.0:.4g}"
        for value in (low, high)
    ]
    return " to ".join(dict.fromkeys(texts))


def describe(plant: Model, policy: TablePolicy) -> Description:
    """Along the field that gives the fewest rows. Of too many, those that the policy meets most often."""
    problem, grid = discretised(plant), policy.space.grid
    assert isinstance(problem, ListedProblem)
    visits = problem.visits(policy)
    visited = np.flatnonzero(visits)
    cells = grid.cells(problem.model.grid.observations(visited))
    shares = np.bincount(cells, visits[visited], grid.size) / visits.sum()
    kept = np.argsort(-shares, kind="stable")[:_MOST_STATES]
    states, actions = grid.observations(kept), policy.actions[kept]
    order: Ints
    starts: Ints
    if len(kept) < grid.size:  # a stretch could span a state that is left out, so each state has a row
        order, starts = np.lexsort(states[:MOST_ROWS].T[::-1]), np.arange(MOST_ROWS)
    else:
        options = (_stretch_starts(states, actions, along) for along in reversed(range(len(grid.axes))))
        order, starts = min(options, key=lambda option: len(option[1]))
    met = np.add.reduceat(shares[kept][order], starts)
    is_whole = len(starts) <= MOST_ROWS and len(kept) == grid.size
    shown = (
        np.arange(len(starts))
        if is_whole
        else np.sort(np.argsort(-met, kind="stable")[: min(MOST_ROWS, (met > 0).sum())])
    )
    rows = []
    for first, last, share in zip(
        order[starts[shown]], order[np.append(starts[1:], 0)[shown] - 1], met[shown], strict=True
    ):
        values = map(_shown, grid.axes, states[first], states[last])
        rows.append([*values, plant.space.action_name(actions[first]), f"{share:.1%}" if share else "never"])
    remark = (
        f"These rows cover {met[shown].sum():.1%} of the decisions. Save the policy to have all "
        f"{grid.size:,} states that can be reached."
    )
    return Description(
        {"limits": [], "control_limit_form": None},
        "The action in each state" if is_whole else "The action in the states that are met most often",
        [*(axis.label for axis in grid.axes), "action", "decisions"],
        rows,
        [] if is_whole else [remark],
    )
