"""The hedging model, for the HJB equations of Mohafid et al. Each pair has its own post-decision state.

In a step the surplus moves toward the next level, unless it is at the end of its range; or the machine
fails or is repaired first. Two schemes say how.

- Kushner's upwind chain, the paper's, reaches the next level after an exponential time. Its error is of
  first order in the step.
- The fluid scheme moves the surplus at its true speed. Only where the mode changes between two grid points
  is the surplus shared between them, so as to keep its mean. Its error is of second order.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse, special

from wearlab.core.arrays import Floats, Ints
from wearlab.core.errors import NoExactModelError
from wearlab.core.spaces.observations import Grid, steps_in
from wearlab.exact.decision_process import (
    Charges,
    PairWeights,
    SparseModel,
    check_refinement,
    check_size,
    fineness,
    weighed,
)
from wearlab.exact.grids.discretisation import DecisionProblem
from wearlab.systems.hedging import FULL, Hedging

_ACTIONS = 3
_MOST_STATES = 3_000_000  # fewer than other models may have, as it is solved by elimination
_MOST_REFINED = 8_000_000  # entries of a finer grid's matrix, which then takes some seconds
_MOST_PARTS = 32  # of a given step at the first refinement, however coarse it is

Moves = tuple[Floats, Floats, Floats, Floats]


def _decay_moments(x: Floats) -> tuple[Floats, Floats]:
    """The integrals of exp(-x u) and of u exp(-x u) over u from 0 to 1, for x above zero."""
    return special.exprel(-x), special.gammainc(2, x) / x**2


class HedgingModel(SparseModel):
    """The grid has `parts` points to each of the plant's steps, and decisions are `every` so many."""

    def __init__(self, plant: Hedging, parts: int = 1, every: int = 1, upwind: bool = False) -> None:
        self.plant, self.every = plant, every
        self.limit_form, self.criterion = plant.limit_form, plant.cost_criterion
        self.step = plant.grid_spacing / parts
        modes, surpluses, failures = plant.grid.axes
        finer = replace(surpluses, step=self.step, size=(surpluses.size - 1) * parts + 1)
        self.grid = Grid((modes, finer, failures))
        shape, zero = self.grid.shape, -plant.levels[0] * parts
        up, level, wear, action = (index.ravel() for index in np.indices((*shape, _ACTIONS), dtype=np.int32))
        drift = up * np.array([0, plant.holding_rate, plant.max_rate])[action] - plant.demand_rate
        direction = np.sign(drift).astype(np.int32)
        target = np.where(drift > 0, level // every + 1, (level - 1) // every) * every
        distance = abs(direction * (np.clip(target, 0, shape[1] - 1) - level))
        fast = (1 - up) * (action == FULL)
        repairing = (1 - up) * np.where(fast, plant.repair_rate_max, plant.repair_rate_min)
        failing = up * plant.failure_rates[wear]
        points = np.interp(np.arange(shape[1]) / parts, np.arange(surpluses.size), plant.points)
        width = np.diff(points)[np.clip(level - (drift <= 0), 0, shape[1] - 2)]  # of each step on the way
        speed = np.where(distance > 0, abs(drift) / width, 0.0)  # in grid steps
        scheme = self._upwind_moves if upwind else self._fluid_moves
        self.duration, travelled, arriving, switching = scheme(distance, speed, repairing + failing)

        offsets = np.minimum(np.arange(switching.shape[1]), distance[:, None]) * direction[:, None]
        next_wear = np.minimum(wear + up, shape[2] - 1)
        switched = np.ravel_multi_index(
            ((1 - up)[:, None], level[:, None] + offsets, next_wear[:, None]), shape
        )
        arrived = np.ravel_multi_index((up, level + direction * distance, wear), shape)
        targets = np.column_stack([arrived, switched])
        weights = np.column_stack([arriving, switching])
        starts = np.arange(0, targets.size + 1, targets.shape[1])
        self.matrix = sparse.csr_array((weights.ravel(), targets.ravel(), starts), (len(up), self.grid.size))
        self.matrix.eliminate_zeros()

        surplus = points[level] + direction * travelled * width  # its mean; it keeps one sign in a step
        self.rates = {
            "stock_time": np.maximum(surplus, 0),
            "backlog_time": np.maximum(-surplus, 0),
            "repair_effort": repairing,
            "failures": failing,
            "up_time": up,
            "fast_time": fast,
            "covered_time": (level > zero) | ((level == zero) & (drift >= 0)),
            "floor_time": (level == 0) & (drift <= 0),
            "ceiling_time": (level == shape[1] - 1) & (drift >= 0),
        }
        rate = sum(price * self.rates[tally] for tally, price in plant.tally_prices.values())
        self.cost = (rate * self.duration).reshape(-1, _ACTIONS)
        self.post_state = np.arange(len(up), dtype=np.int32).reshape(-1, _ACTIONS)
        self.start = int(np.ravel_multi_index((1, zero, 0), shape))

    def _add_charges(self, charges: Charges) -> None:
        rate = weighed({**self.rates, "time": 1.0}, charges)
        self.cost = self.cost + (rate * self.duration).reshape(-1, _ACTIONS)

    def _upwind_moves(self, distance: Ints, speed: Floats, switch_rate: Floats) -> Moves:
        """By pair: the duration, the mean distance from the start meanwhile, and the discounted chances
        of arriving and of changing mode at each grid point on the way."""
        duration = 1 / (speed + switch_rate + self.criterion.discount_rate)
        return duration, np.zeros_like(duration), speed * duration, (switch_rate * duration)[:, None]

    def _fluid_moves(self, distance: Ints, speed: Floats, switch_rate: Floats) -> Moves:
        """The same."""
        moving, rate = distance > 0, switch_rate + self.criterion.discount_rate
        decay = rate / np.where(moving, speed, rate)  # over one grid step
        whole_decay = decay * np.maximum(distance, 1)
        arriving = np.where(moving, np.exp(-whole_decay), 0.0)
        duration = np.where(moving, -np.expm1(-whole_decay), 1.0) / rate
        mean, moment = _decay_moments(whole_decay)
        travelled = distance * moment / mean
        mean, moment = _decay_moments(decay)
        steps = np.arange(self.every)
        begun = np.exp(-decay[:, None] * steps) * (steps < distance[:, None])
        switching = np.zeros((len(rate), self.every + 1))
        switching[:, :-1] += begun * (decay * (mean - moment))[:, None]
        switching[:, 1:] += begun * (decay * moment)[:, None]
        switching[~moving, 0] = 1
        return duration, travelled, arriving, switching * (switch_rate / rate)[:, None]

    def observations(self, points: Floats) -> Floats:
        """Between the plant's levels, the one below while up and the one above while down."""
        if self.every == 1:
            return points
        up, level, wear = np.unravel_index(self.grid.cells(points), self.grid.shape)
        shown = np.where(up, level // self.every, -(-level // self.every))
        return self.plant.grid.observations(np.ravel_multi_index((up, shown, wear), self.plant.grid.shape))

    def totals(self, frequencies: PairWeights) -> dict[str, float]:
        times = self.post_frequencies(frequencies) * self.duration
        return {name: float(times @ rate) for name, rate in self.rates.items()}


def _parts(plant: Hedging, level: int) -> int:
    """Into how many parts a level of refinement cuts the plant's own step."""
    if level < 0:
        raise NoExactModelError("No grid is coarser than the plant's own levels.")
    return int(min(steps_in(plant.grid_spacing, plant.chosen_step), _MOST_PARTS) * fineness(plant, level))


def _refined(plant: Hedging, parts: int, every: int) -> DecisionProblem:
    if parts > 1:
        check_refinement(plant.grid.size * parts * _ACTIONS * (every + 2), _MOST_REFINED)
    model = HedgingModel(plant, parts, every)
    return DecisionProblem(plant, model, model.step)


def build(plant: Hedging, level: int) -> DecisionProblem:
    if level:
        return _refined(plant, _parts(plant, level), every=_parts(plant, level))
    mend = "Raise grid_step or leave it out" if plant.step_is_given else "Set a bound that is next to 0 to 0"
    check_size(plant.grid.size, _ACTIONS, mend, _MOST_STATES)
    return DecisionProblem(plant, HedgingModel(plant, upwind=plant.step_is_given), plant.grid_spacing)


def build_free(plant: Hedging, level: int) -> DecisionProblem:
    return _refined(plant, _parts(plant, level), every=1)
