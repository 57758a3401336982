"""Learners from Stable-Baselines3, on the scenario's real criterion.

`ppo` and `a2c` learn from cost - rate x duration; `dqn` from costs discounted by elapsed time. On a
discounted scenario all three use each step's own discount. `ppo-per-step` ignores durations.
"""

import importlib.util
import inspect
import math
import random
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from wearlab.agents.training import Hyperparameter, Monitor, chosen, known_settings, run_pilot
from wearlab.core import size_limits
from wearlab.core.arrays import Array
from wearlab.core.errors import WearlabError
from wearlab.core.matplotlib_backend import import_matplotlib
from wearlab.core.policies.families import FamilyPolicy
from wearlab.core.policies.policy import NetworkPolicy, Policy
from wearlab.systems.families import Family, one_plant, shared_shape
from wearlab.systems.membership import family_keys
from wearlab.systems.scenario import Scenario

AGENTS = ("ppo", "a2c", "dqn", "ppo-per-step")
FAMILY_AGENTS = ("ppo", "a2c", "ppo-per-step")  # dqn centres its stored steps on one rate
# The defaults below are those that gave the least gaps on the presets in about a minute of training.
_STEPS = {"ppo": 2_000_000, "a2c": 2_000_000, "dqn": 1_500_000, "ppo-per-step": 2_000_000}
_ON_POLICY = {"gamma": 0.99, "gae_lambda": 0.8, "ent_coef": 0.03}
_PPO = {**_ON_POLICY, "n_steps": 64, "batch_size": 2048, "n_epochs": 4}
_PASSED: dict[str, dict[str, Any]] = {  # to the algorithm as they are
    "ppo": _PPO,
    "ppo-per-step": _PPO,
    "a2c": {**_ON_POLICY, "n_steps": 16, "normalize_advantage": True, "use_rms_prop": False},
    "dqn": {
        "buffer_size": 1_000_000,
        "learning_starts": 20_000,
        "batch_size": 512,
        "train_freq": 1,
        "target_update_interval": 3200,
        "exploration_fraction": 0.3,
        "exploration_final_eps": 0.05,
    },
}
_DISCOUNTED = {"gamma": 1.0, "gae_lambda": 0.95, "ent_coef": 0.01, "learning_rate": 1e-3}  # ppo and a2c
# A family is the harder task. With a fifth of these steps, or in smaller batches, the gaps on
# production-control were ten times as large and more. A training of under a third of them keeps the usual
# batches.
FAMILY_STEPS = 10_000_000
_SETTLING = 0.2  # the share of the steps in which the observations' scale is found
_FAMILY = {"ent_coef": 0.05}
_FAMILY_AVERAGE = {"gamma": 0.995, "gae_lambda": 0.9}
_FAMILY_BATCHES = {"n_envs": 512, "batch_size": 4096, "n_epochs": 2}
_OWN = {"n_envs": Hyperparameter(128, 1, 65_536), "learning_rate": Hyperparameter(3e-3, 1e-9, 1)}
_HORIZON = {"horizon": Hyperparameter(100, 1, 1e6)}
_ODDS = {"first_odds": Hyperparameter(4, 1e-6, 1e6)}
_MOST_JOINT_ACTIONS = 256  # of dqn, whose random exploration would hardly try each of more
_GLOBAL_GENERATORS = threading.RLock()
_FIXED = (
    "self",
    "policy",
    "env",
    "seed",
    "policy_kwargs",
    "use_sde",
    "optimize_memory_usage",
    "_init_setup_model",
)


def require() -> None:
    if importlib.util.find_spec("stable_baselines3") is None:
        raise WearlabError(
            "This needs Stable-Baselines3, which comes with the extra wearlab[deep]. In a clone of wearlab, "
            'run: pip install ".[deep]"'
        )
    import_matplotlib()  # as Stable-Baselines3 will


def default_steps(plant: Scenario, agent: str) -> int:
    return _STEPS[agent]


def _algorithm(agent: str) -> Any:
    require()
    import stable_baselines3

    return getattr(stable_baselines3, agent.removesuffix("-per-step").upper())


