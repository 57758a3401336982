"""At which ages a policy's action changes."""

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.core.policies.entry_limits import EntryLimitPolicy
from wearlab.core.policies.policy import Policy
from wearlab.exact.models.line.banded_line import Banding
from wearlab.systems.line import Line

_QUESTIONS, _SINGLE_QUESTIONS = 1_000_000, 50_000  # for each machine; the second if they come one by one
_STATES = (8, 256)  # in each of which all ages are tried
_AFTER_A_TASK = 0.02  # the weight of a change beyond the age at which a task is first asked for


def _usual_states(rough: Banding, policy: Policy, count: int) -> tuple[Floats, Floats]:
    """Some observations with their weights. Rare ones are drawn more often than they occur."""
    visited, rng = rough.problem.frequencies(rough.on_bands(policy)), np.random.default_rng(0)
    chances = np.sqrt(visited.weights)
    drawn = rng.choice(len(chances), count, p=chances / chances.sum())
    seen = rough.grid.observations(visited.states[drawn])
    for bands in rough.grid.bands:
        band = np.searchsorted(bands.edges, seen[:, bands.place], side="right") - 1
        lowest = np.take(bands.edges, band)
        seen[:, bands.place] = rng.integers(lowest, 2 * seen[:, bands.place] - lowest, endpoint=True)
    return seen, chances[drawn]


def _by_asking(plant: Line, rough: Banding, policy: Policy) -> list[Floats]:
    weights = [np.zeros(machine.age_count) for machine in plant.machines]
    questions = _SINGLE_QUESTIONS if policy.one_at_a_time else _QUESTIONS
    count = int(np.clip(questions // max(map(len, weights)), *_STATES))
    states, shares = _usual_states(rough, policy, count)
    for bands in rough.grid.bands:
        own, machine, group = (
            weights[bands.group],
            plant.machines[bands.group],
            rough.grid.groups[bands.group],
        )
        can_work = (states[:, [group.key, rough.grid.flag_of(bands)]] == 0).all(axis=1)
        for state, share in zip(states[can_work], shares[can_work], strict=True):
            seen = np.tile(state, (len(own), 1))
            seen[:, bands.place] = np.arange(len(own))
            chances = policy.action_chances(seen)
            changes = abs(np.diff(chances, axis=0)).max(axis=1)
            first = sum(plant.space.action_set.sizes[: bands.group]) + 1
            asking = chances[:-1, first : first + len(machine.maintenance)].sum(axis=1)
            reached = np.maximum(np.cumprod(np.maximum(1 - asking, 0)), _AFTER_A_TASK)
            own[1:] += share * reached * machine.survivals[1:] * changes
    return weights


def change_weights(plant: Line, rough: Banding, policy: Policy) -> list[Floats]:
    """For each machine and age, how much it matters that the action differs from that a period earlier."""
    if not isinstance(policy, EntryLimitPolicy):
        return _by_asking(plant, rough, policy)
    weights = [np.zeros(machine.age_count) for machine in plant.machines]
    for own, rule in zip(weights, policy.rules, strict=True):
        for limit in (rule["limit"], rule["early_limit"]):
            if rule["action"] and 0 < limit < len(own):
                own[limit] = 1
    return weights
