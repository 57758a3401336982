"""The exact model of a user's `Model`, from the listing of its outcomes."""

import math
from functools import lru_cache

import numpy as np

from wearlab.core import progress
from wearlab.core.errors import NoExactModelError
from wearlab.core.reals import Real
from wearlab.exact.discretisation import Discretisation
from wearlab.exact.models.own_model.problem import ListedProblem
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
_QUICK_PAIRS = 200_000  # which are listed in a second or two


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


def _over_beliefs(plant: Model, level: int) -> Discretisation:
    from wearlab.exact.models.own_model.beliefs.problem import BeliefProblem

    if level:
        raise NoExactModelError("Beliefs have no levels of refinement.")
    return BeliefProblem(
        plant, lambda other: _search(plant, 0, other, _FINER_LIMITS if other > 0 else _OWN_LIMITS)
    )


def build(plant: Model, level: int) -> Discretisation:
    if plant.own_step.layout.hiding:
        return _over_beliefs(plant, level)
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
