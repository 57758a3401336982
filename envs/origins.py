"""Where a user's agent comes from: what it, its environment and its spaces show of how it was trained.

Stable-Baselines3 has no public way from a policy to its model, or to tell that a saved model had a
normaliser. What is used in its place is pinned by tests/envs/test_library_assumptions.py.
"""

import gc
import sys
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wearlab.core.errors import PolicyError
from wearlab.core.policies.agent_policy import AgentPolicy
from wearlab.core.policies.agents import Agent
from wearlab.core.policies.belief_grids import BeliefGrid
from wearlab.core.policies.observations import Grid, Space
from wearlab.core.policies.teams import Member
from wearlab.core.policies.views import Transform, View
from wearlab.envs import labels, layers, spaces
from wearlab.envs.labels import Label
from wearlab.envs.wrapper_trials import view_through
from wearlab.systems.scenario import Scenario

_OFF_LATTICE = 0.01  # of a unit; single precision is nearer than that to a whole number
_SINGLE_PRECISION = 1e-6
_FRESH_STEPS = 2  # of each copy: a normaliser that has seen no more has only been reset


def _is_sb3(thing: Any, module: str, kind: str) -> bool:
    loaded = sys.modules.get(f"stable_baselines3.common.{module}")
    return loaded is not None and issubclass(type(thing), getattr(loaded, kind))


def model_of(agent: Any) -> Any:
    """The Stable-Baselines3 model that the agent is, or is the policy of; else None."""
    if _is_sb3(agent, "policies", "BasePolicy"):  # it has no link to its model, which knows the wrappers
        models = (each for each in gc.get_objects() if _is_sb3(each, "base_class", "BaseAlgorithm"))
        return next((model for model in models if vars(model).get("policy") is agent), None)
    return agent if _is_sb3(agent, "base_class", "BaseAlgorithm") else None


def _are_raw(observations: Any, label: Label | None) -> bool:
    """Whether a plant's own environment could have shown these."""
    if not isinstance(observations, np.ndarray) or observations.min() < 0 or observations.max() > 1:
        return False
    if label is None or observations.shape[1:] != (len(label.space.grid.axes),):
        return True
    zero, span = label.space.grid.scaling
    values = zero + span * observations
    off_lattice = abs(values - np.rint(values)) > _OFF_LATTICE + _SINGLE_PRECISION * span
    return not off_lattice[:, [axis.whole for axis in label.space.grid.axes]].any()


def check_normaliser(model: Any, env: Any) -> None:
    """Refuse a model that was trained under `VecNormalize`, if `env` has none or an untrained one."""
    if model._last_original_obs is None or not model.num_timesteps:
        return
    normalisers = [
        each for each in layers.peeled(env)[0] if "obs_rms" in vars(each) or "norm_obs" in vars(each)
    ]
    if normalisers:
        statistics, fresh = vars(normalisers[0]).get("obs_rms"), _FRESH_STEPS * model.n_envs
        lost = getattr(statistics, "count", np.inf) <= fresh < model.num_timesteps and hasattr(
            env, "step_wait"
        )
    elif model._last_obs is None:  # off-policy models keep that observation with or without a normaliser
        lost = not hasattr(model, "replay_buffer")
    else:
        label = labels.read(model.action_space)
        lost = _are_raw(model._last_original_obs, label) and not _are_raw(model._last_obs, label)
    if lost:
        raise PolicyError(
            "The model was trained under VecNormalize, and has lost that normaliser. Load it with "
            "VecNormalize.load(file, env), and pass its normalize_obs as transform=, or load the model with "
            "it. If only rewards were normalised, pass transform=lambda obs: obs."
        )