def settings(plant: Scenario, agent: str, given: Mapping[str, Any]) -> dict[str, Any]:
    require()
    actions = plant.space.action_set
    if agent == "dqn" and actions.is_vector and actions.count > _MOST_JOINT_ACTIONS:
        raise WearlabError(
            f"dqn needs a value for each of the {size_limits.spelt(actions.count)} joint actions, above the "
            f"limit of {_MOST_JOINT_ACTIONS}. Use ppo or a2c."
        )
    if given.get("tensorboard_log") and importlib.util.find_spec("tensorboard") is None:
        raise WearlabError(
            "tensorboard_log needs TensorBoard. Run: pip install tensorboard; or leave it out."
        )
    own = {**_OWN, **(_HORIZON if agent == "dqn" else _ODDS)}
    if given:
        barred = (*_FIXED, *(("gamma", "n_steps") if agent == "dqn" else ()))
        names = [
            name
            for name in inspect.signature(_algorithm(agent).__init__).parameters
            if "_buffer_" not in name
        ]
        known_settings(
            agent, given, list(dict.fromkeys([*own, "net_arch", *(n for n in names if n not in barred)]))
        )
    values = {**(_DISCOUNTED if plant.cost_criterion.is_total and agent in ("ppo", "a2c") else {}), **given}
    return {"net_arch": [64, 64], "device": "cpu", **_PASSED[agent], **values, **chosen(own, values)}


@contextmanager
def _contained() -> Iterator[None]:
    """So that results repeat: one thread, and one training at a time on the generators that it seeds.

    They are put back afterwards.
    """
    import torch

    with _GLOBAL_GENERATORS, ExitStack() as undo:
        undo.callback(torch.set_num_threads, torch.get_num_threads())
        undo.callback(random.setstate, random.getstate())
        undo.callback(np.random.set_state, np.random.get_state())
        undo.callback(torch.set_rng_state, torch.get_rng_state())
        torch.set_num_threads(1)
        yield


def _folderless_logger(verbose: int) -> Any:
    """The library's own would make a temporary folder for each training, and leave it."""
    from stable_baselines3.common.logger import HumanOutputFormat, Logger

    return Logger(None, [HumanOutputFormat(sys.stdout)] if verbose else [])


def new_model(
    agent: str, task: Any, sizes: tuple[int, ...], usual: int, seed: int, options: dict[str, Any]
) -> Any:
    """`sizes` are those of the action's entries, of which each begins by favouring the `usual` choice."""
    from wearlab.agents.deep import masking

    first_rate, odds = options.pop("learning_rate"), options.pop("first_odds", 1.0)
    options["policy_kwargs"] = {"net_arch": options.pop("net_arch")}
    if task.mask_width:
        options["policy_kwargs"] |= {
            "features_extractor_class": masking.WithoutMask,
            "features_extractor_kwargs": {"mask_width": task.mask_width},
        }
    short_seed = int(np.random.SeedSequence(seed).generate_state(1)[0] >> 1)
    model = _algorithm(agent)(
        "MlpPolicy", task, lambda left: first_rate * max(left, 0.0), seed=short_seed, **options
    )
    if task.mask_width:
        masking.mask_scores(model.policy)
    if not options.get("tensorboard_log"):
        model.set_logger(_folderless_logger(options.get("verbose", 0)))
    if agent != "dqn":  # a machine that is stopped at random never shows what running it is worth
        for biases in model.policy.action_net.bias.data.split(sizes):
            biases[usual] = math.log(odds * max(len(biases) - 1, 1))
    return model


def _model(given: Scenario | Family, agent: str, seed: int, options: dict[str, Any]) -> Any:
    from wearlab.agents.deep import tasks

    plant = one_plant(given)
    copies, pilot_run = int(options.pop("n_envs")), run_pilot(plant, seed)
    task: tasks.Task
    if agent == "dqn":
        task = tasks.OffPolicyTask(plant, copies, pilot_run, seed, options.pop("horizon"))
        options |= {"replay_buffer_class": tasks.TimedReplay, "replay_buffer_kwargs": {"task": task}}
    else:
        arguments = copies, pilot_run, seed, agent == "ppo-per-step"
        task = (
            tasks.FamilyTask(given, *arguments, options.pop("settling"))
            if isinstance(given, Family)
            else tasks.OnPolicyTask(given, *arguments)
        )
        if plant.cost_criterion.is_total and agent != "ppo-per-step":
            options |= {"rollout_buffer_class": tasks.TimedRollouts, "rollout_buffer_kwargs": {"task": task}}
    return new_model(agent, task, plant.space.action_set.sizes, plant.usual_action, seed, options)


