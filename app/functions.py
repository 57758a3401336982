"""The public functions for one scenario."""

from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import TYPE_CHECKING, Any, cast

from wearlab.agents.given_policies import is_agent, resolve, resolve_for_scoring, restored_afterwards
from wearlab.core.errors import WearlabError
from wearlab.core.files import PathLike
from wearlab.core.policies.policy import Policy
from wearlab.core.policies.without_belief import fitted_to
from wearlab.core.users_policies.views import Transform
from wearlab.envs import layers, measuring
from wearlab.exact import evaluating, scoring, simulation_checks, solving
from wearlab.exact.later import Later, table_of
from wearlab.exact.results import Evaluation, Solution
from wearlab.sim import simulation
from wearlab.sim.results import Simulation
from wearlab.sim.spans.totals import read_spans
from wearlab.sim.tracing import check_trace_file
from wearlab.systems.bounds import widening
from wearlab.systems.bounds.interface import bounds_of
from wearlab.systems.families import Family, family_without_belief, load_one_plant, plant_or_family
from wearlab.systems.loading import Source, load
from wearlab.systems.scenario import Scenario, without_belief

if TYPE_CHECKING:
    import gymnasium
    import pandas as pd
    from gymnasium.vector import VectorEnv
    from stable_baselines3.common.vec_env import VecEnv

    from wearlab.exact.explicit import DecisionModel
    from wearlab.exact.export import Export


def _optional(scenario: Source | Family | None) -> Scenario | None:
    return None if scenario is None else load_one_plant(scenario)


def solve(
    scenario: Source,
    method: str | None = None,
    *,
    grid_error: bool = False,
    require: str | None = None,
    time_limit: float | None = None,
) -> Solution:
    """Find the optimal policy, its cost, and a lower bound on the cost of any policy.

    It solves the optimality equations of the semi-Markov decision model (Puterman 1994, chapter 11),
    v(s) = min over a of c(s, a) - g tau(s, a) + sum P(s' | s, a) v(s'), where g is the cost per unit of time.

    Args:
        scenario: A preset's name, a TOML file, a dict of keys, or a `Scenario`.
        method: "policy-iteration" (the default), "value-iteration", "linear-program" or "control-limit".
            A model with hidden fields or an end has one method, so leave it out there. "prices" solves a
            small fleet as a large one is solved.
        grid_error: Estimate `grid_error` to more digits, which takes longer.
        require: A bound on one metric, as in "service_level>=0.95". The policy is then the cheapest that
            meets it, and may draw its action. `form["price"]` is the cost of a unit more of the metric.
        time_limit: With hidden fields, the seconds after which the search over beliefs ends even if its
            bounds have not met; by default 60. Other plants are always solved to the end.

    Returns:
        A solution, with `cost`, `bound`, `certified`, `policy`, `form` (the policy as control limits),
        `metrics`, `components`, `grid_step`, `grid_error` (the cost less the real plant's optimum) and
        `warnings`; and `method`, `iterations`, `states` and `seconds`. Its `table()` has a row for each
        state.

    Raises:
        ScenarioError: The scenario cannot be read, or describes an impossible plant; or no policy meets
            the requirement.
        NoExactModelError: The scenario is beyond the exact model's limits. It can still be simulated.
        ConvergenceError: The method did not reach its tolerance.

    Examples:
        >>> best = wearlab.solve("das-sarkar-1")
        >>> round(best.cost, 5), best.form["limits"]
        (0.06583, [5, 5, 5])
    """
    plant = load(scenario)
    requirement = plant.read_requirement(require)
    best = solving.solve(plant, requirement, method, grid_error, time_limit)
    return replace(best, _tabulate=Later(partial(table_of, requirement=requirement), plant))


