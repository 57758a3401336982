"""What a live model's wrappers do to observations and actions, as a `View`.

Wrappers known to change neither are passed over, and normalisers are frozen. Any other is copied and tried
on a plant of its own, so that the user's environment is never stepped.
"""

import copy
import re
from dataclasses import dataclass, replace
from typing import Any

import gymnasium
import numpy as np

from wearlab.core.arrays import Array, Floats
from wearlab.core.errors import PolicyError
from wearlab.core.policies import batches
from wearlab.core.policies.views import RowByRow, Transform, View
from wearlab.envs import layers, spaces
from wearlab.envs.single import PlantEnv
from wearlab.systems.scenario import Scenario

_HARMLESS = {
    *("TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "Autoreset", "RecordEpisodeStatistics"),
    *(
        "NormalizeReward",
        "TransformReward",
        "ClipReward",
        "RenderCollection",
        "RecordVideo",
        "HumanRendering",
    ),
    *("Monitor", "VecMonitor", "VecCheckNan", "VecVideoRecorder", "RelativeReward", "RelativeVecReward"),
}
_LIBRARIES = ("gymnasium", "stable_baselines3", "wearlab")
_RANDOM_STEPS, _RUNNING_STEPS = 100, 300  # of a trial; the second part reaches worn machines


class OpaqueError(PolicyError):
    """A wrapper changes the observations in a way that cannot be repeated."""


def _opaque(name: str) -> OpaqueError:
    return OpaqueError(
        f"The model's environment has the wrapper {name}, and what that shows cannot be rebuilt from one "
        "observation. Use wearlab.simulate(env, model) on the wrapped environment. If it is a fixed function "
        "of the observation, pass that function as transform=."
    )


def _changes_actions(name: str) -> PolicyError:
    return PolicyError(
        f"The model's environment has the wrapper {name}, which changes its actions. "
        "Use wearlab.simulate(env, model) on the wrapped environment."
    )


def _unchecked(view: View, name: str) -> View:
    note = (
        f"The wrapper {name} could not be tried, and is taken to leave observations and actions alone. "
        "If it does not, use wearlab.simulate(env, model)."
    )
    return replace(view, notes=(*view.notes, note))


@dataclass(frozen=True)
class _Standardise:
    mean: Floats
    deviation: Floats
    clip: float = np.inf

    def __call__(self, observations: Array) -> Array:
        return np.clip((observations - self.mean) / self.deviation, -self.clip, self.clip).astype(np.float32)


class _Tap:
    """Stands for what a wrapper wraps, single or `VecEnv`, and records what passes."""

    def __init__(self, inner: Any, plant: Scenario, view: View) -> None:
        self._inner, self._view, self._single = inner, view, isinstance(inner, gymnasium.Env)
        self.unwrapped = PlantEnv(plant) if view.shows_belief else PlantEnv(plant, belief=False)
        self.shown: list[Any] = []
        self.taken: list[Any] = []

    def __getattr__(self, name: str) -> Any:
        if name == "_inner":
            raise AttributeError(name)
        return getattr(self._inner, name)

    def _seen(self, observation: Array) -> Any:
        seen = self._view.transformed(np.tile(observation, (1 if self._single else self.num_envs, 1)))
        self.shown.append(copy.deepcopy(batches.picked(seen, 0)))
        return batches.picked(seen, 0) if self._single else seen

    def reset(self, **_: Any) -> Any:
        observation, info = self.unwrapped.reset(seed=0)
        return (self._seen(observation), info) if self._single else self._seen(observation)

    def step_async(self, action: Any) -> None:
        shape = self.unwrapped.action_space.shape or ()
        self.taken.append(np.reshape(action, (-1, *shape))[0].tolist())

    def step_wait(self) -> tuple[Any, ...]:
        action = self._view.actions[self.taken[-1]] if self._view.actions else self.taken[-1]
        observation, reward, _, _, info = self.unwrapped.step(action)
        if self._single:
            return self._seen(observation), reward, False, False, info
        size = self.num_envs
        return (
            self._seen(observation),
            np.full(size, reward),
            np.zeros(size, bool),
            [dict(info) for _ in range(size)],
        )

    def step(self, action: Any) -> tuple[Any, ...]:
        self.step_async(action)
        return self.step_wait()


def _trial_actions(wrapper: Any, plant: Scenario) -> list[Any]:
    """Each single action once; some at random; and a long run."""
    actions = spaces.action_set_of(wrapper.action_space)
    if actions is None:
        raise TypeError("Its actions are of an unknown kind.")
    running = np.full((_RUNNING_STEPS, *actions.shape), min(plant.usual_action, min(actions.sizes) - 1))
    given = np.concatenate([actions.random(_RANDOM_STEPS, np.random.default_rng(0)), running])
    return list(given) if actions.is_vector else [*range(actions.count), *given.tolist()]


class _Trial:
    """A copy of one wrapper, after some steps around a `_Tap`."""

    def __init__(self, wrapper: Any, plant: Scenario, view: View) -> None:
        single = isinstance(wrapper, gymnasium.Env)
        link = "env" if single else "venv"
        self.tap = _Tap(getattr(wrapper, link), plant, view)
        own = {name: value for name, value in vars(wrapper).items() if name not in (link, "class_attributes")}
        self.twin = object.__new__(type(wrapper))
        vars(self.twin).update(vars(wrapper), **copy.deepcopy(own), **{link: self.tap})
        self.given = _trial_actions(wrapper, plant)
        self.twin.reset()
        steps = [
            self.twin.step(each if single else np.array([each] * wrapper.num_envs)) for each in self.given
        ]
        self.seen = batches.stacked([step[0] if single else batches.picked(step[0], 0) for step in steps])
        vars(self.twin)[link] = self.tap.unwrapped  # which can be pickled

    def actions(self) -> list[Any] | None:
        """The inner action for each outer one, if there is always the same. Outer vectors must stay."""
        if np.ndim(self.given[0]):
            return [] if np.array_equal(self.given, self.tap.taken) else None
        table = self.tap.taken[: max(self.given) + 1]
        return (
            table
            if len(table) > max(self.given) and self.tap.taken == [table[a] for a in self.given]
            else None
        )

    def transforms(self) -> tuple[Transform, ...] | None:
        """What gives its observations from the inner ones, if anything does."""
        inner = batches.stacked(self.tap.shown[-len(self.given) :])
        if batches.alike(inner, self.seen) and np.shape(batches.leaves(inner)[0]) == np.shape(
            batches.leaves(self.seen)[0]
        ):
            return ()
        function = getattr(type(self.twin), "observation", None) and self.twin.observation
        for candidate in (function, RowByRow(function)) if function else ():
            try:
                found = candidate(copy.deepcopy(inner))
                shapes = [[np.shape(leaf) for leaf in batches.leaves(each)] for each in (found, self.seen)]
                if shapes[0] == shapes[1] and batches.alike(found, self.seen):
                    return (candidate,)
            except Exception:  # it takes no batches
                continue
        return None


def _frozen_normaliser(wrapper: Any) -> tuple[Transform, ...] | None:
    name, statistics = type(wrapper).__name__, vars(wrapper).get("obs_rms")
    if name == "VecNormalize" and not wrapper.norm_obs:
        return ()
    if name not in ("VecNormalize", "NormalizeObservation") or not hasattr(statistics, "var"):
        return None
    deviation = np.sqrt(wrapper.obs_rms.var + wrapper.epsilon)
    return (_Standardise(wrapper.obs_rms.mean.copy(), deviation, vars(wrapper).get("clip_obs", np.inf)),)


def _through(wrapper: Any, plant: Scenario, view: View) -> View:
    name, is_known = type(wrapper).__name__, type(wrapper).__module__.partition(".")[0] in _LIBRARIES
    if is_known and name in _HARMLESS:
        return view
    if is_known and (frozen := _frozen_normaliser(wrapper)) is not None:
        return replace(view, transforms=view.transforms + frozen)
    inner = wrapper.venv if layers.is_sb3_env(wrapper) else wrapper.env
    acts = isinstance(wrapper, gymnasium.ActionWrapper) or wrapper.action_space != inner.action_space
    shows = (
        isinstance(wrapper, gymnasium.ObservationWrapper)
        or wrapper.observation_space != inner.observation_space
    )
    try:
        trial = _Trial(wrapper, plant, view)
    except Exception:  # it may hold an open file, or need what only the real environment has
        if acts or shows:
            raise (_changes_actions if acts else _opaque)(name) from None
        return _unchecked(view, name)
    actions, transforms = trial.actions(), trial.transforms()
    unchanged = actions == list(range(getattr(inner.action_space, "n", 0)))
    if actions is None or (acts and unchanged):  # then it changes them only now and then
        raise _changes_actions(name)
    if transforms is None:
        raise _opaque(name)
    if not unchanged:
        view = replace(view, actions=tuple(view.actions[each] if view.actions else each for each in actions))
    return replace(view, transforms=view.transforms + transforms)


def _in_other_processes(core: Any) -> View:
    """There only the wrappers' names and classes can be seen."""
    names = re.findall(r"<(\w+)(?=<)", core.env_method("__str__", indices=0)[0])
    unknown = ", ".join(name for name in names if name not in _HARMLESS and name != PlantEnv.__name__)
    if not unknown:
        return View()
    if core.env_is_wrapped(gymnasium.ActionWrapper)[0]:
        raise _changes_actions(unknown)
    changing = (gymnasium.ObservationWrapper, gymnasium.wrappers.MaxAndSkipObservation)
    if any(core.env_is_wrapped(kind)[0] for kind in changing):
        raise _opaque(f"{unknown}, in another process")
    return _unchecked(View(), unknown)


def view_through(env: Any, plant: Scenario, with_observations: bool = True) -> View:
    """`env` holds this plant. Of several single environments, the first stands for all."""
    wrappers, core = layers.peeled(env)
    view, shows_belief = View(), layers.shows_belief(env)
    try:
        if isinstance(vars(core).get("envs"), list):
            wrappers += layers.peeled(core.envs[0])[0]
        elif not layers.native(core):
            view = _in_other_processes(core) if layers.is_sb3_env(core) else _unchecked(view, str(core))
        view = replace(view, shows_belief=shows_belief)
        for wrapper in reversed(wrappers):
            view = _through(wrapper, plant, view)
    except OpaqueError:
        if with_observations:
            raise
    return replace(view, shows_belief=shows_belief)
