"""The public functions that make environments for other libraries."""

from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import gymnasium

from wearlab.core.errors import WearlabError
from wearlab.systems import catalog
from wearlab.systems.families import Family, load_one_plant
from wearlab.systems.loading import Source

if TYPE_CHECKING:
    from gymnasium.vector import VectorEnv
    from pettingzoo import ParallelEnv
    from stable_baselines3.common.vec_env import VecEnv


_BY_PLANT: Any = "auto"  # as `max_episode_steps`


def _episode_steps(scenario: Source | Family, given: Any, options: dict[str, Any]) -> Any:
    """An episode of a model that ends by its count of decisions is never cut short."""
    if not (isinstance(given, str) and given == _BY_PLANT):
        return given
    ends_after = options.get("ends_after", getattr(load_one_plant(scenario), "ends_after", None))
    return catalog.EPISODE_STEPS if ends_after is None else None


def make_env(
    scenario: Source | Family, n_envs: int | None = None, **keywords: Any
) -> "gymnasium.Env[Any, Any] | VectorEnv[Any, Any, Any]":
    """Make the Gymnasium environment of any scenario, with the reward of the `-v1` ids.

    Args:
        scenario: A preset's name, a TOML file, a dict of keys, or a `Scenario`. Or a `Family`, of which each
            reset draws a member.
        n_envs: For the native vector environment, its number of copies.
        **keywords: As for `gymnasium.make`, such as `max_episode_steps`, `engine`, `reward`, or any of the
            scenario's keys. A model with `ends_after` is truncated only if `max_episode_steps` is given.

    Returns:
        The environment. It has `action_masks()`; and where the model has `allows`, `info["action_mask"]`.

    Raises:
        ScenarioError: The scenario cannot be read, or describes an impossible plant.

    Examples:
        >>> wearlab.make_env("das-sarkar-1", 8).reset(seed=0)[0].shape
        (8, 2)
    """
    plant = load_one_plant(scenario)
    name = catalog.environment_id(plant.system, 1)
    steps = _episode_steps(plant, keywords.pop("max_episode_steps", _BY_PLANT), keywords)
    keywords |= {"scenario": scenario, "max_episode_steps": -1 if steps is None else steps}
    return (
        gymnasium.make(name, **keywords) if n_envs is None else gymnasium.make_vec(name, n_envs, **keywords)
    )


def make_sb3_env(
    scenario: Source | Family,
    n_envs: int = 1,
    *,
    max_episode_steps: int | None = _BY_PLANT,
    render_mode: str | None = None,
    **options: Any,
) -> "VecEnv":
    """Make copies of a plant on the compiled kernel, as a Stable-Baselines3 `VecEnv`.

    The reward is that of the `-v1` ids. It is measured against the policy being played, so an episode's
    reward does not rank policies. Keep the best model with `BestModelCallback`, not with `EvalCallback`.

    Args:
        scenario: A preset's name, a TOML file, a dict of keys, or a `Scenario`. Or a `Family`, of which each
            reset draws a member.
        n_envs: The number of copies.
        max_episode_steps: The steps after which all copies truncate and reset; None for never. By default
            1,000, or never for a model with `ends_after`.
        render_mode: "ansi" or "rgb_array".
        **options: As for `gymnasium.make`. `reward="cost"` gives minus each step's cost, for a learner that
            uses durations. `agent_gamma` is your agent's gamma, if the plant is discounted and that is not
            0.99. `belief=False` shows only the visible fields. Any others override the scenario's keys.

    Returns:
        The environment. Each step's info has its `cost`, `duration` and `discount`. The last of
        an episode also has `episode`, as under a `Monitor`.

    Raises:
        ScenarioError: The scenario cannot be read, or describes an impossible plant.
        WearlabError: The extra `deep` is not installed, or `n_envs` is out of range.

    Examples:
        >>> wearlab.make_sb3_env("das-sarkar-1", 8).reset().shape
        (8, 2)
    """
    from wearlab.agents.deep.learning import require

    require()
    from wearlab.envs.sb3 import PlantVecEnv

    return PlantVecEnv(
        scenario,
        n_envs,
        max_episode_steps=_episode_steps(scenario, max_episode_steps, options),
        render_mode=render_mode,
        id_version=1,
        **options,
    )


def make_parallel_env(
    scenario: Source,
    *,
    engine: str = "compiled",
    max_episode_steps: int | None = _BY_PLANT,
    render_mode: str | None = None,
    **options: Any,
) -> "ParallelEnv":
    """Make a PettingZoo parallel environment, with an agent for each entry of a plant's action.

    On a line an agent sees its own machine and both its buffers, on a fleet its own unit, and in a model all
    that is visible. All share the cost. Score what
    they have learned by giving `evaluate` or `simulate` a mapping from each agent's name to its policy. On a
    fleet, one agent may also serve all units.

    Args:
        scenario: A line, a fleet or a model: a preset's name, a file, or a `Scenario`.
        engine: "compiled" or "simpy".
        max_episode_steps: After which all agents truncate; None for never. By default 1,000, or never
            with `ends_after`.
        render_mode: "ansi" or "rgb_array".
        **options: As for `gymnasium.make`: `reward`, `belief`, and any of the scenario's keys.

    Returns:
        The environment. Its agents are machine_0, unit_0 or agent_0 and so on, and `state()` shows the whole
        plant.

    Raises:
        WearlabError: The scenario has one decision maker, or the extra wearlab[multi] is missing.

    Examples:
        >>> env = wearlab.make_parallel_env("line-two")
        >>> observations, _ = env.reset(seed=0)
        >>> list(observations), env.state().shape
        (['machine_0', 'machine_1'], (8,))
    """
    if find_spec("pettingzoo") is None:
        raise WearlabError(
            "This needs PettingZoo, which comes with the extra wearlab[multi]. In a clone of wearlab, "
            'run: pip install ".[multi]"'
        )
    from wearlab.envs.parallel import PlantParallelEnv

    steps = _episode_steps(scenario, max_episode_steps, options)
    return PlantParallelEnv(scenario, steps, engine=engine, render_mode=render_mode, **options)
