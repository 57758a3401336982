"""What all the wrappers of a live model do, on each of its plants and on any other.

Each copy has wrappers of its own, which may read its scenario or have been given a part of it. So a view
holds for the plant on which it was found. It holds for other plants only if all copies have the same view,
and no wrapper behind it can reach a scenario.
"""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import gymnasium

from wearlab.core.errors import PolicyError
from wearlab.core.users_code.fingerprints import Fingerprint
from wearlab.core.users_policies import batches
from wearlab.core.users_policies.probing import probes, sample_of
from wearlab.core.users_policies.views import View
from wearlab.envs import layers
from wearlab.envs import wrapper_trials as trials
from wearlab.envs.members import scaled_keys
from wearlab.envs.single import PlantEnv
from wearlab.systems.scenario import Scenario

_MEND = (
    "Use wearlab.simulate(env, model) on an environment of this scenario, in the wrappers that are meant. "
    "If they leave the actions alone, you may instead pass what they would show here as transform=."
)


@dataclass(frozen=True)
class Views:
    """Where a text stands for a view, there is none, and the text says why."""

    elsewhere: View | str = field(default_factory=View)
    by_plant: dict[str, View | str] = field(default_factory=dict)  # by fingerprint

    def on(self, plant: Scenario) -> View:
        if isinstance(found := self.by_plant.get(plant.fingerprint, self.elsewhere), str):
            raise PolicyError(f"{found} {_MEND}")
        return found

    @property
    def depend_on_plant(self) -> bool:
        return isinstance(self.elsewhere, str)


@dataclass(frozen=True)
class _Stack:
    """One copy's wrappers, as tried on its plant."""

    plant: Scenario
    view: View
    readers: tuple[str, ...]  # the wrappers that change something, and may do so by the scenario


def _unknown_names(env: Any) -> str:
    """Of the wrappers in other processes, where only their names and classes can be seen."""
    names = [name for text in layers.call(env, "__str__") for name in re.findall(r"<(\w+)(?=<)", text)]
    return ", ".join(
        name for name in dict.fromkeys(names) if name not in {*trials.HARMLESS, PlantEnv.__name__}
    )


def _in_other_processes(core: Any, with_observations: bool) -> View:
    if not (unknown := _unknown_names(core)):
        return View()
    if not layers.is_sb3_env(core):
        raise trials.untried(unknown)
    if any(core.env_is_wrapped(gymnasium.ActionWrapper)):
        raise trials.changes_actions(unknown)
    changing = (gymnasium.ObservationWrapper, gymnasium.wrappers.MaxAndSkipObservation)
    shows = any(any(core.env_is_wrapped(kind)) for kind in changing)
    if with_observations:
        raise (trials.opaque if shows else trials.untried)(f"{unknown}, in another process")
    return trials.with_untried(View(), unknown)


def _tried(wrappers: list[Any], plant: Scenario, view: View, with_observations: bool) -> _Stack:
    readers = []
    for wrapper in reversed(wrappers):
        inner, view = view, trials.through(wrapper, plant, view, with_observations)
        shows = with_observations and (trials.shows(wrapper) or len(view.transforms) > len(inner.transforms))
        if (shows or trials.acts(wrapper) or view.actions != inner.actions) and trials.reads_plant(wrapper):
            readers.append(type(wrapper).__name__)
    return _Stack(plant, view if with_observations else replace(view, transforms=()), tuple(readers))


def _is_normaliser(thing: Any) -> bool:
    return isinstance(thing, trials.Standardise | gymnasium.wrappers.NormalizeObservation)


def _stacks(env: Any, with_observations: bool) -> list[_Stack]:
    """Of copies with the same plant and equal wrappers, only the first; its statistics stand for theirs."""
    outer, core = layers.peeled(env)
    view = View()
    if singles := layers.singles(core):
        copies = [(layers.scenarios(each)[0], outer + layers.peeled(each)[0]) for each in singles]
    else:
        copies = [(plant, outer) for plant in layers.scenarios(env)]
        view = view if layers.native(core) else _in_other_processes(core, with_observations)
    view = replace(view, shows_belief=layers.shows_belief(env))
    stacks: dict[tuple[Scenario, str], _Stack] = {}
    for plant, wrappers in copies:
        inner = [each for each in wrappers[len(outer) :] if not trials.is_harmless(each)]
        parts = [(type(each), _is_normaliser(each) or trials.own_attributes(each)) for each in inner]
        if (key := (plant, Fingerprint(parts).digest)) not in stacks:
            active = [each for each in wrappers if not trials.is_harmless(each)]
            stacks[key] = _tried(active, plant, replace(view, keys=scaled_keys(plant)), with_observations)
    return list(stacks.values())


def _agree(first: _Stack, other: _Stack) -> bool:
    """On one plant, two normalisers estimate the same statistics, and the first one's stand for both."""
    if (first.view.actions, first.view.starts) != (other.view.actions, other.view.starts):
        return False
    ours, theirs = first.view.transforms, other.view.transforms
    if first.plant == other.plant and list(map(_is_normaliser, ours)) == list(map(_is_normaliser, theirs)):
        theirs = tuple(own if _is_normaliser(own) else each for own, each in zip(ours, theirs, strict=True))
    if not (ours or theirs):
        return True
    seen = first.view.scaled(first.plant.space, sample_of(probes(first.plant.grid)))
    return batches.alike(*(View(transforms=each).transformed(seen) for each in (ours, theirs)))


def _common(stacks: list[_Stack]) -> View | str:
    if all(_agree(stacks[0], each) for each in stacks[1:]):
        return stacks[0].view
    return "The wrappers of the model's environments differ, so what it should see here is unknown."


def views_through(env: Any, with_observations: bool = True) -> Views:
    """`env` holds wearlab's plants. Without observations, the views have only what is done to the actions."""
    stacks = _stacks(env, with_observations)
    if readers := [name for each in stacks for name in each.readers]:
        elsewhere: View | str = (
            f"The model's environment has the wrapper {readers[0]}, which reads its scenario, and this "
            "scenario is another."
        )
    elif isinstance(elsewhere := _common(stacks), View):
        return Views(elsewhere)
    plants = dict.fromkeys(each.plant for each in stacks)
    return Views(
        elsewhere,
        {plant.fingerprint: _common([each for each in stacks if each.plant == plant]) for plant in plants},
    )


def may_read_plant(env: Any) -> bool:
    """Whether a wrapper might work out natural units from the scenario, and so counts on that one's scale."""
    if layers.is_in_other_processes(env) and _unknown_names(env):
        return True
    return any(not trials.is_harmless(each) and trials.reads_plant(each) for each in layers.all_wrappers(env))
