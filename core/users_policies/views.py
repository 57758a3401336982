"""What lies between a plant and a user's agent: a scale, transforms of the observations, a map of actions."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.spaces.actions import ActionSet
from wearlab.core.spaces.belief_grids import BELIEF
from wearlab.core.spaces.observations import Grid, Space
from wearlab.core.users_policies import batches
from wearlab.core.users_policies.answers import failure
from wearlab.core.users_policies.call_forms import CallFormProbe, Form, notes_on
from wearlab.core.users_policies.inner_state import AtTestTime, preserved, spare

Transform = Callable[[Any], Any]


@dataclass(frozen=True)
class RowByRow:
    """A transform of one observation, as a transform of batches."""

    function: Transform
    form: Form = Form.SINGLE

    def _of(self, observations: Any, row: int) -> Any:
        if self.form is Form.SINGLE:
            return self.function(batches.picked(observations, row))
        return batches.picked(self.function(batches.picked(observations, slice(row, row + 1))), 0)

    def __call__(self, observations: Any) -> Any:
        return batches.stacked([self._of(observations, row) for row in range(batches.size(observations))])


def _in_form(transform: Transform, form: Form) -> Transform:
    return transform if form is Form.BATCH else RowByRow(transform, form)


@dataclass(frozen=True)
class View:
    scale: Grid | None = None  # of the observations, if it is not the scenario's own
    transforms: tuple[Transform, ...] = ()  # of a batch of them, in turn
    actions: tuple[Any, ...] | None = None  # the plant's, a number or a vector, for each of the agent's
    notes: tuple[str, ...] = ()
    shows_belief: bool = True  # where the plant has one
    starts: tuple[int, ...] = ()  # of the agent's actions, as in `ActionSet`
    keys: tuple[float, ...] = ()  # of a member of a family, scaled, which follow the fields

    def shown(self, space: Space) -> Grid:
        """The fields that the agent's environment shows, on its scale."""
        grid = self.scale or space.grid
        return grid if self.shows_belief else grid.without(BELIEF)

    def scaled(self, space: Space, observations: Floats) -> Array:
        """The belief comes last, if at all."""
        grid = self.shown(space)
        seen = grid.scale(observations[:, : len(grid.axes)])
        return np.hstack([seen, np.tile(self.keys, (len(seen), 1))], dtype=np.float32) if self.keys else seen

    def width(self, space: Space) -> int:
        return len(self.shown(space).axes) + len(self.keys)

    def action_set(self, space: Space) -> ActionSet:
        """The agent's own."""
        own = ActionSet((len(self.actions),)) if self.actions else space.action_set
        return replace(own, starts=self.starts)

    @cached_property
    def _at_test_time(self) -> AtTestTime:
        return AtTestTime(self.transforms)

    def __reduce__(self) -> tuple[Any, ...]:
        return View, tuple(getattr(self, each.name) for each in fields(self))

    def transformed(self, observations: Any) -> Any:
        if not self.transforms:
            return observations
        observations = batches.picked(observations, slice(None))
        try:
            with self._at_test_time:
                for transform in self.transforms:
                    observations = transform(observations)
        except Exception as error:
            raise failure("The transform", error) from error
        return observations

    def spare(self) -> "View":
        return replace(self, transforms=spare(self.transforms))

    def settled(self, observations: Any) -> "View":
        """With transforms that take one observation at a time, if these show that they must."""
        if not self.transforms:
            return self
        twin = self.spare()

        def ask(form: Form, rows: Ints) -> Floats:
            if form is Form.SINGLE:
                raise TypeError("A transform takes batches.")
            seen = batches.flattened(_in_form(twin.transformed, form)(batches.picked(observations, rows)))
            return seen.reshape(len(rows), seen.shape[1])

        with preserved(twin.transforms):
            verdict = CallFormProbe(ask, batches.size(observations), twin.transforms).verdict("The transform")
        if verdict.form is None or verdict.form is Form.BATCH:
            return self
        transforms = tuple(_in_form(transform, verdict.form) for transform in self.transforms)
        return replace(self, transforms=transforms, notes=self.notes + notes_on("The transform", verdict))
