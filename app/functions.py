"""The public functions for one scenario."""

from typing import TYPE_CHECKING, Any

from wearlab.agents.naming import resolve, resolve_for_scoring
from wearlab.core.files import PathLike
from wearlab.core.policies.policy import Policy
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
    """Find the optimal policy, its cost, and a lower bound on the cost of any policy.

    It solves the optimality equations of the semi-Markov decision model (Puterman 1994, chapter 11),
    v(s) = min over a of c(s, a) - g tau(s, a) + sum P(s' | s, a) v(s'), where g is the cost per unit of time.

    Args:
        scenario: A preset's name, a TOML file, a dict of keys, or a `Scenario`.
        method: "policy-iteration" (the default), "value-iteration", "linear-program" or "control-limit".
        grid_error: Estimate `grid_error` to more digits, which takes longer.

    Returns:
        A solution, with `cost`, `bound`, `certified`, `policy`, `form` (the policy as control limits),
        `metrics`, `components`, `grid_step`, `grid_error` (the cost less the real plant's optimum) and
        `warnings`; and `method`, `iterations`, `states` and `seconds`.

    Raises:
        ScenarioError: The scenario cannot be read, or describes an impossible plant.
        NoExactModelError: The scenario is beyond the exact model's limits. It can still be simulated.
        ConvergenceError: The method did not reach its tolerance.

    Examples:
        >>> best = wearlab.solve("das-sarkar-1")
        >>> round(best.cost, 5), best.form["limits"]
        (0.06583, [5, 5, 5])
    """
    return optimum.solve(load(scenario), method, thorough=grid_error)


def evaluate(scenario: Source, policy: Any, *, stochastic: bool = False) -> Evaluation:
    """Score a policy exactly, without sampling noise.

    Args:
        scenario: A preset's name, a TOML file, a dict of keys, or a `Scenario`.
        policy: A `Policy`; "optimal" or a heuristic's name; limits, as in "limits:5,5,5"; a saved file; an
            object with Stable-Baselines3's `predict`; or a function of the observation's fields.
        stochastic: Score the policy's action probabilities, not its best actions.

    Returns:
        An evaluation, with `cost`, `gap` (cost over optimal cost, less one), `metrics`, `components`,
        `grid_error` (the cost less its value on the real plant) and `warnings`.

    Raises:
        ScenarioError: The scenario cannot be read, or describes an impossible plant.
        PolicyError: The policy cannot be read, or does not fit the scenario.
        NoExactModelError: The scenario is beyond the exact model's limits. It can still be simulated.

    Examples:
        >>> found = wearlab.evaluate("das-sarkar-1", lambda count: count >= 4)
        >>> print(f"{found.gap:.2%}")
        4.65%
    """
    plant = load(scenario)
    return optimum.evaluate(plant, resolve_for_scoring(plant, policy), stochastic)


def breakdown(scenario: Source, policy: Any, *, stochastic: bool = False) -> "pd.DataFrame":
    """List the states in which a policy loses against the optimum, the worst first.

    Args:
        scenario: A preset's name, a TOML file, a dict of keys, or a `Scenario`.
        policy: A `Policy`; "optimal" or a heuristic's name; limits, as in "limits:5,5,5"; a saved file; an
            object with Stable-Baselines3's `predict`; or a function of the observation's fields.
        stochastic: Score the policy's action probabilities, not its best actions.

    Returns:
        A data frame with a row for each state visited: its fields, `action`, `optimal_action`, `visits` per
        unit of time, the action's `loss` at each visit, and their product, `excess`.

    Raises:
        ScenarioError: The scenario cannot be read, or describes an impossible plant.
        PolicyError: The policy cannot be read, or does not fit the scenario.
        NoExactModelError: The scenario is beyond the exact model's limits. It can still be simulated.

    Examples:
        >>> worst = wearlab.breakdown("das-sarkar-1", "limits:3").iloc[0]
        >>> int(worst["count"]), int(worst.action), int(worst.optimal_action)
        (3, 1, 0)
    """
    from wearlab.experiments.reports import tables

    plant = load(scenario)
    return tables.breakdown(plant, resolve_for_scoring(plant, policy), stochastic)


