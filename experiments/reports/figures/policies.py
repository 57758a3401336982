"""The map of a policy beside the optimal one."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wearlab.core.arrays import Array
from wearlab.core.policies.policy import Policy
from wearlab.core.spaces.observations import Grid
from wearlab.exact import solving
from wearlab.exact.scoring import problem_of
from wearlab.experiments.interface import FIGURES
from wearlab.experiments.reports.figures import style
from wearlab.systems.scenario import Scenario

_MARKED = 8  # states on a policy map; more would hide it
_MARKS_ACROSS = 25  # how many marks fit side by side in a panel
_LEAST_MARKED = 0.02  # of the worst state's excess cost
HARDLY_REACHED = 1e-7  # of the most visited state's visits
NO_LOSS = 1e-9  # of the optimal cost
_SHOWN_VISITS = 0.9999  # a long axis is cut somewhat beyond this share of the visits
_SHOWN_MARGIN = 1.5
_SHORT_AXIS = 30  # points, which are always all shown


def mark_costliest(panel: Axes, x: Any, y: Any, excess: Array) -> list[Any]:
    """The cells that cost most, far enough apart for their marks not to overlap. Gives the legend's entry."""
    left, across, upward = excess.copy(), list[float](), list[float]()
    high, wide = (size // _MARKS_ACROSS for size in excess.shape)
    while len(across) < _MARKED and left.max() > _LEAST_MARKED * excess.max():
        row, column = divmod(int(left.argmax()), left.shape[1])
        left[max(row - high, 0) : row + high + 1, max(column - wide, 0) : column + wide + 1] = 0
        across.append(x[column])
        upward.append(y[row])
    mark: dict[str, Any] = {"marker": "X", "color": "black", "edgecolors": "white", "s": 70, "clip_on": False}
    return [panel.scatter(across, upward, label="states that cost most", **mark)] if across else []


def _along_one_field(plant: Scenario, policy: Policy, name: str, grid: Grid) -> Figure:
    figure, (panel,) = style.panels(1, columns=1, height=4)
    (axis,), shown = grid.axes, [(style.literal(name), policy), ("optimal", solving.optimum(plant).policy)]
    for index, (label, each) in enumerate(shown):
        look = style.look(index)
        if axis.size > _SHORT_AXIS:
            look["marker"] = ""
        panel.plot(axis.points, each.table(grid), **look, drawstyle="steps-mid", label=label)
    panel.set_yticks(range(len(plant.space.actions)), list(map(style.literal, plant.space.actions)))
    panel.set_xlabel(axis.label)
    style.side_legend(panel)
    return figure


def policy_map(plant: Scenario, policy: Policy, name: str = "policy") -> Figure:
    """With more than two fields, the plane of two in which the policy loses most."""
    if (own := FIGURES.get(plant.system)) and own.policy_map:
        return own.policy_map(plant, policy, name)
    found = problem_of(plant).losses(policy)
    grid = found.grid
    if len(grid.axes) == 1:
        return _along_one_field(plant, policy, name, grid)
    across = grid.place(plant.limit_form.field) if plant.limit_form else 0
    upward = next(place for place in range(len(grid.axes)) if place != across)
    x, y, rest = (
        grid.axes[across],
        grid.axes[upward],
        [a for p, a in enumerate(grid.axes) if p not in (across, upward)],
    )

    def planes(table: Array) -> Array:
        return np.moveaxis(table.reshape(grid.shape), (upward, across), (-2, -1)).reshape(-1, y.size, x.size)

    loses = found.excess.sum() > NO_LOSS * abs(solving.optimum(plant).cost)
    plane = int(planes(found.excess if loses else found.visits).sum(axis=(1, 2)).argmax())
    reached = np.cumsum(planes(found.visits).sum(axis=(0, 1)))
    shown = (
        min(int(_SHOWN_MARGIN * np.searchsorted(reached, _SHOWN_VISITS * reached[-1])) + 4, x.size)
        if x.size > _SHORT_AXIS
        else x.size
    )
    along = np.linspace(x.low, x.points[shown - 1], shown)  # the axis's own points, unless its steps grow
    picked = x.nearest(along)
    tables = [planes(each.table(grid))[plane][:, picked] for each in (policy, solving.optimum(plant).policy)]
    figure, axes = style.panels(2, columns=2, height=4)
    for panel, table in zip(axes, tables, strict=True):
        style.regions(panel, along, y.points, table, x.label, y.label)
    axes[1].set_title("optimal")
    unseen = planes(found.visits)[plane][:, picked] < HARDLY_REACHED * found.visits.max()
    style.veil(axes[0], unseen)
    axes[0].set_title(f"{style.literal(name)} (pale: hardly ever reached)")
    excess = planes(found.excess)[plane][:, picked] * (tables[0] != tables[1])
    marks = mark_costliest(axes[0], along, y.points, excess) if loses else []
    fixed = zip(rest, np.unravel_index(plane, [axis.size for axis in rest]) if rest else (), strict=True)
    if where := ", ".join(f"{axis.label} = {axis.points[index]:g}" for axis, index in fixed):
        figure.suptitle(f"at {where}", fontsize="medium")
    style.legend_of_regions(
        figure, {int(action): plant.space.actions[action] for action in np.unique(tables)}, *marks
    )
    return figure
