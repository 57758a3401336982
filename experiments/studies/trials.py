"""The job behind a row of `bench` or `sweep`: one policy, scored exactly and checked by simulation."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from wearlab.agents import learners
from wearlab.agents.given_policies import resolve
from wearlab.core.errors import ImpossibleRequirementError, WearlabError
from wearlab.core.fleets.policies import PriorityPolicy
from wearlab.core.learning import Usage
from wearlab.core.policies.entry_limits import EntryLimitPolicy
from wearlab.core.policies.mixed import MixedPolicy
from wearlab.core.policies.policy import LimitPolicy, NetworkPolicy, Policy, TablePolicy
from wearlab.core.policies.rules import shown
from wearlab.core.requirements import Requirement
from wearlab.exact import evaluating, gaps, solving
from wearlab.exact.evaluating import cost_and_gap
from wearlab.exact.results import Evaluation, Solution, cost_on_plant, is_simulated, notes_on_search
from wearlab.exact.scoring import why_not_exact, why_not_solvable
from wearlab.experiments.studies import own_learners
from wearlab.experiments.studies.entries import Entry, SentEntry
from wearlab.experiments.studies.jobs import Result, storable
from wearlab.sim.lockstep import lockstep_length
from wearlab.sim.results import Simulation, is_reliable, resampled_costs
from wearlab.sim.run_lengths import PRECISION, RUNS, Length, affordable
from wearlab.sim.simulation import simulate
from wearlab.systems.bounds.interface import TooWideError
from wearlab.systems.families import Family
from wearlab.systems.loading import load
from wearlab.systems.scenario import Scenario

REVISION = 5  # of the results. Raise it when any job would be answered otherwise: stored ones then run again
_SEED = 0  # the same for every policy: common random numbers
_ROUNDING = 1e-9  # of a cost, for a plant without chance, whose interval has no width
_MOST_EXTENSION = 25  # of a default simulation: some seconds for each row
_SLOW_ROUND = 10  # times the shortest, for a policy that is asked in Python: some seconds
_MOST_STORED = 2_000_000  # cells
_OVERSHOOT = 1.05  # of a budget, which leaves room to finish a batch
_CURVE_DECISIONS = 100_000  # for a point of a learning curve that cannot be scored exactly
_WIDER = 1.8  # a 99.9% interval over a 95% one; a table of twenty rows should not raise a false alarm


def _check(exact: Evaluation, run: Simulation) -> dict[str, Any]:
    """Whether the simulated cost agrees with the exact one, or differs by no more than the grid explains."""
    if math.inf in (exact.cost, run.cost):
        return {"check": "agrees" if exact.cost == run.cost else "differs", "grid_error": 0.0}
    half = (run.ci_high - run.ci_low) / 2 + _ROUNDING * abs(exact.cost)
    difference, error = exact.cost - run.cost, exact.grid_error
    verdict = "agrees" if abs(difference) <= _WIDER * half else "differs"
    if verdict == "differs" and not is_reliable(run):
        return {"check": "too short", "grid_error": error}
    shows = abs(difference) > half and (verdict == "differs" or abs(error) > half / 4)
    if shows and abs(difference - error) <= _WIDER * half + abs(error):
        verdict = "grid error"
    return {"check": verdict, "grid_error": error}


def _gap_on_the_way(plant: Scenario, policy: Policy) -> float | None:
    if not (policy.why_no_table() or why_not_exact(plant)):
        return cost_and_gap(plant, policy)[1]
    return evaluating.gap_on_plant(
        plant, simulate(plant, policy, decisions=affordable(plant, _CURVE_DECISIONS), compare=False).cost
    )


def _with_usage(result: Result, name: str, usage: Usage, budget: int | None) -> Result:
    is_over = budget is not None and usage.steps > _OVERSHOOT * budget
    result["row"] |= {"steps_used": usage.steps, "over_budget": is_over, "used_exact": usage.used_exact}
    result["notes"] += [f"{name} took more steps than its budget of {budget or 0:,}."] * is_over
    result["notes"] += [f"{name} called the exact model while it learned."] * usage.used_exact
    return result


def _runs_compiled(plant: Scenario, policy: Policy) -> bool:
    grid = policy.blind_grid or plant.grid
    is_small = not grid.continuous and grid.size <= _MOST_STORED
    return is_small or isinstance(policy, TablePolicy | LimitPolicy | EntryLimitPolicy | PriorityPolicy)


def _length(plant: Scenario, policy: Policy, decisions: int, extend: bool, is_users: bool) -> Length:
    if not extend:
        return Length(decisions, decisions)
    if is_users and (policy.why_no_table() or not _runs_compiled(plant, policy)):
        slow = lockstep_length(plant, 1 if policy.one_at_a_time else RUNS)
        return Length(
            min(slow.first * _SLOW_ROUND, slow.most, decisions), min(slow.most, decisions), PRECISION
        )
    return Length(decisions, decisions * _MOST_EXTENSION, PRECISION)


def _stored(plant: Scenario, policy: Policy) -> dict[str, Any] | None:
    """A function or an agent is stored as its table, if it is one and that is not too large."""
    is_ours = isinstance(
        policy, TablePolicy | LimitPolicy | EntryLimitPolicy | NetworkPolicy | MixedPolicy | PriorityPolicy
    )
    has_table = is_ours or (
        (policy.blind_grid or plant.grid).size <= _MOST_STORED and not policy.why_no_table()
    )
    return policy.to_content() if has_table else None


def _best_under(plant: Scenario, requirement: Requirement | None) -> Solution | None:
    """None if no policy meets the requirement, so that there is no gap."""
    try:
        return solving.optimum(plant, requirement)
    except ImpossibleRequirementError:
        return None


def _scored(
    plant: Scenario,
    requirement: Requirement | None,
    policy: str,
    decisions: int,
    seed: int | None,
    extend: bool,
    made: Policy,
    steps: int | None,
    is_users: bool,
) -> Result:
    no_model = why_not_solvable(plant)
    no_table = made.why_no_table()
    exact = not (no_table or why_not_exact(plant))
    length = _length(plant, made, decisions, extend, is_users)
    run = simulate(plant, made, length=length, seed=_SEED, jobs=1, compare=not exact)
    best = None if no_model else _best_under(plant, requirement)
    try:
        score = evaluating.evaluate(plant, made, requirement if best else None) if exact else run
    except TooWideError:
        score, exact, no_table = run, False, "it goes beyond the exact model's size limits"
    gap = None
    if best:
        gap = score.gap if exact else gaps.gap(plant, run.cost, cost_on_plant(best))
    row: dict[str, Any] = {"cost": score.cost, "gap": gap, "exact": exact}
    if best and is_simulated(best):
        is_best = made is best.policy  # whose own estimate is far closer than any plain simulation's
        row["cost"], high = (best.cost, best.ci_high) if is_best else (run.cost, run.ci_high)
        row |= {"gap": gaps.gap(plant, row["cost"], best.cost), "gap_high": gaps.gap(plant, high, best.bound)}
    row |= {"simulated": run.cost, "ci_low": run.ci_low, "ci_high": run.ci_high}
    row |= _check(score, run) if isinstance(score, Evaluation) else {}
    row |= {
        **score.metrics,
        **{f"cost_of_{name}": part for name, part in score.components.items()},
        "steps": steps,
        **(shown(made.rule) if made.rule else {}),
    }
    row |= {"meets": requirement.is_met(score.metrics)} if requirement else {}
    if best:
        notes = [*best.warnings, *notes_on_search(best)]
    else:
        notes = [f"Ranked by simulation. {no_model}"] * bool(no_model) + plant.warnings()
    if made.method and seed is not None:
        notes.append(f"{policy} chose {made.method}.")
    if no_table and not no_model:
        notes.append(f"{policy}: its cost and gap are simulated, as {no_table}.")
    if policy != "optimal":  # whose warnings are there already
        notes += [f"{policy}: {warning}" for warning in score.warnings]
    return {
        "row": storable(row),
        "policy": _stored(plant, made),
        "runs": resampled_costs(run),
        "notes": notes,
        "revision": REVISION,
    }


def score_policy(
    plant: Scenario,
    policy: str,
    decisions: int,
    seed: int | None = None,
    steps: int | None = None,
    hyperparameters: dict[str, Any] | None = None,
    curve: bool = False,
    extend: bool = False,
    entry: Entry | SentEntry | None = None,
    require: str | None = None,
) -> Result:
    """With `extend`, a simulation that proves too short for this plant goes on. `entry` is a user's own."""
    requirement = plant.read_requirement(require)
    score = partial(_scored, plant, requirement, policy, decisions, seed, extend)
    points: list[tuple[int, float | None]] = []

    def note_point(done: int, current: Policy) -> None:
        points.append((done, _gap_on_the_way(plant, current)))

    checkpoint = note_point if curve and not why_not_solvable(plant) else None
    if entry is None and seed is None:
        is_optimum = policy == "optimal"
        made = solving.optimum(plant, requirement).policy if is_optimum else resolve(plant, policy)
        return score(made, steps, is_users=False) | {"curve": points}
    if entry is None:
        trained = learners.train(
            plant, policy, steps, seed or 0, hyperparameters or {}, checkpoint=checkpoint
        )
        result = score(trained.policy, trained.steps, is_users=False)
        return _with_usage(result, policy, Usage(trained.steps), steps) | {"curve": points}
    with entry.in_job() as own:
        if own.learns:
            learned = own_learners.learn(own, plant, seed, steps, checkpoint)
            result = _with_usage(
                score(own.policy(plant, learned.found), steps, is_users=True), policy, learned.usage, steps
            )
            if points and learned.steps != points[-1][0]:
                points.append((learned.steps or 0, result["row"]["gap"]))
        else:
            result = score(own.policy(plant, own.thing), steps, is_users=True)
    return result | {"curve": points, "files": own.files}


