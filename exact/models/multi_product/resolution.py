"""How finely to resolve the age. It depends on the scenario alone."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.core.errors import NoExactModelError
from wearlab.core.laws.distributions import TIE
from wearlab.exact.decision_process import check_count, check_refinement, fineness
from wearlab.exact.models.production.age_clock import age_clock, jumps_of, lattice_clock
from wearlab.exact.models.production.age_steps import PRODUCTION_TAIL, life_scale, wanted_age_step
from wearlab.exact.models.production.clock import Clock, failure_places
from wearlab.exact.models.production.durations import discrete
from wearlab.systems.multi_product import MultiProduct
from wearlab.systems.production import is_poisson, lattice_of

MOST_ITERATED = 0.45  # the chance that a unit stays at its node, up to which that node can be iterated
_CUTOFF, _COARSE_CUTOFF = 1e-7, 1e-5  # the survival from which the hazard is taken as constant
_PLACES = (6, 200)  # within a unit, between which a failure is shared
_PLACES_PER_SCALE = 100  # of the life, or of eight demands
_MOST_SITUATIONS = 3000  # as stops have dense matrices
# The work of one pass, in multiplications. They fix each plant's grid, on which saved policies rest,
# so they count a node's factors as if they were a dense inverse.
_WANTED_WORK = 4e7
_MOST_WORK = 1.5e9
_MOST_REFINED_WORK = 2e9  # of a finer grid, on which a policy is usually only scored
_MOST_STATES = 8_000_000  # each takes about 200 bytes in a solve
_MOST_INVERSES = 200_000_000  # entries in all
_INVERSION_WORK = 1 / 400  # of the cube of its size: it is quick, and serves many passes
_STAYING_WORK = 600  # of a state, where its node is iterated
_COARSENING, _COARSEST = 1.25, 6


@dataclass(frozen=True)
class Resolution:
    step: float
    cutoff: float
    fineness: float = 1.0


def _units(plant: MultiProduct) -> list[tuple[Floats, Floats]]:
    return [discrete(product.production_time, PRODUCTION_TAIL) for product in plant.products]


def _lattice(plant: MultiProduct, step: float) -> float | None:
    """One of at least this step that holds all production times."""
    atoms = [product.production_time.atoms for product in plant.products]
    values = [each[0] for each in atoms if each is not None]
    return (
        lattice_of(np.unique(np.concatenate(values)), step * (1 - TIE)) if len(values) == len(atoms) else None
    )


def _situations(plant: MultiProduct) -> int:
    return len(plant.products) * math.prod(product.stock_max + 1 for product in plant.products)


def _excess(plant: MultiProduct, resolution: Resolution, most_work: float) -> float:
    """By what factor the model exceeds this work, or the limits on its size."""
    step, size = _lattice(plant, resolution.step) or resolution.step, _situations(plant)
    nodes = plant.time_to_failure.outlived_by(resolution.cutoff) / step
    if nodes * size > _MOST_STATES * _COARSEST:
        return nodes * size / _MOST_STATES
    work, staying = 0.0, 0.0
    for times, chances in _units(plant):
        demands = plant.demand_rate * np.array([times @ chances, times[-1]])
        band, most = demands + 6 * np.sqrt(demands) + 6
        work += (len(jumps_of(times, chances, step)) * band + 2 * most * len(plant.products)) / len(
            plant.products
        )
        staying = max(staying, float(np.maximum(1 - times / step, 0) @ chances))
    inverted = staying > MOST_ITERATED
    work += size / 4 + size**2 * _INVERSION_WORK if inverted else _STAYING_WORK * staying
    return max(
        nodes * size * work / most_work,
        nodes * size / _MOST_STATES,
        inverted * nodes * size**2 / _MOST_INVERSES,
    )


def _chosen(plant: MultiProduct) -> Resolution:
    """The finest that is quick, or else the quickest. Among them are steps that few units stay within."""
    times = [product.production_time for product in plant.products]
    wanted = wanted_age_step(
        plant.time_to_failure, plant.mean_production_time, min(law.spread for law in times)
    )
    stretches = _COARSENING ** np.arange(1, math.log(_COARSEST, _COARSENING) + 1)
    candidates = [
        Resolution(wanted, _CUTOFF),
        *(Resolution(wanted * each, _COARSE_CUTOFF) for each in stretches),
    ]
    if (shortest := min(law.mean for law in times)) < wanted:
        candidates.append(Resolution(shortest, _COARSE_CUTOFF))
    return min(
        candidates,
        key=lambda each: (
            max(_excess(plant, each, _MOST_WORK), 1),
            max(_excess(plant, each, _WANTED_WORK), 1),
        ),
    )


def _check_solvable(plant: MultiProduct) -> None:
    for place, product in enumerate(plant.products):
        if not is_poisson(product.demand_interval):
            raise NoExactModelError(
                "With several products, exact results need Poisson demand. Make "
                f"products.{place}.demand_interval exponential, or use simulation."
            )
    what, mend = "combinations of the stocks and the product", "Take fewer products or count in batches"
    check_count(_situations(plant), _MOST_SITUATIONS, what, mend)


def resolve(plant: MultiProduct, level: int) -> Resolution:
    _check_solvable(plant)
    resolution = _chosen(plant)
    if level:
        finer = fineness(plant, level)
        resolution = Resolution(resolution.step / finer, resolution.cutoff / finer**2, finer)
        check_refinement(_excess(plant, resolution, _MOST_REFINED_WORK), 1)
        return resolution
    if _excess(plant, resolution, _MOST_WORK) > 1:
        raise NoExactModelError(
            "The exact model would take too long with so many stock levels and units in a life. Count "
            "units in batches, or use simulation."
        )
    if (
        plant.grid_step
        and _excess(plant, resolution := replace(resolution, step=plant.grid_step), _MOST_WORK) > 1
    ):
        raise NoExactModelError(
            f"The exact model would take too long at a grid_step of {plant.grid_step:g}. Leave it out, or "
            "use simulation."
        )
    return resolution


def unit_by_unit(plant: MultiProduct, resolution: Resolution) -> Resolution:
    """For a policy that changes its action within fewer units than a cell holds."""
    finest = replace(resolution, step=plant.mean_production_time, cutoff=_COARSE_CUTOFF)
    if _excess(plant, finest, _MOST_REFINED_WORK) > 1:
        raise NoExactModelError(
            "This policy maintains in stretches of the age that are narrower than a cell of the grid, and a "
            "grid of single units is beyond the limits. Use simulation, or a policy with limits."
        )
    return finest


def _place_count(plant: MultiProduct, resolution: Resolution, longest: float) -> int:
    scale = min(life_scale(plant.time_to_failure), 8 / plant.demand_rate)
    return int(np.clip(_PLACES_PER_SCALE * longest / scale, *_PLACES) * min(resolution.fineness, 4))


def clocks(plant: MultiProduct, resolution: Resolution) -> tuple[Clock, list[Clock]]:
    """That of the products' mix, and each one's own. All have the same nodes."""
    life, units, cutoff = plant.time_to_failure, _units(plant), resolution.cutoff
    if lattice := _lattice(plant, resolution.step):
        count = partial(_place_count, plant, resolution)
        own = [
            lattice_clock(
                life,
                *unit,
                lattice,
                cutoff,
                failure_places(product.production_time, *unit, plant.age_max, count),
            )
            for product, unit in zip(plant.products, units, strict=True)
        ]
        return own[0], own
    times = np.concatenate([each for each, _ in units])
    chances = np.concatenate(
        [share * each for share, (_, each) in zip(plant.demand_shares, units, strict=True)]
    )
    order = np.argsort(times, kind="stable")
    mixed = age_clock(life, times[order], chances[order], resolution.step, cutoff)
    return mixed, [age_clock(life, *unit, resolution.step, cutoff, mixed.axis.low) for unit in units]
