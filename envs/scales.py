"""The scale on which an agent is to be shown a plant, from the plants that it is known to have seen.

An environment divides each field by its largest value, so one network is another policy on another scale.
A plant on a scale that the agent has seen is shown as it is. Any other is shown on the scale of the training,
if there is known to have been just one. Otherwise only the user can say. An agent of a family is shown every
plant on that family's scale, and with its keys.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wearlab.core.errors import PolicyError
from wearlab.core.spaces.belief_grids import BELIEF
from wearlab.core.spaces.family_keys import FamilyKeys
from wearlab.core.spaces.observations import Grid, Space
from wearlab.core.users_policies.views import View
from wearlab.envs import labels, layers
from wearlab.envs.labels import Label
from wearlab.systems.membership import family_keys, scaled_values
from wearlab.systems.scenario import Scenario

_NAME_IT = (
    "Pass as trained_on= the scenario whose scale its observations are to have: this one, if it was trained "
    "here too."
)


def same_scale(grid: Grid, other: Grid) -> bool:
    return grid.fields == other.fields and np.array_equal(grid.scaling, other.scaling)


def _action_numbers(space: Space) -> list[dict[str, int]]:
    return [{name: number for number, name in enumerate(each)} for each in space.entries or (space.actions,)]


def _check_comparable(trained: Space, space: Space) -> None:
    """Refuse an agent to which no scale can make this plant's observations and actions mean the same."""
    described = [
        f"{each.system}, with observations of shape ({len(each.grid.axes)},), which are "
        f"{', '.join(axis.label for axis in each.grid.axes)}"
        for each in (trained, space)
    ]
    mend = "Score it on its own scenario, or train it on this one."
    if described[0] != described[1]:
        raise PolicyError(
            f"The agent was trained on {described[0]}; but this scenario is {described[1]}. {mend}"
        )
    for before, now in zip(_action_numbers(trained), _action_numbers(space), strict=False):
        if moved := [name for name in before if now.get(name, before[name]) != before[name]]:
            raise PolicyError(
                f"The agent was trained where '{moved[0]}' is action {before[moved[0]]}, but in this "
                f"scenario that is action {now[moved[0]]}. {mend}"
            )


@dataclass(frozen=True)
class Training:
    """The plants that an agent is known to have seen."""

    plants: tuple[Label, ...] = ()
    is_complete: bool = True  # False if it had further copies, whose plants are not on record
    shows_belief: bool = True
    is_stated: bool = False  # by the user, as a sweep's base scenario is

    def _nearest(self, plant: Scenario) -> Label:
        own = labels.label_of(plant)
        return min(
            self.plants,
            key=lambda each: (
                not same_scale(each.space.grid, plant.grid),
                each.space.shape != plant.space.shape,
                len(each.differences(own)),
            ),
        )

    def differences(self, plant: Scenario) -> list[str]:
        """The keys in which the plant differs from the nearest that it was trained on."""
        return self._nearest(plant).differences(labels.label_of(plant)) if self.plants else []

    def _doubt(self, scale: Grid, is_converted: bool) -> str | None:
        if not all(same_scale(self._seen(each.space).grid, scale) for each in self.plants):
            return "The agent was trained on plants of several scales, and this scenario has yet another."
        if not self.is_complete:
            return (
                "The model was trained on several environments, and has kept only the first one's scenario, "
                "which has another scale than this one."
            )
        if is_converted and not self.is_stated:
            return (
                "The agent was trained on another scale than this scenario's, and its transform or wrapper "
                "may or may not allow for that."
            )
        return None

    def family_on(self, plant: Scenario, trained_on: Scenario | None, agent: Any) -> FamilyKeys | None:
        """That whose keys it sees. One that shows nothing of its training sees the plant's, if they fit."""
        if trained_on or self.plants:
            return family_keys(trained_on) if trained_on else self.plants[0].family
        shape = getattr(getattr(agent, "observation_space", None), "shape", None)
        return None if shape == (len(plant.grid.axes),) else family_keys(plant)

    def view_on(self, plant: Scenario, trained_on: Scenario | None, agent: Any, is_converted: bool) -> View:
        """With only the scale, the keys and any notes."""
        if not (family := self.family_on(plant, trained_on, agent)):
            scale, notes = self.scale_on(plant, trained_on, is_converted)
            return View(scale, notes=notes)
        for known in [each.space for each in (*self.plants[:1], trained_on) if each]:
            _check_comparable(self._seen(known), self._seen(plant.space))
        keys = scaled_values(plant, family)
        return View(family.scale, notes=() if trained_on else self._notes(plant), keys=keys)

    def _seen(self, space: Space) -> Space:
        return space if self.shows_belief else replace(space, grid=space.grid.without(BELIEF))

    def _notes(self, plant: Scenario) -> tuple[str, ...]:
        keys = ", ".join(key for key in self.differences(plant) if self.shows_belief or key != BELIEF)
        return (f"The agent was trained on a scenario with another {keys}.",) if keys else ()

    def scale_on(
        self, plant: Scenario, trained_on: Scenario | None, is_converted: bool
    ) -> tuple[Grid | None, tuple[str, ...]]:
        """None for the plant's own; and notes. `is_converted` if the user's code may do the rescaling."""
        nearest, own = (
            self._seen(self._nearest(plant).space) if self.plants else None,
            self._seen(plant.space),
        )
        if nearest:
            _check_comparable(nearest, own)
        if trained_on:
            _check_comparable(self._seen(trained_on.space), own)
            return trained_on.grid, ()
        if nearest is None:
            return None, ()
        try:
            plant.space.admit(nearest)
        except PolicyError as error:
            raise PolicyError(
                f"{error} To transfer it all the same, pass its scenario as trained_on=."
            ) from None
        notes = self._notes(plant)
        if same_scale(nearest.grid, own.grid):
            return None, notes
        if doubt := self._doubt(nearest.grid, is_converted):
            raise PolicyError(f"{doubt} {_NAME_IT}")
        return nearest.grid, (" ".join([*notes, "It is shown observations on the scale of its training."]),)


def training_of(agent: Any, env: Any) -> Training:
    """From the agent's own spaces, and from `env`, which is the environment that it now holds, if any."""
    found = (labels.read(getattr(agent, name, None)) for name in ("action_space", "observation_space"))
    own = next(filter(None, found), None)
    live = [labels.record_in(each) for each in layers.labels(env)] if env else []
    if live and (own is None or agent.action_space is env.action_space):  # it has never had another
        return Training(tuple(label for each in live for label in each.plants), True, live[0].shows_belief)
    if own is None:
        return Training()
    since = [label for each in live if each.is_played for label in each.plants]
    copies = getattr(agent, "n_envs", 1)  # Stable-Baselines3 keeps the spaces of the first alone
    is_complete = not isinstance(copies, int) or own.copies > 1 or copies == 1
    return Training((*own.plants, *since), is_complete, own.shows_belief)
