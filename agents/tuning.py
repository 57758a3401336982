"""Choosing the parameters of a policy function: exactly, or else on common random numbers."""

import inspect
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real as Number
from typing import Any

import numpy as np

from wearlab.core import progress
from wearlab.core.errors import NoExactModelError, PolicyError, suggest
from wearlab.core.policies.belief_grids import BELIEF
from wearlab.core.policies.functions import FunctionPolicy
from wearlab.core.policies.policy import Policy
from wearlab.core.reals import Real
from wearlab.core.requirements import Requirement
from wearlab.exact import over_beliefs, scoring
from wearlab.sim.run_lengths import affordable
from wearlab.systems.scenario import Scenario

Point = tuple[int, ...]  # a place among each parameter's values

SEED = 2**62  # far from the seeds that users try, so that no later estimate shares the choice's noise
_REAL_STEPS = 4096  # into which a real parameter's range is cut
_WORK = 3_000_000  # states, over all members that are tried before the search narrows: some tens of seconds
_OVER_BELIEFS = 100_000  # states, which take as long to score as a rule of the belief does
_LEAST_EACH, _LEAST_MEMBERS, _MOST_MEMBERS = 10, 48, 1024  # of those: for each parameter, and in all
_STARTS = 3  # the best of those, from each of which the search goes downhill
_DIAGONALS_UP_TO = 3  # parameters; with more, moves change one or two at a time
DECISIONS = 1_000_000  # for each member; on common random numbers, that ranks neighbours reliably
_RUNS, _BATCHED_RUNS = 32, 512  # the second for a function that is asked in Python, for all runs at once
_SHORTER, _FINALISTS = 16, 6  # for such a function: the search's runs; and the members that get full ones
_REAL_DIGITS = 6  # of that range, to which each value is rounded, so that it is short to write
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


def _real_values(span: Real) -> list[float]:
    places = _REAL_DIGITS - math.ceil(math.log10(span.high - span.low or 1))
    values = np.linspace(span.low, span.high, _REAL_STEPS + 1).tolist()
    return sorted({min(max(round(value, places), span.low), span.high) for value in values})


def values_of(name: str, given: Any) -> Sequence[Any]:
    if isinstance(given, Real):
        return _real_values(given)
    values = given.tolist() if isinstance(given, np.ndarray) else given
    if not (isinstance(values, range | list | tuple) and values):
        raise PolicyError(f"Give {name} a range, a list of values or a wearlab.Real; not {str(given)[:40]}.")
    return sorted(set(values)) if not isinstance(values, range) and _is_ordered(values) else values


def _is_ordered(values: Sequence[Any]) -> bool:
    return isinstance(values, range) or all(isinstance(value, Number) for value in values)


def check(plant: Scenario, rule: Any, ranges: Any) -> None:
    if not (callable(rule) and isinstance(ranges, Mapping)):
        raise PolicyError('Give a function, and its ranges as a dict, such as {"level": range(20)}.')
    arguments = inspect.signature(rule).parameters
    takes_any = any(each.kind == each.VAR_KEYWORD for each in arguments.values())
    for name in ranges:
        if name in plant.grid.fields:
            raise PolicyError(f"{name} is a field of the observation. Give the parameter another name.")
        if name not in arguments and not takes_any:
            raise PolicyError(f"The rule has no argument '{name}'. {suggest(name, arguments)}")
    for name, each in arguments.items():
        is_needed = each.default is each.empty and each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
        if is_needed and name not in (*ranges, *plant.grid.fields):
            raise PolicyError(
                f"The rule takes '{name}', which has no range and is not one of the fields, "
                f"{', '.join(plant.grid.fields)}. Give it a range."
            )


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
    cost = float(sums["cost"] / sums["episodes" if plant.discount_per_time else "time"])
    return judged(cost, scoring.to_score(plant, sums).metrics, requirement)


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
        self.refusals: list[str] = []
        try:
            self.states: int | None = scoring.discretised(plant).states
        except NoExactModelError:
            self.states = None
        if self.states and over_beliefs.applies(plant) and BELIEF in inspect.signature(rule).parameters:
            self.states = max(self.states, _OVER_BELIEFS)

    def parameters(self, point: Point) -> dict[str, Any]:
        return {name: values[place] for (name, values), place in zip(self.values.items(), point, strict=True)}

    def member(self, point: Point) -> Policy:
        return FunctionPolicy(self._plant.space, partial(self._rule, **self.parameters(point)))

    def cost(self, point: Point) -> float:
        if point not in self.costs:
            try:
                cost_of = exact_cost if self.states else _simulated_cost
                self.costs[point] = cost_of(self._plant, self.member(point), self._requirement)
            except PolicyError as error:
                self.costs[point] = math.inf
                self.refusals.append(f"With {in_words(self.parameters(point))}: {error}")
            progress.advance()
        return self.costs[point]

    def winner(self) -> Point:
        """Of a final among the cheapest. Members that cost the very same act alike, so one stands for all."""
        distinct = {cost: point for point, cost in reversed(self.costs.items()) if cost < math.inf}
        finalists = [distinct[cost] for cost in sorted(distinct)[:_FINALISTS]]

        def final_cost(point: Point) -> float:
            try:
                return _simulated_cost(self._plant, self.member(point), self._requirement, is_final=True)
            except PolicyError:
                return math.inf

        return min(finalists, key=final_cost)


