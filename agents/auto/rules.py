"""Tuning the scenario's heuristics by races: a lattice of members first, and then a pattern search.

The search follows Hooke and Jeeves (1961). A member races its neighbours, and the winner takes its place.
Where it wins itself, the strides are halved. Each race has new random numbers, so that no luck is kept.
"""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from wearlab.agents.auto import races, stand_ins
from wearlab.agents.auto.budget import Budget
from wearlab.agents.interface import Family
from wearlab.agents.parameters import Point, halved, lattice, neighbours
from wearlab.core.errors import PolicyError
from wearlab.core.policies.policy import Policy, TablePolicy
from wearlab.core.users_policies.functions import FunctionPolicy
from wearlab.systems.scenario import Scenario

_LATTICE_SHARE, _FINAL_SHARE = 0.35, 0.2  # of a family's steps; and of all, for the race of the families
_FEWEST_MEMBERS, _MOST_MEMBERS = 16, 64  # of a lattice
_FIRST_STRIDES = 16  # that span a parameter's values, where the search is told where to start
_SPARE_PASSES = 3  # over all parameters, beyond those that halve the strides
# Cells, up to which a function is tabulated, by whether it takes one at a time: some tenths of a second.
_MOST_TABULATED = {False: 500_000, True: 50_000}
_SLOWDOWN = 10  # of such a function that is not tabulated, which then gets so many times fewer steps


class _Search:
    def __init__(self, plant: Scenario, family: Family, rng: np.random.Generator) -> None:
        self._plant, self._family, self._rng = plant, family, rng
        self._point, self._slowdown = family.first, 1
        self._strides = [math.ceil(len(values) / _FIRST_STRIDES) for values in family.values]
        self._members: dict[Point, Policy | None] = {}
        self.name = family.name
        self.weight = sum(math.log(len(values)) for values in family.values)  # its claim on the steps

    def _made(self, point: Point) -> Policy | None:
        """None for a rule that is refused, or is no function of the observation alone."""
        try:
            policy = self._family.member(
                [own[place] for own, place in zip(self._family.values, point, strict=True)]
            )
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

    def _descend(self, point: Point, steps: int, budget: Budget) -> Point:
        """It makes fewer passes where the steps are few, since a race that is too short misleads."""
        count, end, least = len(point), budget.spent + steps, races.least_steps(self._plant)
        size = self._family.together or count
        blocks = [range(first, first + size) for first in range(0, count, size)]

        def near(point: Point, block: range) -> list[Point]:
            strides = [stride * (place in block) for place, stride in enumerate(self._strides)]
            return list(dict.fromkeys([point, *neighbours(self._family.values, point, strides)]))

        affordable = steps // (least * sum(len(near(point, block)) for block in blocks))
        passes = min(_SPARE_PASSES + (max(self._strides) - 1).bit_length(), affordable)
        for left in range(passes, 0, -1):
            before, share = point, (end - budget.spent) // (left * len(blocks))
            for block in blocks:
                point = self._winner(near(point, block), share, budget)
            if point == before and max(self._strides) == 1:
                break
            if point == before or max(self._strides) >= 2 ** (left - 1):  # so that the last pass is fine
                self._strides = halved(self._strides)
        return point

    def advance(self, steps: int, budget: Budget) -> Policy | None:
        """The best member, after so many more steps."""
        end = budget.spent + steps
        if self._point is None:
            affordable = int(_LATTICE_SHARE * steps / races.least_steps(self._plant))
            members = min(max(affordable, _FEWEST_MEMBERS), _MOST_MEMBERS)
            points, self._strides = lattice(self._family.values, members)
            is_whole = len(points) == math.prod(map(len, self._family.values))
            points = points[len(points) // 2 :] + points[: len(points) // 2]  # without steps, a middling one
            self._point = self._winner(points, steps if is_whole else int(_LATTICE_SHARE * steps), budget)
            end = budget.spent if is_whole else end
        if self.weight:
            self._point = self._descend(self._point, max(end - budget.spent, 0), budget)
        self._winner([self._point], 0, budget)
        return self._members[self._point]


class Rules:
    """The best simple policy so far: `plain`, or else a member of one of the families."""

    def __init__(
        self, plant: Scenario, families: Sequence[Family], plain: dict[str, Policy], seed: int
    ) -> None:
        self._plant, self._plain, self._rng = plant, plain, np.random.default_rng([seed, 5])
        self._searches = [_Search(plant, family, self._rng) for family in families]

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