def evaluate(
    scenario: Source,
    policy: Any,
    *,
    stochastic: bool = False,
    transform: Transform | None = None,
    trained_on: Source | Family | None = None,
) -> Evaluation:
    """Score a policy exactly, without sampling noise.

    Args:
        scenario: A preset's name, a TOML file, a dict of keys, or a `Scenario`.
        policy: A `Policy`; "optimal" or a heuristic's name; limits, as in "limits:5,5,5"; a saved file; a
            function of the observation's fields, also as "file.py:function"; or an agent, which is an object
            with `predict`, a PyTorch module, or a function of `obs`.
        stochastic: Score the policy's action probabilities, not its best actions.
        transform: For an agent, a function from a batch of the environment's observations to what it sees.
            It replaces any wrappers that a live model's environment shows.
        trained_on: For an agent, the scenario or family whose scale its observations are to keep.

    Returns:
        An evaluation, with `cost`, `gap` (cost over optimal cost, less one), `metrics`, `components`,
        `grid_error` (the cost less its value on the real plant) and `warnings`.

    Raises:
        ScenarioError: The scenario cannot be read, or describes an impossible plant.
        PolicyError: The policy cannot be read, does not fit the scenario, samples, or keeps a state.
        NoExactModelError: The scenario is beyond the exact model's limits. It can still be simulated.

    Examples:
        >>> found = wearlab.evaluate("das-sarkar-1", lambda count: count >= 4)
        >>> print(f"{found.gap:.2%}")
        4.65%
    """
    plant = load(scenario)
    with restored_afterwards(policy, transform) as given:
        made = resolve_for_scoring(plant, given, transform, _optional(trained_on), stochastic)
        return evaluating.evaluate(plant, made)


def breakdown(
    scenario: Source,
    policy: Any,
    *,
    stochastic: bool = False,
    transform: Transform | None = None,
    trained_on: Source | Family | None = None,
) -> "pd.DataFrame":
    """List the states in which a policy loses against the optimum, the worst first.

    Args:
        scenario: A preset's name, a TOML file, a dict of keys, or a `Scenario`.
        policy: A `Policy`; "optimal" or a heuristic's name; limits, as in "limits:5,5,5"; a saved file; a
            function of the observation's fields, also as "file.py:function"; or an agent, which is an object
            with `predict`, a PyTorch module, or a function of `obs`.
        stochastic: Score the policy's action probabilities, not its best actions.
        transform: For an agent, a function from a batch of the environment's observations to what it sees.
            It replaces any wrappers that a live model's environment shows.
        trained_on: For an agent, the scenario or family whose scale its observations are to keep.

    Returns:
        A data frame with a row for each state visited: its fields, `action`, `optimal_action`, `visits` per
        unit of time, the action's `loss` at each visit, and their product, `excess`.

    Raises:
        ScenarioError: The scenario cannot be read, or describes an impossible plant.
        PolicyError: The policy cannot be read, does not fit the scenario, samples, or keeps a state.
        NoExactModelError: The scenario is beyond the exact model's limits. It can still be simulated.

    Examples:
        >>> worst = wearlab.breakdown("das-sarkar-1", "limits:3").iloc[0]
        >>> int(worst["count"]), int(worst.action), int(worst.optimal_action)
        (3, 1, 0)
    """
    from wearlab.experiments.reports import tables

    plant = load(scenario)
    with restored_afterwards(policy, transform) as given:
        made = resolve_for_scoring(plant, given, transform, _optional(trained_on), stochastic)
        table = tables.breakdown(*scoring.with_room(plant, made))
        drifts = scoring.drifts(plant, made)
    drift = (
        "The plant never settles under this policy, so these losses hold only up to the last state listed."
    )
    table.attrs["notes"] = [*made.notes, *[drift] * drifts]
    return table


