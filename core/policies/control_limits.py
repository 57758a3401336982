"""Control limits: policies that stop the machine once its wear has reached a limit."""

import math
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.errors import PolicyError
from wearlab.core.policies.observations import Axis, Grid, Space
from wearlab.core.policies.policy import LimitPolicy, Policy, TablePolicy


def listed(values: Floats, whole: bool = False) -> list[float | None]:
    """Limits for JSON, where None is a limit that is never reached."""
    tidy = int if whole else lambda value: float(f"{value:.12g}")
    return [None if value == math.inf else tidy(value) for value in values.tolist()]


def shown(value: float | None) -> str:
    return "never" if value is None else f"{value:.6g}"


def stretches(axis: Axis, texts: list[str]) -> list[list[str]]:
    """A row for each stretch of an axis along which the text stays the same."""
    rows = []
    for text, members in groupby(zip(axis.points, texts, strict=True), key=lambda pair: pair[1]):
        points = [point for point, _ in members]
        rows.append([f"{points[0]:.6g}" + (f" to {points[-1]:.6g}" if len(points) > 1 else ""), text])
    return rows


def check_count(values: Floats, count: int, meaning: str) -> None:
    if len(values) not in (1, count):
        raise PolicyError(f"Give one limit for all, or {count:,} ({meaning}); found {len(values):,}.")


@dataclass(frozen=True)
class Ladder:
    """The grid seen as lines, one for each value of the other fields, whose rungs are values of `field`."""

    field: str
    run: int  # the usual action below a limit
    stop: int
    stops_machine: bool = True  # and makes it new, as the control-limit method needs

    def lines(self, grid: Grid, table: Array) -> Array:
        """A table with an entry for each cell, as (lines, rungs)."""
        place = grid.place(self.field)
        return np.moveaxis(table.reshape(grid.shape), place, -1).reshape(-1, grid.shape[place])

    def policy(self, space: Space, values: Floats) -> LimitPolicy:
        others = space.grid.without(self.field)
        check_count(values, others.size, f"one for each value of {', '.join(others.fields)}")
        if (values < 0).any():
            raise PolicyError(f"A limit on {self.field} must not be negative, but one is {values.min():g}.")
        return LimitPolicy(space, self.field, np.asarray(values, dtype=float), self.run, self.stop)

    def limits(self, grid: Grid, actions: Ints) -> tuple[Floats, bool]:
        """Where each line first stops, and whether it goes on stopping from there.

        A continuous field reads its nearest grid point, so its limit lies half a step below that point.
        """
        stops = self.lines(grid, actions) == self.stop
        axis = grid.axes[grid.place(self.field)]
        first = np.where(stops.any(axis=1), stops.argmax(axis=1), axis.size)
        edges = np.maximum(axis.points - axis.continuous * axis.step / 2, axis.low)
        return np.append(edges, np.inf)[first], bool((stops.sum(axis=1) == axis.size - first).all())

    def simplest(self, space: Space, actions: Ints) -> Policy:
        """A table of actions as control limits, where these say all that it does."""
        if len(space.actions) == 2:
            values, has_form = self.limits(space.grid, actions)
            if has_form:
                return self.policy(space, values)
        return TablePolicy(space, actions)

    def describe(self, space: Space, actions: Ints) -> tuple[dict[str, Any], str, list[str], list[list[str]]]:
        values, has_form = self.limits(space.grid, actions)
        limits = listed(values, space.grid.axes[space.grid.place(self.field)].whole)
        facts = {"limits": limits, "control_limit_form": has_form}
        title = f"{space.actions[self.stop].capitalize()} from this {self.field} on"
        if not has_form:
            title = f"The first {self.field} at which to {space.actions[self.stop]}"
        axis = space.grid.without(self.field).axes[0]
        rows = stretches(axis, [shown(limit) for limit in limits]) if axis.size == len(limits) else []
        return facts, title, [axis.label, self.field], rows
