"""Where a user's agent comes from: what it, its environment and its spaces show of how it was trained.

Stable-Baselines3 has no public way from a policy to its model, or to tell that a saved model had a
normaliser. What is used in its place is pinned by tests/envs/test_library_assumptions.py.
"""

import gc
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wearlab.core.errors import PolicyError
from wearlab.core.policies.teams import Member
from wearlab.core.spaces.belief_grids import BeliefGrid
from wearlab.core.spaces.observations import Grid, Space
from wearlab.core.users_policies.agent_policy import AgentPolicy
from wearlab.core.users_policies.agents import Agent
from wearlab.core.users_policies.views import Transform, View
from wearlab.envs import labels, layers, spaces
from wearlab.envs.scales import Training, same_scale, training_of
from wearlab.envs.wrapper_masks import has_own_masks
from wearlab.envs.wrapper_views import Views, views_through
from wearlab.systems.scenario import Scenario

_OFF_LATTICE = 0.01  # of a unit; single precision is nearer than that to a whole number
_SINGLE_PRECISION = 1e-6
_FRESH_STEPS = 2  # of each copy: a normaliser that has seen no more has only been reset
_BARE_POLICY = "A policy without its model cannot show a normaliser. If it had one, pass that as transform=."


def _is_sb3(thing: Any, module: str, kind: str) -> bool:
    loaded = sys.modules.get(f"stable_baselines3.common.{module}")
    return loaded is not None and issubclass(type(thing), getattr(loaded, kind))


def model_of(agent: Any) -> Any:
    """The Stable-Baselines3 model that the agent is, or is the policy of; else None."""
    if _is_sb3(agent, "policies", "BasePolicy"):  # it has no link to its model, which knows the wrappers
        models = (each for each in gc.get_objects() if _is_sb3(each, "base_class", "BaseAlgorithm"))
        return next((model for model in models if vars(model).get("policy") is agent), None)
    return agent if _is_sb3(agent, "base_class", "BaseAlgorithm") else None


def _are_raw(observations: Any, grids: Sequence[Grid]) -> bool:
    """Whether each could have been shown by a plant's own environment, on one of these scales, if any."""
    if not isinstance(observations, np.ndarray) or observations.min() < 0 or observations.max() > 1:
        return False
    fitting = [grid for grid in grids if observations.shape[1:] == (len(grid.axes),)]
    are_raw = np.full(len(observations), not fitting)
    for grid in fitting:
        zero, span = grid.scaling
        values = zero + span * observations
        off_lattice = abs(values - np.rint(values)) > _OFF_LATTICE + _SINGLE_PRECISION * span
        are_raw |= ~off_lattice[:, [axis.whole for axis in grid.axes]].any(axis=1)
    return bool(are_raw.all())


def _on_record(observations: Any, training: Training) -> Any:
    """Those of the copies whose plants are known."""
    return (
        observations[:1]
        if isinstance(observations, np.ndarray) and not training.is_complete
        else observations
    )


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
        training = training_of(model, None)
        grids = [each.space.grid for each in training.plants]
        before, after = (_on_record(each, training) for each in (model._last_original_obs, model._last_obs))
        lost = _are_raw(before, grids) and not _are_raw(after, grids)
    if lost:
        raise PolicyError(
            "The model was trained under VecNormalize, and has lost that normaliser. Load it with "
            "VecNormalize.load(file, env), and pass its normalize_obs as transform=, or load the model with "
            "it. If only rewards were normalised, pass transform=lambda obs: obs."
        )


def _other_observations(agent: Any, further_mend: str = "") -> PolicyError:
    return PolicyError(
        "The agent was trained on other observations than the environment's own; its space is "
        f"{getattr(agent, 'observation_space', None)}. Pass the function from those to what it sees as "
        f"transform=, or use wearlab.simulate(env, agent) on the wrapped environment.{further_mend}"
    )


def _other_masks() -> PolicyError:
    return PolicyError(
        "The agent takes action masks that only its environment can give. Use wearlab.simulate(env, agent) "
        "on the environment with the masks; or for an exact gap, put them in the model's allows."
    )


def _is_replaced(space: Any, other: Any) -> bool:
    """A wrapper has put it in the place of a labelled one."""
    return labels.read(other) is not None and labels.read(space) is None


def _check_unwrapped(agent: Any, is_labelled: bool) -> None:
    """Refuse an agent whose space shows that it saw something else than a plant's own observations."""
    space = getattr(agent, "observation_space", None)
    low, high = getattr(space, "low", 0), getattr(space, "high", 1)
    other_range = np.any(low != 0) or np.any(high != 1) or hasattr(space, "spaces")
    is_discrete = hasattr(space, "n") or hasattr(space, "nvec")
    if other_range or is_discrete or (is_labelled and _is_replaced(space, agent.action_space)):
        raise _other_observations(agent)


def _check_own_actions(model: Any) -> None:
    """Refuse a model without its environment if a wrapper stood between its actions and the plant's."""
    if _is_replaced(model.action_space, model.observation_space):
        own = spaces.action_set_of(model.action_space)
        if own is None or own == training_of(model, None).plants[0].space.action_set:
            raise PolicyError(
                f"The model's actions, {model.action_space}, went through a wrapper that it no longer has. "
                "Load it with its wrapped environment, or use wearlab.simulate(env, model) on that."
            )