def simulate(
    scenario: "Source | gymnasium.Env[Any, Any] | VectorEnv[Any, Any, Any] | VecEnv",
    policy: Any,
    *,
    engine: str | None = None,
    decisions: int | None = None,
    precision: float | None = None,
    seed: int = 0,
    trace: PathLike | None = None,
    force: bool = False,
    jobs: int | None = None,
    horizon: float | None = None,
    runs: int | None = None,
    belief: bool = True,
    stochastic: bool = False,
    transform: Transform | None = None,
    trained_on: Source | Family | None = None,
) -> Simulation:
    """Estimate a policy's cost and metrics by simulation, with 95% intervals.

    A policy that samples or keeps a state is asked afresh at each decision.

    Args:
        scenario: A preset's name, a TOML file, a dict of keys, or a `Scenario`. Or your own environment of a
            plant, single, vector or `VecEnv`, in any wrappers; it is reset and stepped.
        policy: A `Policy`; "optimal" or a heuristic's name; limits, as in "limits:5,5,5"; a saved file; a
            function of the observation's fields, also as "file.py:function"; or an agent, which is an object
            with `predict`, a PyTorch module, or a function of `obs`.
        engine: "compiled", the default, or "simpy", the default with a `trace`.
        decisions: How many to simulate after the warm-up; or with `precision`, the most.
        precision: Go on until the half-width of the cost's interval is this share of the cost, or the budget
            is spent. Without `decisions` it is 0.01, and the budget takes about a minute.
        seed: The seed of all random numbers. Policies simulated with one seed share theirs.
        trace: A CSV file for the first run's events. Of what is there, it replaces only an earlier trace.
        force: Let the trace replace any file.
        jobs: Threads of the compiled engine, by default one for each core. It never changes the result.
        horizon: Also give the `totals` over spans of this much time, such as a year.
        runs: How many such spans; by default 1,000.
        belief: With hidden fields, False shows an agent only the visible ones, as in its environment.
        stochastic: Draw each action by the policy's probabilities.
        transform: For an agent, a function from a batch of the environment's observations to what it sees.
            It replaces any wrappers that a live model's environment shows.
        trained_on: For an agent, the scenario or family whose scale its observations are to keep.

    Returns:
        A simulation, with `cost`, `ci_low`, `ci_high`, `metrics`, their `intervals`, `components`,
        `decisions`, `engine`, `seconds`, and `warnings` where an interval may not cover, as when the policy
        has a trap. Reading `gap`, `gap_low` or `gap_high` solves the scenario; they are None if that cannot
        be done. With a `horizon`, `totals` is a data frame with a row for each span.

    Raises:
        ScenarioError: The scenario cannot be read, or describes an impossible plant.
        PolicyError: The policy cannot be read, or does not fit the scenario.
        WearlabError: Another argument is out of range, or the trace cannot be written.

    Examples:
        >>> run = wearlab.simulate("das-sarkar-1", "limits:5", seed=1)
        >>> round(run.cost, 3), run.warnings
        (0.066, [])
    """
    options: dict[str, Any] = {"decisions": decisions, "precision": precision, "seed": seed}
    spans = read_spans(horizon, runs)
    if trace is not None:
        check_trace_file(trace, force)
    if layers.is_pettingzoo_env(scenario):
        raise WearlabError(
            "A PettingZoo environment is not simulated as it is. Give its scenario, and a mapping from each "
            "agent's name to its policy: wearlab.simulate(env.unwrapped.scenario, {'machine_0': agent, "
            "...}). If wrappers change what the agents see, pass that function of the observations as "
            "transform=."
        )
    home = _optional(trained_on)
    with restored_afterwards(policy, transform) as given:
        if layers.is_environment(scenario):
            if (engine, trace, jobs) != (None, None, None):
                raise WearlabError(
                    "An environment has its own engine and copies. Leave out engine, trace and jobs."
                )
            if spans:
                raise WearlabError("Totals over a horizon need a scenario. Give env.unwrapped.scenario.")
            plant = measuring.plant_in(scenario)
            if not is_agent(plant, given, transform is not None):
                given = resolve(plant, given, transform, home, stochastic)
            run = measuring.simulate_in(
                scenario, given, stochastic=stochastic, transform=transform, trained_on=home, **options
            )
            is_checked = simulation_checks.are_made(plant) or bounds_of(plant).keys
            made = measuring.as_policy(scenario, plant, given, transform, home) if is_checked else None
            made = made.randomised() if made and stochastic else made
            reached = widening.in_environment(plant, run.metrics)
            if made and (reached or simulation.needs_room(plant, made)):
                run = simulation.simulate(plant, made, engine=run.engine, **options)
            else:
                run.warnings.extend(reached)
        else:
            plant = load(cast(Source, scenario))
            made = resolve(plant if belief else without_belief(plant), given, transform, home, stochastic)
            made = fitted_to(plant.space, made)
            simulation_checks.check_ending(plant, made)
            run = simulation.simulate(
                plant, made, engine=engine, trace=trace, jobs=jobs, spans=spans, **options
            )
        warnings = run.warnings + (simulation_checks.warnings(plant, made) if made else [])
    return replace(run, warnings=warnings, _gap_of=Later(evaluating.gap_on_plant, plant))


