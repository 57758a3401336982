"""How finely to resolve the age, the count and the demand's phase. It depends on the scenario alone."""

import math
from dataclasses import dataclass, replace

import numpy as np

from wearlab.core.errors import NoExactModelError
from wearlab.exact.decision_process import check_refinement, fineness
from wearlab.exact.models.production.age_clock import jumps_of
from wearlab.exact.models.production.age_steps import (
    PRODUCTION_TAIL,
    life_scale,
    wanted_age_step,
    wanted_block_time,
)
from wearlab.exact.models.production.durations import discrete
from wearlab.systems.make_to_stock import MakeToStock

# What is wanted, where the work allows. The errors are then about 0.001%; see docs/grids.md.
_PHASES = {False: 20, True: 64}  # by whether the demand's law is discrete
_MOST_PHASES = {False: 48, True: 512}  # at any refinement
# The degree of the age's moments that is wanted, and the least, up to so many units in the life's scale. The
# fewer the units, the more the hidden age varies beside the life.
_DEGREES = {5: (8, 3), 30: (4, 2), 300: (2, 2), math.inf: (2, 1)}
_CUTOFF, _COARSE_CUTOFF = 1e-7, 1e-5  # the survival from which the hazard is taken as constant
_PLACES = 100  # within a unit or the life's scale, between which a failure is shared

# The work of one evaluation, in multiplications. A solve takes some thirty evaluations.
_WANTED_WORK = 2e9  # a quarter of a second
_MOST_WORK = 1e11  # of a grid that is given, or that no coarsening makes smaller
_MOST_CHOSEN_WORK = 6e9
_MOST_REFINED_WORK = 6e10  # of a finer grid, on which a policy is only scored
_MOST_RESOLVED_WORK = 1e10  # of one that is solved again
_MOST_STATES = 12_000_000  # each takes about 80 bytes in a solve
_LARGE_STOCK = 100  # which takes long to follow on a fine lattice of time, and gains little by it
_MOST_STOCK = 2000
_MOST_STARTS = 5000  # phases times stocks
_NODE_WORK = 8000  # what a node takes however few its states
_STATE_WORK = 150  # and a state, however few its transitions
_LEAST_WIDTH = 8  # of a product, in stocks: a narrower one takes as long
_STAYING_WORK = 12  # of the units that stay at a node, in jumps: elimination is slower than products
_COARSENING = 1.25  # of all, at each try
_COARSEST = 8  # where the work is only more than wanted
_LEAST_PHASES = 5
_LEAST_NODES = 100  # where it would be more than the most


@dataclass(frozen=True)
class Resolution:
    age_step: float
    block: int  # counts to a node
    orders: int  # of the age's moments, with the zeroth
    phases: int
    cutoff: float
    fineness: float  # of the lattices behind these, whose errors are smaller anyway
    given_step: float | None = None

    def places(self, plant: MakeToStock, longest: float) -> int:
        """How many points within a unit resolve both the life and the demand."""
        if self.given_step:
            return int(np.clip(longest / self.given_step, 4, 4 * _PLACES)) + 2
        scale = min(life_scale(plant.time_to_failure), _PLACES / 8 * plant.demand_interval.mean)
        return int(np.clip(_PLACES * longest / scale, 4, 2 * _PLACES) * min(self.fineness, 2)) + 2


def is_constant(plant: MakeToStock) -> bool:
    """Whether all units take the same time, so that the count tells the age."""
    atoms = plant.production_time.atoms
    return atoms is not None and len(atoms[0]) == 1


def _odd(number: float) -> int:
    """The largest odd number up to this one, and at least one."""
    return max(2 * math.floor((number - 1) / 2 + 1e-9) + 1, 1)


def _wanted(plant: MakeToStock, coarseness: float, level_fineness: float = 1.0) -> Resolution:
    life, unit = plant.time_to_failure, plant.production_time
    scale, step = life_scale(life), wanted_age_step(life, unit.mean, unit.spread)
    block_time = wanted_block_time(life)
    stretch, finer = coarseness / level_fineness, round(math.log2(level_fineness))
    degree, least = next(degrees for units, degrees in _DEGREES.items() if scale < units * unit.mean)
    degree = max(degree - math.floor(math.log2(coarseness) / 2), least)
    # Fitted phases converge faster than the step, and cost more, unless the law's atoms are in the way.
    discrete_demand = plant.demand_interval.atoms is not None
    phases = max(_PHASES[discrete_demand] / coarseness, _LEAST_PHASES)
    phases *= level_fineness if discrete_demand else math.sqrt(level_fineness)
    phases = int(np.clip(math.ceil(phases), 3, _MOST_PHASES[discrete_demand]))
    return Resolution(
        age_step=step * stretch,
        block=_odd(block_time * stretch / unit.mean),
        orders=1 if is_constant(plant) else max(degree + finer, 0) + 1,
        phases=1 if plant.poisson_demand else phases,
        cutoff=(_CUTOFF if coarseness == 1 else _COARSE_CUTOFF) / level_fineness**2,
        fineness=level_fineness / (2 if plant.stock_max > _LARGE_STOCK else 1),
    )


