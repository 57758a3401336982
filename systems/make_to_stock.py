"""A machine that makes units to stock under an (S, s) rule (Das and Sarkar 1999)."""

import math
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from wearlab.core.laws.integrals import quadrature
from wearlab.core.policies.control_limits import LimitForm
from wearlab.core.spaces.observations import Axis, Grid, Space, steps_in
from wearlab.core.spelling import one_of
from wearlab.systems.production import NEGLIGIBLE, RATIOS, TALLIES, check_product, is_poisson, lattice_of
from wearlab.systems.tables import Amount, Duration, GridStep, TableScenario, Units, check_cells

# The observation's grid. It sets the scale on which agents are trained, so none of these may ever change.
_CELLS_PER_SPREAD = 130  # of the life, in which a limit then falls to under 1%
_CELLS_PER_DEMAND = 20  # in a mean interval
_CELLS_PER_UNIT = (8, 200)  # in a mean production time: the least, and the most
_WORK = 1.5e7  # the most cells, times those that one unit can span
_LATTICE_WORK = 8  # times that, for a grid that holds every age exactly
_LONGEST_UNIT = 1e-10  # the chance of a longer production time
_CELL_ROUNDING = 1e-8  # which must not add a cell
_COUNT_DEVIATIONS, _COUNT_SKEW = 3, 5  # the margins on the count, for a sum of production times and its skew
_LARGEST_COUNT = 2.0**52  # that a double holds exactly


class MakeToStock(TableScenario):
    """In the paper, `stock_max` is S, `restart_level` s, and the three costs c_d, c_r and c_m."""

    system: ClassVar = "make-to-stock"
    service_metric: ClassVar = "service_level"
    tallies: ClassVar = TALLIES
    metric_ratios: ClassVar = RATIOS
    baseline_limit: ClassVar = math.inf

    observe: Annotated[str, BeforeValidator(partial(one_of, known=("count", "age"), kind="observation"))] = (
        "count"
    )
    stock_max: Annotated[Units, Field(ge=1)]
    restart_level: Units
    grid_step: GridStep = None
    lost_sale_cost: Amount
    repair_cost: Amount
    maintenance_cost: Amount
    holding_cost: Amount = 0.0
    demand_interval: Duration
    production_time: Duration
    time_to_failure: Duration
    maintenance_time: Duration
    repair_time: Duration

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_product(self, self)
        if self.grid_step:
            check_cells(self.age_max / self.grid_step, "the machine's life")
        return self

    @property
    def poisson_demand(self) -> bool:
        return is_poisson(self.demand_interval)

    @cached_property
    def age_max(self) -> float:
        return self.time_to_failure.outlived_by(NEGLIGIBLE)

    @cached_property
    def _wanted_step(self) -> float:
        """An age step that resolves the life's spread, a unit's production, and the demand during it."""
        life, unit = self.time_to_failure, self.production_time.mean
        least, most = _CELLS_PER_UNIT
        step = min(
            life.spread / _CELLS_PER_SPREAD, self.demand_interval.mean / _CELLS_PER_DEMAND, unit / least
        )
        return unit / math.ceil(unit / max(step, min(unit, life.mean) / most))

    @cached_property
    def production_lattice(self) -> float | None:
        """The step of which all production times are multiples, if there is one that a grid can afford."""
        atoms = self.production_time.atoms
        return None if atoms is None else lattice_of(atoms[0], math.sqrt(self._span / _WORK / _LATTICE_WORK))

    @property
    def _span(self) -> float:
        return self.age_max * min(self.production_time.outlived_by(_LONGEST_UNIT), self.age_max)

    @cached_property
    def _age_grid(self) -> tuple[float, bool]:
        step = self.grid_step or max(self._wanted_step, math.sqrt(self._span / _WORK))
        lattice = self.production_lattice
        sharp = self.observe == "age" or self.time_to_failure.atoms is not None  # ages meet thresholds
        if lattice and (lattice >= step or (sharp and not self.grid_step)):
            return lattice / steps_in(lattice, step), True
        return step, False

    @property
    def step_is_given(self) -> bool:
        return self.grid_step is not None

    @property
    def grid_spacing(self) -> float:
        return self._age_grid[0]

    @property
    def _ages_on_grid(self) -> bool:
        """Whether every age at a decision is a grid point. If not, a point stands for its cell."""
        return self._age_grid[1]

    @cached_property
    def age_axis(self) -> Axis:
        cells = self.age_max / self.grid_spacing * (1 - _CELL_ROUNDING) + (0 if self._ages_on_grid else 0.5)
        return Axis("age", 0.0, self.grid_spacing, max(math.ceil(cells), 1), whole=False, continuous=True)

    @cached_property
    def count_max(self) -> int:
        """A count that the machine outlives only with negligible probability."""
        times, weights = quadrature(self.production_time)
        times = np.minimum(times, self.age_max)
        mean = float(times @ weights)
        units, noise = self.age_max / mean, math.sqrt(float((times - mean) ** 2 @ weights)) / mean
        count = units + _COUNT_DEVIATIONS * noise * math.sqrt(units) + _COUNT_SKEW * noise**2 + 1
        return math.ceil(min(count, _LARGEST_COUNT))

    def space_observing(self, field: str) -> Space:
        wear = self.age_axis if field == "age" else Axis("count", 1, 1, self.count_max)
        grid = Grid((Axis("stock", 1, 1, self.stock_max), wear))
        return Space(
            self.system, grid, ("carry on", "maintain"), {"observe": field, "stock_max": self.stock_max}
        )

    @cached_property
    def space(self) -> Space:
        return self.space_observing(self.observe)

    @property
    def limit_form(self) -> LimitForm:
        meaning = "the units made" if self.observe == "count" else "the time worked"
        return LimitForm(self.observe, run=0, stop=1, meaning=f"{meaning} since the machine was as new")

    @property
    def can_trap(self) -> bool:
        """A long stop empties the stock, and leaves a new machine."""
        return False

    @property
    def tally_prices(self) -> dict[str, tuple[str, float]]:
        return {
            "lost_sales": ("lost_sales", self.lost_sale_cost),
            "repair": ("failures", self.repair_cost),
            "maintenance": ("maintenances", self.maintenance_cost),
            "holding": ("stock_time", self.holding_cost),
        }

    def comparisons(self, cost: Any, base_cost: Any, base: Mapping[str, Any]) -> dict[str, tuple[Any, Any]]:
        """The paper's G, and G over the sales revenue without maintenance."""
        revenue = self.lost_sale_cost * base["service_level"] / self.demand_interval.mean
        return {"benefit": (base_cost - cost, 1.0), "benefit_share": (base_cost - cost, revenue)}