def decision_model(scenario: Source) -> "DecisionModel":
    """Write out the scenario's semi-Markov decision model, with its optimal values.

    With g the `gain`, they satisfy Q(s, a) = c(s, a) - g tau(s, a) + sum P(s' | s, a) v(s') and v = min Q.
    Under discounting g is zero, and P carries the discount.

    Args:
        scenario: A preset's name, a TOML file, a dict of keys, or a `Scenario`.

    Returns:
        A model with `states`, a data frame of the fields with a row for each state; `allowed`, `costs`,
        `durations` and `q_values`, by state and action; `transitions`, a SciPy sparse matrix for each action;
        `values`, `gain`, `cost`, `discount_rate`, `actions`, the likeliest `start` state, all states'
        `start_chances`, and `warnings`. In states where the column `decision` is false, such as a failure,
        all actions are the same and the fields are missing. Where a model has ended, its cost is the
        settlement, and nothing follows. An action that is not allowed has the figures of the default one.

    Raises:
        ScenarioError: The scenario cannot be read, or describes an impossible plant.
        NoExactModelError: The matrices would be too large.

    Examples:
        >>> model = wearlab.decision_model("multi-buffer-feeder")
        >>> model.q_values.shape, round(model.gain, 4)
        ((882, 4), 7.4884)
    """
    from wearlab.exact.explicit import written_out

    return written_out(load(scenario))


def export(scenario: Source, file: PathLike, *, force: bool = False) -> "Export":
    """Write the scenario's decision model for another solver, in the format of the file's suffix.

    Args:
        scenario: A preset's name, a TOML file, a dict of keys, or a `Scenario`.
        file: One that ends in .drn is for Storm, whose `Rmin=? [LRA]` is then the long-run average cost. One
            that ends in .pomdp is in Cassandra's format, for a discounted model with hidden fields whose
            steps are of one length. Of what is there, it replaces only an earlier export.
        force: Replace any file.

    Returns:
        A result with the `cost` that the other solver should find, the number of `states`, and `warnings`.

    Raises:
        ScenarioError: The scenario cannot be read, or describes an impossible plant.
        NoExactModelError: The format cannot hold this plant, or its matrices would be too large.
        WearlabError: The suffix is unknown, or the file cannot be written.

    Examples:
        >>> round(wearlab.export("multi-buffer-feeder", "feeder.drn").cost, 4)
        7.4884
    """
    from wearlab.exact import export as exporting

    return exporting.export(load(scenario), file, force)


def train(
    scenario: Source | Family,
    agent: str = "auto",
    *,
    steps: int | None = None,
    seed: int = 0,
    belief: bool = True,
    **hyperparameters: Any,
) -> Policy:
    """Learn a policy from simulation alone. The learner never sees the exact model.

    Args:
        scenario: A preset's name, a TOML file, a dict of keys, or a `Scenario`. Or for "ppo" and "a2c" a
            `Family`, on all of whose members the policy can then be scored.
        agent: "auto", which needs no tuning; "smart", "relaxed-smart", "differential-q" or "q-learning";
            or with the extra `deep`, "ppo", "a2c", "dqn" or "ppo-per-step".
        steps: The decisions to learn from. The default depends on the agent and the scenario.
        seed: The seed of all random numbers.
        belief: With hidden fields, False learns a policy of the visible ones alone.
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

    given = plant_or_family(scenario)
    if not belief:
        given = family_without_belief(given) if isinstance(given, Family) else without_belief(given)
    return learners.train(given, agent, steps, seed, hyperparameters).policy


def learning_curve(
    scenario: Source, agent: str = "auto", *, steps: int | None = None, seed: int = 0, **hyperparameters: Any
) -> "pd.DataFrame":
    """Score exactly, at various stages, the training that `train` would do. Scoring does not affect it.

    Args:
        scenario: A preset's name, a TOML file, a dict of keys, or a `Scenario`.
        agent: "auto", which needs no tuning; "smart", "relaxed-smart", "differential-q" or "q-learning";
            or with the extra `deep`, "ppo", "a2c", "dqn" or "ppo-per-step".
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
        >>> curve = wearlab.learning_curve("das-sarkar-1", "smart", steps=100_000)
        >>> int(curve.steps.iloc[-1])
        100000
    """
    from wearlab.agents import learners
    from wearlab.exact.evaluating import cost_and_gap
    from wearlab.experiments.reports import tables

    plant, rows = load(scenario), []
    solving.optimum(plant)

    is_exact = not scoring.why_not_exact(plant)

    def checkpoint(done: int, policy: Policy) -> None:
        cost, gap = (
            cost_and_gap(plant, policy) if is_exact else attrgetter("cost", "gap")(simulate(plant, policy))
        )
        rows.append({"policy": agent, "seed": seed, "steps": done, "cost": cost, "gap": gap})

    final = learners.train(plant, agent, steps, seed, hyperparameters, checkpoint=checkpoint).policy
    table = tables.frame(rows)
    table.attrs["notes"] = (
        evaluating.evaluate(plant, final).warnings if is_exact else ["The costs are simulated."]
    )
    return table
