"""Choosing the parameters of a policy function: exactly, or else on common random numbers."""

import inspect
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from wearlab.agents.closed_classes import may_split
from wearlab.agents.parameters import check, in_words, values_of
from wearlab.agents.search import PatternSearch, Point, lattice, values_at
from wearlab.core import progress
from wearlab.core.errors import NoExactModelError, PolicyError
from wearlab.core.policies.policy import Policy
from wearlab.core.requirements import Requirement
from wearlab.core.users_policies.functions import FunctionPolicy
from wearlab.exact import scoring
from wearlab.exact.interface import Score
from wearlab.sim.run_lengths import affordable
from wearlab.systems.membership import key_arguments
from wearlab.systems.scenario import Scenario

SEED = 2**62  # far from the seeds that users try, so that no later estimate shares the choice's noise
_WORK = 3_000_000  # states, over all members that are tried before the search narrows: some tens of seconds
_LEAST_EACH, _LEAST_MEMBERS, _MOST_MEMBERS = 10, 48, 1024  # of those: for each parameter, and in all
_STARTS = 3  # the best of those, from each of which the search goes downhill
DECISIONS = 1_000_000  # for each member; on common random numbers, that ranks neighbours reliably
_RUNS, _BATCHED_RUNS = 32, 512  # the second for a function that is asked in Python, for all runs at once
_SHORTER, _FINALISTS = 16, 6  # for such a function: the search's runs; and the members that get full ones
_PROBE = 160_000  # decisions, in which to look for several closed classes: as in a default simulation
_SLOWEST = 1000  # decisions that a run is given to settle in one, at most: then a member takes a second
_SETTLED_LENGTH = 5  # of a run in one of several closed classes, in the times that it takes to settle there
_MISSED, _FURTHEST = 1e100, 1e6  # above any cost; and the largest shortfall that counts, in bounds


@dataclass(frozen=True)
class Choice:
    parameters: dict[str, Any]
    policy: Policy
    warnings: list[str]


def judged(cost: float, metrics: Mapping[str, float], requirement: Requirement | None) -> float:
    """A policy that misses the requirement is worse than any that meets it, and worse the more it misses."""
    if requirement is None or requirement.is_met(metrics):
        return cost
    return _MISSED * (1 + min(requirement.shortfall(metrics) / (abs(requirement.bound) or 1), _FURTHEST))


def exact_cost(plant: Scenario, policy: Policy, requirement: Requirement | None, level: int = 0) -> float:
    score = scoring.rough_score(plant, policy, level)
    return judged(score.cost, score.metrics, requirement)


def _simulated_cost(
    plant: Scenario, policy: Policy, requirement: Requirement | None, is_final: bool = False
) -> float:
    """A function that is asked in Python is slow, so it gets the full length only in the final."""
    from wearlab.sim import rounds
    from wearlab.sim.compiled_runs import CompiledRuns

    decisions = affordable(plant, DECISIONS)
    runs = CompiledRuns(plant, policy, _RUNS, SEED, decisions, jobs=1)
    if runs.asks_in_python and not is_final:
        decisions //= _SHORTER
    elif runs.asks_in_python and not policy.one_at_a_time and decisions == DECISIONS:
        runs = CompiledRuns(plant, policy, _BATCHED_RUNS, SEED, decisions, jobs=1)
    sums = {name: each.sum() for name, each in rounds.collect(plant, runs, decisions).totals.items()}
    cost = float(sums["cost"] / sums[plant.cost_criterion.denominator])
    return judged(cost, Score.of(plant, sums).metrics, requirement)


def _cost_over_classes(
    plant: Scenario, policy: Policy, requirement: Requirement | None, settled: int
) -> float:
    """A run shows only the closed class that it falls into, so the runs are many. Each counts equally."""
    from wearlab.sim import classes, rounds
    from wearlab.sim.compiled_runs import CompiledRuns

    runs = CompiledRuns(plant, policy, classes.STARTS, SEED, affordable(plant, DECISIONS), jobs=1)
    totals = rounds.measure(runs, 2 * settled, _SETTLED_LENGTH * settled, SEED)
    rates = {name: (each / totals["time"]).mean() for name, each in totals.items()}
    return judged(float(rates["cost"]), Score.of(plant, rates).metrics, requirement)


