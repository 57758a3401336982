"""Control limits: policies that stop the machine once its wear has reached a limit."""

from dataclasses import dataclass

import numpy as np

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.errors import PolicyError
from wearlab.core.policies.policy import LimitPolicy, Policy, TablePolicy
from wearlab.core.spaces.observations import Grid, Space


def check_count(values: Floats, count: int, meaning: str) -> None:
    if len(values) not in (1, count):
        raise PolicyError(f"Give one limit for all, or {count:,} ({meaning}); found {len(values):,}.")


@dataclass(frozen=True)
class LimitForm:
    """The form of a control limit policy: for each value of the other fields, a limit on `field`."""

    field: str
    run: int  # the usual action below a limit
    stop: int
    stops_machine: bool = True  # and makes it new, as the control-limit method needs
    meaning: str = ""  # of the field, where its name does not say

    def places(self, space: Space) -> list[int]:
        """In an observation, of what is limited: one for each entry of the action."""
        return [space.grid.place(self.field)]

    def rows(self, grid: Grid, table: Array) -> Array:
        """A table with an entry for each cell, with a row for each limit and `field` along it."""
        place = grid.place(self.field)
        return np.moveaxis(table.reshape(grid.shape), place, -1).reshape(-1, grid.shape[place])

    def policy(self, space: Space, values: Floats) -> Policy:
        others = space.grid.without(self.field)
        check_count(values, others.size, f"one for each value of {', '.join(others.fields)}")
        if (values < 0).any():
            raise PolicyError(f"A limit on {self.field} must not be negative, but one is {values.min():g}.")
        return LimitPolicy(space, self.field, np.asarray(values, dtype=float), self.run, self.stop)

    def limits(self, grid: Grid, actions: Ints) -> tuple[Floats, bool]:
        """Where each row first stops, and whether it goes on stopping from there."""
        stops = self.rows(grid, actions) == self.stop
        axis = grid.axes[grid.place(self.field)]
        first = np.where(stops.any(axis=1), stops.argmax(axis=1), axis.size)
        return axis.limits[first], bool((stops.sum(axis=1) == axis.size - first).all())

    def simplest(self, space: Space, actions: Ints) -> Policy:
        """A table of actions as control limits, where these say all that it does."""
        if len(space.actions) == 2:
            values, has_form = self.limits(space.grid, actions)
            if has_form:
                return self.policy(space, values)
        return TablePolicy(space, actions)
