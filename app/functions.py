"""The public functions for one scenario. `scenario` is anything that `wearlab.load` takes.

A `policy` is one of wearlab's, "optimal", a heuristic's name, "limits:5,5,5", a saved file, an object with
Stable-Baselines3's `predict`, or a function whose arguments are named after the observation's fields.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from wearlab.agents.naming import resolve, resolve_for_scoring
from wearlab.core.files import PathLike
from wearlab.core.policies.policy import Policy
from wearlab.exact import grid_error as grid_errors
from wearlab.exact import optimum
from wearlab.exact.optimum import Evaluation, Solution
from wearlab.sim import simulation
from wearlab.sim.simulation import Simulation
from wearlab.systems import catalog
from wearlab.systems.loading import Source, load

if TYPE_CHECKING:
    import pandas as pd
    from stable_baselines3.common.vec_env import VecEnv


def solve(scenario: Source, method: str | None = None, *, grid_error: bool = False) -> Solution:
    """The optimal policy, its cost, and a lower bound on the cost of any policy.

    `method` is "policy-iteration" (the default), "value-iteration", "linear-program" or "control-limit".
    With `grid_error`, the result also estimates its cost less the cost as the grid step vanishes.
    """
    plant = load(scenario)
    best = optimum.solve(plant, method)
    if not grid_error:
        return best
    return replace(best, grid_error=grid_errors.of_optimum(plant, optimum.optimum(plant).cost))


def evaluate(scenario: Source, policy: Any, *, stochastic: bool = False) -> Evaluation:
    """A policy's exact cost, gap and metrics. With `stochastic`, its action probabilities are scored."""
    plant = load(scenario)
    return optimum.evaluate(plant, resolve_for_scoring(plant, policy), stochastic)


def breakdown(scenario: Source, policy: Any, *, stochastic: bool = False) -> "pd.DataFrame":
    """A policy's excess cost by state, the worst first: `excess` is `visits` times the action's `loss`."""
    from wearlab.experiments.reports import tables

    plant = load(scenario)
    return tables.breakdown(plant, resolve_for_scoring(plant, policy), stochastic)


def simulate(
    scenario: Source,
    policy: Any,
    *,
    engine: str | None = None,
    decisions: int | None = None,
    seed: int = 0,
    trace: PathLike | None = None,
    jobs: int | None = None,
) -> Simulation:
    """A policy's cost and metrics by simulation, with 95% intervals.

    `engine` is "compiled", the default, or "simpy", which can write the first run's events to the CSV file
    `trace`. `jobs` is the number of threads, by default one for each core; it never changes the result.
    """
    plant = load(scenario)
    options: dict[str, Any] = {
        "engine": engine,
        "decisions": decisions,
        "seed": seed,
        "trace": trace,
        "jobs": jobs,
    }
    return simulation.simulate(plant, resolve(plant, policy), **options)


def train(
    scenario: Source, agent: str = "smart", *, steps: int | None = None, seed: int = 0, **hyperparameters: Any
) -> Policy:
    """Learn a policy from simulation alone."""
    from wearlab.agents import learners

    return learners.train(load(scenario), agent, steps, seed, hyperparameters).policy


def learning_curve(
    scenario: Source, agent: str = "smart", *, steps: int | None = None, seed: int = 0, **hyperparameters: Any
) -> "pd.DataFrame":
    """The exact `cost` and `gap` after various `steps` of the training that `train` would do."""
    from wearlab.agents import learners
    from wearlab.experiments.reports import tables
    from wearlab.experiments.studies.trials import exact_gap

    plant, rows = load(scenario), []
    optimum.optimum(plant)

    def checkpoint(done: int, policy: Policy) -> None:
        cost, gap = exact_gap(plant, policy)
        rows.append({"policy": agent, "seed": seed, "steps": done, "cost": cost, "gap": gap})

    learners.train(plant, agent, steps, seed, hyperparameters, checkpoint=checkpoint)
    return tables.frame(rows)


def make_sb3_env(
    scenario: Source, n_envs: int = 1, *, max_episode_steps: int | None = catalog.EPISODE_STEPS
) -> "VecEnv":
    """Copies of a plant on the compiled kernel, as a Stable-Baselines3 `VecEnv`."""
    from wearlab.agents.deep.learning import require

    require()
    from wearlab.envs.sb3 import PlantVecEnv

    return PlantVecEnv(scenario, n_envs, max_episode_steps)
