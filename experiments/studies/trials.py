"""The job behind a row of `bench` or `sweep`: one policy, scored exactly and checked by simulation."""

from typing import Any

from wearlab.agents import learners
from wearlab.agents.naming import resolve
from wearlab.core.errors import NoExactModelError
from wearlab.core.policies.policy import Policy
from wearlab.exact import grid_error, optimum, scoring
from wearlab.experiments.studies.jobs import Result
from wearlab.sim.simulation import Simulation, simulate
from wearlab.systems.scenario import Scenario

_SEED = 0  # the same for every policy: common random numbers
_WIDER = 1.8  # a 99.9% interval over a 95% one; a table of twenty rows should not raise a false alarm


def why_not_exact(plant: Scenario) -> str | None:
    try:
        scoring.model_of(plant)
    except NoExactModelError as error:
        return str(error)
    return None


def exact_gap(plant: Scenario, policy: Policy) -> tuple[float, float]:
    """A policy's cost and gap, without its metrics."""
    best = optimum.optimum(plant).cost
    cost = scoring.plain_score(plant, policy).cost
    return cost, optimum.gap(cost, best)


def _check(plant: Scenario, policy: Policy, cost: float, run: Simulation) -> dict[str, Any]:
    """Whether the simulated cost agrees with the exact one, or differs by no more than the grid explains."""
    half, error = (run.ci_high - run.ci_low) / 2 + 1e-9 * cost, None
    if grid_error.order(plant) == 1 or (grid_error.order(plant) and abs(cost - run.cost) > _WIDER * half):
        try:
            error = grid_error.of_policy(plant, policy, cost)
        except NoExactModelError:
            error = None
    verdict = "agrees" if abs(cost - run.cost) <= _WIDER * half else "differs"
    shows = error and abs(cost - run.cost) > half and (verdict == "differs" or abs(error) > half / 4)
    if error and shows and abs(cost - error - run.cost) <= _WIDER * half + abs(error):
        verdict = "grid error"
    return {"check": verdict, "grid_error": error}


def score_policy(
    plant: Scenario,
    policy: str,
    decisions: int,
    seed: int | None = None,
    steps: int | None = None,
    hyperparameters: dict[str, Any] | None = None,
    curve: bool = False,
) -> Result:
    obstacle, points = why_not_exact(plant), []

    def checkpoint(done: int, current: Policy) -> None:
        points.append((done, exact_gap(plant, current)[1]))

    if seed is None:
        made = resolve(plant, policy)
    else:
        watching = checkpoint if curve and not obstacle else None
        trained = learners.train(plant, policy, steps, seed, hyperparameters or {}, checkpoint=watching)
        made, steps = trained.policy, trained.steps
    run = simulate(plant, made, decisions=decisions, seed=_SEED, jobs=1, compare=obstacle is not None)
    score = run if obstacle else optimum.evaluate(plant, made)
    row = {"cost": score.cost, "gap": getattr(score, "gap", None), "exact": not obstacle}
    row |= {"simulated": run.cost, "ci_low": run.ci_low, "ci_high": run.ci_high}
    row |= {} if obstacle else _check(plant, made, score.cost, run)
    row |= {
        **score.metrics,
        **{f"cost_of_{name}": part for name, part in score.components.items()},
        "steps": steps,
    }
    notes = (
        optimum.optimum(plant).warnings
        if not obstacle
        else [f"Ranked by simulation. {obstacle}", *plant.warnings()]
    )
    return {
        "row": row,
        "policy": made.to_content(),
        "curve": points,
        "runs": run._resampled_costs,
        "notes": notes,
    }
