"""What the single and vector environments share."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.envs.registration import EnvSpec

from wearlab.core.arrays import Ints
from wearlab.core.errors import PolicyError, ScenarioError, UnknownKeyError, WearlabError
from wearlab.core.spaces.actions import ActionSet
from wearlab.core.spaces.belief_grids import BELIEF, HIDDEN_FIELDS, BeliefGrid
from wearlab.core.spaces.observations import Grid
from wearlab.core.spelling import plain_key
from wearlab.envs.rewards import BY_VERSION, STOCK_GAMMA, Rewards
from wearlab.systems import catalog
from wearlab.systems.families import Family, family_without_belief, load_one_plant, one_plant, plant_or_family
from wearlab.systems.loading import Source, load
from wearlab.systems.membership import as_member, family_keys
from wearlab.systems.scenario import Scenario, for_visible_fields, why_no_belief, without_belief
from wearlab.systems.tables import TableScenario


class _UnknownArgumentError(UnknownKeyError, TypeError):
    """Libraries try their own keywords on an environment, and go on without them after Python's own error."""


def _loaded(source: Source | Family, overrides: Mapping[str, Any]) -> Scenario | Family:
    try:
        return plant_or_family(source, **overrides)
    except UnknownKeyError as error:
        known = list(map(plain_key, load_one_plant(source).key_names))
        unknown = [key for key in overrides if plain_key(key.partition(".")[0]) not in known]
        refusals = "".join(f"The environment got an unexpected keyword argument '{key}'. " for key in unknown)
        raise (_UnknownArgumentError(f"{refusals}{error}") if unknown else error) from None


def _check_system(system: str | None, plant: Scenario, id_version: int = 1) -> None:
    if system and not (plant.system == system or isinstance(plant, catalog.SCENARIOS[system])):
        raise ScenarioError(
            f"This environment is for {system}, but '{plant.name}' is a {plant.system} scenario. "
            f"Use wearlab:{catalog.environment_id(plant.system, id_version)}."
        )


def _shows_belief(plant: Scenario, asked: Any) -> bool:
    if not isinstance(asked, bool | np.bool_):
        raise WearlabError(f"belief must be True or False, not {asked!r}.")
    if asked and (cause := why_no_belief(plant)):
        raise ScenarioError(f"{plant.name}: {cause}; or give belief=False, to show only the visible fields.")
    if not isinstance(plant.grid, BeliefGrid):
        return HIDDEN_FIELDS not in plant.space.shape
    if not (asked or plant.grid.visible.axes):
        raise WearlabError(
            f"{plant.name} hides all its fields, so without the belief there is nothing to show."
        )
    return bool(asked)


def opened(
    system: str | None, scenario: Source | Family | None, options: Mapping[str, Any], id_version: int
) -> tuple[Scenario | Family, bool, Rewards]:
    """The scenario, whether any belief is shown, and the rewards. By default, the system's first preset.

    A model's own key comes before an environment's keyword of that name, unless the value names a reward.
    """
    source = catalog.default_scenario(system) if scenario is None else scenario
    settings = {BELIEF: True, "reward": BY_VERSION[id_version], "agent_gamma": STOCK_GAMMA}
    overrides = dict(options)
    if given := settings.keys() & options.keys():
        plant = load_one_plant(source)
        keys = set(plant.key_names) - ({BELIEF} if HIDDEN_FIELDS in plant.space.shape else set())
        for name in given:
            if name not in keys or (isinstance(options[name], str) and options[name] in BY_VERSION):
                settings[name] = overrides.pop(name)
    plant = one_plant(found := _loaded(source, overrides))
    _check_system(system, plant, id_version)
    if not (shows_belief := _shows_belief(plant, settings[BELIEF])):
        found = family_without_belief(found) if isinstance(found, Family) else for_visible_fields(plant)
    return found, shows_belief, Rewards(settings["reward"], settings["agent_gamma"])


def replacement(plant: Scenario, scenario: Source) -> Scenario:
    """A scenario for an environment that now has `plant`."""
    new = as_member(load(scenario), family_keys(plant))
    _check_system(plant.system, new)
    if BELIEF not in plant.grid.fields and isinstance(new.grid, BeliefGrid):
        new = without_belief(new)
    if (new.grid.fields, len(new.grid.axes), new.space.action_set) != (
        plant.grid.fields,
        len(plant.grid.axes),
        plant.space.action_set,
    ):
        raise ScenarioError(
            f"'{new.name}' has other fields or actions than this environment. Make a new environment for it."
        )
    if (bool(new.space.masks), new.cost_criterion.has_end) != (
        bool(plant.space.masks),
        plant.cost_criterion.has_end,
    ):
        raise ScenarioError(
            f"'{new.name}' differs from this environment in having allows, or an end. Make a new environment "
            f"for it."
        )
    return new


def storable(spec: EnvSpec | None) -> EnvSpec | None:
    """The spec with arguments that JSON can hold, as offline datasets need."""

    def plain(value: Any) -> Any:
        if family_keys(value):
            raise TypeError
        if isinstance(value, TableScenario) or getattr(value, "system", None) in catalog.GALLERY.values():
            return {"system": value.system, **value.keys_and_values()}
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        return os.fspath(value)

    try:
        return spec and replace(spec, kwargs=json.loads(json.dumps(spec.kwargs, default=plain)))
    except TypeError:  # a scipy.stats law, a model, or a family or its member
        return spec


def observation_space(grid: Grid) -> spaces.Box:
    return spaces.Box(0.0, 1.0, (len(grid.axes),), np.float32)


def action_space(actions: ActionSet) -> "spaces.Space[Any]":
    return spaces.MultiDiscrete(list(actions.sizes)) if actions.is_vector else spaces.Discrete(actions.count)


def action_set_of(space: Any) -> ActionSet | None:
    """The inverse of `action_space`; None for any other kind of space."""
    is_row = isinstance(space, spaces.MultiDiscrete) and space.nvec.ndim == 1
    if not (is_row or isinstance(space, spaces.Discrete)):
        return None
    sizes, starts = (
        tuple(np.ravel(each).tolist()) for each in (space.nvec if is_row else space.n, space.start)
    )
    return ActionSet(sizes, is_row, starts if any(starts) else ())


def checked_actions(actions: Any, copies: int, allowed: ActionSet) -> Ints:
    """The kernels trust their actions, so each is checked on the way in."""
    given, shape = np.asarray(actions), (copies, *allowed.shape)
    is_transposed = given.ndim == 2 and allowed.is_vector and given.shape != shape and min(shape) > 1
    if given.size == math.prod(shape) and given.dtype.kind in "biuf" and not is_transposed:
        given, is_real = given.reshape(shape), given.dtype.kind == "f"
        whole = (np.nan_to_num(given, nan=-1) if is_real else given).astype(np.int64, order="C")
        if (whole.view(np.uint64).max(axis=0) < allowed.sizes).all() and (
            not is_real or (whole == given).all()
        ):
            return whole
    raise PolicyError(f"Give {copies} action(s), each {allowed}; got {str(actions)[:60]}.")


def fields_of_one(plant: Scenario, fields: Mapping[str, Any], place: int, copies: int) -> dict[str, Any]:
    """One copy's part of reset options, which may have a value for each of some copies."""
    several = {axis.field for axis in plant.grid.axes if axis.column is not None}
    return {
        name: value[place] if np.ndim(value) > (name in several) and len(value) == copies else value
        for name, value in fields.items()
    }
