"""The exact model of a user's `Model`, from the listing of its outcomes."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import cast

import numpy as np

from wearlab.core import progress
from wearlab.core.arrays import Floats, Ints
from wearlab.core.errors import NoExactModelError
from wearlab.core.laws.distributions import TIE
from wearlab.core.policies.policy import Policy
from wearlab.core.reals import Real
from wearlab.exact.closed_classes import Passage
from wearlab.exact.discretisation import FASTEST, DecisionProblem, Optimum, Totals
from wearlab.exact.model import PairWeights
from wearlab.exact.models.own_model.model import ListedModel
from wearlab.exact.models.own_model.rules import decision_rule
from wearlab.exact.policy_evaluation import closed_classes
from wearlab.systems.own_model.compiled.program import Program, program_of
from wearlab.systems.own_model.listing.search import Limits, NeedsGridError, Resolution, Search
from wearlab.systems.own_model.model import Model

_OWN_LIMITS = Limits(states=20_000_000, bytes=1_500_000_000, runs=2_000_000_000)  # a few minutes
_FINER_LIMITS = Limits(states=5_000_000, bytes=800_000_000, runs=150_000_000)
_ATOM_LIMITS = Limits(states=2_000_000, bytes=1_500_000_000, runs=2_000_000_000)
_CELLS = {1: (128, 2048), 2: (32, 128), 3: (12, 24)}  # at level 0, by the number of real-valued fields
_FEW_CELLS = (6, 6)
_CELLS_PER_MOVE = 2  # with fewer, sharing a value between two points would blur a usual move
_COARSENINGS = 2  # halvings of a first grid that is too large
_LISTING_SHARE = 0.7  # of the work
_CANCELLED = 1e-11  # of what is paid and earned; a smaller cost is rounding
_QUICK_PAIRS = 200_000  # which are listed in a second or two


class ListedProblem(DecisionProblem):
    """The solvers number the joint actions; policies have their entries."""

    converges_regularly = True  # a finer grid keeps all points, so it moves any threshold by all that is left

    def __init__(self, plant: Model, search: Search, cells: int) -> None:
        spans = plant.own_step.layout.spans
        is_gridded = search.used_grid
        self._widths = np.array(
            [
                (each.high - each.low) / cells if is_gridded and isinstance(each, Real) else 0.0
                for each in spans
            ]
        )
        self._is_approximate = is_gridded or search.used_quadrature
        super().__init__(plant, ListedModel(plant, search), float(next(filter(None, self._widths), 0.0)))
        self._best: tuple[Ints, PairWeights] | None = None  # the last optimum's actions and frequencies

    @property
    def model(self) -> ListedModel:
        return cast(ListedModel, self._model)

    @property
    def is_approximate(self) -> bool:
        return self._is_approximate

    def rule_of(self, policy: Policy, stochastic: bool) -> PairWeights:
        return decision_rule(self.model.grid, self._widths, policy, stochastic)

    def passage(self, policy: Policy, stochastic: bool = False) -> Passage | None:
        rule = self.rule_of(policy, stochastic)
        return closed_classes(self.model, rule, self.model.chain(rule).iterated).passage

    def _actions_of(self, policy: Policy) -> Ints:
        return self.space.action_set.numbers_of(policy.table(self.model.grid)).astype(np.int16)

    def _totals(self, frequencies: PairWeights) -> Totals:
        """Rewards and costs that cancel leave nothing, so that no gap is measured against rounding."""
        totals, self._visited = super()._totals(frequencies), frequencies
        paid = frequencies.weights @ abs(self.model.pairs.at(frequencies.states, frequencies.actions)[0])
        return totals | ({"cost": 0.0} if abs(totals["cost"]) <= _CANCELLED * paid else {})

    def optimise(self, method: str = FASTEST, near: Policy | None = None) -> Optimum:
        found = super().optimise(method, near)
        self._best = self.space.action_set.numbered(found.actions).astype(np.int16), self._visited
        return replace(found, actions=self._best[0])

    def visits(self, policy: Policy) -> Floats:
        """By state."""
        if self._best and np.array_equal(self._best[0], policy.table(self.model.grid)):
            visited = self._best[1]
        else:
            visited = self._frequencies(policy, stochastic=False)
        return np.bincount(visited.states, visited.weights, self.states).astype(float)

    def action_losses(self, observation: Floats) -> Floats:
        grid = self.model.grid
        (listed,) = grid.observations(grid.cells(observation[None]))
        if (abs(listed - observation) > self._widths + TIE * abs(observation)).any():
            raise NoExactModelError("This state cannot be reached from the start, so it was not solved.")
        return super().action_losses(observation)


def _first_cells(program: Program) -> int:
    """From the moves that the trial has seen."""
    spans = program.own.layout.spans
    reals = {
        place: each for place, each in enumerate(spans) if isinstance(each, Real) and each.high > each.low
    }
    moves = np.array([np.subtract(tried.outcome.values, tried.values) for tried in program.tried])
    wanted = 1.0
    for place, span in reals.items():
        if len(sizes := abs(moves[moves[:, place] != 0, place])):
            wanted = max(wanted, _CELLS_PER_MOVE * (span.high - span.low) / float(np.median(sizes)))
    return int(np.clip(2 ** math.ceil(math.log2(wanted)), *_CELLS.get(len(reals), _FEW_CELLS)))


def _search(plant: Model, cells: int, level: int, limits: Limits) -> ListedProblem:
    usual, finer = Resolution(), 2.0**level
    resolution = Resolution(
        int(cells * finer), usual.tolerance / finer**2, usual.coarsest / finer, int(usual.most_nodes * finer)
    )
    with progress.stage(_LISTING_SHARE):
        search = Search(program_of(plant.own_step), resolution, limits)
    return ListedProblem(plant, search, resolution.cells)


class _Plan:
    """What has been learned about a model's first grid: its cells, or why there is none."""

    def __init__(self) -> None:
        self.cells: int | None = None
        self.refusal = ""


@lru_cache(maxsize=64)
def _plan_of(plant: Model) -> _Plan:
    return _Plan()


def _first_grid(plant: Model, plan: _Plan) -> ListedProblem:
    """Without a grid if real-valued fields take few values; or else on the finest that fits."""
    first = _first_cells(program_of(plant.own_step))
    tries = (
        [0, *(first >> halvings for halvings in range(_COARSENINGS + 1))] if plant.grid.continuous else [0]
    )
    for cells in tries:
        try:
            problem = _search(plant, cells, 0, _OWN_LIMITS if cells or len(tries) == 1 else _ATOM_LIMITS)
        except (NeedsGridError, NoExactModelError) as error:
            plan.refusal = str(error)
            continue
        plan.cells, plan.refusal = cells, ""
        return problem
    raise NoExactModelError(plan.refusal)


def build(plant: Model, level: int) -> ListedProblem:
    plan = _plan_of(plant)
    if plan.refusal:
        raise NoExactModelError(plan.refusal)
    if plan.cells is None:
        problem = _first_grid(plant, plan)
        if level == 0:
            return problem
    assert plan.cells is not None
    try:
        return _search(plant, plan.cells, level, _FINER_LIMITS if level > 0 else _OWN_LIMITS)
    except NeedsGridError:
        raise NoExactModelError("A finer quadrature finds values that need a grid.") from None


def is_quickly_built(plant: Model) -> bool:
    if plant.grid.continuous or plant.grid.size * plant.space.action_set.count > _QUICK_PAIRS:
        return False
    try:
        return not program_of(plant.own_step).is_slow
    except ValueError:
        return False
