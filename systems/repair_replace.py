"""Repair or replace at each failure, under Kijima's virtual age (Dimitrakos and Kyriakidis 2007)."""

from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, PlainValidator, model_validator

from wearlab.core import size_limits
from wearlab.core.laws.distributions import TIE
from wearlab.core.policies.control_limits import LimitForm
from wearlab.core.policies.observations import Axis, Grid, Space, spaced
from wearlab.systems.inspected import linear_cost
from wearlab.systems.scenario import (
    Amount,
    Count,
    Duration,
    Positive,
    Scenario,
    Share,
    check_cells,
)


def _repair_cost(value: Any) -> dict[str, float]:
    cost = linear_cost(value, ("base", "per_failure", "per_age"))
    for key, coefficient in cost.items():
        if coefficient < 0:
            raise ValueError(f"{key} must not be negative, but is {coefficient:g}")
    return cost


class RepairReplace(Scenario):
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
    ratios: ClassVar = {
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
    grid_step: Positive
    replacement_cost: Amount
    repair_cost: Annotated[dict[str, float], PlainValidator(_repair_cost)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.time_to_failure.survival(self.forced_age * (1 - 2 * TIE)) > 1 - 1e-4:
            raise ValueError(
                f"hardly any machine fails before max_age ({self.max_age:g}), so there is nothing to decide; "
                "raise max_age"
            )
        check_cells(self.max_age / self.grid_step, "max_age")
        return self

    @property
    def forced_age(self) -> float:
        """`max_age`, lowered so that rounding cannot keep a sum of constant times just short of it."""
        return self.max_age * (1 - TIE)

    @cached_property
    def space(self) -> Space:
        ages = spaced("age", 0, self.max_age, self.grid_step, continuous=True)
        grid = Grid((Axis("failures", 1, 1, self.max_failures - 1), ages))
        return Space(self.system, grid, ("repair", "replace"), {"max_failures": self.max_failures})

    @property
    def step(self) -> float:
        return self.grid.axes[1].step

    @property
    def limit_form(self) -> LimitForm:
        return LimitForm("age", run=0, stop=1)

    @property
    def prices(self) -> dict[str, tuple[str, float]]:
        return {"repair": ("repair_cost", 1.0), "replacement": ("replacements", self.replacement_cost)}

    def warnings(self) -> list[str]:
        if self.step <= self.time_to_failure.mean / 20:
            return []
        return ["grid_step is above a twentieth of the mean life, so the model is coarse; reduce it."]
