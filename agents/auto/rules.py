"""Tuning the scenario's heuristics by races. Each race has new random numbers, so that no luck is kept."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from wearlab.agents.auto import races, stand_ins
from wearlab.agents.auto.budget import Budget
from wearlab.agents.interface import Family
from wearlab.agents.search import PatternSearch, Point, lattice, values_at
from wearlab.core.errors import PolicyError
from wearlab.core.policies.policy import Policy, TablePolicy
from wearlab.core.users_policies.functions import FunctionPolicy
from wearlab.systems.scenario import Scenario

_LATTICE_SHARE, _FINAL_SHARE = 0.35, 0.2  # of a family's steps; and of all, for the race of the families
_FEWEST_MEMBERS, _MOST_MEMBERS = 16, 64  # of a lattice
_SPARE_PASSES = 3  # over all parameters, beyond those that halve the strides
# Cells, up to which a function is tabulated, by whether it takes one at a time: some tenths of a second.
_MOST_TABULATED = {False: 500_000, True: 50_000}
_SLOWDOWN = 10  # of such a function that is not tabulated, which then gets so many times fewer steps


class _RacedFamily:
    def __init__(self, plant: Scenario, family: Family, rng: np.random.Generator) -> None:
        self._plant, self._family, self._rng = plant, family, rng
        self._search = None if family.first is None else family.search_from(family.first)
        self._slowdown = 1
        self._members: dict[Point, Policy | None] = {}
        self.name = family.name
        self.weight = sum(math.log(len(values)) for values in family.values)  # its claim on the steps

    def _made(self, point: Point) -> Policy | None:
        """None for a rule that is refused, or is no function of the observation alone."""
        try:
            policy = self._family.member(values_at(self._family.values, point))
        except PolicyError:
            return None
        if isinstance(policy, FunctionPolicy):
            with suppress(PolicyError):  # perhaps only at observations that no run reaches
                if not any(self._members.values()) and policy.why_no_table():
                    return None
                if table := stand_ins.exact_table(policy, _MOST_TABULATED[policy.one_at_a_time]):
                    return table
            self._slowdown = _SLOWDOWN if policy.one_at_a_time else 1
        return policy

    def _winner(self, points: Sequence[Point], steps: int, budget: Budget) -> Point:
        """Of members with the same table, the first stands for all."""
        self._members = {point: self._members[point] for point in points if point in self._members}
        distinct: dict[object, tuple[Point, Policy]] = {}
        for point in points:
            if distinct and not races.is_affordable(len(points), steps):
                break
            if point not in self._members:
                self._members[point] = self._made(point)
            if policy := self._members[point]:
                key = policy.actions.tobytes() if isinstance(policy, TablePolicy) else point
                distinct.setdefault(key, (point, policy))
        if not distinct:
            return points[0]
        entered, policies = zip(*distinct.values(), strict=True)
        seed = int(self._rng.integers(2**62))
        winner: Point = entered[races.race(self._plant, policies, steps // self._slowdown, seed, budget)]
        return winner

    def _descend(self, search: PatternSearch, steps: int, budget: Budget) -> None:
        """It makes fewer passes where the steps are few, since a race that is too short misleads."""
        end, members = budget.spent + steps, sum(len(search.near(block)) for block in search.blocks)
        affordable = steps // (races.least_steps(self._plant) * members)
        for left in range(min(_SPARE_PASSES + (max(search.strides) - 1).bit_length(), affordable), 0, -1):
            share = (end - budget.spent) // (left * len(search.blocks))
            if not search.make_pass(partial(self._winner, steps=share, budget=budget), left):
                break

    def _from_lattice(self, steps: int, budget: Budget) -> tuple[PatternSearch, bool]:
        """With whether the lattice was the whole family."""
        values, affordable = self._family.values, int(_LATTICE_SHARE * steps / races.least_steps(self._plant))
        points, strides = lattice(values, min(max(affordable, _FEWEST_MEMBERS), _MOST_MEMBERS))
        is_whole = len(points) == math.prod(map(len, values))
        points = points[len(points) // 2 :] + points[: len(points) // 2]  # without steps, a middling one
        first = self._winner(points, steps if is_whole else int(_LATTICE_SHARE * steps), budget)
        return PatternSearch(values, first, strides, self._family.together), is_whole

    def advance(self, steps: int, budget: Budget) -> Policy | None:
        """The best member, after so many more steps."""
        end, is_done = budget.spent + steps, False
        if self._search is None:
            self._search, is_done = self._from_lattice(steps, budget)
        if self.weight and not is_done:
            self._descend(self._search, max(end - budget.spent, 0), budget)
        self._winner([self._search.point], 0, budget)
        return self._members[self._search.point]


class Rules:
    """The best simple policy so far: `plain`, or else a member of one of the families."""

    def __init__(
        self, plant: Scenario, families: Sequence[Family], plain: dict[str, Policy], seed: int
    ) -> None:
        self._plant, self._plain, self._rng = plant, plain, np.random.default_rng([seed, 5])
        self._searches = [_RacedFamily(plant, family, self._rng) for family in families]

    def best(self, steps: int, budget: Budget) -> tuple[str, Policy]:
        """With its description. A later call goes on from where this one ends."""
        found: dict[str, Policy] = {}
        end = budget.spent + int((1 - _FINAL_SHARE) * steps)
        searches = sorted(self._searches, key=lambda search: search.weight)
        for place, search in enumerate(searches):
            share = search.weight / (sum(each.weight for each in searches[place:]) or 1)
            if policy := search.advance(int(share * max(end - budget.spent, 0)), budget):
                text = policy.rule.text if policy.rule else search.name
                found = {
                    f"the heuristic {text}" + ", tuned by simulation" * bool(search.weight): policy
                } | found
        found = self._plain | found if self._plant.limit_form else found | self._plain
        seed, steps = int(self._rng.integers(2**62)), min(int(_FINAL_SHARE * steps), budget.left)
        method, policy = list(found.items())[
            races.race(self._plant, list(found.values()), steps, seed, budget)
        ]
        return method, stand_ins.Forgiving(policy) if isinstance(policy, FunctionPolicy) else policy
