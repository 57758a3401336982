"""Production and repair rates for a fluid surplus (Mohafid, Ait Ourasse, Kenné and Benjelloun)."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from wearlab.core import size_limits
from wearlab.core.arrays import Floats, Ints
from wearlab.core.laws.distributions import TIE
from wearlab.core.laws.integrals import mean_residual_life
from wearlab.core.policies.control_limits import LimitForm, check_count
from wearlab.core.policies.policy import Policy, TablePolicy
from wearlab.core.spaces.observations import HALF, Axis, Grid, Space, steps_in
from wearlab.systems.grid_steps import fitting_cells, round_step
from wearlab.systems.tables import (
    Amount,
    Chosen,
    Count,
    Duration,
    GridStep,
    Number,
    Positive,
    Share,
    TableScenario,
    check_cells,
)

IDLE, HOLD, FULL = 0, 1, 2  # while up; while down, FULL is the fast repair
# The chosen grid and bounds. The error is of second order, and about 0.01% with these; see docs/grids.md.
_LEVELS_PER_REPAIR = 32  # in the mean demand during a fast repair
_LEAST_LEVELS = 200  # between bounds that are given and near each other
MOST_STATES = 150_000  # which take some seconds to solve by elimination
FLOOR_DECAYS = 15  # of the backlog's tail, beyond which lies 0.0005% of its mean
_CEILING_DECAYS = 3  # above the highest point at which hedging could pay
_SLOWEST_DECAY = 0.25  # of a fast repair's; a slow repair that hardly keeps up would stretch the range
_LONGEST_UPTIME = 1e30  # the largest number that a scenario may hold
ON_A_LEVEL = 1e-6  # of a step: nearer than this is rounding
_FREE_STOCK = (
    "Stock costs nothing here, so more is always better, and no hedging point is the best. Give surplus_max, "
    "the room that there really is."
)
Failures = Annotated[Count, Field(le=size_limits.FAILURES)]


class Hedging(TableScenario):
    """In the paper, `failures` is k, `repair_efficiency` theta, and the repair rates omega_r."""

    system: ClassVar = "hedging"
    service_metric: ClassVar = "service_level"
    tallies: ClassVar = (
        "stock_time",
        "backlog_time",
        "repair_effort",
        "failures",
        "up_time",
        "fast_time",
        "covered_time",
        "floor_time",
        "ceiling_time",
    )
    metric_ratios: ClassVar = {
        "service_level": ("covered_time", "time"),
        "mean_stock": ("stock_time", "time"),
        "mean_backlog": ("backlog_time", "time"),
        "availability": ("up_time", "time"),
        "failure_rate": ("failures", "time"),
        "fast_repair_share": ("fast_time", "time"),
        "surplus_min_share": ("floor_time", "time"),
        "surplus_max_share": ("ceiling_time", "time"),
    }

    time_to_failure: Duration
    repair_efficiency: Share
    failures: Failures = 0
    max_failures: Failures | None = None
    max_rate: Positive
    demand_rate: Positive
    repair_rate_min: Positive
    repair_rate_max: Positive
    surplus_min: Annotated[Annotated[Number, Field(le=0)] | None, Chosen] = None
    surplus_max: Annotated[Amount | None, Chosen] = None
    grid_step: GridStep = None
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
        if self.surplus_max == self.surplus_min == 0:
            raise ValueError("surplus_max must be above surplus_min")
        _ = self.mean_uptimes
        if self.surplus_min is None and not self.backlog_decay(
            self.failure_rates.max(), self.repair_rate_max
        ):
            raise ValueError(
                "the machine cannot keep up with demand_rate even with fast repair, so the backlog has no "
                "bound; give surplus_min, at which demand is turned away, or raise max_rate"
            )
        if self.grid_step:
            self._check_multiples(self.grid_step)
        cells = len(self.levels) - 1
        if not self.grid_step and cells > size_limits.GRID_CELLS:
            raise ValueError(
                f"a grid that holds zero and both bounds of the surplus would have {cells:,} cells; "
                "set the bound that is next to zero to 0"
            )
        check_cells(cells, "the surplus")
        return self

    def _check_multiples(self, step: float) -> None:
        for key in ("surplus_min", "surplus_max"):
            cells = (getattr(self, key) or 0) / step
            if abs(cells - round(cells)) > TIE * abs(cells):
                raise ValueError(
                    f"{key} ({getattr(self, key):g}) must be a multiple of grid_step ({step:g}), "
                    "so that zero is on the grid; change either, or leave out grid_step"
                )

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
            if not TIE * law.mean < uptimes[-1] < _LONGEST_UPTIME:
                key = "failures" if count <= self.failures else "max_failures"
                raise ValueError(
                    f"after {count} failures the mean time to the next is {uptimes[-1]:.3g}: the virtual "
                    f"age has run out of time_to_failure. Keep {key} below {count}, or raise "
                    "repair_efficiency"
                )
        return np.array(uptimes)

    @property
    def failure_rates(self) -> Floats:
        """1 / E_k, for each k that this plant can have."""
        return 1 / self.mean_uptimes[self.failures :]

    def backlog_decay(self, failure_rate: float, repair_rate: float) -> float:
        """The discounted time spent more than y below the hedging point falls as exp(-decay y).

        It is zero if the machine cannot keep up and nothing is discounted (Akella and Kumar 1986).
        """
        demand, rise, rho = self.demand_rate, self.max_rate - self.demand_rate, self.discount_rate
        if rise <= 0:  # the surplus never rises, and falls no faster than the demand
            return rho / demand
        slope = (repair_rate + rho) / demand - (failure_rate + rho) / rise
        return (
            slope + math.sqrt(slope**2 + 4 * rho * (rho + failure_rate + repair_rate) / (demand * rise))
        ) / 2

    @cached_property
    def _bounds(self) -> tuple[float, float]:
        """Those given; or else ones that a policy which produces at full rate in backlog never reaches."""
        repairs = (self.repair_rate_min, self.repair_rate_max)
        slow, fast = (self.backlog_decay(self.failure_rates.max(), rate) for rate in repairs)
        decay = max(slow, _SLOWEST_DECAY * fast)
        low = -FLOOR_DECAYS / decay if self.surplus_min is None else self.surplus_min
        if self.surplus_max is not None:
            return low, self.surplus_max
        decays = float(FLOOR_DECAYS)
        if self.holding_cost:
            decays = min(math.log1p(self.backlog_cost / self.holding_cost) + _CEILING_DECAYS, decays)
        return low, decays / decay if decay else FLOOR_DECAYS * self._peak_of_weak_machine

    @property
    def _peak_of_weak_machine(self) -> float:
        """The scale of the stock that a machine which cannot keep up still builds in its lucky spells."""
        rise, fall = self.max_rate - self.demand_rate, self.demand_rate / self.repair_rate_max
        if rise <= 0:
            return fall
        decay = self.failure_rates.max() / rise - 1 / fall
        return float(1 / max(decay, 1 / (_LEAST_LEVELS * fall)))

    @cached_property
    def chosen_step(self) -> float:
        """A step that resolves the fall during a repair, and divides the bounds that are given."""
        low, high = self._bounds
        fall = self.demand_rate / (self.repair_rate_max + self.discount_rate)
        step = round_step(min(fall / _LEVELS_PER_REPAIR, (high - low) / _LEAST_LEVELS))
        step = max(step, (high - low) * 2 * len(self.failure_rates) / MOST_STATES)
        given = sorted(abs(bound) for bound in (self.surplus_min, self.surplus_max) if bound)
        if not given:
            return step
        cells = fitting_cells(given[0], steps_in(given[0], step), np.array(given), np.ones(len(given)))
        return given[0] / cells

    def levels_between(self, floor: float, ceiling: float) -> range:
        low, high = floor / self.grid_spacing, ceiling / self.grid_spacing
        lowest = math.floor(low + ON_A_LEVEL) if self.surplus_min is None else round(low)
        highest = math.ceil(high - ON_A_LEVEL) if self.surplus_max is None else round(high)
        return range(lowest, highest + 1)

    @cached_property
    def levels(self) -> range:
        """The surplus's grid points, in steps from zero."""
        return self.levels_between(*self._bounds)

    @cached_property
    def points(self) -> Floats:
        """The surplus at each level. Only a grid that is made for one policy has uneven steps."""
        return np.asarray(np.arange(self.levels[0], self.levels[-1] + 1) * self.grid_spacing)

    @cached_property
    def space(self) -> Space:
        low = self.surplus_min if self.grid_step and self.surplus_min else self.levels[0] * self.grid_spacing
        axes = (
            Axis("up", 0, 1, 2),
            Axis("surplus", low, self.grid_spacing, len(self.levels), whole=False),
            Axis("failures", self.failures, 1, self.last_failure - self.failures + 1),
        )
        actions = ("idle or slow repair", "demand rate or slow repair", "full rate or fast repair")
        shape = {"surplus_min": self.surplus_min, "surplus_max": self.surplus_max}
        return Space(self.system, Grid(axes), actions, shape)

    @property
    def step_is_given(self) -> bool:
        return self.grid_step is not None

    @property
    def grid_spacing(self) -> float:
        return self.grid_step or self.chosen_step

    @property
    def discount_per_time(self) -> float:
        return self.discount_rate

    @property
    def limit_form(self) -> LimitForm:
        return LimitForm("surplus", run=FULL, stop=IDLE, stops_machine=False)

    @property
    def tally_prices(self) -> dict[str, tuple[str, float]]:
        return {
            "holding": ("stock_time", self.holding_cost),
            "backlog": ("backlog_time", self.backlog_cost),
            "repair": ("repair_effort", self.repair_cost),
        }

    def limit_policy(self, values: Floats) -> Policy:
        """From z(k) and w(k) for each k in turn."""
        count = 2 * len(self.failure_rates)
        check_count(values, count, "z(k) and w(k) for each number of failures")
        return Thresholds.of(self, np.broadcast_to(values, count).reshape(-1, 2))

    def warnings(self) -> list[str]:
        availability = self.repair_rate_max / (self.repair_rate_max + self.failure_rates.max())
        if availability * self.max_rate > self.demand_rate:
            is_endless = self.surplus_max is None and self.backlog_cost and not self.holding_cost
            return [_FREE_STOCK] * bool(is_endless)
        limiting = "discounting" if self.surplus_min is None else "surplus_min"
        return [
            f"The machine is too weak for its demand: availability {availability:.3f} times max_rate "
            f"{self.max_rate:g} is not above demand_rate {self.demand_rate:g}, even with fast repair. "
            f"Only {limiting} keeps the backlog's cost finite."
        ]