def _check_unwrapped(agent: Any, model: Any, label: Label | None) -> None:
    """Refuse an agent that shows that it saw something else than a plant's own observations."""
    space = getattr(agent, "observation_space", None)
    low, high = getattr(space, "low", 0), getattr(space, "high", 1)
    other_range = np.any(low != 0) or np.any(high != 1) or hasattr(space, "spaces") or hasattr(space, "n")
    replaced = model is not None and label and not labels.read(space)
    other_values = model is not None and model._last_obs is not None and not _are_raw(model._last_obs, label)
    if other_range or replaced or other_values:
        raise PolicyError(
            f"The agent was trained on other observations than the environment's own; its space is {space}. "
            "Pass the function from those to what it sees as transform=, or use wearlab.simulate(env, agent) "
            "on the wrapped environment."
        )


@dataclass(frozen=True)
class Origin:
    """An agent, with all that is known of its training. It can be pickled without its environment."""

    agent: Any
    view: View
    labels: tuple[Label, ...]  # of the scenarios that it was trained on
    transformed: bool  # the user has said what it sees

    def _label_for(self, plant: Scenario) -> Label:
        own = labels.label_of(plant)
        fitting = [label for label in self.labels if same_scale(label.space.grid, plant.grid)]
        if not fitting and not all(
            same_scale(each.space.grid, self.labels[0].space.grid) for each in self.labels
        ):
            raise PolicyError(
                "The model's environments have several scales. Name one's scenario as trained_on=."
            )
        return min(fitting or self.labels, key=lambda label: len(label.differences(own)))

    def differences(self, plant: Scenario) -> list[str]:
        """The keys in which the plant differs from the one that it was trained on."""
        return self._label_for(plant).differences(labels.label_of(plant)) if self.labels else []

    def view_on(self, plant: Scenario, trained_on: Scenario | None) -> View:
        for label in self.labels:
            _check_comparable(label.space, plant.space)
        if trained_on:
            _check_comparable(trained_on.space, plant.space)
            return replace(self.view, scale=trained_on.grid)
        if not (keys := self.differences(plant)):
            return self.view
        trained = self._label_for(plant).space
        try:
            plant.space.admit(trained)
        except PolicyError as error:
            raise PolicyError(
                f"{error} To transfer it all the same, pass its scenario as trained_on=."
            ) from None
        note = f"The agent was trained on a scenario with another {', '.join(keys)}."
        if same_scale(trained.grid, plant.grid):
            return replace(self.view, notes=(*self.view.notes, note))
        if self.transformed:
            note += (
                " The transform gets observations on this scenario's scale; for that one's, pass trained_on=."
            )
            return replace(self.view, notes=(*self.view.notes, note))
        note += " It is shown observations on that scenario's scale."
        return replace(self.view, scale=trained.grid, notes=(*self.view.notes, note))

    def member_policy(self, plant: Scenario, member: Member, trained_on: Scenario | None) -> AgentPolicy:
        """As one of a team, on the scale that a member of its name had in training."""
        label = labels.label_of(trained_on) if trained_on else self.labels[0] if self.labels else None
        if label is None or not label.team:
            if trained_on:
                raise PolicyError(f"trained_on must be a plant with a team, not a {trained_on.system} plant.")
            return self.policy_in(member.space, self.view)
        if member.name not in label.team:
            raise PolicyError(
                f"The agent was trained with {', '.join(label.team)} alone, so its scale here is unknown. "
                "Pass as trained_on= a scenario that has this machine; this scenario, for its own scale."
            )
        view, scale = self.view, label.team[member.name]
        if not trained_on and (keys := label.differences(labels.label_of(plant))):
            note = f"The agent was trained on a scenario with another {', '.join(keys)}."
            if not same_scale(scale, member.space.grid):
                note += " It is shown observations on that scenario's scale, and any beyond it are clipped."
            view = replace(view, notes=(*view.notes, note))
        return self.policy_in(member.space, replace(view, scale=scale))

    def policy_on(self, plant: Scenario, trained_on: Scenario | None = None) -> AgentPolicy:
        return self.policy_in(plant.space, self.view_on(plant, trained_on))

    def policy_in(self, space: Space, view: View) -> AgentPolicy:
        shape = getattr(getattr(self.agent, "observation_space", None), "shape", None)
        own = spaces.action_set_of(getattr(self.agent, "action_space", None))
        if (
            isinstance(space.grid, BeliefGrid)
            and not self.labels
            and shape == (len(space.grid.visible.axes),)
        ):
            view = replace(view, shows_belief=False)
        wanted = ((len(view.shown(space).axes),), view.action_set(space))
        if (not view.transforms and shape not in (None, wanted[0])) or own not in (None, wanted[1]):
            counts = [
                each and (list(each.sizes) if each.is_vector else each.count) for each in (own, wanted[1])
            ]
            if own == wanted[1].joint != wanted[1]:
                raise PolicyError(
                    f"The agent chooses among {own.count} joint actions, whose order only its wrapper knows. "
                    "Load it with its wrapped environment; or give a function of obs that returns "
                    f"np.stack(np.unravel_index(choices, {wanted[1].sizes}), axis=-1), if that is their "
                    "order."
                )
            raise PolicyError(
                f"The agent takes observations of shape {shape} and has {counts[0]} actions, but this "
                f"scenario has shape {wanted[0]} and {counts[1]}. Train it on this scenario; or if wrappers "
                "made the difference, use wearlab.simulate(env, agent) on the wrapped environment."
            )
        return AgentPolicy.of(space, self.agent, view)


