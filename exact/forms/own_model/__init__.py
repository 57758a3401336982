"""A model's policy as a table for people, with the actions' names."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.core.policies.policy import TablePolicy
from wearlab.core.spaces.horizon_grids import with_clock
from wearlab.core.spaces.observations import Axis, Grid
from wearlab.exact.forms.description import MOST_ROWS, Description
from wearlab.exact.forms.own_model.range_ends import range_ends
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


@dataclass(frozen=True)
class _Met:
    """Some of a policy's states, the commonest first, with their shares of its decisions."""

    states: Floats
    actions: Ints
    shares: Floats
    is_all: bool
    along: Sequence[int]  # the axes along which no state between two of these is left out


def _cells_in(grid: Grid, other: Grid, cells: Ints) -> Ints:
    """Of these cells of the other grid."""
    return cells if grid is other else grid.cells(other.observations(cells))


def _met(problem: ListedProblem, policy: TablePolicy, visits: Floats) -> _Met:
    """The policy may be on a finer grid than the problem."""
    grid, listed, visited = policy.space.grid, problem.model.grid, np.flatnonzero(visits)
    shares = np.bincount(_cells_in(grid, listed, visited), visits[visited], grid.size)
    kept = np.argsort(-shares, kind="stable")[:_MOST_STATES]
    is_all = len(kept) == grid.size
    kept = kept[problem.model.is_decision[_cells_in(listed, grid, kept)]]
    return _Met(
        grid.observations(kept),
        policy.actions[kept],
        shares[kept] / visits.sum(),
        is_all,
        range(len(grid.axes) * is_all),
    )


def _met_in_time(problem: Any, policy: TablePolicy, visits: Floats) -> _Met:
    """Of a `HorizonProblem`: all periods of its commonest states."""
    states = np.argsort(-visits, kind="stable")[: max(_MOST_STATES // problem.periods, 1)]
    periods, places = np.nonzero(problem.is_reached(states))
    shares = problem.visits_in(policy, states)[periods, places] / visits.sum()
    seen = with_clock(problem.model.grid.observations(states[places]), periods + 1)
    is_all, axes = len(states) == len(visits), range(seen.shape[1])
    return _Met(seen, policy.act(seen), shares, is_all, axes if is_all else axes[-1:])


def describe(plant: Model, policy: TablePolicy) -> Description:
    """Along the field that gives the fewest rows. Of too many, those that the policy meets most often."""
    problem, grid = discretised(plant), policy.space.grid
    assert isinstance(problem, ListedProblem)
    facts: dict[str, Any] = {"limits": [], "control_limit_form": None}
    if not (visits := problem.visits(policy)).any():
        return Description(facts, "The model ends at its start, so there is nothing to decide")
    found = (_met_in_time if plant.ends_after else _met)(problem, policy, visits)
    states, actions = found.states, found.actions
    order: Ints
    starts: Ints
    if found.along:
        options = (_stretch_starts(states, actions, along) for along in reversed(found.along))
        order, starts = min(options, key=lambda option: len(option[1]))
    else:  # a stretch could span a state that is left out, so each state has a row
        order, starts = np.lexsort(states[:MOST_ROWS].T[::-1]), np.arange(len(states[:MOST_ROWS]))
    met = np.add.reduceat(found.shares[order], starts)
    is_whole = len(starts) <= MOST_ROWS and found.is_all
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
    visited = np.flatnonzero(visits)
    remark = (
        f"These rows cover {met[shown].sum():.1%} of the decisions. The solution's table(), or the saved "
        "policy, has every state that can be reached."
    )
    return Description(
        facts,
        "The action in each state" if is_whole else "The action in the states that are met most often",
        [*(axis.label for axis in grid.axes), "action", "decisions"],
        rows,
        [remark] * (not is_whole)
        + range_ends(problem.model.grid.axes, problem.model.grid.observations(visited), visits[visited]),
    )