def simulate(
    scenario: Source,
    policy: Any,
    *,
    engine: str | None = None,
    decisions: int | None = None,
    precision: float | None = None,
    seed: int = 0,
    trace: PathLike | None = None,
    jobs: int | None = None,
) -> Simulation:
    """Estimate a policy's cost and metrics by simulation, with 95% intervals.

    Args:
        scenario: A preset's name, a TOML file, a dict of keys, or a `Scenario`.
        policy: A `Policy`; "optimal" or a heuristic's name; limits, as in "limits:5,5,5"; a saved file; an
            object with Stable-Baselines3's `predict`; or a function of the observation's fields.
        engine: "compiled", the default, or "simpy", the default with a `trace`.
        decisions: How many to simulate after the warm-up; or with `precision`, the most.
        precision: Go on until the half-width of the cost's interval is this share of the cost, or the budget
            is spent. Without `decisions` it is 0.01, and the budget takes about a minute.
        seed: The seed of all random numbers. Policies simulated with one seed share theirs.
        trace: A CSV file for the first run's events.
        jobs: Threads of the compiled engine, by default one for each core. It never changes the result.

    Returns:
        A simulation, with `cost`, `ci_low`, `ci_high`, `metrics`, their `intervals`, `components`,
        `decisions`, `engine`, `seconds`, and `warnings` where an interval may not cover.

    Raises:
        ScenarioError: The scenario cannot be read, or describes an impossible plant.
        PolicyError: The policy cannot be read, or does not fit the scenario.
        WearlabError: Another argument is out of range, or the trace cannot be written.

    Examples:
        >>> run = wearlab.simulate("das-sarkar-1", "limits:5", seed=1)
        >>> round(run.cost, 3), run.warnings
        (0.066, [])
    """
    plant = load(scenario)
    options: dict[str, Any] = {
        "engine": engine,
        "decisions": decisions,
        "precision": precision,
        "seed": seed,
        "trace": trace,
        "jobs": jobs,
    }
    return simulation.simulate(plant, resolve(plant, policy), **options)


def train(
    scenario: Source, agent: str = "smart", *, steps: int | None = None, seed: int = 0, **hyperparameters: Any
) -> Policy:
    """Learn a policy from simulation alone. The learner never sees the exact model.

    Args:
        scenario: A preset's name, a TOML file, a dict of keys, or a `Scenario`.
        agent: "smart", "relaxed-smart", "differential-q" or "q-learning"; or with the extra `deep`, "ppo",
            "a2c", "dqn" or "ppo-per-step".
        steps: The decisions to learn from. The default depends on the agent and the scenario.
        seed: The seed of all random numbers.
        **hyperparameters: The agent's own, as the manual's page on learners lists them.

    Returns:
        The final policy, never one chosen by its score.

    Raises:
        ScenarioError: The scenario cannot be read, or describes an impossible plant.
        WearlabError: The agent or a hyperparameter is unknown, or the agent's table would be too large.

    Examples:
        >>> policy = wearlab.train("das-sarkar-1", "differential-q", steps=2_000_000)
        >>> wearlab.evaluate("das-sarkar-1", policy).gap < 0.02
        True
    """
    from wearlab.agents import learners

    return learners.train(load(scenario), agent, steps, seed, hyperparameters).policy


def learning_curve(
    scenario: Source, agent: str = "smart", *, steps: int | None = None, seed: int = 0, **hyperparameters: Any
) -> "pd.DataFrame":
    """Score exactly, at various stages, the training that `train` would do. Scoring does not affect it.

    Args:
        scenario: A preset's name, a TOML file, a dict of keys, or a `Scenario`.
        agent: "smart", "relaxed-smart", "differential-q" or "q-learning"; or with the extra `deep`, "ppo",
            "a2c", "dqn" or "ppo-per-step".
        steps: The decisions to learn from. The default depends on the agent and the scenario.
        seed: The seed of all random numbers.
        **hyperparameters: The agent's own, as the manual's page on learners lists them.

    Returns:
        A data frame with `policy`, `seed`, `steps`, `cost` and `gap`. Its last row is the final policy,
        and `attrs["notes"]` holds the warnings about that one.

    Raises:
        ScenarioError: The scenario cannot be read, or describes an impossible plant.
        NoExactModelError: The scenario is beyond the exact model's limits. It can still be simulated.
        WearlabError: The agent or a hyperparameter is unknown, or the agent's table would be too large.

    Examples:
        >>> curve = wearlab.learning_curve("das-sarkar-1", steps=100_000)
        >>> int(curve.steps.iloc[-1])
        100000
    """
    from wearlab.agents import learners
    from wearlab.experiments.reports import tables
    from wearlab.experiments.studies.trials import exact_gap

    plant, rows = load(scenario), []
    optimum.optimum(plant)

    def checkpoint(done: int, policy: Policy) -> None:
        cost, gap = exact_gap(plant, policy)
        rows.append({"policy": agent, "seed": seed, "steps": done, "cost": cost, "gap": gap})

    final = learners.train(plant, agent, steps, seed, hyperparameters, checkpoint=checkpoint).policy
    table = tables.frame(rows)
    table.attrs["notes"] = optimum.evaluate(plant, final).warnings
    return table


def make_sb3_env(
    scenario: Source, n_envs: int = 1, *, max_episode_steps: int | None = catalog.EPISODE_STEPS
) -> "VecEnv":
    """Make copies of a plant on the compiled kernel, as a Stable-Baselines3 `VecEnv`.

    Args:
        scenario: A preset's name, a TOML file, a dict of keys, or a `Scenario`.
        n_envs: The number of copies.
        max_episode_steps: The steps after which all copies truncate and reset; None for never.

    Returns:
        The environment. Each step's info has its `duration`, which `relative_reward` needs.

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

    return PlantVecEnv(scenario, n_envs, max_episode_steps)