def _size(plant: MakeToStock, resolution: Resolution, informed: bool) -> tuple[float, float, float]:
    """The nodes, states and work of the observed clock, or of the fully informed one."""
    times, chances = discrete(plant.production_time, PRODUCTION_TAIL)
    unit, stocks, life = plant.production_time.mean, plant.stock_max, plant.time_to_failure
    reach = life.outlived_by(resolution.cutoff)
    if is_constant(plant) or (plant.observe == "count" and not informed):
        nodes, hidden = reach / unit / resolution.block + 10, resolution.orders * resolution.phases
        jumps = 1 + _STAYING_WORK * (resolution.block > 1)
    else:
        step = max(resolution.age_step, plant.production_lattice or 0.0)
        nodes, hidden = reach / step, resolution.phases
        jumps = len(jumps_of(times, chances, step)) + _STAYING_WORK
    demands = times[-1] / plant.demand_interval.mean
    band = min(demands + 5 * math.sqrt(demands) + 5, stocks + 1)
    passes = min(12 + 3 * stocks * unit / life.mean, stocks * resolution.phases + 2)
    states = nodes * stocks * hidden
    products = nodes * max(stocks, _LEAST_WIDTH) * hidden**2 * band * jumps
    return nodes, states, passes * (nodes * _NODE_WORK + states * _STATE_WORK + products)


def _excess(plant: MakeToStock, resolution: Resolution, work: float, observed_only: bool = False) -> float:
    """By what factor the model exceeds this work, or the limits on its size."""
    sizes = [_size(plant, resolution, informed) for informed in (False, not observed_only)]
    factors = [max(states / _MOST_STATES, each / work) for _, states, each in sizes]
    return max(*factors, plant.stock_max * resolution.phases / _MOST_STARTS)


def _coarseness(plant: MakeToStock) -> float:
    coarseness = 1.0
    while coarseness < _COARSEST and _excess(plant, _wanted(plant, coarseness), _WANTED_WORK) > 1:
        coarseness *= _COARSENING
    while _excess(plant, resolution := _wanted(plant, coarseness), _MOST_CHOSEN_WORK) > 1:
        if max(_size(plant, resolution, informed)[0] for informed in (False, True)) < _LEAST_NODES:
            break
        coarseness *= _COARSENING
    return coarseness


def resolve(plant: MakeToStock, level: int) -> Resolution:
    if plant.stock_max > _MOST_STOCK:
        raise NoExactModelError(
            f"The exact model takes a stock_max up to {_MOST_STOCK:,}, not {plant.stock_max:,}. "
            "Lower stock_max by counting units in batches, or use simulation."
        )
    coarseness = _coarseness(plant)
    if level:
        resolution = _wanted(plant, coarseness, fineness(plant, level))
        check_refinement(_excess(plant, resolution, _MOST_REFINED_WORK, observed_only=True), 1)
        return resolution
    resolution = _wanted(plant, coarseness)
    if _excess(plant, resolution, _MOST_WORK) > 1:
        raise NoExactModelError(
            f"The exact model of {plant.stock_max:,} stock levels would take too long with these laws. "
            "Lower stock_max by counting units in batches, or use simulation."
        )
    if plant.grid_step:
        resolution = replace(resolution, age_step=plant.grid_spacing, given_step=plant.grid_spacing)
        if _excess(plant, resolution, _MOST_WORK) > 1:
            raise NoExactModelError(
                f"The exact model would take too long at a grid_step of {plant.grid_step:g}. "
                "Raise grid_step or leave it out, or use simulation."
            )
    return resolution


def check_solvable(plant: MakeToStock, resolution: Resolution) -> None:
    check_refinement(_excess(plant, resolution, _MOST_RESOLVED_WORK), 1)


def unit_by_unit(plant: MakeToStock, resolution: Resolution) -> Resolution:
    """For a policy that changes its action within fewer units than a cell holds."""
    step = min(resolution.age_step, plant.production_time.mean)
    finest = replace(resolution, age_step=step, block=1, cutoff=_COARSE_CUTOFF)
    if _excess(plant, finest, _MOST_WORK, observed_only=True) > 1:
        raise NoExactModelError(
            f"This policy maintains in stretches of the {plant.observe} that are narrower than a cell of the "
            "grid, and a grid of single units is beyond the limits. Use simulation, or a policy with limits."
        )
    return finest