class _Family:
    """Members that return an impossible action, as an (s, S) rule may with s above S, are passed over."""

    def __init__(
        self,
        plant: Scenario,
        rule: Callable[..., Any],
        ranges: Mapping[str, Any],
        requirement: Requirement | None,
    ) -> None:
        self._plant, self._rule, self._requirement = plant, rule, requirement
        self.values = {name: values_of(name, given) for name, given in ranges.items()}
        self.costs: dict[Point, float] = {}
        self.refusals: list[PolicyError] = []
        self._settled = 0  # the decisions after which a run is in its closed class, if there are several
        try:
            self.states: int | None = scoring.problem_of(plant).scoring_work(
                list(inspect.signature(rule).parameters)
            )
        except NoExactModelError:
            self.states = None

    def parameters(self, point: Point) -> dict[str, Any]:
        return dict(zip(self.values, values_at(list(self.values.values()), point), strict=True))

    def member(self, point: Point) -> Policy:
        keys = {name: value for name, value in key_arguments(self._plant).items() if name not in self.values}
        return FunctionPolicy(self._plant.space, partial(self._rule, **self.parameters(point)), keys=keys)

    def _scored(self, point: Point, is_final: bool = False) -> float:
        plant, policy = self._plant, self.member(point)
        if self.states:
            return exact_cost(plant, policy, self._requirement)
        if self._settled:
            return _cost_over_classes(plant, policy, self._requirement, self._settled)
        return _simulated_cost(plant, policy, self._requirement, is_final)

    def cost(self, point: Point) -> float:
        if point not in self.costs:
            try:
                self.costs[point] = self._scored(point)
            except PolicyError as error:
                self.costs[point] = math.inf
                self.refusals.append(type(error)(f"With {in_words(self.parameters(point))}: {error}"))
            progress.advance()
        return self.costs[point]

    def _finalists(self) -> list[Point]:
        """The cheapest. Members that cost the very same act alike, so one stands for all."""
        distinct = {cost: point for point, cost in reversed(self.costs.items()) if cost < math.inf}
        return [distinct[cost] for cost in sorted(distinct)[:_FINALISTS]]

    def winner(self) -> Point:
        def final_cost(point: Point) -> float:
            try:
                return self._scored(point, is_final=True)
            except PolicyError:
                return math.inf

        return min(self._finalists(), key=final_cost)

    def finds_classes(self) -> bool:
        """Whether a finalist's runs fall into closed classes that differ in cost. If so, it starts anew."""
        from wearlab.sim.classes import find_classes
        from wearlab.sim.compiled_runs import CompiledRuns

        plant, decisions = self._plant, affordable(self._plant, _PROBE)
        for point in self._finalists() if may_split(plant) else ():
            with suppress(PolicyError):
                runs = CompiledRuns(plant, self.member(point), 1, SEED, decisions, jobs=1)
                if found := find_classes(plant, runs, decisions, SEED):
                    self._settled = min(found.settled or _SLOWEST, _SLOWEST)
                    self.costs, self.refusals = {}, []
                    return True
        return False


def _searched(family: _Family) -> Point:
    values = list(family.values.values())
    least = min(_LEAST_EACH * len(values), _LEAST_MEMBERS)
    points, strides = lattice(values, int(np.clip(_WORK // (family.states or _WORK), least, _MOST_MEMBERS)))
    with progress.stage(0.5, steps=len(points)):
        starts = sorted(points, key=family.cost)[: _STARTS if family.states else 1]
    if family.cost(starts[0]) == math.inf:
        raise family.refusals[0]
    best = min(
        (PatternSearch(values, start, strides).descend(family.cost) for start in starts), key=family.cost
    )
    return best if family.states else family.winner()


def _searched_near(family: _Family, near: Mapping[str, Any]) -> Point | None:
    values = family.values
    if not (family.states and near and all(near.get(name) in own for name, own in values.items())):
        return None
    start = tuple(own.index(near[name]) for name, own in values.items())
    best = PatternSearch(list(values.values()), start, [1] * len(start)).descend(family.cost)
    return best if family.cost(best) < math.inf else None


def choose(
    plant: Scenario,
    rule: Callable[..., Any],
    ranges: Mapping[str, Any],
    requirement: Requirement | None = None,
    near: Mapping[str, Any] | None = None,
) -> Choice:
    """A small family is tried whole. A large one is sampled, and searched from the best of the sample.

    With parameters that are known to be `near` the best, it is searched only from those.
    """
    check(plant, rule, ranges)
    family = _Family(plant, rule, ranges, requirement)
    best = _searched_near(family, near or {}) or _searched(family)
    if not family.states and family.finds_classes():
        best = _searched(family)
    policy, warnings = family.member(best), []
    if obstacle := policy.why_no_table():
        raise PolicyError(
            f"This rule cannot be tuned, since {obstacle}. Make it a function of its arguments alone."
        )
    if family.refusals:
        warnings.append(
            f"{len(family.refusals)} settings of the parameters were passed over. {family.refusals[0]}"
        )
    return Choice(family.parameters(best), policy, warnings)
