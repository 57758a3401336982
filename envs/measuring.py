"""Simulating an agent in the user's own wrapped environment.

The costs come from a meter on the plants inside, so no wrapper can alter them.
"""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode

from wearlab.core import size_limits
from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.cores import cores
from wearlab.core.errors import PolicyError, WearlabError, whole_number
from wearlab.core.policies.confined import confined
from wearlab.core.policies.policy import Policy
from wearlab.core.users_policies import batches
from wearlab.core.users_policies.agent_policy import AgentPolicy
from wearlab.core.users_policies.agents import Agent
from wearlab.core.users_policies.inner_state import preserved
from wearlab.core.users_policies.views import Transform, View
from wearlab.envs import layers, origins, spaces
from wearlab.envs.agent_actor import Act, AgentActor, AskedWronglyError
from wearlab.envs.members import scale_of, scaled_keys
from wearlab.envs.scales import training_of
from wearlab.envs.wrapper_masks import has_own_masks
from wearlab.envs.wrapper_views import may_read_plant, views_through
from wearlab.sim import lockstep, rounds
from wearlab.sim.results import Simulation, summarise
from wearlab.sim.rounds import Round
from wearlab.sim.run_lengths import Length, plan_length
from wearlab.sim.simulation import baseline_round
from wearlab.systems.membership import family_keys
from wearlab.systems.scenario import Scenario

_TRAINED_NORMALISER = (
    1000  # observations; one that has seen fewer is left to learn, as at test time in CleanRL
)


def plant_in(env: Any) -> Scenario:
    plants = layers.scenarios(env)
    if layers.draws_members(env):
        raise WearlabError(
            "This environment draws a member of its family at each reset, so it has no one cost. Give a "
            "member, or its environment: wearlab.make_env(family.at(...))."
        )
    if len(plants) != 1:
        cause = "copies have different scenarios" if plants else "core is not one of wearlab's"
        raise WearlabError(
            f"This environment's {cause}. Give wearlab's environment of one scenario, in any wrappers."
        )
    plant: Scenario = plants[0]
    return plant


class _Stepper:
    """Steps an environment of any kind, and resets it as its kind expects."""

    def __init__(self, env: Any, act: Act, seed: int) -> None:
        self._env, self._act = env, act
        self.size = 1 if isinstance(env, gymnasium.Env) else int(env.num_envs)
        self._starts, self._resetting = np.ones(self.size, dtype=bool), np.zeros(self.size, dtype=bool)
        self._seen = reset(env, seed)

    def _step_single(self, actions: Array) -> None:
        action = actions[0].item() if actions.ndim == 1 else actions[0]
        observation, _, terminated, truncated, _ = self._env.step(action)
        self._starts = np.array([terminated or truncated])
        self._seen = reset(self._env) if self._starts[0] else batches.stacked([observation])

    def _step_vector(self, actions: Array) -> None:
        self._seen, _, terminated, truncated, _ = self._env.step(actions)
        ended, mode = (
            terminated | truncated,
            self._env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP),
        )
        self._starts = self._resetting if mode == AutoresetMode.NEXT_STEP else ended
        self._resetting = ended
        if mode == AutoresetMode.DISABLED and ended.any():
            self._seen, _ = self._env.reset(options={"reset_mask": ended})

    def advance(self) -> None:
        actions = self._act(self._seen, self._starts)
        if isinstance(self._env, gymnasium.Env):
            self._step_single(actions)
        elif layers.is_sb3_env(self._env):
            self._seen, _, self._starts, _ = self._env.step(actions)
        else:
            self._step_vector(actions)

    def plan(self, marks: Ints, stagger: int) -> None:
        layers.call(self._env, "meter_plan", marks, stagger)

    def readings(self) -> Floats | None:
        found = layers.call(self._env, "meter_readings")
        return None if any(each is None for each in found) else np.concatenate(found)


def reset(env: Any, seed: int | None = None) -> Any:
    """A batch of first observations."""
    if layers.is_sb3_env(env):
        env.seed(seed)
        return env.reset()
    observations, _ = env.reset(seed=seed)
    return batches.stacked([observations]) if isinstance(env, gymnasium.Env) else observations


def _set_inside(env: Any, name: str, value: Any, undo: ExitStack) -> None:
    """An attribute of a wrapper of each single environment, if they have it."""
    if layers.has(env, "get_wrapper_attr") and layers.has(env, name):
        undo.callback(
            layers.call, env, "set_wrapper_attr", name, layers.call(env, "get_wrapper_attr", name)[0]
        )
        layers.call(env, "set_wrapper_attr", name, value)


