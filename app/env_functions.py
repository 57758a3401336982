"""The public functions that make environments for other libraries."""

from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from wearlab.core.errors import WearlabError
from wearlab.systems import catalog
from wearlab.systems.loading import Source

if TYPE_CHECKING:
    from pettingzoo import ParallelEnv
    from stable_baselines3.common.vec_env import VecEnv


def make_sb3_env(
    scenario: Source,
    n_envs: int = 1,
    *,
    max_episode_steps: int | None = catalog.EPISODE_STEPS,
    render_mode: str | None = None,
    **options: Any,
) -> "VecEnv":
    """Make copies of a plant on the compiled kernel, as a Stable-Baselines3 `VecEnv`.

    The reward is that of the `-v1` ids. It is measured against the policy being played, so an episode's
    reward does not rank policies. Keep the best model with `BestModelCallback`, not with `EvalCallback`.

    Args:
        scenario: A preset's name, a TOML file, a dict of keys, or a `Scenario`.
        n_envs: The number of copies.
        max_episode_steps: The steps after which all copies truncate and reset; None for never.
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
        max_episode_steps=max_episode_steps,
        render_mode=render_mode,
        id_version=1,
        **options,
    )


def make_parallel_env(
    scenario: Source,
    *,
    engine: str = "compiled",
    max_episode_steps: int | None = catalog.EPISODE_STEPS,
    render_mode: str | None = None,
    **options: Any,
) -> "ParallelEnv":
    """Make a line as a PettingZoo parallel environment, with an agent for each machine.

    An agent sees its own machine and both its buffers, and all share the cost. Score what they have learned
    by giving `evaluate` or `simulate` a mapping from each agent's name to its policy.

    Args:
        scenario: A line: a preset's name, a file, or a `Scenario`.
        engine: "compiled" or "simpy".
        max_episode_steps: After which all agents truncate; None for no end.
        render_mode: "ansi" or "rgb_array".
        **options: As for `gymnasium.make`: `reward`, and any of the scenario's keys. A line's steps are
            equally long, so either reward is minus the cost.

    Returns:
        The environment. Its agents are machine_0, machine_1 and so on, and `state()` shows the whole line.

    Raises:
        WearlabError: The scenario is no line, or the extra wearlab[multi] is missing.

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

    return PlantParallelEnv(scenario, max_episode_steps, engine=engine, render_mode=render_mode, **options)
