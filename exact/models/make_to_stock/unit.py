"""The production of one unit, on the age grid.

The production time is projected on the grid by linear interpolation, after shrinking it toward its mean
by as much as the projection spreads it. The life's survival is averaged over each cell, or read at the
grid points when production times lie on them. Past the last age the hazard is constant, with the life's
own mean residual life. The result is a true plant of its own, so no mass or time is lost.

Arrays by age hold probabilities jointly with survival to that age: divide by `alive` to condition on it.
"""

import math

import numpy as np
from scipy import special

from wearlab.core.arrays import Floats
from wearlab.core.errors import NoExactModelError
from wearlab.core.laws.distributions import Law
from wearlab.core.laws.integrals import excess_mean, mean_residual_life, quadrature, survival_between
from wearlab.systems.make_to_stock import MakeToStock


def demand_chances(means: Floats, most: int) -> Floats:
    """For each Poisson mean (columns), the chances of 0, 1, ... and lastly of `most` or more demands."""
    counts = np.arange(most)[:, None]
    exactly = np.exp(special.xlogy(counts, means) - means - special.gammaln(counts + 1))
    return np.vstack([exactly, special.gammainc(most, means)])


def _projected(law: Law, step: float, cells: int, on_grid: bool) -> Floats:
    """The chance that a production time exceeds 0, 1, ... steps."""
    if on_grid:
        return law.survival(step * (np.arange(cells) + 0.5))
    times, weights = quadrature(law)
    times = np.minimum(times, cells * step)
    offset = times / step - np.round(times / step)
    spread = step**2 * float((abs(offset) * (1 - abs(offset))) @ weights)
    variance = float((times - times @ weights) ** 2 @ weights)
    shrink = math.sqrt(1 - spread / variance) if variance > 2 * spread else 1.0
    edges = law.mean + (step * np.arange(cells + 1) - law.mean) / shrink
    excess = shrink * (excess_mean(law, np.maximum(edges, 0)) - np.minimum(edges, 0))
    return np.minimum.accumulate(np.clip(-np.diff(excess) / step, 0, 1))


def _survival(life: Law, step: float, ages: int, extra: int, on_grid: bool) -> tuple[Floats, Floats]:
    """Survival at each age of the grid and `extra` more, and its mean between each two."""
    points: Floats = step * np.arange(ages + extra, dtype=float)
    if on_grid:
        alive, between = life.survival(points), survival_between(life, points) / step
    else:
        alive = survival_between(life, np.append(0.0, points + step / 2)) / step
        alive[0] *= 2
        between = (alive[:-1] + alive[1:]) / 2
    left = float(mean_residual_life(life, points[ages - 1])[0])
    if alive[ages] > 0 and left > 0:
        alive[ages:] = alive[ages - 1] * np.exp(-step / left * np.arange(1, extra + 1))
        between[ages - 1 :] = (alive[ages - 1 : -1] + alive[ages:]) / 2
    return np.minimum.accumulate(alive), between


class Unit:
    """What happens while a unit is made, from each stock and age."""

    def __init__(self, plant: MakeToStock) -> None:
        step, ages, most = plant.step, plant.age_axis.size, plant.stock_max
        span = math.ceil(min(plant.production_time.outlived_by(1e-10) / step, ages + 1)) + 1
        longer = _projected(plant.production_time, step, span, plant.ages_on_grid)
        if longer[0] < 0.01:
            raise NoExactModelError(
                f"An age step of {step:g} is too coarse for this production_time. Lower grid_step, or "
                "use simulation."
            )
        lasts = -np.diff(longer, prepend=1.0, append=0.0)
        alive, between = _survival(plant.time_to_failure, step, ages, span, plant.ages_on_grid)
        self.alive: Floats = alive[:ages]
        self.beyond: Floats = alive[ages - 1 :] / self.alive[-1]  # survival from the last age on
        demands = demand_chances(step * np.arange(span + 1) / plant.demand_interval.mean, most)
        demands[demands < 1e-30] = 0

        def ahead(by_age: Floats, weights: Floats) -> Floats:
            return np.array([np.correlate(by_age, row) for row in np.atleast_2d(weights)])

        # A failure within a cell is placed at its two ends, in the shares that keep its mean time.
        early, late = np.maximum(alive[:-1] - between, 0), np.maximum(between - alive[1:], 0)
        self.failed = ahead(early, demands[:, :-1] * longer) + ahead(late, demands[:, 1:] * longer)
        self.demands = self.failed + ahead(alive, demands * lasts)  # by number of demands and age
        self.time: Floats = step * ahead(between, longer)[0]
        # From the stock at the start and a number of demands, to the stock left.
        left = np.maximum(np.arange(most + 1)[:, None] - np.arange(most + 1), 0)
        self.leaves: Floats = (left[:, :, None] == np.arange(most + 1)).astype(float)
        # From the stock at the start, to the stock left before the unit is added, by steps of age.
        self.kernel: Floats = np.ascontiguousarray(
            self.leaves[:-1, :, :-1].transpose(0, 2, 1) @ (demands * lasts)
        )
        self.kernel[self.kernel.sum(axis=2) < 1e-17] = 0
