"""Production control where nobody sees the wear. Scrap hints at it, and an inspection can err."""

from functools import cached_property
from typing import Any, Literal

import numpy as np

import wearlab
from wearlab.systems.gallery.production_control import IDLE, MAINTAIN, PRODUCE, ProductionControl

INSPECT = 3
ROW_SUM = 1e-9  # how far from one a row of chances may be
LIMITS = 20  # on the mean condition that the rule belief-limit tries


class Inspection(ProductionControl):
    """A failure is seen at once. `scrap` and `reading` tell of the last step; readings count from 1."""

    stock_max: int = 8
    backlog_max: int = 0
    wear: list[list[float]] | Literal["uniform"] | wearlab.Law = [
        [0.95, 0.05, 0, 0],
        [0, 0.89, 0.1, 0.01],
        [0, 0, 0.87, 0.13],
    ]
    yields: list[float] = [0.98, 0.92, 0.75]
    maintenance_time: wearlab.Law = 2
    repair_time: wearlab.Law = 8
    lost_sale_cost: float = 15
    readings: list[list[float]] = [  # the chance of each reading, by condition
        [0.85, 0.13, 0.02],
        [0.2, 0.6, 0.2],
        [0.03, 0.17, 0.8],
    ]
    inspection_time: wearlab.Law = 0.25
    inspection_cost: float = 0.5
    count_max: int = 12  # of the units since the last inspection or renewal, which the periodic rule reads

    hidden = ("condition",)
    counts = (*ProductionControl.counts, "inspections")
    minimums = ProductionControl.minimums | {"inspection_cost": 0, "count_max": 1}

    @cached_property
    def takes_time(self) -> bool:
        return bool(self.inspection_time.mean)

    def fields(self) -> dict[str, Any]:
        return {
            "condition": range(self.failed),
            "stock": range(-self.backlog_max, self.stock_max + 1),
            "down": range(2),
            "scrap": range(2),
            "reading": range(len(self.readings[0]) + 1),
            "count": range(self.count_max + 1),
        }

    def actions(self) -> tuple[str, ...]:
        return (*super().actions(), "inspect")

    def step(self, state: Any, action: int, chance: Any, tally: Any) -> float:
        may_inspect = self.takes_time or not state.reading  # or else time could stand still
        time, made, state.scrap, state.reading = self.production_time, 0, 0, 0
        if state.down or action == MAINTAIN:
            time = self.renew(state.down, chance, tally)
            state.condition, state.down, state.count = 0, 0, 0
        elif action == INSPECT and may_inspect:
            time, state.count = chance.draw(self.inspection_time), 0
            state.reading = 1 + chance.choice(self.readings[state.condition])
            tally.upkeep += self.inspection_cost
            tally.inspections += 1
        elif action == PRODUCE and state.stock < self.stock_max:
            made = chance.flip(self.yields[state.condition])
            state.scrap = 1 - made
            state.count = min(state.count + 1, self.count_max)
            worn = chance.choice(self.next_condition[state.condition])
            state.down, state.condition = (1, 0) if worn == self.failed else (0, worn)
        self.serve(time, state, chance, tally)
        state.stock += made
        return time

    def heuristics(self) -> dict[str, Any]:
        def never(stock: Any, level: int) -> Any:
            """Run the machine until it fails. Produce while the stock is below {level}."""
            return np.where(stock < level, PRODUCE, IDLE)

        def periodic(stock: Any, reading: Any, count: Any, interval: int, limit: int, level: int) -> Any:
            """Inspect after every {interval} units, and maintain at a reading of {limit} or more.
            Otherwise produce while the stock is below {level}.
            """
            return np.where(
                reading >= limit, MAINTAIN, np.where(count >= interval, INSPECT, never(stock, level))
            )

        def belief_limit(stock: Any, belief: Any, doubt: float, limit: float, level: int) -> Any:
            """Maintain if the mean condition by the belief is {limit} or more, and else inspect if it is
            {doubt} or more. Otherwise produce while the stock is below {level}.
            """
            mean = belief @ np.arange(self.failed)
            return np.where(mean >= limit, MAINTAIN, np.where(mean >= doubt, INSPECT, never(stock, level)))

        levels = range(self.stock_max + 1)
        intervals, readings = range(1, self.count_max + 1), range(1, len(self.readings[0]) + 1)
        means = np.round(self.failed * np.linspace(0, 1, LIMITS + 1)[1:] ** 2, 4).tolist()
        return {
            "never": (never, {"level": levels}),
            "periodic": (periodic, {"interval": intervals, "limit": readings, "level": levels}),
            "belief-limit": (belief_limit, {"doubt": means, "limit": means, "level": levels}),
        }

    def check_keys(self) -> None:
        super().check_keys()
        if len(self.readings) != self.failed or len({len(row) for row in self.readings}) != 1:
            raise ValueError(
                f"readings must have a row for each of the {self.failed} conditions, all of one length"
            )
        for condition, row in enumerate(self.readings):
            if abs(sum(row) - 1) > ROW_SUM or min(row) < 0:
                raise ValueError(f"the readings of condition {condition} must be chances that sum to 1")