@dataclass(frozen=True)
class Origin:
    """An agent, with all that is known of its training. It can be pickled without its environment."""

    agent: Any
    views: Views
    training: Training
    transform: Transform | None = None  # by which the user has said what it sees
    last_seen: Any = None  # by a loaded model, if that must have been a plant's own observations
    has_plants_masks: bool = False  # its environment is at hand, and no wrapper there gives masks of its own

    def _view_on(self, plant: Scenario) -> View:
        view = self.views.on(plant)
        return replace(view, transforms=(self.transform,)) if self.transform else view

    def _check_last_seen(self, grids: list[Grid]) -> None:
        if self.last_seen is not None and not _are_raw(_on_record(self.last_seen, self.training), grids):
            raise _other_observations(
                self.agent, " If it was last trained on another scenario, pass that as trained_on=."
            )

    def policy_on(self, plant: Scenario, trained_on: Scenario | None) -> AgentPolicy:
        if Agent(self.agent).takes_masks and not (plant.space.masks or self.has_plants_masks):
            raise _other_masks()
        is_converted = self.transform is not None or self.views.depend_on_plant
        view = self._view_on(plant)
        own = self.training.view_on(plant, trained_on, self.agent, is_converted)
        known = [each.space.grid for each in self.training.plants]
        self._check_last_seen([*known, trained_on.grid] if known and trained_on else known)
        return self.policy_in(
            plant.space, replace(view, scale=own.scale, keys=own.keys, notes=view.notes + own.notes)
        )

    def member_policy(self, plant: Scenario, member: Member, trained_on: Scenario | None) -> AgentPolicy:
        """As one of a team, on the scale that a member of its name had in training."""
        self._check_last_seen([])
        view = self._view_on(plant)
        if not member.places:
            scale, notes = self.training.scale_on(plant, trained_on, self.transform is not None)
            return self.policy_in(member.space, replace(view, scale=scale, notes=view.notes + notes))
        label = labels.label_of(trained_on) if trained_on else next(iter(self.training.plants), None)
        if label is None or not label.team:
            if trained_on:
                raise PolicyError(f"trained_on must be a plant with a team, not a {trained_on.system} plant.")
            return self.policy_in(member.space, view)
        if member.name not in label.team:
            raise PolicyError(
                f"The agent was trained with {', '.join(label.team)} alone, so its scale here is unknown. "
                "Pass as trained_on= a scenario that has this machine; this scenario, for its own scale."
            )
        scale = label.team[member.name]
        if not trained_on and (keys := label.differences(labels.label_of(plant))):
            note = f"The agent was trained on a scenario with another {', '.join(keys)}."
            if not same_scale(scale, member.space.grid):
                note += " It is shown observations on that scenario's scale, and any beyond it are clipped."
            view = replace(view, notes=(*view.notes, note))
        return self.policy_in(member.space, replace(view, scale=scale))

    def policy_in(self, space: Space, view: View) -> AgentPolicy:
        shape = getattr(getattr(self.agent, "observation_space", None), "shape", None)
        own = spaces.action_set_of(getattr(self.agent, "action_space", None))
        if (
            isinstance(space.grid, BeliefGrid)
            and not self.training.plants
            and shape == (len(space.grid.visible.axes) + len(view.keys),)
        ):
            view = replace(view, shows_belief=False)
        wanted = ((view.width(space),), view.action_set(space))
        if own and own.starts != wanted[1].starts:
            raise PolicyError(
                f"The agent's action is {own}, and only its wrapper knows what that means to the plant. Use "
                "wearlab.simulate(env, agent) on the wrapped environment."
            )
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


def origin_of(agent: Any, transform: Transform | None = None, within_team: bool = False) -> Origin:
    """Raises `PolicyError` where something shows that no function of one observation can serve it.

    The environment of an agent `within_team` is another library's adapter, which shows no plant.
    """
    model = model_of(agent)
    env = model and model.get_env()
    is_live = bool(env and not within_team and layers.scenarios(env))
    if Agent(agent).takes_masks and (within_team or (is_live and has_own_masks(env))):
        raise _other_masks()
    training, last_seen = training_of(model or agent, env if is_live else None), None
    if model is not None and not (is_live or within_team):
        _check_own_actions(model)
    if is_live:
        views = views_through(env, with_observations=transform is None)
    elif not transform and (normaliser := getattr(agent, "get_vec_normalize_env", lambda: None)()):
        views = Views(View(transforms=(normaliser.normalize_obs,), shows_belief=training.shows_belief))
    else:
        is_bare = not transform and model is None and _is_sb3(agent, "policies", "BasePolicy")
        views = Views(View(notes=(_BARE_POLICY,) * is_bare, shows_belief=training.shows_belief))
    if not transform:
        is_plain = isinstance(views.elsewhere, View) and not views.elsewhere.transforms
        if model is not None and (is_live or is_plain):
            check_normaliser(model, env)
        if is_plain:
            _check_unwrapped(agent, is_labelled=model is not None and not (is_live or within_team))
            last_seen = None if is_live or model is None else model._last_obs
    is_plain_model = agent is model and type(agent).predict.__module__.startswith(
        ("stable_baselines3", "sb3_")
    )
    return Origin(agent.policy if is_plain_model else agent, views, training, transform, last_seen, is_live)