def same_scale(grid: Grid, other: Grid) -> bool:
    return grid.fields == other.fields and np.array_equal(grid.scaling, other.scaling)


def _check_comparable(trained: Space, space: Space) -> None:
    described = [
        f"{each.system}, with observations of shape ({len(each.grid.axes)},), which are "
        f"{', '.join(each.grid.fields)}"
        for each in (trained, space)
    ]
    if described[0] != described[1]:
        raise PolicyError(
            f"The agent was trained on {described[0]}; but this scenario is {described[1]}. "
            "Score it on its own scenario, or train it on this one."
        )


def labels_of(agent: Any, env: Any) -> tuple[Label, ...]:
    """`env` is the one that it trains in, if that is known."""
    if plants := layers.scenarios(env) if env else []:
        return tuple(map(labels.label_of, plants))
    found = (labels.read(getattr(agent, name, None)) for name in ("action_space", "observation_space"))
    return tuple(label for label in found if label)[:1]


def origin_of(agent: Any, transform: Transform | None = None, within_team: bool = False) -> Origin:
    """Raises `PolicyError` where something shows that no function of one observation can serve it.

    The environment of an agent `within_team` is another library's adapter, which shows no plant.
    """
    if "action_masks" in Agent(agent).options:
        raise PolicyError(
            "The agent takes action masks, which only its environment can give. Use "
            "wearlab.simulate(env, agent) on the environment with the masks."
        )
    model = model_of(agent)
    env = model and model.get_env()
    found = labels_of(agent, None if within_team else env)
    plants = layers.scenarios(env) if env and not within_team else []
    view = view_through(env, plants[0], with_observations=transform is None) if plants else View()
    if transform:
        view = replace(view, transforms=(transform,))
    elif not plants and (normaliser := getattr(agent, "get_vec_normalize_env", lambda: None)()):
        view = View(transforms=(normaliser.normalize_obs,))
    else:
        if model is not None:
            check_normaliser(model, env)
        if not view.transforms:
            _check_unwrapped(
                agent, None if plants else model, found[0] if found and not within_team else None
            )
        if model is None and _is_sb3(agent, "policies", "BasePolicy"):
            note = (
                "A policy without its model cannot show a normaliser. If it had one, pass that as transform=."
            )
            view = replace(view, notes=(note,))
    if found and not plants:
        view = replace(view, shows_belief=found[0].shows_belief)
    is_plain_model = agent is model and type(agent).predict.__module__.startswith(
        ("stable_baselines3", "sb3_")
    )
    return Origin(agent.policy if is_plain_model else agent, view, found, transform is not None)
