"""The job behind a row of `bench` or `sweep`: one policy, scored exactly and checked by simulation."""

from typing import Any

from wearlab.agents import learners
from wearlab.agents.naming import resolve
from wearlab.core.errors import NoExactModelError
from wearlab.core.policies.policy import Policy
from wearlab.exact import optimum, scoring
from wearlab.exact.optimum import Evaluation
from wearlab.experiments.studies.jobs import Result
from wearlab.sim.run_lengths import PRECISION, Length
from wearlab.sim.simulation import Simulation, simulate
from wearlab.systems.scenario import Scenario

REVISION = 2  # of the scoring. Results stored without one were never checked against a finer grid
_SEED = 0  # the same for every policy: common random numbers
_ROUNDING = 1e-9  # of a cost, for a plant without chance, whose interval has no width
_MOST_EXTENSION = 25  # of a default simulation: some seconds for each row
_WIDER = 1.8  # a 99.9% interval over a 95% one; a table of twenty rows should not raise a false alarm


def why_not_exact(plant: Scenario) -> str | None:
    try:
        scoring.discretised(plant)
    except NoExactModelError as error:
        return str(error)
    return None


def exact_gap(plant: Scenario, policy: Policy) -> tuple[float, float]:
    """A policy's cost and gap on the grid of the optimum, without its own check on a finer one."""
    best = optimum.optimum(plant)
    cost = scoring.plain_score(plant, policy, level=best._level).cost
    return cost, optimum.gap(cost, best.cost)


def _check(exact: Evaluation, run: Simulation) -> dict[str, Any]:
    """Whether the simulated cost agrees with the exact one, or differs by no more than the grid explains."""
    half = (run.ci_high - run.ci_low) / 2 + _ROUNDING * exact.cost
    difference, error = exact.cost - run.cost, exact.grid_error
    verdict = "agrees" if abs(difference) <= _WIDER * half else "differs"
    if verdict == "differs" and not run._reliable:
        return {"check": "too short", "grid_error": error}
    shows = abs(difference) > half and (verdict == "differs" or abs(error) > half / 4)
    if shows and abs(difference - error) <= _WIDER * half + abs(error):
        verdict = "grid error"
    return {"check": verdict, "grid_error": error}


def optimum_notes(plant: Scenario) -> list[str]:
    return [*optimum.optimum(plant).warnings, *optimum.search_notes(plant)]


def policy_notes(policy: str, warnings: list[str]) -> list[str]:
    """The optimum's are among `optimum_notes`."""
    return [] if policy == "optimal" else [f"{policy}: {warning}" for warning in warnings]


def score_policy(
    plant: Scenario,
    policy: str,
    decisions: int,
    seed: int | None = None,
    steps: int | None = None,
    hyperparameters: dict[str, Any] | None = None,
    curve: bool = False,
    extend: bool = False,
) -> Result:
    """With `extend`, a simulation that proves too short for this plant goes on."""
    obstacle, points = why_not_exact(plant), []

    def checkpoint(done: int, current: Policy) -> None:
        points.append((done, exact_gap(plant, current)[1]))

    if seed is None:
        made = resolve(plant, policy)
    else:
        watching = checkpoint if curve and not obstacle else None
        trained = learners.train(plant, policy, steps, seed, hyperparameters or {}, checkpoint=watching)
        made, steps = trained.policy, trained.steps
    length = (
        Length(decisions, decisions * _MOST_EXTENSION, PRECISION) if extend else Length(decisions, decisions)
    )
    run = simulate(plant, made, length=length, seed=_SEED, jobs=1, compare=obstacle is not None)
    score = run if obstacle else optimum.evaluate(plant, made)
    row = {"cost": score.cost, "gap": getattr(score, "gap", None), "exact": not obstacle}
    row |= {"simulated": run.cost, "ci_low": run.ci_low, "ci_high": run.ci_high}
    row |= _check(score, run) if isinstance(score, Evaluation) else {}
    row |= {
        **score.metrics,
        **{f"cost_of_{name}": part for name, part in score.components.items()},
        "steps": steps,
    }
    notes = [f"Ranked by simulation. {obstacle}", *plant.warnings()] if obstacle else optimum_notes(plant)
    notes += policy_notes(policy, score.warnings)
    return {
        "row": row,
        "policy": made.to_content(),
        "curve": points,
        "runs": run._resampled_costs,
        "notes": notes,
        "revision": REVISION,
    }