def layers_of(model: Any, agent: str) -> list[tuple[Array, Array]]:
    """The network in NumPy, with the standardisation folded into its first layer."""
    network, task = model.policy, model.get_env()
    modules = (
        network.q_net.q_net if agent == "dqn" else [*network.mlp_extractor.policy_net, network.action_net]
    )
    arrays = [[part.detach().cpu().numpy().T.copy() for part in module.parameters()] for module in modules]
    layers = [(pair[0], pair[1]) for pair in arrays if pair]
    weights = layers[0][0] / task.spread[:, None]
    layers[0] = (weights.astype(np.float32), (layers[0][1] - task.centre @ weights).astype(np.float32))
    if not all(np.isfinite(array).all() for layer in layers for array in layer):
        raise WearlabError(f"{agent} has diverged. Lower learning_rate.")
    return layers


def _exported(plant: Scenario, agent: str, model: Any) -> Policy:
    layers, is_vector = layers_of(model, agent), plant.space.action_set.is_vector
    if agent == "dqn":
        return NetworkPolicy(plant.space, layers, "relu", logits=False, joint=is_vector)
    return NetworkPolicy(plant.space, layers, "tanh", logits=True)


def _exported_for(family: Family, agent: str, model: Any) -> Policy:
    plant = one_plant(family)
    space, keys = replace(plant.space, shape=shared_shape(family)), family_keys(plant)
    assert keys
    return FamilyPolicy.of(NetworkPolicy(space, layers_of(model, agent), "tanh", logits=True), keys)


def fit(
    make_model: Callable[[], Any],
    export: Callable[[Any], Policy],
    agent: str,
    steps: int,
    given: Mapping[str, Any],
    monitor: Monitor,
) -> Policy:
    """The learning rate and the entropy bonus fall evenly to zero. The last rollout is finished."""

    def on_step(*_: object) -> bool:
        model.ent_coef = first_bonus * max(1 - model.num_timesteps / steps, 0.0)
        monitor(model.num_timesteps, lambda: export(model))
        return True

    with _contained():
        try:
            model = make_model()
            first_bonus, is_logged = getattr(model, "ent_coef", 0.0), model.tensorboard_log or model.verbose
            model.learn(steps, callback=on_step, log_interval=1 if is_logged else None)
        except (AssertionError, ArithmeticError, RuntimeError, TypeError, ValueError) as error:
            if isinstance(error, WearlabError) or not given:
                raise
            raise WearlabError(f"{agent} fails with these values of {', '.join(given)}: {error}") from None
    return export(model)


def learn(
    plant: Scenario, agent: str, steps: int, seed: int, given: Mapping[str, Any], monitor: Monitor
) -> Policy:
    make_model = partial(_model, plant, agent, seed, settings(plant, agent, given))
    return fit(make_model, partial(_exported, plant, agent), agent, steps, given, monitor)


def learn_family(
    family: Family, agent: str, steps: int, seed: int, given: Mapping[str, Any], monitor: Monitor
) -> Policy:
    plant, has_batches = one_plant(family), agent != "a2c" and 3 * steps > FAMILY_STEPS
    own = (
        _FAMILY
        | ({} if plant.cost_criterion.is_total else _FAMILY_AVERAGE)
        | (_FAMILY_BATCHES if has_batches else {})
    )
    options = settings(plant, agent, {**own, **given}) | {"settling": int(_SETTLING * steps)}
    make_model = partial(_model, family, agent, seed, options)
    return fit(make_model, partial(_exported_for, family, agent), agent, steps, given, monitor)
