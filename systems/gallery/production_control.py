"""A machine wears as it makes units to stock. When should it produce, idle, or be maintained?"""

import math
from functools import cached_property
from typing import Any, Literal

import numpy as np

import wearlab

IDLE, PRODUCE, MAINTAIN = range(3)
MOST_UNITS = 1_000_000  # in a stock, as on every system
NOTICEABLE = 0.001  # a share of the demand or of the time


def waits(first: int, demand: int, time: float, rate: float) -> float:
    """The mean discounted times from a step's start to each of the `first` units of its `demand`, summed.

    The demands come at uniform instants. Discounting is like ending at the first event of a Poisson process
    with that rate. Given m such events in the step, all orders of them and the demands are equally likely.
    """
    if not (rate and first and time):
        return time * first * (first + 1) / (2 * (demand + 1))
    decay, most = rate * time, 8
    while most < 7 + 4 * decay:  # more events have a chance under 1e-9. Each change cuts the quadrature
        most *= 2
    total, all_later, log_decay = 0.0, 1.0, math.log(decay)
    for m in range(1, most + 1):
        all_later *= (demand - first + m) / (demand + m)  # the chance that all m follow the first units
        still_waiting = first - (demand - (demand - first) * all_later) / (m + 1)  # at the first event
        total += math.exp(m * log_decay - decay - math.lgamma(m + 1)) * still_waiting
    return total / rate


