"""A wearing machine that feeds, or draws on, several buffers (Karamatsoukis and Kyriakidis 2012)."""

from functools import cached_property, partial
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field, model_validator

from wearlab.core import size_limits
from wearlab.core.policies.control_limits import LimitForm
from wearlab.core.spaces.observations import Axis, Grid, Space
from wearlab.core.spelling import one_of
from wearlab.systems.conditions import ConditionCost
from wearlab.systems.inspected import Inspected
from wearlab.systems.stops import Stop, check_means, stop_of
from wearlab.systems.tables import Amount, KeyTable, Units, check_tables


class Buffer(KeyTable):
    """In the paper, `capacity` is K_j, the two rates p_j and d_j, and `overflow_cost` P_j."""

    capacity: Units
    supply_rate: Annotated[Units, Field(ge=1)]
    demand_rate: Annotated[Units, Field(ge=1)]
    holding_cost: Amount
    overflow_cost: Amount = 0.0
    operating_cost: ConditionCost
    operating_cost_slow: ConditionCost


def served_buffers(action: int) -> str:
    return "+".join(str(place) for place in range(action.bit_length()) if action >> place & 1)


class MultiBuffer(Inspected):
    """An action is a bit mask of the buffers served; 0 is maintenance. `delay_cost` is the paper's C."""

    system: ClassVar = "multi-buffer"
    service_metric: ClassVar = "service_level"
    tallies: ClassVar = (
        "delay",
        "met",
        "stock_time",
        "overflow",
        "failures",
        "maintenances",
        "operating_cost",
        "holding_cost",
        "overflow_cost",
        "running_time",
        "repair_time",
        "maintenance_time",
    )
    metric_ratios: ClassVar = {
        "service_level": ("met", "time"),
        "mean_stock": ("stock_time", "time"),
        "availability": ("running_time", "time"),
        "overflow_rate": ("overflow", "time"),
        "failure_rate": ("failures", "time"),
        "maintenance_rate": ("maintenances", "time"),
        "repair_share": ("repair_time", "time"),
        "maintenance_share": ("maintenance_time", "time"),
    }

    machine: Annotated[str, BeforeValidator(partial(one_of, known=("feeder", "consumer"), kind="machine"))]
    delay_cost: Amount
    round_up: bool = False
    buffers: tuple[Buffer, ...]

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_tables("buffers", self.buffers, size_limits.BUFFERS)
        fast, slow = ("supply_rate", "demand_rate")[:: 1 if self.feeds else -1]
        for place, buffer in enumerate(self.buffers):
            if getattr(buffer, fast) <= getattr(buffer, slow):
                raise ValueError(
                    f"buffers.{place}.{fast} ({getattr(buffer, fast)}) must be above its {slow} "
                    f"({getattr(buffer, slow)}) for a {self.machine}"
                )
            if self.feeds and buffer.overflow_cost:
                raise ValueError(
                    f"buffers.{place}.overflow_cost: a feeder's buffers never overflow; remove it"
                )
        for key, law in self.time_laws().items():
            if law.mean > size_limits.EVENTS_PER_DECISION:
                raise ValueError(f"{key} lasts over {size_limits.EVENTS_PER_DECISION:,} periods; shorten it")
        if not self.round_up:
            check_means(self.time_laws())
        return self

    @property
    def stops(self) -> tuple[Stop, Stop]:
        """Maintenance, and repair."""
        return stop_of(self.maintenance_time, self.round_up), stop_of(self.repair_time, self.round_up)

    @property
    def feeds(self) -> bool:
        return self.machine == "feeder"

    @property
    def operated(self) -> dict[str, Any]:
        return {f"buffers.{place}.": buffer for place, buffer in enumerate(self.buffers)}

    @cached_property
    def space(self) -> Space:
        capacities = [buffer.capacity for buffer in self.buffers]
        levels = [Axis("levels", 0, 1, size + 1, column=place) for place, size in enumerate(capacities)]
        actions = ("maintain", *(f"serve {served_buffers(mask)}" for mask in range(1, 1 << len(levels))))
        shape = {"machine": self.machine, "conditions": self.conditions, "capacities": capacities}
        return Space(self.system, Grid((Axis("condition", 0, 1, self.conditions), *levels)), actions, shape)

    @property
    def limit_form(self) -> LimitForm:
        return LimitForm("condition", run=(1 << len(self.buffers)) - 1, stop=0)

    @property
    def tally_prices(self) -> dict[str, tuple[str, float]]:
        return {
            "operating": ("operating_cost", 1.0),
            "holding": ("holding_cost", 1.0),
            "delay": ("delay", self.delay_cost),
            **({} if self.feeds else {"overflow": ("overflow_cost", 1.0)}),
            "maintenance": ("maintenance_time", self.maintenance_cost_rate),
            "repair": ("repair_time", self.repair_cost_rate),
        }
