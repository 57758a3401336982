"""A wearing machine that feeds one fluid buffer (Dimitrakos and Kyriakidis 2008)."""

from functools import cached_property
from typing import ClassVar, Self

from pydantic import model_validator

from wearlab.core.policies.control_limits import LimitForm
from wearlab.core.policies.observations import Axis, Grid, Space, spaced
from wearlab.systems.inspected import ConditionCost, Inspected
from wearlab.systems.scenario import Amount, Positive, check_cells


class SingleBuffer(Inspected):
    """In the paper, `capacity` is K, the two rates p and d, and `grid_step` xi."""

    system: ClassVar = "single-buffer"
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
    ratios: ClassVar = {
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
    grid_step: Positive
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
        check_cells(self.capacity / self.grid_step, "capacity")
        return self

    @cached_property
    def space(self) -> Space:
        grid = Grid(
            (Axis("condition", 0, 1, self.conditions), spaced("level", 0, self.capacity, self.grid_step))
        )
        shape = {"conditions": self.conditions, "capacity": self.capacity}
        return Space(self.system, grid, ("run", "maintain"), shape)

    @property
    def step(self) -> float:
        return self.grid.axes[1].step

    @property
    def limit_form(self) -> LimitForm:
        return LimitForm("condition", run=0, stop=1)

    @property
    def prices(self) -> dict[str, tuple[str, float]]:
        return {
            "operating": ("operating_cost", 1.0),
            "holding": ("stock_time", self.holding_cost),
            "shortage": ("shortage", self.shortage_cost),
            "maintenance": ("maintenance_time", self.maintenance_cost_rate),
            "repair": ("repair_time", self.repair_cost_rate),
        }

    def warnings(self) -> list[str]:
        drained = self.demand_rate * min(self.maintenance_time.mean, self.repair_time.mean)
        if self.capacity == 0 or self.step <= min(drained, self.supply_rate - self.demand_rate):
            return super().warnings()
        coarse = (
            "grid_step is more than the level moves in a period or a stop, so the model is coarse; reduce it."
        )
        return [*super().warnings(), coarse]