class ProductionControl(wearlab.Model):
    """Demand is Poisson. What finds no stock waits, up to `backlog_max`, and the rest is lost."""

    stock_max: int = 15
    backlog_max: int = 30
    demand_rate: float = 0.55
    production_time: float = 1  # of one unit, and of one spell of idling
    conditions: int | None = None  # the working ones; by default, one for each yield
    wear: list[list[float]] | Literal["uniform"] | wearlab.Law = [
        [0.94, 0.05, 0.01, 0, 0],
        [0, 0.9, 0.07, 0.02, 0.01],
        [0, 0, 0.88, 0.09, 0.03],
        [0, 0, 0, 0.85, 0.15],
    ]
    yields: list[float] = [0.98, 0.95, 0.85, 0.7]  # the chance that a unit is good, by condition
    maintenance_time: wearlab.Law = {"dist": "uniform", "low": 1, "high": 3}
    repair_time: wearlab.Law = {"dist": "gamma", "shape": 2, "mean": 8}
    holding_cost: float = 0.2
    backlog_cost: float = 2
    lost_sale_cost: float = 0
    maintenance_cost: float = 12
    repair_cost: float = 60

    costs = ("holding", "backlog", "lost_sales", "upkeep")
    counts = ("failures", "maintenances", "demanded", "served_at_once", "lost", "mean_stock", "stock_at_max")
    count_ratios = {"service_level": ("served_at_once", "demanded")}
    minimums = {
        "stock_max": 1,
        "backlog_max": 0,
        "holding_cost": 0,
        "backlog_cost": 0,
        "lost_sale_cost": 0,
        "maintenance_cost": 0,
        "repair_cost": 0,
    }

    @cached_property
    def failed(self) -> int:
        """The condition after the working ones."""
        return len(self.yields)

    @cached_property
    def wearing(self) -> wearlab.Wear:
        return wearlab.Wear(self.wear, self.failed)

    @cached_property
    def next_condition(self) -> Any:
        return self.wearing.matrix

    def fields(self) -> dict[str, Any]:
        return {"condition": range(self.failed + 1), "stock": range(-self.backlog_max, self.stock_max + 1)}

    def actions(self) -> tuple[str, ...]:
        return ("idle", "produce", "maintain")

    def step(self, state: Any, action: int, chance: Any, tally: Any) -> float:
        time, made = self.production_time, 0
        if state.condition == self.failed or action == MAINTAIN:
            time, state.condition = self.renew(state.condition == self.failed, chance, tally), 0
        elif action == PRODUCE and state.stock < self.stock_max:
            made = chance.flip(self.yields[state.condition])
            state.condition = chance.choice(self.next_condition[state.condition])
        self.serve(time, state, chance, tally)
        state.stock += made
        return time

    def renew(self, has_failed: bool, chance: Any, tally: Any) -> Any:
        """Gives the time that it takes."""
        if has_failed:
            tally.upkeep += self.repair_cost
            tally.failures += 1
            return chance.draw(self.repair_time)
        tally.upkeep += self.maintenance_cost
        tally.maintenances += 1
        return chance.draw(self.maintenance_time)

    def serve(self, time: float, state: Any, chance: Any, tally: Any) -> None:
        """Each tally is its mean over the instants at which the step's demand may have come, discounted."""
        rate, in_stock = self.discount_per_time, max(state.stock, 0)
        demand = chance.poisson(self.demand_rate * time)
        served, accepted = min(demand, in_stock), min(demand, state.stock + self.backlog_max)
        span = -math.expm1(-rate * time) / rate if rate else time
        until_served = waits(served, demand, time, rate)
        until_accepted = waits(accepted, demand, time, rate)
        until_demanded = waits(demand, demand, time, rate)
        if state.stock == self.stock_max:
            tally.stock_at_max += waits(1, demand, time, rate) if demand else span
        state.stock -= accepted

        held = (in_stock - served) * span + until_served
        waited = held - (state.stock * span + until_accepted)
        lost = demand - accepted - rate * (until_demanded - until_accepted)  # less the interest until then
        tally.demanded += demand - rate * until_demanded
        tally.served_at_once += served - rate * until_served
        tally.lost += lost
        tally.mean_stock += held
        tally.holding += self.holding_cost * held
        tally.backlog += self.backlog_cost * waited
        tally.lost_sales += self.lost_sale_cost * lost

    def upkeep_per_unit(self, limit: int) -> float:
        """Of the machine alone, if it is maintained from this condition on."""
        working = self.next_condition[:limit]
        units_tried = np.linalg.solve(np.eye(limit) - working[:, :limit].T, np.eye(limit)[0])
        fails = units_tried @ working[:, self.failed]
        upkeep = fails * self.repair_cost + (1 - fails) * self.maintenance_cost
        return float(upkeep / (units_tried @ self.yields[:limit]))

    def heuristics(self) -> dict[str, Any]:
        def base_stock(condition: Any, stock: Any, limit: int, level: int) -> Any:
            """Maintain from condition {limit} on. Otherwise produce while the stock is below {level}."""
            return np.where(condition >= limit, MAINTAIN, np.where(stock < level, PRODUCE, IDLE))

        def never(condition: Any, stock: Any, level: int) -> Any:
            """Run the machine until it fails. Produce while the stock is below {level}."""
            return base_stock(condition, stock, self.failed, level)

        limits, levels = range(1, self.failed + 1), range(self.stock_max + 1)
        best_for_the_machine = min(limits, key=self.upkeep_per_unit)
        return {
            "never": (never, {"level": levels}),
            "sequential": (base_stock, {"limit": [best_for_the_machine], "level": levels}),
            "base-stock": (base_stock, {"limit": limits, "level": levels}),
        }

    def check_keys(self) -> None:
        for key in ("demand_rate", "production_time"):
            if getattr(self, key) <= 0:
                raise ValueError(f"{key} must be above zero")
        for key in ("stock_max", "backlog_max"):
            if getattr(self, key) > MOST_UNITS:
                raise ValueError(f"{key} must be at most {MOST_UNITS:,}; count the units in batches")
        if not (self.failed and min(self.yields) >= 0 and max(self.yields) <= 1 and self.yields[0] > 0):
            raise ValueError("yields must be chances from 0 to 1, and a new machine's must be above 0")
        if self.conditions not in (None, self.failed):
            raise ValueError(f"yields has {self.failed} entries; give one for each of the {self.conditions}")
        if not self.maintenance_time.mean:
            raise ValueError("maintenance_time must be above zero")
        _ = self.wearing

    def warnings(self) -> list[str]:
        return self.wearing.warnings

    def truncations(self, question: str) -> dict[str, tuple[int, str]]:
        """A backlog that overflows for free is no real limit. A solve over beliefs is too slow to repeat."""
        if self.hidden or question == "table":
            return {}
        is_cut_off = self.backlog_max and not self.lost_sale_cost
        backlog = {"backlog_max": (self.backlog_max, "lost")} if is_cut_off else {}
        return {"stock_max": (self.stock_max, "stock_at_max")} | backlog

    def metric_warnings(self, metrics: Any) -> list[str]:
        found, lost_share = [], metrics["lost"] / self.demand_rate
        if lost_share > NOTICEABLE and not self.lost_sale_cost:
            found.append(
                f"{lost_share:.1%} of the demand is lost beyond backlog_max, at no cost. Give a "
                "lost_sale_cost, or raise backlog_max."
            )
        if self.hidden and metrics["stock_at_max"] > NOTICEABLE:
            found.append("The stock reaches stock_max. If there is room for more, that may be cheaper.")
        return found
