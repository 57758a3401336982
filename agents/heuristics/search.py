"""The best policy of a family with one parameter."""

from collections.abc import Callable
from functools import cache

import numpy as np

from wearlab.agents.tuning import DECISIONS, SEED
from wearlab.core.errors import NoExactModelError
from wearlab.core.policies.policy import Policy
from wearlab.exact import scoring
from wearlab.sim.run_lengths import affordable
from wearlab.systems.scenario import Scenario

_ALL = 64  # members that are simply all tried, as a search would try about as many
_SAMPLED = 32  # members tried first, evenly spaced in the logarithm


def never(plant: Scenario) -> Policy:
    return plant.usual_policy()


def exact_cost(plant: Scenario, policy: Policy) -> float:
    return scoring.plain_score(plant, policy).cost


def simulated_cost(plant: Scenario, policy: Policy) -> float:
    """On the same random numbers for every policy."""
    from wearlab.sim.simulation import simulate

    return simulate(plant, policy, decisions=affordable(plant, DECISIONS), seed=SEED, compare=False).cost


def _cost(plant: Scenario, policy: Policy) -> float:
    try:
        return exact_cost(plant, policy)
    except NoExactModelError:
        return simulated_cost(plant, policy)


def cheapest(plant: Scenario, member: Callable[[int], Policy], count: int) -> int:
    """The best of members 0 to count - 1. A large family is sampled, ever more finely around its best."""
    cost = cache(lambda index: _cost(plant, member(index)))
    tried = np.unique(np.geomspace(1, count, _SAMPLED).round().astype(int) - 1).tolist()
    if count <= _ALL:
        tried = list(range(count))
    while True:
        place = min(range(len(tried)), key=lambda place: cost(tried[place]))
        low, best, high = tried[max(place - 1, 0)], tried[place], tried[min(place + 1, len(tried) - 1)]
        if max(best - low, high - best) <= 1:
            return int(best)
        tried = sorted({low, (low + best) // 2, best, (best + high) // 2, high})


def best_limit(plant: Scenario) -> float:
    """The best single control limit, which may be infinite."""
    try:
        problem = scoring.discretised(plant)
        grid, cell = problem.space.grid, problem.best_constant()
    except NoExactModelError:
        grid, cell = plant.grid, None
    assert plant.limit_form
    limits = grid.axes[grid.place(plant.limit_form.field)].limits
    if cell is None:
        cell = cheapest(plant, lambda index: plant.constant_limit(limits[index]), len(limits))
    return float(limits[cell])


def best_constant(plant: Scenario) -> Policy:
    return plant.constant_limit(best_limit(plant))
