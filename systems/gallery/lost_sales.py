"""Orders take some periods to come, and unmet demand is lost (Zipkin 2008). How much should be ordered?"""

from functools import cached_property
from typing import Any

import numpy as np
import scipy

import wearlab

LONG_LAW = 5_000  # values, from which a transform saves more time than importing it takes
NO_ORDERS = np.zeros(0, dtype=int)  # with a lead time of 1, none is under way at a decision
ROUNDING = 1e-9  # of the mean demand
PLENTY, PERIODS = 10**9, 60  # a stock beyond any level of a rule; and over how long its orders are averaged


class LostSales(wearlab.Model):
    """Nothing wears here. It is the usual test of learning in inventory control."""

    lead_time: int = 2  # an order of period t can be sold in period t + lead_time
    demand: float | wearlab.CountLaw = 5  # a number is the mean of a Poisson demand
    penalty: float = 9
    holding_cost: float = 1
    order_max: int | None = None
    position_max: int | None = None  # of the stock and the orders together

    costs = ("holding", "lost_sales")
    counts = ("demanded", "sold", "order_at_max", "position_at_max", "order_cut")
    count_ratios = {"service_level": ("sold", "demanded")}
    minimums = {"lead_time": 1, "penalty": 0, "holding_cost": 0, "order_max": 1, "position_max": 1}

    @cached_property
    def demand_law(self) -> wearlab.CountLaw:
        if isinstance(self.demand, wearlab.CountLaw):
            return self.demand
        return wearlab.CountLaw({"dist": "poisson", "mean": self.demand})

    def newsvendor(self, periods: int) -> float:
        """The best stock for the demand of so many periods. An optimum needs no more (Morton 1971)."""
        if not self.holding_cost:
            return np.inf
        one_period = np.bincount(self.demand_law.values.astype(int), self.demand_law.probabilities)
        chances = one_period
        convolve = np.convolve if len(one_period) < LONG_LAW else scipy.signal.fftconvolve
        for _ in range(periods - 1):
            chances = convolve(chances, one_period)
        critical_ratio = self.penalty / (self.penalty + self.holding_cost)
        return max(int(np.searchsorted(np.cumsum(chances), critical_ratio)), 1)

    @cached_property
    def largest_order(self) -> int:
        return self.order_max or int(self.newsvendor(1))

    @cached_property
    def largest_position(self) -> int:
        return self.position_max or int(self.newsvendor(self.lead_time + 1))

    def fields(self) -> dict[str, Any]:
        return {
            "stock": range(self.largest_position + 1),
            "orders": [range(self.largest_order + 1)] * (self.lead_time - 1),  # the next to come is first
        }

    def actions(self) -> range:
        return range(self.largest_order + 1)

    def step(self, state: Any, action: int, chance: Any, tally: Any) -> int:
        room = self.largest_position - state.stock - sum(state.orders)
        order = min(action, room, self.largest_order)
        tally.order_at_max += order == self.largest_order
        tally.position_at_max += order == room
        tally.order_cut += order < action

        demand = int(chance.draw(self.demand_law))
        sold = min(demand, state.stock)
        state.stock -= sold
        tally.demanded += demand
        tally.sold += sold
        tally.lost_sales += self.penalty * (demand - sold)
        tally.holding += self.holding_cost * state.stock

        arriving = order  # it joins the end of the queue, whose first then comes out
        for place in range(self.lead_time - 2, -1, -1):
            arriving, state.orders[place] = state.orders[place], arriving
        state.stock += arriving
        return 1

    def heuristics(self) -> dict[str, Any]:
        def capped(stock: Any, level: int, cap: int, orders: Any = NO_ORDERS) -> Any:
            """Order what brings the stock and the orders together to {level}, but at most {cap}."""
            return np.clip(level - stock - orders.sum(axis=-1), 0, cap)

        def base_stock(stock: Any, level: int, orders: Any = NO_ORDERS) -> Any:
            """Order what brings the stock and the orders together to {level}."""
            return capped(stock, level, level, orders)

        levels, caps = range(self.largest_position + 1), range(1, self.largest_order + 1)
        return {
            "base-stock": (base_stock, {"level": levels}),
            "capped-base-stock": (capped, {"level": levels, "cap": caps}),
        }

    def check_keys(self) -> None:
        if isinstance(self.demand, float) and self.demand <= 0:
            raise ValueError("demand must be above zero")
        if not (self.holding_cost or (self.order_max and self.position_max)):
            raise ValueError("with a holding_cost of 0, give order_max and position_max")

    def truncations(self, question: str) -> dict[str, tuple[int, str]]:
        """An optimum needs no more than the newsvendor, unless it must meet a requirement.

        An agent or a table keeps the actions that it was made with: orders that are cut to the room left.
        """
        order, position = self.largest_order, self.largest_position
        both = {"order_max": (order, "order_at_max"), "position_max": (position, "position_at_max")}
        if question == "optimum":
            enough = {"order_max": self.newsvendor(1), "position_max": self.newsvendor(self.lead_time + 1)}
            return {key: both[key] for key in both if both[key][0] < enough[key]}
        if question == "rule":
            return both | {"position_max": (position, "order_cut")}
        return both if question == "requirement" else {}

    def limiting_rates(self, policy: Any) -> dict[str, float] | None:
        """The stock grows for ever if, however high it is, the orders keep up with the demand."""
        orders, placed = [0] * (self.lead_time - 1), []
        for _ in range(2 * PERIODS):
            seen = {"stock": PLENTY, "orders": orders} if orders else {"stock": PLENTY}
            placed.append(int(policy(**seen)))
            orders = [*orders, placed[-1]][1:]
        mean, ordered = self.demand_law.mean, np.mean(placed[PERIODS:])
        is_steady = len(self.demand_law.values) == 1 and ordered == mean
        if self.position_max or ordered < mean * (1 - ROUNDING) or is_steady:
            return None
        return {"holding": np.inf, "demanded": mean, "sold": mean}
