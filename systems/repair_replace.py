"""Repair or replace at each failure, under Kijima's virtual age (Dimitrakos and Kyriakidis 2007)."""

import math
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, PlainValidator, model_validator

from wearlab.core import size_limits
from wearlab.core.laws.distributions import TIE
from wearlab.core.laws.integrals import mean_residual_life
from wearlab.core.policies.control_limits import LimitForm
from wearlab.core.spaces.observations import Axis, Grid, Space, spaced, widening
from wearlab.systems.conditions import linear_cost
from wearlab.systems.grid_steps import round_step
from wearlab.systems.tables import (
    Amount,
    Count,
    Duration,
    GridStep,
    Positive,
    Share,
    TableScenario,
    check_cells,
)

# The chosen grid. The error is about 0.01% with these; see docs/grids.md.
_CELLS_PER_LIFE = 60  # in the mean life
_CELLS_PER_SPREAD = 30  # in the life's spread, where that is narrow
_CELLS_PER_DISCRETE_LIFE = 250  # whose values jump with the age, but whose transitions are sparse
_MOST_STATES = 2_000_000  # which take some seconds to solve
_MOST_ENTRIES = 20_000_000  # of the matrix from one age to the next; likewise
_WIDENING_CELLS = 2500  # of a grid whose steps grow with the age, and whose matrix is full
_LEAST_FAILING = 1e-4  # the share of machines that fail before max_age; with fewer, a step takes too long
_NEGLIGIBLE = 1e-12  # the chance of an uptime that a row of that matrix need not reach
# Ages out of reach: the failures come at twice their mean distance, and the last at 25 times.
_LONG_UPTIME, _LONGEST_UPTIME = 2, 25


def _repair_cost(value: Any) -> dict[str, float]:
    cost = linear_cost(value, ("base", "per_failure", "per_age"))
    for key, coefficient in cost.items():
        if coefficient < 0:
            raise ValueError(f"{key} must not be negative, but is {coefficient:g}")
    return cost


class RepairReplace(TableScenario):
    """In the paper, `max_failures` is N, `max_age` B, and `grid_step` 1 / xi."""

    system: ClassVar = "repair-replace"
    tallies: ClassVar = (
        "failures",
        "repairs",
        "replacements",
        "repair_cost",
        "at_max_age",
        "at_max_failures",
    )
    metric_ratios: ClassVar = {
        "failure_rate": ("failures", "time"),
        "repair_rate": ("repairs", "time"),
        "replacement_rate": ("replacements", "time"),
        "mean_life": ("time", "replacements"),
        "repairs_per_life": ("repairs", "replacements"),
        "max_age_share": ("at_max_age", "replacements"),
        "max_failures_share": ("at_max_failures", "replacements"),
    }

    time_to_failure: Duration
    repair_efficiency: Share
    max_failures: Annotated[Count, Field(ge=2, le=size_limits.FAILURES)]
    max_age: Positive
    grid_step: GridStep = None
    replacement_cost: Amount
    repair_cost: Annotated[dict[str, float], PlainValidator(_repair_cost)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.time_to_failure.survival(self.forced_age * (1 - 2 * TIE)) > 1 - _LEAST_FAILING:
            raise ValueError(
                f"hardly any machine fails before max_age ({self.max_age:g}), so there is nothing to decide; "
                "raise max_age"
            )
        if self.grid_step:
            check_cells(self.max_age / self.grid_step, "max_age")
        return self

    @property
    def forced_age(self) -> float:
        """`max_age`, lowered so that rounding cannot keep a sum of constant times just short of it."""
        return self.max_age * (1 - TIE)

    @cached_property
    def age_reach(self) -> float:
        """`max_age`, or a lower age that next to no machine reaches within `max_failures`."""
        life = self.time_to_failure
        age = life.outlived_by(_NEGLIGIBLE)
        for multiple in [_LONG_UPTIME] * self.max_failures + [_LONGEST_UPTIME]:
            if age >= self.max_age:
                break
            age += multiple * float(mean_residual_life(life, (1 - self.repair_efficiency) * age)[0])
        return min(age + life.mean, self.max_age)

    @cached_property
    def _longest_uptime(self) -> float:
        """That of a new machine, or of the oldest: under a heavy tail, uptimes grow with the age."""
        life, oldest = self.time_to_failure, (1 - self.repair_efficiency) * self.age_reach
        new = life.outlived_by(_NEGLIGIBLE)
        old = float(life.at_hazard(-life.log_survival(oldest) - math.log(_NEGLIGIBLE))) - oldest
        return min(max(new, old) if math.isfinite(old) else new, self.age_reach)

    def chosen_ages(self, fineness: float = 1.0) -> Axis:
        """Even steps; or ones that grow with the age, where a long tail would need too many."""
        life, reach = self.time_to_failure, self.age_reach
        if life.atoms is None:
            step = min(life.mean / _CELLS_PER_LIFE, life.spread / _CELLS_PER_SPREAD)
        else:
            step = life.mean / _CELLS_PER_DISCRETE_LIFE
        step = round_step(min(step, reach / _CELLS_PER_LIFE))
        for_states = reach * self.max_failures / _MOST_STATES
        for_entries = math.sqrt(reach * self._longest_uptime / _MOST_ENTRIES)
        if life.atoms is None and for_entries > step:
            cells = min(_WIDENING_CELLS, _MOST_STATES / self.max_failures)
            growth = math.log1p(reach / step / cells) / cells
            return widening("age", reach, step / fineness, growth / fineness)
        return spaced("age", 0, reach, max(step, for_states, for_entries) / fineness, continuous=True)

    def grid_with(self, ages: Axis) -> Grid:
        return Grid((Axis("failures", 1, 1, self.max_failures - 1), ages))

    @cached_property
    def space(self) -> Space:
        if self.grid_step:
            grid = self.grid_with(spaced("age", 0, self.max_age, self.grid_step, continuous=True))
        else:
            grid = self.grid_with(self.chosen_ages())
        return Space(self.system, grid, ("repair", "replace"), {"max_failures": self.max_failures})

    @property
    def step_is_given(self) -> bool:
        return self.grid_step is not None

    @property
    def grid_spacing(self) -> float:
        return self.grid.axes[1].step

    @property
    def limit_form(self) -> LimitForm:
        return LimitForm("age", run=0, stop=1, meaning="at a failure")

    @property
    def can_trap(self) -> bool:
        """Every machine is replaced in the end."""
        return False

    @property
    def tally_prices(self) -> dict[str, tuple[str, float]]:
        return {"repair": ("repair_cost", 1.0), "replacement": ("replacements", self.replacement_cost)}
