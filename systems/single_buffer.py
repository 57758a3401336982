"""A wearing machine that feeds one fluid buffer (Dimitrakos and Kyriakidis 2008)."""

from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from wearlab.core.arrays import Floats
from wearlab.core.policies.control_limits import LimitForm
from wearlab.core.spaces.observations import Axis, Grid, Space, spaced, steps_in
from wearlab.systems.conditions import ConditionCost
from wearlab.systems.grid_steps import exact_cells, fitting_cells
from wearlab.systems.inspected import Inspected
from wearlab.systems.tables import Amount, GridStep, Positive, check_cells

# The chosen grid. The error is of second order, and about 0.01% with these; see docs/grids.md.
_CELLS_PER_STOP = 40  # in the mean demand during the shorter kind of stop
_CELLS = (400, 4000)  # what that may come to: fewer save no time worth having, and more gain nothing
_LEAST_CELLS_PER_STOP = 4  # in a vast buffer; with fewer, a stop may not lower the level at all
_VAST = 100  # of the longer kind of stop, which it takes to drain such a buffer
_CELLS_PER_GAIN = 3  # in a period's gain; the model needs so many to keep apart the periods left to fill
MOST_STATES = 1_000_000  # before the step is fitted, which can double them; some seconds of solving
_FITTED_ATOMS = 16  # the likeliest lengths of each kind of stop; no step could fit more
# A likely length of stop leads to likely levels, and it then matters on which side of a jump each falls.
_LIKELY_ATOM = 0.1
_MOST_EXACT_CELLS = 12_000  # of a grid that holds all such levels
_MOST_EXACT_STATES = 120_000  # of the same, which take seconds to solve
_CELLS_FOR_ATOMS = 2000  # where there is none, so that few levels lie within a step of a jump


class SingleBuffer(Inspected):
    """In the paper, `capacity` is K, the two rates p and d, and `grid_step` xi."""

    system: ClassVar = "single-buffer"
    service_metric: ClassVar = "service_level"
    tallies: ClassVar = (
        "demand",
        "served",
        "shortage",
        "stock_time",
        "failures",
        "maintenances",
        "operating_cost",
        "running_time",
        "repair_time",
        "maintenance_time",
    )
    metric_ratios: ClassVar = {
        "service_level": ("served", "demand"),
        "mean_stock": ("stock_time", "time"),
        "availability": ("running_time", "time"),
        "failure_rate": ("failures", "time"),
        "maintenance_rate": ("maintenances", "time"),
        "repair_share": ("repair_time", "time"),
        "maintenance_share": ("maintenance_time", "time"),
    }

    capacity: Amount
    supply_rate: Positive
    demand_rate: Positive
    grid_step: GridStep = None
    holding_cost: Amount
    shortage_cost: Amount = 1.0
    operating_cost: ConditionCost
    operating_cost_slow: ConditionCost

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.supply_rate <= self.demand_rate:
            raise ValueError(
                f"supply_rate ({self.supply_rate:g}) must be above demand_rate ({self.demand_rate:g}), "
                "or the buffer never fills"
            )
        if self.grid_step:
            check_cells(self.capacity / self.grid_step, "capacity")
        return self

    @property
    def can_trap(self) -> bool:
        """Not if any stop may last long enough to empty the buffer."""
        return min(self.maintenance_time.upper, self.repair_time.upper) * self.demand_rate < self.capacity

    @property
    def gain(self) -> float:
        """By how much the level rises in a period of running."""
        return self.supply_rate - self.demand_rate

    def _fixed_moves(self) -> tuple[Floats, Floats]:
        """A period's gain and the likeliest drains of discrete stops, with their misfits' weights."""
        stops = (self.maintenance_time, self.repair_time)
        longest_drain = min(self.demand_rate * max(law.mean for law in stops), self.capacity)
        moves, weights = [self.gain], [1 + longest_drain / self.gain]  # its misfit adds up over a refill
        for values, chances in (law.atoms for law in stops if law.atoms is not None):
            likeliest = np.argsort(-chances, kind="stable")[:_FITTED_ATOMS]
            moves.extend(self.demand_rate * values[likeliest])
            weights.extend(chances[likeliest])
        return np.minimum(moves, self.capacity), np.array(weights)

    def chosen_step(self, fineness: float = 1.0) -> float:
        """A step that resolves the stops and, as nearly as it can, divides the level's fixed moves.

        Whether the buffer is full after so many periods can turn on an exact tie between such moves.
        """
        if not self.capacity:
            return self.gain
        drain = self.demand_rate * min(self.maintenance_time.mean, self.repair_time.mean)
        cells = float(np.clip(_CELLS_PER_STOP * self.capacity / drain, *_CELLS))
        longer = max(self.maintenance_time.mean, self.repair_time.mean)
        least = _LEAST_CELLS_PER_STOP * self.capacity / drain
        if self.capacity > _VAST * self.demand_rate * longer and least * self.conditions <= MOST_STATES:
            cells = max(cells, least)
        cells = min(max(cells, _CELLS_PER_GAIN * self.capacity / self.gain), MOST_STATES / self.conditions)
        moves, weights = self._fixed_moves()
        if weights[1:].max(initial=0) >= _LIKELY_ATOM:
            most = min(_MOST_EXACT_CELLS, _MOST_EXACT_STATES // self.conditions)
            if exact := exact_cells(self.capacity, most, moves):
                return self.capacity / steps_in(exact * steps_in(cells, exact) * fineness, 1)
            cells = max(cells, min(_CELLS_FOR_ATOMS, most))
        return self.capacity / fitting_cells(self.capacity, steps_in(cells * fineness, 1), moves, weights)

    def grid_with(self, step: float) -> Grid:
        return Grid((Axis("condition", 0, 1, self.conditions), spaced("level", 0, self.capacity, step)))

    @cached_property
    def space(self) -> Space:
        grid = self.grid_with(self.grid_step or self.chosen_step())
        shape = {"conditions": self.conditions, "capacity": self.capacity}
        return Space(self.system, grid, ("run", "maintain"), shape)

    @property
    def step_is_given(self) -> bool:
        return self.grid_step is not None

    @property
    def grid_spacing(self) -> float:
        return self.grid.axes[1].step

    @property
    def limit_form(self) -> LimitForm:
        return LimitForm("condition", run=0, stop=1)

    @property
    def tally_prices(self) -> dict[str, tuple[str, float]]:
        return {
            "operating": ("operating_cost", 1.0),
            "holding": ("stock_time", self.holding_cost),
            "shortage": ("shortage", self.shortage_cost),
            "maintenance": ("maintenance_time", self.maintenance_cost_rate),
            "repair": ("repair_time", self.repair_cost_rate),
        }
