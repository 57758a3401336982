"""How far a cost on a grid is from the plant's, by computing it again on finer grids.

Write c(k) for a cost at level k, whose step is h / 2^k. The finer grids use schemes of second order, which
keep the mean of every move and respect the points at which values jump, so c(k) = c + a / 4^k, nearly. The
last two costs then give the plant's own by Richardson extrapolation:

    c = c(k) + (c(k) - c(k - 1)) / 3

Their whole difference, |c(k) - c(k - 1)|, counts as its uncertainty. That is three times the correction, so
it still covers c where convergence is irregular or only of first order. Levels are added until it is a small
share of the cost. The cost that is reported is the first level's if that lies near c, and else the last's.

A `grid_step` that the user gave makes level 0 the paper's own scheme, which is of no known order. It is then
only compared with the later levels, and takes no part in the extrapolation.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from wearlab.core import progress
from wearlab.core.errors import ConvergenceError, NoExactModelError
from wearlab.exact.grids.levels import Levels
from wearlab.systems.scenario import Scenario

# All are shares of the cost.
_SETTLED = 2.5e-4  # between two grids; a quarter of the 0.1% promised, as a margin for irregular convergence
_SETTLED_REGULARLY = 4.5e-4  # the same, with less need of that margin
_SETTLED_THOROUGHLY = 2e-5  # the same, when the user asks for the grid error itself
_CLOSE_ENOUGH = 1e-3  # a given grid this near the chosen one is far from needing a warning
_CHOSEN_WARNING = 1e-3  # what is promised without a grid_step
_GIVEN_WARNING = 4.5e-3  # the 0.5% promised with one, less the error of the estimate itself
_PLAINLY_WRONG = 0.2  # beyond this, a given grid's cost is not reported at all

_SHARE_OF_ERROR = 0.05  # an error known this well needs no finer grid, however large it is
_LEVEL_SHARE = 0.4  # of the work; one finer grid is usual, and two are common
_LARGE = 100_000  # states, from which a finer grid takes seconds
_MOST_LEVELS = 6  # a 64th of the chosen step; what has not settled by then hangs on an exact tie


@dataclass(frozen=True)
class Refinement:
    """A cost by level of refinement, and the plant's own cost as these estimate it."""

    costs: dict[int, float]
    level: int  # whose cost is reported
    limit: float
    uncertainty: float  # of the limit
    rounding: float

    @property
    def cost(self) -> float:
        return self.costs[self.level]

    @property
    def error(self) -> float:
        return self.cost - self.limit


def _extrapolated(coarse: float, fine: float) -> tuple[float, float]:
    limit = fine + (fine - coarse) / 3
    return max(limit, 0.0) if min(coarse, fine) >= 0 else limit, abs(fine - coarse)


def refine(
    levels: Levels, cost_at: Callable[[int], float], first_level: int = 0, thorough: bool = False
) -> Refinement:
    """Refine until the cost settles, or the next grid is out of reach."""
    costs = {first_level: cost_at(first_level)}
    own = levels.at(first_level)
    if not own.is_approximate:
        return Refinement(costs, first_level, costs[first_level], 0.0, own.rounding)
    papers_scheme = levels.plant.step_is_given and first_level == 0
    first = costs[first_level]
    limit, uncertainty = first, math.inf
    for level in range(first_level + 1, _MOST_LEVELS + 1):
        try:
            with progress.stage(_LEVEL_SHARE):
                costs[level] = cost_at(level)
        except (NoExactModelError, ConvergenceError):
            break
        if papers_scheme and level == 1:
            limit, uncertainty = costs[1], _SETTLED * costs[1]
            if not thorough and abs(first - limit) <= _CLOSE_ENOUGH * limit + own.rounding:
                break
            continue
        limit, uncertainty = _extrapolated(costs[level - 1], costs[level])
        settled = _SETTLED_REGULARLY if own.converges_regularly else _SETTLED
        wanted = (_SETTLED_THOROUGHLY if thorough else settled) * abs(limit) + own.rounding
        if papers_scheme and not thorough and abs(first - limit) < _PLAINLY_WRONG * limit:
            wanted = max(wanted, _SHARE_OF_ERROR * abs(first - limit))
        if uncertainty <= wanted:
            break
    if len(costs) == 1 and not papers_scheme:  # a coarser grid tells the error too
        with suppress(NoExactModelError, ConvergenceError):
            limit, uncertainty = _extrapolated(cost_at(first_level - 1), first)
    allowed = _PLAINLY_WRONG if papers_scheme else 2 * _SETTLED
    level = first_level if abs(first - limit) <= allowed * abs(limit) + own.rounding else max(costs)
    return Refinement(costs, level, limit, uncertainty, own.rounding)


def by_coarser_grid(levels: Levels, cost_at: Callable[[int], float], level: int) -> Refinement | None:
    """On a large chosen grid, a cost that has settled since the grid before needs no finer one."""
    own = levels.at(level)
    if not own.is_approximate or levels.plant.step_is_given or own.states < _LARGE:
        return None
    with suppress(NoExactModelError, ConvergenceError):
        limit, uncertainty = _extrapolated(cost_at(level - 1), cost_at(level))
        if uncertainty <= _SETTLED_THOROUGHLY * abs(limit):
            return Refinement({level: cost_at(level)}, level, limit, uncertainty, own.rounding)
    return None


def _against(cost: float, other: float) -> str:
    if not other:
        return "above"
    return f"{abs(cost / other - 1):.2%} {'above' if cost > other else 'below'}"


def warnings(plant: Scenario, found: Refinement, whose: str = "this policy's") -> list[str]:
    """`whose` says what cost the limit is."""
    mend = "Check it with simulate."
    if plant.step_is_given:
        mend = "Leave out grid_step, or set it to auto, for a cost within 0.1%."
    if math.isinf(found.uncertainty):
        return [f"The grid's error is unknown, as no other grid is within the limits. {mend}"]
    estimate = f"about {found.limit:.5g}"
    if found.uncertainty > _SETTLED * abs(found.limit):
        estimate += f", give or take {found.uncertainty:.2g}"
    if plant.step_is_given and found.level > 0:
        return [
            f"The model is plainly wrong at a grid_step of {plant.grid_spacing:.6g}, so the cost given is "
            f"from a finer grid. On the real plant {whose} cost is {estimate}. {mend}"
        ]
    allowed = _GIVEN_WARNING if plant.step_is_given else _CHOSEN_WARNING
    if abs(found.error) + found.uncertainty <= allowed * abs(found.limit) + found.rounding:
        return []
    if plant.step_is_given:
        return [
            f"On this grid the cost is {_against(found.cost, found.limit)} {whose} cost on the real plant, "
            f"which is {estimate}. {mend}"
        ]
    return [
        f"Even on the finest grid within the limits, the cost may be over 0.1% off: {whose} cost on the real "
        f"plant is {estimate}. {mend}"
    ]