@contextmanager
def _metered(env: Any, plant: Scenario, view: View) -> Iterator[None]:
    """With the time limit lifted, unless the agent is shown the time, and with trained normalisers frozen."""
    with ExitStack() as undo:
        undo.callback(reset, env)
        undo.callback(layers.call, env, "meter_switch", None)
        layers.call(env, "meter_switch", view.scale or scale_of(plant))
        if not layers.has(env, "max_timesteps"):
            _set_inside(env, "_max_episode_steps", size_limits.SEED, undo)
        if (
            layers.has(env, "obs_rms")
            and layers.call(env, "get_wrapper_attr", "obs_rms")[0].count > _TRAINED_NORMALISER
        ):
            _set_inside(env, "_update_running_mean", False, undo)
        for wrapper in layers.peeled(env)[0]:
            is_trained = getattr(vars(wrapper).get("obs_rms"), "count", np.inf) > _TRAINED_NORMALISER
            for switch in {"training", "_update_running_mean"} & set(vars(wrapper)) if is_trained else ():
                undo.callback(setattr, wrapper, switch, getattr(wrapper, switch))
                setattr(wrapper, switch, False)
        yield


def _agent_view(
    env: Any, plant: Scenario, agent: Any, transform: Transform | None, trained_on: Scenario | None
) -> View:
    model = origins.model_of(agent)
    own, shown = (
        getattr(agent, "observation_space", None),
        getattr(env, "single_observation_space", env.observation_space),
    )
    if transform is None:
        if model is not None:
            origins.check_normaliser(model, env)
        is_extrapolated = family_keys(plant) and getattr(own, "shape", None) == shown.shape  # in wider bounds
        if isinstance(own, gymnasium.Space) and own != shown and not is_extrapolated:
            raise PolicyError(
                f"The agent takes observations from {own}, but this environment gives {shown}. Wrap it as "
                "the one that the agent was trained in."
            )
    training = training_of(model or agent, model and model.get_env())
    view = training.view_on(plant, trained_on, None, transform is not None or may_read_plant(env))
    if view.keys != scaled_keys(plant):
        raise PolicyError(
            "This environment does not show the keys as the agent's family did. Make it from a member of "
            "that family: wearlab.make_env(family.at(...))."
        )
    return replace(view, transforms=(transform,) if transform else ())


def as_policy(
    env: Any, plant: Scenario, given: Any, transform: Transform | None, trained_on: Scenario | None
) -> Policy | None:
    """What acts on the plant when `given` acts in `env`; None unless that is a policy of the fields."""
    try:
        wrappers = views_through(env, with_observations=not isinstance(given, Policy)).on(plant)
        if wrappers.notes or (isinstance(given, Policy) and wrappers.actions):
            return None
        if isinstance(given, Policy):
            return given
        own = _agent_view(env, plant, given, transform, trained_on)
        view = replace(
            wrappers,
            scale=own.scale,
            keys=own.keys,
            transforms=wrappers.transforms + own.transforms,
            notes=own.notes,
        )
        is_masked_otherwise = Agent(given).takes_masks and has_own_masks(env)
        return None if is_masked_otherwise else AgentPolicy.of(plant.space, given, view)
    except PolicyError:
        return None


def _policy_act(env: Any, policy: Policy, rng: np.random.Generator) -> Act:
    """A policy of the fields sees them as they are, whatever the wrappers show."""
    actor, actions = (
        policy.actor(rng),
        spaces.action_set_of(getattr(env, "single_action_space", env.action_space)),
    )
    first = actions.first if actions else 0
    return lambda _, starts: actor(np.concatenate(layers.call(env, "meter_observations")), starts) + first


def simulate_in(
    env: Any,
    given: Any,
    *,
    decisions: int | None,
    precision: float | None,
    seed: int,
    stochastic: bool,
    transform: Transform | None,
    trained_on: Scenario | None,
) -> Simulation:
    """`given` is a `Policy`, or an agent that takes what the environment shows and may be `stochastic`."""
    plant, began = plant_in(env), time.perf_counter()
    rng = np.random.default_rng(whole_number("seed", seed, 0, size_limits.SEED))
    env_seed = int(rng.integers(2**31))  # copies take the seeds that follow it, so neighbours must differ

    def last_round(view: View, act: Act) -> tuple[Round, Length]:
        with _metered(env, plant, view):
            stepper = _Stepper(env, act, env_seed)
            length = plan_length(lockstep.lockstep_length(plant, stepper.size), decisions, precision)
            return rounds.to_precision(plant, partial(lockstep.collect, plant, stepper), length), length

    if isinstance(given, Policy):
        last, length = last_round(View(), _policy_act(env, confined(given, plant.space), rng))
        notes = given.notes
    else:
        actor = AgentActor(env, given, _agent_view(env, plant, given, transform, trained_on), stochastic)
        try:
            with preserved(given, transform):
                last, length = last_round(actor.view, actor.start(rng))
                actor.settle()
        except AskedWronglyError:
            last, length = last_round(actor.view, actor.start(rng))
        notes = (*actor.view.notes, *actor.remarks)
    baseline = baseline_round(plant, last, seed, cores())
    engine = layers.call(env, "meter_engine")[0]
    run = summarise(plant, last, baseline, length.precision, engine, time.perf_counter() - began)
    return replace(run, warnings=[*run.warnings, *plant.run_warnings(run.metrics), *notes])