@dataclass(eq=False, repr=False)
class Thresholds(TablePolicy):
    """A row of `limits`, z and w, for each number of failures. Its table has them rounded to the grid."""

    limits: Floats

    is_limits = True

    @classmethod
    def of(cls, plant: Hedging, limits: Floats) -> "Thresholds":
        surplus = plant.grid.axes[1]
        z, w = np.floor(surplus.index(limits) + HALF).T
        level = np.arange(surplus.size)[:, None]
        # While the machine is down, a level's action lasts until the level below. The paper's starts at w.
        is_fast = level < w if plant.step_is_given else level <= w
        table = np.stack([np.where(is_fast, FULL, IDLE), np.sign(z - level) + HOLD])
        return cls(plant.space, table.astype(np.int16).ravel(), limits)

    def meant(self, observations: Floats) -> Ints:
        """At any surplus."""
        _, surplus, failures = self.space.grid.axes
        steps_below = (
            self.limits[failures.nearest(observations[:, 2])] - observations[:, [1]]
        ) / surplus.step
        to_z, to_w = np.where(abs(steps_below) < ON_A_LEVEL / 4, 0, np.sign(steps_below)).T
        return np.where(observations[:, 0], to_z + HOLD, np.where(to_w > 0, FULL, IDLE)).astype(np.int64)
