"""A model with hidden fields, as the solvers and `evaluate` see it."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from typing import Self

import numpy as np
from scipy import sparse

from wearlab.core.arrays import Floats, Ints
from wearlab.core.errors import ConvergenceError, NoExactModelError
from wearlab.core.policies.belief_grids import BELIEF, RegionGrid, visible_states
from wearlab.core.policies.observations import Grid
from wearlab.core.policies.policy import Policy, TablePolicy
from wearlab.exact import consistency, over_beliefs
from wearlab.exact.closed_classes import Passage
from wearlab.exact.discretisation import FASTEST, MARGIN, Discretisation, Losses, Optimum, Totals
from wearlab.exact.model import Charges, Model, PairWeights
from wearlab.exact.models.own_model.beliefs.following import Followed, follow
from wearlab.exact.models.own_model.beliefs.groups import COST, DURATION, TALLIES, Groups, digest, grouped
from wearlab.exact.models.own_model.beliefs.outcomes import Points
from wearlab.exact.models.own_model.beliefs.search import Found, search
from wearlab.exact.models.own_model.beliefs.vectors import Vectors
from wearlab.exact.models.own_model.problem import ListedProblem
from wearlab.exact.models.own_model.rules import action_chances, rule_from
from wearlab.exact.models.own_model.unsolved import check_beliefs
from wearlab.exact.solvers import policy_iteration
from wearlab.systems.own_model.hidden.moves import listing_of, moves_of
from wearlab.systems.own_model.layout import Hiding
from wearlab.systems.own_model.model import Model as UsersModel

_SAME_VALUE = 1e-8  # of the largest; the values of states with the same future differ by less
_NEAR_SECONDS = 2.0  # for a search from a good policy, of which advice makes many


@dataclass(frozen=True, eq=False)
class _Observations(Grid):
    """A cell for each of some rows."""

    rows: Floats

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.rows),)

    def observations(self, cells: Ints) -> Floats:
        return np.asarray(self.rows[cells])


def _observations(groups: Groups, points: Points) -> Floats:
    return np.hstack([groups.states[points.groups], points.beliefs])


class _FullySeen(ListedProblem):
    """The plant with nothing hidden. It also scores a policy that does not look at the belief."""

    def __init__(self, plant: UsersModel, hiding: Hiding) -> None:
        super().__init__(plant, listing_of(plant.own_step))
        self._hiding = hiding

    def rule_of(self, policy: Policy) -> PairWeights:
        grid, size = self.model.grid, len(self._hiding.values)
        visible = grid.observations(np.arange(grid.size))[:, self._hiding.visible_places]
        table = action_chances(policy, np.hstack([visible, np.full((grid.size, size), 1 / size)]))
        return rule_from(table)


@dataclass(frozen=True)
class Decisions:
    """Those that stand for all that a policy makes."""

    observations: Floats
    actions: Ints  # joint ones
    visits: Floats


@lru_cache(maxsize=16)
def _searches(plant: UsersModel) -> list[Found]:
    """Its last search, which outlasts the problem."""
    return []


class BeliefProblem(Discretisation):
    """`seen_at` gives the plant with nothing hidden, at a level of the quadrature of its draws."""

    step = 0.0
    resolves_optimum = True
    proved = over_beliefs.CERTIFIED

    def __init__(self, plant: UsersModel, seen_at: Callable[[int], ListedProblem]) -> None:
        assert plant.own_step.layout.hiding
        self.hiding, self.moves = plant.own_step.layout.hiding, moves_of(plant.own_step)
        self._plant, self._seen_at, self._seen = plant, seen_at, _FullySeen(plant, self.hiding)
        self.space, self.states, self.rounding = plant.space, self._seen.states, self._seen.rounding
        self.hidden = " and ".join(self.hiding.grid.hidden)
        self._followed: tuple[Policy, Groups, Followed] | None = None  # the last policy's

    # With nothing hidden.

    @property
    def model(self) -> Model:
        return self._seen.model

    @cached_property
    def full_information_cost(self) -> float:
        return self._seen.optimise().totals["cost"]

    @cached_property
    def _quadrature_error(self) -> float:
        """As a share of a cost. It is taken to be the same as with nothing hidden."""
        if not (self._seen.is_approximate and self.full_information_cost):
            return 0.0
        for level in (1, -1):  # a coarser quadrature tells the error too
            with suppress(NoExactModelError, ConvergenceError):
                return abs(self._seen_at(level).optimise().totals["cost"] / self.full_information_cost - 1)
        return math.inf

    @cached_property
    def telling_places(self) -> list[int]:
        """The visible numbers that tell more about the cost to go than the hidden value does."""
        solved = policy_iteration.solve(self.model).values
        assert solved
        states, hidden = np.nonzero(self.moves.is_possible)
        values = solved.values[self.moves.listed[states, hidden]]
        columns = self.moves.states[states].astype(np.int64).T
        kept = list(range(len(columns)))
        for place in reversed(range(len(columns))):
            others = [each for each in kept if each != place]
            _, firsts, alike = np.unique(digest(hidden, *columns[others]), True, True)
            if abs(values - values[firsts][alike]).max() <= _SAME_VALUE * abs(values).max():
                kept = others
        return kept

    # Any policy.

    def _groups_for(self, policy: Policy) -> Groups:
        """Within which it acts alike too."""
        grid, states = policy.space.grid, self.moves.states
        if isinstance(policy, TablePolicy) and isinstance(grid, RegionGrid):
            labels = grid.groups[grid.states.cells(np.pad(states, ((0, 0), (0, len(self.hiding.values)))))]
        else:
            is_read = [axis.field in policy.fields_read for axis in self.hiding.visible_axes]
            labels = digest(np.zeros(len(states)), *states.astype(np.int64).T[is_read])
        return grouped(self._seen.model, self.moves, labels)

    def _follow(self, policy: Policy, is_rough: bool = False) -> tuple[Groups, Followed]:
        check_beliefs(self.space, self.moves, policy)
        groups = self._groups_for(policy)

        def rule(points: Points) -> sparse.csr_array:
            return action_chances(policy, _observations(groups, points))

        found = follow(groups, rule, self.rounding, is_rough)
        self._followed = None if is_rough else (policy, groups, found)
        return groups, found

    def _lately_followed(self, policy: Policy) -> tuple[Groups, Followed]:
        if self._followed and self._followed[0] is policy:
            return self._followed[1:]
        return self._follow(policy)

    def _totals(self, policy: Policy, is_rough: bool) -> Totals:
        if BELIEF not in policy.fields_read:
            return self._seen.totals(policy) | {MARGIN: 0.0}
        _, found = self._follow(policy, is_rough)
        tallies = dict(zip(self._plant.tallies, found.totals[TALLIES].tolist(), strict=True))
        parts = [tallies[tally] for tally, _ in self._plant.tally_prices.values()]
        cost = float(found.totals[COST]) if is_rough else sum(parts)
        return {**tallies, "time": float(found.totals[DURATION]), "cost": cost, MARGIN: found.margin}

    def totals(self, policy: Policy) -> Totals:
        totals = self._totals(policy, is_rough=False)
        totals[MARGIN] += self._quadrature_error * abs(totals["cost"])
        totals = self._not_below(totals, self.full_information_cost, "the cost with nothing hidden")
        for found in _searches(self._plant):
            totals = self._not_below(totals, found.bound)
        return totals

    def _not_below(self, totals: Totals, bound: float, whose: str = consistency.ANY_POLICY) -> Totals:
        """What the cost is raised by is shared among its parts, by their sizes."""
        allowed = max(totals[MARGIN], self.proved * abs(bound)) + self.rounding
        cost = consistency.not_below(totals["cost"], bound, allowed, whose)
        parts = [tally for tally, _ in self._plant.tally_prices.values()]
        share = (cost - totals["cost"]) / (sum(abs(totals[part]) for part in parts) or 1.0)
        return totals | {part: totals[part] + share * abs(totals[part]) for part in parts} | {"cost": cost}

    def rough_totals(self, policy: Policy) -> Totals:
        return self._totals(policy, is_rough=True)

    def passage(self, policy: Policy) -> Passage | None:
        if BELIEF not in policy.fields_read:
            return self._seen.passage(policy)
        return self._lately_followed(policy)[1].controller.passage()

    def decisions(self, policy: Policy) -> Decisions:
        groups, followed = self._lately_followed(policy)
        controller = followed.controller
        visits = controller.visits.sum(axis=1)
        kept = np.flatnonzero(visits)
        return Decisions(
            _observations(groups, controller.nodes[kept]), controller.actions[kept], visits[kept]
        )

    # The best policy.

    def _policy_of(self, vectors: Vectors) -> TablePolicy:
        shown = self.hiding.grid
        states = visible_states(shown.axes, self.moves.states)
        grid = RegionGrid(shown.axes, states, vectors.groups.of_state, vectors.firsts, vectors.vectors)
        grid = replace(grid, possible=self.moves.is_possible)
        actions = self.space.action_set.numbered(vectors.actions).astype(np.int16)
        return TablePolicy(replace(self.space, grid=grid, shown=shown), actions)

    def optimise(self, method: str = FASTEST, near: Policy | None = None) -> Optimum:
        if near is None:
            return self.optimise_within(over_beliefs.TIME_LIMIT, method)
        return self._optimum(_NEAR_SECONDS, self.rough_totals)[1]

    def optimise_within(self, seconds: float, method: str) -> Optimum:
        found, optimum = self._optimum(seconds, self.totals)
        found = replace(found, bound=max(found.bound, self.full_information_cost))
        totals = self._not_below(found.totals, found.bound)
        _searches(self._plant)[:] = [found]
        return replace(optimum, totals=totals, bound=found.bound)

    def _optimum(self, seconds: float, totals_of: Callable[[Policy], Totals]) -> tuple[Found, Optimum]:
        groups = grouped(self._seen.model, self.moves, np.zeros(len(self.moves.codes), np.int64))
        policy_of = cache(self._policy_of)  # so that what is known of the policy is found again
        found = search(groups, seconds, self.rounding, lambda vectors: totals_of(policy_of(vectors)))
        policy = policy_of(found.vectors)
        return found, Optimum(
            policy.actions, found.totals, found.bound, found.rounds, policy, found.is_out_of_time
        )

    def _action_losses(self, observations: Floats) -> Floats:
        """By observation and joint action, from one backup of the best vectors."""
        if not _searches(self._plant):
            self.optimise()
        vectors, states = _searches(self._plant)[0].vectors, self.moves.numbers_of(self.hiding, observations)
        beliefs = np.ascontiguousarray(observations[:, len(self.hiding.visible_places) :])
        q = vectors.q_values(Points(vectors.groups.of_state[states], beliefs))
        return np.asarray(q - q.min(axis=1, keepdims=True))

    def losses(self, policy: Policy) -> Losses:
        made = self.decisions(policy)
        loss = self._action_losses(made.observations)[np.arange(len(made.actions)), made.actions]
        return Losses(
            _Observations(self.hiding.grid.axes, made.observations), made.visits, made.visits * loss
        )

    def action_losses(self, observation: Floats) -> Floats:
        belief = observation[len(self.hiding.visible_places) :]
        if (belief[~self.moves.possible_at(self.hiding, observation[None])[0]] > 0).any():
            raise NoExactModelError("This state cannot be reached from the start, so it was not solved.")
        return np.asarray(self._action_losses(observation[None])[0])

    def charged(self, charges: Charges) -> Self:
        raise over_beliefs.no_requirement()
