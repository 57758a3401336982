"""Comparing policies by simulation on common random numbers, and the search over limits that rests on it."""

import math
from collections.abc import Sequence

import numpy as np

from wearlab.agents.auto.budget import Budget
from wearlab.core.arrays import Floats
from wearlab.core.policies.observations import Axis
from wearlab.core.policies.policy import NetworkPolicy, Policy
from wearlab.sim import statistics
from wearlab.sim.compiled_runs import CompiledRuns
from wearlab.sim.run_lengths import relaxation_time
from wearlab.sim.runs import BatchSizer
from wearlab.systems.scenario import Scenario

_RUNS = 16  # few, so that each is long beside a machine's life
_RUNS_WITH_NETWORK = 256  # which is asked for all runs at once
_MOST_TABULATED = 1_000_000  # cells, up to which a perceptron runs as a table
_HEATS = 4  # of a race; each is twice as long as the one before
_WARM_UP = 0.1  # of the first heat
_SETTLED, _LAST_HEAT = (
    0.5,
    0.9,
)  # of the relaxation time, before which nobody drops out; and at most, of a run
_BEATEN = 3.0  # standard errors behind the leader
_FAVOURED = 2.0  # the same, for a favourite at the end
_LIMITS = 12  # tried at first
_ZOOMS, _ZOOM_LIMITS = 2, 5


class _Runner:
    def __init__(self, plant: Scenario, policy: Policy, runs: int, seed: int) -> None:
        self._plant, self._batches = plant, BatchSizer()
        self._runs = CompiledRuns(plant, policy, runs, seed, _MOST_TABULATED, jobs=1)
        self._before = self._runs.totals

    def run(self, length: int, counted: bool = True) -> int:
        """Returns the steps taken."""
        start = self._runs.decisions
        while not self._runs.advance(start + length, self._batches.next()):
            pass
        if not counted:
            self._before = self._runs.totals
        return int((self._runs.decisions - start).sum())

    @property
    def costs(self) -> Floats:
        """Over all runs, and then without each in turn."""
        totals = {name: total - self._before[name] for name, total in self._runs.totals.items()}
        return np.nan_to_num(statistics.costs(self._plant, statistics.resampled(totals)), nan=np.inf)


def _is_beaten(costs: Floats, leader: Floats, errors: float = _BEATEN) -> bool:
    with np.errstate(invalid="ignore"):
        behind = costs - leader
        return not behind[0] < errors * math.sqrt((len(behind) - 2) * np.var(behind[1:]))


def race(
    plant: Scenario,
    policies: Sequence[Policy],
    steps: int,
    seed: int,
    budget: Budget,
    favourite: bool = False,
) -> int:
    """The place of the cheapest; of equals, the first. Those clearly behind drop out, and leave their steps.

    If the first is a `favourite`, it wins unless it is seen to be behind.
    """
    is_tabulated = not plant.grid.continuous and plant.grid.size <= _MOST_TABULATED
    has_network = not is_tabulated and any(isinstance(policy, NetworkPolicy) for policy in policies)
    runs, end, leader = _RUNS_WITH_NETWORK if has_network else _RUNS, budget.spent + steps, 0
    if len(policies) == 1 or steps < runs * len(policies) * 2**_HEATS:
        return leader
    field = {place: _Runner(plant, policy, runs, seed) for place, policy in enumerate(policies)}
    taken_each, settled = 0, 0.0 if plant.discount_per_time else _SETTLED * relaxation_time(plant)
    if not favourite:  # some choice must be made
        settled = min(settled, _LAST_HEAT * steps / (runs * len(field)))
    for heat in range(_HEATS):
        length = (end - budget.spent) // (2 ** (_HEATS - heat) - 1) // (runs * len(field))
        if length < 1:
            break
        unmeasured = int(_WARM_UP * length) if heat == 0 and not plant.discount_per_time else 0
        for runner in field.values():
            taken = runner.run(unmeasured, counted=False) if unmeasured else 0
            budget.spend(taken + runner.run(length - unmeasured))
        if (taken_each := taken_each + length) < settled:  # the start still decides who leads
            continue
        costs = {place: runner.costs for place, runner in field.items()}
        leader = min(field, key=lambda place: costs[place][0])
        field = {
            place: runner
            for place, runner in field.items()
            if place == leader or not _is_beaten(costs[place], costs[leader])
        }
        if len(field) == 1:
            break
    if favourite and 0 in field and not _is_beaten(field[0].costs, field[leader].costs, _FAVOURED):
        return 0
    return leader


def _spread(limits: Floats, count: int) -> Floats:
    return np.asarray(limits[np.unique(np.linspace(0, len(limits) - 1, count).round().astype(int))])


def best_single_limit(plant: Scenario, limits: Floats, steps: int, seed: int, budget: Budget) -> float:
    """Among these, which rise. They are sampled, ever more finely around the best."""
    tried = _spread(limits, _LIMITS)[::-1]
    for _ in range(1 + _ZOOMS):
        policies = [plant.constant_limit(limit) for limit in tried]
        place = race(plant, policies, steps // (1 + _ZOOMS), seed, budget)
        best, low, high = tried[place], tried[min(place + 1, len(tried) - 1)], tried[max(place - 1, 0)]
        near = limits[(limits >= low) & (limits <= high)]
        if np.isin(near, tried).all():
            break
        tried = np.union1d(_spread(near, _ZOOM_LIMITS + 2)[1:-1], best)[::-1]
    return float(best)


def best_limit_by_entry(
    plant: Scenario,
    axes: Sequence[Axis],
    first: Floats,
    strides: Floats,
    steps: int,
    seed: int,
    budget: Budget,
) -> Floats:
    """For a vector of actions, with an axis for each entry. Each limit in turn races its neighbours."""
    sizes, highest = plant.space.action_set.sizes, np.array([axis.high for axis in axes])
    limits, entries = np.minimum(first, highest), [entry for entry, size in enumerate(sizes) if size > 1] * 2
    for entry in entries:
        moves = np.outer([0, 1, -1, 2], strides * (np.arange(len(sizes)) == entry))
        tried = [each for each in limits + moves if 0 <= each[entry] <= highest[entry]]
        limits = tried[race(plant, list(map(plant.limit_policy, tried)), steps // len(entries), seed, budget)]
    return np.asarray(limits)
