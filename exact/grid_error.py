"""How far a cost on the scenario's grid is from its limit as the grid step vanishes."""

from collections.abc import Callable

from wearlab.core.errors import NoExactModelError, ScenarioError
from wearlab.core.policies.policy import Policy
from wearlab.exact import optimum, scoring
from wearlab.systems import catalog
from wearlab.systems.loading import load
from wearlab.systems.scenario import Scenario


def order(plant: Scenario) -> int:
    """The power of the step to which the error is proportional; zero where there is no grid."""
    return getattr(catalog.part("wearlab.exact.models", plant.system), "GRID_ORDER", 0)


def on_finer_grid(finer: Scenario, policy: Policy) -> Policy:
    """The policy, acting as it does in the simulator of its own grid."""
    adapt = getattr(catalog.part("wearlab.exact.models", finer.system), "on_finer_grid", None)
    return adapt(finer, policy) if adapt else policy


def _error(plant: Scenario, cost: float, cost_on: Callable[[Scenario], float], halvings: int) -> float:
    """Richardson extrapolation from the two finest grids that are within the limits."""
    if not order(plant):
        return 0.0
    costs = [cost]
    for halving in range(1, halvings + 1):
        try:
            costs.append(cost_on(load(plant, grid_step=plant.step / 2**halving)))
        except (NoExactModelError, ScenarioError):
            break
    if len(costs) == 1:
        raise NoExactModelError(
            "The grid's error is estimated on a finer grid, which is beyond the limits here. "
            "Ask for it with twice this grid_step."
        )
    return float(cost - costs[-1] - (costs[-1] - costs[-2]) / (2 ** order(plant) - 1))


def of_optimum(plant: Scenario, cost: float) -> float:
    return _error(plant, cost, lambda finer: optimum.solve(finer).cost, halvings=2)


def of_policy(plant: Scenario, policy: Policy, cost: float) -> float:
    return _error(
        plant, cost, lambda finer: scoring.plain_score(finer, on_finer_grid(finer, policy)).cost, halvings=1
    )