def in_words(parameters: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{name} = {value:.6g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in parameters.items()
    )


def _first_counts(sizes: list[int], members: int) -> list[int]:
    """How many of each parameter's values fit, in a lattice of about so many members."""
    counts = [1] * len(sizes)
    while growing := [place for place, size in enumerate(sizes) if counts[place] < size]:
        place = min(growing, key=counts.__getitem__)
        if math.prod(counts) // counts[place] * (counts[place] + 1) > members:
            break
        counts[place] += 1
    return counts


def _neighbours(family: _Family, point: Point, strides: list[int]) -> Iterator[Point]:
    """Values without an order are all neighbours of each other."""
    by_parameter = list(family.values.values())
    most_changed = len(point) if len(point) <= _DIAGONALS_UP_TO else 2
    for count in range(1, most_changed + 1):
        for places in itertools.combinations(range(len(point)), count):
            choices = [
                [here]
                if place not in places
                else [max(here - stride, 0), min(here + stride, len(values) - 1)]
                if _is_ordered(values)
                else range(len(values))
                for place, (here, stride, values) in enumerate(zip(point, strides, by_parameter, strict=True))
            ]
            yield from itertools.product(*choices)


def _downhill(family: _Family, point: Point, strides: list[int]) -> Point:
    """After Hooke and Jeeves (1961): move while a neighbour is cheaper, and else halve the strides."""
    while True:
        best = min([point, *_neighbours(family, point, strides)], key=family.cost)
        if best == point and max(strides, default=1) == 1:
            return point
        point, strides = best, strides if best != point else [(stride + 1) // 2 for stride in strides]


def choose(
    plant: Scenario,
    rule: Callable[..., Any],
    ranges: Mapping[str, Any],
    requirement: Requirement | None = None,
) -> Choice:
    """A small family is tried whole. A large one is sampled, and searched from the best of the sample."""
    check(plant, rule, ranges)
    family = _Family(plant, rule, ranges, requirement)
    sizes = [len(values) for values in family.values.values()]
    least = min(_LEAST_EACH * len(sizes), _LEAST_MEMBERS)
    counts = _first_counts(sizes, int(np.clip(_WORK // (family.states or _WORK), least, _MOST_MEMBERS)))
    lattice = [
        np.linspace(0, size - 1, count).round().astype(int).tolist()
        for size, count in zip(sizes, counts, strict=True)
    ]
    with progress.stage(0.5, steps=math.prod(counts)):
        starts = sorted(itertools.product(*lattice), key=family.cost)[: _STARTS if family.states else 1]
    strides = [math.ceil(size / count / 2) for size, count in zip(sizes, counts, strict=True)]
    if family.cost(starts[0]) == math.inf:
        raise PolicyError(family.refusals[0])
    best = min((_downhill(family, start, strides) for start in starts), key=family.cost)
    best = best if family.states else family.winner()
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
