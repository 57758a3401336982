"""A listed model as a problem: it scores policies on its states, and finds the best."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Self, cast

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.core.errors import NoExactModelError
from wearlab.core.laws.distributions import TIE
from wearlab.core.policies.policy import Policy
from wearlab.core.spaces.horizon_grids import HorizonGrid
from wearlab.core.spaces.listed_grids import ListedGrid
from wearlab.core.steps.listing import audit
from wearlab.core.steps.listing.field_grids import FieldGrid
from wearlab.core.steps.listing.search import Search
from wearlab.exact.closed_classes import Passage
from wearlab.exact.decision_process import Charges, PairWeights
from wearlab.exact.grids.discretisation import FASTEST, DecisionProblem, Optimum
from wearlab.exact.interface import Totals
from wearlab.exact.models.own_model.model import ListedModel
from wearlab.exact.models.own_model.rules import decision_rule, half_cells, limits_in_wide_cells
from wearlab.exact.models.own_model.unsolved import check_visits
from wearlab.exact.policy_evaluation import frequencies as frequencies_of
from wearlab.systems.own_model.model import Model

_CANCELLED = 1e-11  # of what is paid and earned; a smaller cost is rounding
_MOST_LIMITS = 32  # of a policy, on one axis, around which a grid is made finer

Relist = Callable[[tuple[FieldGrid, ...]], "ListedProblem"]


def _relisted_with(relist: Relist, charges: Charges, grids: tuple[FieldGrid, ...]) -> "ListedProblem":
    return relist(grids).charged(charges)


class ListedProblem(DecisionProblem):
    """The solvers number the joint actions; policies have their entries."""

    converges_regularly = True  # a finer grid keeps all points, so it moves any threshold by all that is left

    def __init__(self, plant: Model, search: Search, relist: Relist | None = None) -> None:
        """`relist` gives the same plant on other grids."""
        self._grids, self._relist, self.effort = search.field_grids, relist, search.effort
        self._points = {place: grid.points for place, grid in search.field_grids.items()}
        self._is_approximate = search.used_grid or search.used_quadrature
        step = next((float(np.diff(grid.plain).min()) for grid in search.field_grids.values()), 0.0)
        super().__init__(plant, ListedModel(plant, search), float(f"{step:.5g}"))
        self._program, self._is_audited = search.program, np.zeros(len(self.model.duration), bool)  # by row
        self._addresses = search.program.addresses
        self._best: tuple[Ints, PairWeights] | None = None  # the last optimum's actions and frequencies

    @property
    def model(self) -> ListedModel:
        return cast(ListedModel, self._model)

    @property
    def is_approximate(self) -> bool:
        return self._is_approximate

    def rule_of(self, policy: Policy) -> PairWeights:
        return self._rule_in(policy, np.arange(self.model.states))

    def _rule_in(self, policy: Policy, states: Ints, rules: int = 1) -> PairWeights:
        if policy.space.action_set.count > self.space.action_set.count:
            raise NoExactModelError("The policy has the actions of a plant with wider bounds.")
        return decision_rule(self.model.grid, self._points, policy, states, rules)

    def passage(self, policy: Policy) -> Passage | None:
        return self.model.passage(self.rule_of(policy))

    def _frequencies(self, policy: Policy) -> PairWeights:
        visited = frequencies_of(self.model, rule := self.rule_of(policy))
        check_visits(self.space, self.model, policy, rule, visited)
        return visited

    def _actions_of(self, policy: Policy) -> Ints:
        return self.space.action_set.numbers_of(policy.table(self.model.grid)).astype(np.int16)

    def _entries_of(self, joint: Ints) -> Ints:
        """As a policy's table, without a wider copy of what may be a very long one."""
        actions = self.space.action_set
        return np.asarray(actions.listed().astype(np.int16)[joint] if actions.is_vector else joint, np.int16)

    def _totals(self, frequencies: PairWeights) -> Totals:
        """Rewards and costs that cancel leave nothing, so that no gap is measured against rounding."""
        totals, self._visited = super()._totals(frequencies), frequencies
        paid = frequencies.weights @ abs(self.model.pairs.at(frequencies.states, frequencies.actions)[0])
        is_cancelled = abs(totals["cost"]) <= min(_CANCELLED * float(paid), self.rounding)
        return totals | ({"cost": 0.0} if is_cancelled else {})

    def _was_wrong(self) -> bool:
        """It audits the pairs that the last policy visits most. If it was wrong, it has been listed again."""
        if not self._relist:
            return False
        visited, model = self._visited, self.model
        chosen = audit.most_visited(visited.weights)
        chosen = chosen[~model.is_final[visited.states[chosen]]]
        rows = model.pairs.at(visited.states[chosen], visited.actions[chosen])[1]
        chosen, self._is_audited[rows] = chosen[~self._is_audited[rows]], True
        if len(chosen):
            states = model.grid.observations(visited.states[chosen])
            asked, (_, rows) = (
                visited.actions[chosen],
                model.pairs.at(visited.states[chosen], visited.actions[chosen]),
            )
            audit.check_at(
                self._program, states, model.pairs.first_action(rows) if self.space.masks else asked
            )
        if is_wrong := self._program.addresses != self._addresses:
            self.__dict__ = vars(self._relist(tuple(self._grids.values())))
        return is_wrong

    def rough_totals(self, policy: Policy) -> Totals:
        return super().totals(policy)

    def totals(self, policy: Policy) -> Totals:
        """On grids that are finer around the policy's limits, if those lie in wide cells."""
        totals = self.rough_totals(policy)
        if self._was_wrong():
            return self.totals(policy)
        if (
            not (self._grids and self._relist)
            or policy.is_randomised
            or isinstance(policy.space.grid, ListedGrid | HorizonGrid)
        ):
            return totals
        visits, grids = self._visited.by_state(self.model.states) * self.model.is_decision, dict(self._grids)
        for place, grid in self._grids.items():
            by_view = [
                limits_in_wide_cells(self.model.grid, place, grid.points, 2 * grid.resolved, view, visits)
                for view in self._stationary_views(policy)
            ]
            limits = np.unique(np.concatenate(by_view))
            if 0 < len(limits) <= _MOST_LIMITS:
                grids[place] = grid.finer_at(limits)
        if grids != self._grids:
            with suppress(NoExactModelError):
                return self._relist(tuple(grids.values())).rough_totals(policy)
        return totals

    def _stationary_views(self, policy: Policy) -> list[Policy]:
        """Of the listed states alone, that stand for it."""
        return [policy]

    def charged(self, charges: Charges) -> Self:
        twin = super().charged(charges)
        twin._relist = self._relist and partial(_relisted_with, self._relist, charges)
        return twin

    def _optimum(self, method: str, near: Policy | None) -> Optimum:
        """With joint actions, and before the audit."""
        return super().optimise(method, near)

    def optimise(self, method: str = FASTEST, near: Policy | None = None) -> Optimum:
        found = self._optimum(method, near)
        if self._was_wrong():
            return self.optimise(method, near)
        self._best = self._entries_of(found.actions), self._visited
        return replace(found, actions=self._best[0])

    def visits(self, policy: Policy) -> Floats:
        """By state, where it decides."""
        if self._best and np.array_equal(self._best[0], policy.table(self.model.grid)):
            visited = self._best[1]
        else:
            visited = self._frequencies(policy)
        return np.asarray(visited.by_state(self.model.states) * self.model.is_decision)

    def _state_at(self, observation: Floats) -> int:
        grid = self.model.grid
        (listed,) = grid.observations(state := grid.cells(observation[None]))
        widths = np.zeros(len(listed))
        for place, points in self._points.items():
            widths[place] = 2 * half_cells(points, observation[[place]]).max()
        if (abs(listed - observation) > widths + TIE * abs(observation)).any():
            raise NoExactModelError("This state cannot be reached from the start, so it was not solved.")
        return int(state[0])

    def action_losses(self, observation: Floats) -> Floats:
        self._state_at(observation)
        return super().action_losses(observation)
