"""`auto`: a learner that needs no tuning. Like the others, it sees only the simulator.

It first searches any limits. Then it estimates and solves a model, if a table fits the plant; or else does
approximate policy iteration with perceptrons. Lastly its candidates race on common random numbers.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from wearlab.agents.auto import bins, races
from wearlab.agents.auto.budget import Budget
from wearlab.agents.auto.lookahead import Lookahead
from wearlab.agents.auto.model_learning import ModelLearner
from wearlab.agents.training import Monitor
from wearlab.core.errors import WearlabError
from wearlab.core.policies.policy import Policy
from wearlab.sim.processes import process_class
from wearlab.systems.scenario import Scenario

AGENTS = ("auto",)
_STEPS = 200_000_000  # where a step has one event: about twenty seconds
_EVENT_COST = 0.25  # of a further event, in such steps
_LIMITS_SHARE, _RACE_SHARE = 0.08, 0.15  # of the steps
_NETWORK_RACE_SHARE = 0.05  # the least; perceptrons differ little, and gain more from learning
_STRIDE = 0.05  # of the ages that matter; by so much, a limit on one is moved
_MOST_PAIRS = 1_000_000  # of cells and actions, in an estimated model
# The perceptrons' steps by default, which each take some ten times as long as the others: under a minute
# where a table came near to serving, and some minutes on a plant far beyond that.
_NETWORK_STEPS = {True: 28_000_000, False: 45_000_000}
_ROLLOUT_STEPS = 80_000_000  # of their second stage, which then takes about twice as long as the first
_NEAR_A_TABLE = 50_000_000  # pairs


def default_steps(plant: Scenario, agent: str) -> int:
    process = process_class(plant)
    events = process.events_per_decision(plant)
    return int(_STEPS / (1 + _EVENT_COST * max(events - 1, 0)) / process.slowdown(plant))


def settings(plant: Scenario, agent: str, given: Mapping[str, Any]) -> dict[str, Any]:
    if given:
        raise WearlabError(
            f"auto has no hyperparameters, so leave out {', '.join(given)}. Only steps can be set."
        )
    return {}


def _best_limits(
    plant: Scenario, places: list[int], reaches: list[float], seed: int, budget: Budget
) -> Policy:
    """Where each entry of the action has a limit, one for all is found first."""
    long = (place for place in places if bins.has_long_tail(plant.grid.axes[place]))
    place, steps = next(long, places[0]), budget.share(_LIMITS_SHARE)
    limits = plant.grid.axes[place].limits
    limits = np.append(limits[limits <= reaches[place]], np.inf)
    if not plant.space.action_set.is_vector:
        return plant.constant_limit(races.best_single_limit(plant, limits, steps, seed, budget))
    first = races.best_single_limit(plant, limits, steps // 2, seed, budget)
    axes = [plant.grid.axes[each] for each in places]
    strides = np.array(
        [bins.has_long_tail(axis) * _STRIDE * reaches[each] for each, axis in zip(places, axes, strict=True)]
    )
    starts = np.where(strides > 0, np.round(min(first / reaches[place], 1) * strides / _STRIDE), first)
    found = races.best_limit_by_entry(
        plant, axes, starts, np.maximum(strides.round(), 1), 2 * steps, seed, budget
    )
    return plant.limit_policy(found)


def _learned(
    plant: Scenario, reaches: list[float], seed: int, budget: Budget
) -> tuple[dict[str, Policy], int]:
    """Policies by their description, with the likely best first; and the steps for their race."""
    grid, first = bins.binned(plant, reaches), budget.best
    pairs = grid.size * plant.space.action_set.count
    if pairs <= _MOST_PAIRS and (
        found := ModelLearner(plant, grid, first, seed).learn(budget.all_but(_RACE_SHARE), budget)
    ):
        return found, budget.share(_RACE_SHARE)
    scale = max(budget.total / default_steps(plant, "auto"), 1)
    wanted = _NETWORK_STEPS[pairs <= _NEAR_A_TABLE] * scale
    steps = min(budget.all_but(_NETWORK_RACE_SHARE), int(wanted))
    deep_steps = min(budget.all_but(_NETWORK_RACE_SHARE) - steps, int(_ROLLOUT_STEPS * scale))
    found = Lookahead(plant, reaches, first, seed).learn(steps, deep_steps, budget)
    return found, min(budget.all_but(0), int(_RACE_SHARE * steps))


def learn(
    plant: Scenario, agent: str, steps: int, seed: int, given: Mapping[str, Any], monitor: Monitor
) -> Policy:
    settings(plant, agent, given)
    budget = Budget(steps, monitor, plant.usual_policy())
    if plant.space.action_set.count == 1:
        budget.best.method = "the only policy that there is"
        return budget.best
    with threadpool_limits(1):
        reaches = bins.reaches(plant, seed, budget)
        simplest = {"the usual action in every state": budget.best}
        if plant.limit_form:
            budget.best = _best_limits(plant, plant.limit_form.places(plant.space), reaches, seed, budget)
            simplest = {"control limits found by search": budget.best}
        learned, race_steps = _learned(plant, reaches, seed, budget)
        candidates = learned | simplest
        place = races.race(plant, list(candidates.values()), race_steps, seed + 1, budget, favourite=True)
    method, policy = list(candidates.items())[place]
    policy.method = method
    return policy
