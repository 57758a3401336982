"""A table of actions as control limits: facts for programs, and a table for people."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby, product
from typing import Any

from wearlab.core.arrays import Floats
from wearlab.core.policies.policy import TablePolicy
from wearlab.core.spaces.observations import Axis
from wearlab.systems.scenario import Scenario

_MOST_ROWS = 400  # of a printed table of actions, which nobody reads beyond

MOST_ROWS = 40  # of a model's printed table, which nobody reads beyond


@dataclass(frozen=True)
class Description:
    facts: dict[str, Any]
    title: str
    header: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


def listed(values: Floats, whole: bool = False) -> list[float | None]:
    """Limits for JSON, where None is a limit that is never reached."""
    tidy = int if whole else lambda value: float(f"{value:.12g}")
    return [None if value == math.inf else tidy(value) for value in values.tolist()]


def shown(value: float | None) -> str:
    return "never" if value is None else f"{value:.6g}"


def span(values: list[int]) -> str:
    """Whole numbers that follow each other."""
    return f"{values[0]}" + (f" to {values[-1]}" if len(values) > 1 else "")


def stretches(axes: Sequence[Axis], texts: Iterable[str]) -> list[list[str]]:
    """A row for each stretch of the last axis along which the text stays the same.

    The `texts` are by cell of the axes' grid, and may end early.
    """
    rows, cells = [], zip(product(*(axis.points for axis in axes)), texts, strict=False)
    for (others, text), members in groupby(cells, key=lambda cell: (cell[0][:-1], cell[1])):
        last = [point[-1] for point, _ in members]
        ends = shown(last[0]) + (f" to {shown(last[-1])}" if len(last) > 1 else "")
        rows.append([*map(shown, others), ends, text])
    return rows


def describe_limits(plant: Scenario, policy: TablePolicy) -> Description:
    grid, form = policy.space.grid, plant.limit_form
    assert form
    values, has_form = form.limits(grid, policy.actions)
    limits = listed(values, grid.axes[grid.place(form.field)].whole)
    stop = plant.space.actions[form.stop]
    title = f"{stop.capitalize()} from this {form.field} on"
    if not has_form:
        title = f"The first {form.field} at which to {stop}"
    axis = grid.without(form.field).axes[0]
    rows = stretches([axis], map(shown, limits)) if axis.size == len(limits) else []
    return Description(
        {"limits": limits, "control_limit_form": has_form}, title, [axis.label, form.field], rows
    )


def describe_actions(policy: TablePolicy) -> Description:
    """For a plant without control limits: the action along the last field, for each value of the others."""
    space = policy.space
    table = policy.actions.reshape(-1, space.grid.axes[-1].size)
    rows = stretches(space.grid.axes, (space.actions[action] for action in table[:_MOST_ROWS].flat))
    is_cut = max(len(rows), len(table)) > _MOST_ROWS
    return Description(
        {"limits": [], "control_limit_form": None},
        "The action in each state",
        [*(axis.label for axis in space.grid.axes), "action"],
        rows[:_MOST_ROWS],
        [f"Only the first {_MOST_ROWS} rows are shown. Save the policy to have them all."] * is_cut,
    )