def score_on_members(
    plant: Scenario,
    policy: str,
    decisions: int,
    seed: int,
    steps: int | None,
    members: list[dict[str, float]],
    ranges: dict[str, str],
    family: Family,
    extend: bool,
    hyperparameters: dict[str, Any] | None = None,
    entry: Entry | SentEntry | None = None,
) -> Result:
    """A learner, trained once on the family of `plant`. The `ranges` only tell this job from others."""

    def on_each(policy_on: Callable[[Scenario], Policy], usage: Usage, done: int | None) -> list[Result]:
        found = []
        for member in (load(plant, **values) for values in members):
            try:
                made = policy_on(member)
                result = _scored(member, None, policy, decisions, seed, extend, made, done, entry is not None)
                found.append(_with_usage(result, policy, usage, steps) | {"policy": None})
            except WearlabError as error:
                found.append({"error": str(error)})
        return found

    if entry is None:
        trained = learners.train(family, policy, steps, seed, hyperparameters or {})
        results = on_each(lambda member: resolve(member, trained.policy), Usage(trained.steps), trained.steps)
        return {"members": results, "policy": trained.policy.to_content()}
    with entry.in_job() as own:
        learned = own_learners.learn(own, family, seed, steps, None)
        results = on_each(lambda member: own.policy(member, learned.found), learned.usage, steps)
    return {"members": results, "files": own.files}
