"""What one wrapper of a live model does to observations and actions, as a `View`.

Wrappers known to change neither are passed over, and normalisers are frozen. Any other is copied and tried
on a plant of its own, so that the user's environment is never stepped.
"""

import copy
from dataclasses import dataclass, replace
from typing import Any

import gymnasium
import numpy as np

from wearlab.core.arrays import Array, Floats
from wearlab.core.errors import PolicyError
from wearlab.core.spaces.actions import ActionSet
from wearlab.core.users_code.references import References
from wearlab.core.users_policies import batches
from wearlab.core.users_policies.inner_state import inner_objects
from wearlab.core.users_policies.views import RowByRow, Transform, View
from wearlab.envs import layers, spaces
from wearlab.envs.base import PlantHolder
from wearlab.envs.single import PlantEnv
from wearlab.systems.scenario import Scenario

HARMLESS = {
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
_NOT_ITS_OWN = ("env", "venv", "class_attributes", "_cached_spec")
_WAYS_TO_A_PLANT = {"scenario", "scenarios", "scenario_of", "spec", "get_attr", "env_method"}
_RANDOM_STEPS, _RUNNING_STEPS = 100, 300  # of a trial; the second part reaches worn machines


def opaque(name: str) -> PolicyError:
    return PolicyError(
        f"The model's environment has the wrapper {name}, and what that shows cannot be rebuilt from one "
        "observation. Use wearlab.simulate(env, model) on the wrapped environment. If it is a fixed function "
        "of the observation, pass that function as transform=."
    )


def changes_actions(name: str) -> PolicyError:
    return PolicyError(
        f"The model's environment has the wrapper {name}, which changes its actions. "
        "Use wearlab.simulate(env, model) on the wrapped environment."
    )


def untried(name: str) -> PolicyError:
    return PolicyError(
        f"The model's environment has the wrapper {name}, which cannot be tried, so what the model saw is "
        "unknown. Use wearlab.simulate(env, model) on the wrapped environment. If it leaves the actions "
        "alone, pass all that is done to the observations as transform=; for nothing, lambda obs: obs."
    )


def with_untried(view: View, name: str) -> View:
    """Where the user has said what the agent sees."""
    note = (
        f"The wrapper {name} could not be tried, and is taken to leave the actions alone. "
        "If it does not, use wearlab.simulate(env, model)."
    )
    return replace(view, notes=(*view.notes, note))


@dataclass(frozen=True)
class Standardise:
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
        self.taken: list[Any] = []  # counted from 0

    def __getattr__(self, name: str) -> Any:
        if name == "_inner":
            raise AttributeError(name)
        return getattr(self._inner, name)

    def get_wrapper_attr(self, name: str) -> Any:
        return self.unwrapped.scenario if name == "scenario" else self._inner.get_wrapper_attr(name)

    def set_wrapper_attr(self, name: str, value: Any, **options: Any) -> Any:
        return self.unwrapped.set_wrapper_attr(name, value, **options)

    def _seen(self, observation: Array) -> Any:
        seen = self._view.transformed(np.tile(observation, (1 if self._single else self.num_envs, 1)))
        self.shown.append(copy.deepcopy(batches.picked(seen, 0)))
        return batches.picked(seen, 0) if self._single else seen

    def reset(self, **_: Any) -> Any:
        observation, info = self.unwrapped.reset(seed=0)
        return (self._seen(observation), info) if self._single else self._seen(observation)

    def step_async(self, action: Any) -> None:
        own = self._view.action_set(self.unwrapped.scenario.space)
        self.taken.append((np.reshape(action, (-1, *own.shape))[0] - own.first).tolist())

    def step_wait(self) -> tuple[Any, ...]:
        action = self._view.actions[self.taken[-1]] if self._view.actions else self.taken[-1]
        observation, reward, has_ended, _, info = self.unwrapped.step(action)
        if has_ended:  # which the wrapper is not told, as a trial is one unbroken run
            observation, _ = self.unwrapped.reset()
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


def _trial_actions(actions: ActionSet, plant: Scenario) -> list[Any]:
    """Each single action once; some at random; and a long run. They count from 0."""
    running = np.full((_RUNNING_STEPS, *actions.shape), min(plant.usual_action, min(actions.sizes) - 1))
    given = np.concatenate([actions.random(_RANDOM_STEPS, np.random.default_rng(0)), running])
    return list(given) if actions.is_vector else [*range(actions.count), *given.tolist()]


class _Trial:
    """A copy of one wrapper, after some steps around a `_Tap`."""

    def __init__(self, wrapper: Any, plant: Scenario, view: View) -> None:
        single = isinstance(wrapper, gymnasium.Env)
        link = "env" if single else "venv"
        self.tap = _Tap(getattr(wrapper, link), plant, view)
        self.twin = object.__new__(type(wrapper))
        vars(self.twin).update(vars(wrapper), **copy.deepcopy(own_attributes(wrapper)), **{link: self.tap})
        if (outer := spaces.action_set_of(wrapper.action_space)) is None:
            raise TypeError("Its actions are of an unknown kind.")
        self.outer, self.given = outer, _trial_actions(outer, plant)
        self.twin.reset()
        actions = [each + outer.first for each in self.given]
        steps = [self.twin.step(each if single else np.array([each] * wrapper.num_envs)) for each in actions]
        self._changes_plant = self.tap.unwrapped.scenario != plant
        self._treats_copies_apart = not single and any(
            np.ptp(batches.flattened(step[0]), axis=0).any() for step in steps
        )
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
        if self._treats_copies_apart:
            return None
        if batches.alike(inner, self.seen) and np.shape(batches.leaves(inner)[0]) == np.shape(
            batches.leaves(self.seen)[0]
        ):
            return ()
        if self._changes_plant:
            return None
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
    return (Standardise(wrapper.obs_rms.mean.copy(), deviation, vars(wrapper).get("clip_obs", np.inf)),)


def _is_known(wrapper: Any) -> bool:
    return type(wrapper).__module__.partition(".")[0] in _LIBRARIES


def is_harmless(wrapper: Any) -> bool:
    """Whether its class shows that it changes neither observations nor actions."""
    kind, base = type(wrapper), gymnasium.RewardWrapper
    only_rewards = isinstance(wrapper, base) and (kind.step, kind.reset) == (base.step, base.reset)
    return only_rewards or (_is_known(wrapper) and kind.__name__ in HARMLESS)


def own_attributes(wrapper: Any) -> dict[str, Any]:
    return {name: value for name, value in vars(wrapper).items() if name not in _NOT_ITS_OWN}


def _inner(wrapper: Any) -> Any:
    return wrapper.venv if layers.is_sb3_env(wrapper) else wrapper.env


def acts(wrapper: Any) -> bool:
    """Whether it says that it changes actions."""
    return (
        isinstance(wrapper, gymnasium.ActionWrapper) or wrapper.action_space != _inner(wrapper).action_space
    )


def shows(wrapper: Any) -> bool:
    """The same for observations."""
    is_other_space = wrapper.observation_space != _inner(wrapper).observation_space
    return isinstance(wrapper, gymnasium.ObservationWrapper) or is_other_space


def reads_plant(wrapper: Any) -> bool:
    """Whether its code names a way to the scenario, or it holds one. It errs on the side of yes."""
    if _is_known(wrapper) and _frozen_normaliser(wrapper) is not None:
        return False
    own = list(own_attributes(wrapper).values())
    return bool(References([type(wrapper)], own).names & _WAYS_TO_A_PLANT) or any(
        isinstance(each, Scenario | PlantHolder | gymnasium.Wrapper)
        for each in inner_objects([type(wrapper), own])
    )


def through(wrapper: Any, plant: Scenario, view: View, with_observations: bool) -> View:
    """The view from outside this wrapper. Without observations, only its actions need be repeatable."""
    name = type(wrapper).__name__
    if _is_known(wrapper) and (frozen := _frozen_normaliser(wrapper)) is not None:
        return replace(view, transforms=view.transforms + frozen)
    try:
        trial = _Trial(wrapper, plant, view)
    except Exception:  # it may hold an open file, or need what only the real environment has
        if acts(wrapper):
            raise changes_actions(name) from None
        if with_observations:
            raise (opaque if shows(wrapper) else untried)(name) from None
        return view if shows(wrapper) else with_untried(view, name)
    actions, transforms = trial.actions(), trial.transforms()
    unchanged = actions == list(range(getattr(_inner(wrapper).action_space, "n", 0)))
    is_idle = unchanged and trial.outer.starts == view.starts
    if actions is None or (acts(wrapper) and is_idle):  # then it changes them only now and then
        raise changes_actions(name)
    if transforms is None and with_observations:
        raise opaque(name)
    if not unchanged:
        view = replace(view, actions=tuple(view.actions[each] if view.actions else each for each in actions))
    return replace(view, transforms=view.transforms + (transforms or ()), starts=trial.outer.starts)
