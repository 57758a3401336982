"""Production and repair rates for a fluid surplus (Mohafid, Ait Ourasse, Kenné and Benjelloun)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from wearlab.core import size_limits
from wearlab.core.arrays import Floats, Ints
from wearlab.core.laws.integrals import mean_residual_life
from wearlab.core.policies.control_limits import LimitForm, check_count
from wearlab.core.policies.observations import Axis, Grid, Space
from wearlab.core.policies.policy import Policy, TablePolicy
from wearlab.systems.scenario import (
    Amount,
    Count,
    Duration,
    Number,
    Positive,
    Scenario,
    Share,
    check_cells,
)

IDLE, HOLD, FULL = 0, 1, 2  # while up; while down, FULL is the fast repair
_ALMOST_HALF = 0.499  # of a step: it moves a surplus between two levels, but none on a level
Failures = Annotated[Count, Field(le=size_limits.FAILURES)]


class Hedging(Scenario):
    """In the paper, `failures` is k, `repair_efficiency` theta, and the repair rates omega_r."""

    system: ClassVar = "hedging"
    tallies: ClassVar = (
        "stock_time",
        "backlog_time",
        "repair_effort",
        "failures",
        "up_time",
        "fast_time",
        "covered_time",
        "floor_time",
    )
    ratios: ClassVar = {
        "service_level": ("covered_time", "time"),
        "mean_stock": ("stock_time", "time"),
        "mean_backlog": ("backlog_time", "time"),
        "availability": ("up_time", "time"),
        "failure_rate": ("failures", "time"),
        "fast_repair_share": ("fast_time", "time"),
        "surplus_min_share": ("floor_time", "time"),
    }

    time_to_failure: Duration
    repair_efficiency: Share
    failures: Failures = 0
    max_failures: Failures | None = None
    max_rate: Positive
    demand_rate: Positive
    repair_rate_min: Positive
    repair_rate_max: Positive
    surplus_min: Annotated[Number, Field(le=0)]
    surplus_max: Amount
    grid_step: Positive
    holding_cost: Amount
    backlog_cost: Amount
    repair_cost: Amount
    discount_rate: Amount

    @model_validator(mode="after")
    def _check(self) -> Self:
        for low, high in (("repair_rate_min", "repair_rate_max"), ("failures", "max_failures")):
            if getattr(self, high) is not None and getattr(self, high) < getattr(self, low):
                raise ValueError(
                    f"{high} ({getattr(self, high):g}) must be at least {low} ({getattr(self, low):g})"
                )
        if self.surplus_max == self.surplus_min:
            raise ValueError("surplus_max must be above surplus_min")
        check_cells((self.surplus_max - self.surplus_min) / self.grid_step, "the surplus")
        for key in ("surplus_min", "surplus_max"):
            cells = getattr(self, key) / self.grid_step
            if abs(cells - round(cells)) > 1e-9 * abs(cells):
                raise ValueError(
                    f"{key} ({getattr(self, key):g}) must be a multiple of grid_step ({self.grid_step:g}), "
                    "so that zero is on the grid; change either"
                )
        _ = self.mean_uptimes
        return self

    @property
    def holding_rate(self) -> float:
        """The production of action 1: the demand rate, if the machine can reach it."""
        return min(self.demand_rate, self.max_rate)

    @property
    def last_failure(self) -> int:
        return self.failures if self.max_failures is None else self.max_failures

    @cached_property
    def mean_uptimes(self) -> Floats:
        """E_0, E_1, ...: the mean residual life at the virtual age after k failures."""
        law, age = self.time_to_failure, 0.0
        uptimes: list[float] = []
        for count in range(self.last_failure + 1):
            uptimes.append(float(mean_residual_life(law, (1 - self.repair_efficiency) * age)[0]))
            age += uptimes[-1]
            if not 1e-9 * law.mean < uptimes[-1] < 1e30:
                key = "failures" if count <= self.failures else "max_failures"
                raise ValueError(
                    f"after {count} failures the mean time to the next is {uptimes[-1]:.3g}: the "
                    "virtual age has "
                    f"run out of time_to_failure. Keep {key} below {count}, or raise repair_efficiency"
                )
        return np.array(uptimes)

    @property
    def failure_rates(self) -> Floats:
        """1 / E_k, for each k that this plant can have."""
        return 1 / self.mean_uptimes[self.failures :]

    @cached_property
    def space(self) -> Space:
        levels = round((self.surplus_max - self.surplus_min) / self.grid_step) + 1
        axes = (
            Axis("up", 0, 1, 2),
            Axis("surplus", self.surplus_min, self.grid_step, levels, whole=False),
            Axis("failures", self.failures, 1, self.last_failure - self.failures + 1),
        )
        actions = ("idle or slow repair", "demand rate or slow repair", "full rate or fast repair")
        shape = {"surplus_min": self.surplus_min, "surplus_max": self.surplus_max}
        return Space(self.system, Grid(axes), actions, shape)

    @property
    def step(self) -> float:
        return self.grid_step

    @property
    def discount(self) -> float:
        return self.discount_rate

    @property
    def limit_form(self) -> LimitForm:
        return LimitForm("surplus", run=FULL, stop=IDLE, stops_machine=False)

    @property
    def prices(self) -> dict[str, tuple[str, float]]:
        return {
            "holding": ("stock_time", self.holding_cost),
            "backlog": ("backlog_time", self.backlog_cost),
            "repair": ("repair_effort", self.repair_cost),
        }

    def limit_policy(self, values: Floats) -> Policy:
        """From z(k) and w(k) for each k in turn, rounded to the grid."""
        _, surplus, failures = self.grid.axes
        check_count(values, 2 * failures.size, "z(k) and w(k) for each number of failures")
        z, w = np.broadcast_to(values, 2 * failures.size).reshape(-1, 2).T
        level = np.arange(surplus.size)[:, None]
        up = np.sign(surplus.nearest(z) - level) + HOLD
        down = np.where((level < surplus.nearest(w)) | (w > surplus.high + surplus.step / 2), FULL, IDLE)
        return TablePolicy(self.space, np.stack([down, up]).astype(np.int16).ravel())

    def warnings(self) -> list[str]:
        availability = self.repair_rate_max / (self.repair_rate_max + self.failure_rates.max())
        if availability * self.max_rate > self.demand_rate:
            return []
        return [
            f"The machine is too weak for its demand: availability {availability:.3f} times max_rate "
            f"{self.max_rate:g} is not above demand_rate {self.demand_rate:g}, even with fast repair. "
            "Only surplus_min keeps the backlog finite."
        ]


@dataclass(eq=False, repr=False)
class HeldBetweenLevels(Policy):
    """A policy made for a coarser grid, acting as it does in that grid's simulator.

    Between the levels of its own grid a policy is not asked: the surplus keeps moving as it was.
    """

    space: Space
    coarse: Policy

    def act(self, observations: Floats) -> Ints:
        nudge = np.array([0, _ALMOST_HALF * self.coarse.space.grid.axes[1].step, 0])
        grid = self.coarse.space.grid
        below, above = (
            self.coarse.act(grid.observations(grid.cells(observations + way))) for way in (-nudge, nudge)
        )
        return np.where((observations[:, 0] == 1) & (below == FULL), FULL, above)
