"""Units that wear share a stock of spares. Which should be replaced, and how many spares ordered?"""

from functools import cached_property
from typing import Any, Literal

import numpy as np

import wearlab

CONDITIONS = 4  # working ones, where neither the key nor a matrix says how many


class Spares(wearlab.Model):
    """All units that have not failed run, and wear. A visit has one price, however many it serves."""

    units: int = 3
    needed: int = 2  # with fewer working, the plant is down
    spares_max: int = 3  # in stock and on order together
    lead_time: int = 2  # an order of period t can be used in period t + lead_time
    conditions: int | None = None
    wear: list[list[float]] | Literal["uniform"] | wearlab.Law = [
        [0.8, 0.15, 0.05, 0, 0],
        [0, 0.8, 0.15, 0.05, 0],
        [0, 0, 0.8, 0.15, 0.05],
        [0, 0, 0, 0.7, 0.3],
        [0, 0, 0, 0, 1],
    ]
    preventive_cost: float = 5  # of replacing a unit that still works
    failure_cost: float = 25  # of replacing one that has failed
    visit_cost: float = 8
    order_cost: float = 3
    holding_cost: float = 0.5
    downtime_cost: float = 100

    costs = ("replacement", "visit", "ordering", "holding", "downtime")
    counts = ("availability", "failures", "replacements", "visits", "mean_spares")
    minimums = {
        "units": 1,
        "needed": 1,
        "spares_max": 1,
        "lead_time": 2,
        "conditions": 1,
        "preventive_cost": 0,
        "failure_cost": 0,
        "visit_cost": 0,
        "order_cost": 0,
        "holding_cost": 0,
        "downtime_cost": 0,
    }

    @cached_property
    def failed(self) -> int:
        """The condition after the working ones."""
        if self.conditions or isinstance(self.wear, str | wearlab.Law):
            return self.conditions or CONDITIONS
        return max(map(len, self.wear), default=1) - 1

    @cached_property
    def wearing(self) -> wearlab.Wear:
        return wearlab.Wear(self.wear, self.failed)

    @cached_property
    def next_condition(self) -> Any:
        return self.wearing.matrix

    def fields(self) -> dict[str, Any]:
        amounts = range(self.spares_max + 1)
        return {
            "conditions": [range(self.failed + 1)] * self.units,
            "spares": amounts,
            "on_order": [amounts] * (self.lead_time - 1),  # the next to come is first
        }

    def actions(self) -> list[Any]:
        return [*[("keep", "replace")] * self.units, range(self.spares_max + 1)]

    def step(self, state: Any, action: Any, chance: Any, tally: Any) -> int:
        replaced = working = 0
        for unit in range(self.units):
            if action[unit] and state.spares:
                has_failed = state.conditions[unit] == self.failed
                tally.replacement += self.failure_cost if has_failed else self.preventive_cost
                state.conditions[unit] = 0
                state.spares -= 1
                replaced += 1
            working += state.conditions[unit] < self.failed
        tally.replacements += replaced
        tally.visits += replaced > 0
        tally.visit += self.visit_cost * (replaced > 0)
        tally.availability += working >= self.needed
        tally.downtime += self.downtime_cost * (working < self.needed)
        tally.mean_spares += state.spares
        tally.holding += self.holding_cost * state.spares
        self.order(action[self.units], state, tally)
        return 1

    def order(self, wanted: int, state: Any, tally: Any) -> None:
        ordered = min(wanted, self.spares_max - state.spares - sum(state.on_order))
        tally.ordering += self.order_cost * (ordered > 0)
        state.spares += state.on_order[0]
        for place in range(self.lead_time - 2):
            state.on_order[place] = state.on_order[place + 1]
        state.on_order[-1] = ordered

    def stages(self) -> int:
        """The units wear independently, so each is a small stage of its own."""
        return self.units

    def advance(self, state: Any, stage: int, chance: Any, tally: Any) -> None:
        if state.conditions[stage] < self.failed:
            state.conditions[stage] = chance.choice(self.next_condition[state.conditions[stage]])
            tally.failures += state.conditions[stage] == self.failed

    def heuristics(self) -> dict[str, Any]:
        def opportunistic(
            conditions: Any, spares: Any, on_order: Any, limit: int, early: int, s: int, S: int
        ) -> Any:
            """Once a unit has condition {limit} or worse, replace it and all from condition {early} on, the
            worst first. When the spares in stock and on order are {s} or fewer, order up to {S}."""
            is_visited = (conditions >= limit).any(axis=-1, keepdims=True)
            rank = np.argsort(np.argsort(-conditions, kind="stable"))
            replaced = is_visited & (conditions >= min(early, limit)) & (rank < spares[..., None])
            position = spares - replaced.sum(axis=-1) + on_order.sum(axis=-1)
            ordered = np.where(position <= s, np.maximum(S - position, 0), 0)
            return np.concatenate([replaced, ordered[..., None]], axis=-1)

        def one_limit(conditions: Any, spares: Any, on_order: Any, limit: int, s: int, S: int) -> Any:
            """Replace each unit from condition {limit} on, the worst first. When the spares in stock and on
            order are {s} or fewer, order up to {S}."""
            return opportunistic(conditions, spares, on_order, limit, limit, s, S)

        def never(conditions: Any, spares: Any, on_order: Any, s: int, S: int) -> Any:
            """Replace only units that have failed. When the spares in stock and on order are {s} or fewer,
            order up to {S}."""
            return one_limit(conditions, spares, on_order, self.failed, s, S)

        limits = range(1, self.failed + 1)
        stocking = {"s": range(self.spares_max), "S": range(1, self.spares_max + 1)}
        return {
            "never": (never, stocking),
            "condition-limit": (one_limit, {"limit": limits, **stocking}),
            "opportunistic": (opportunistic, {"limit": limits, "early": limits, **stocking}),
        }

    def check_keys(self) -> None:
        if self.needed > self.units:
            raise ValueError(f"needed is {self.needed}, but there are only {self.units} units; lower it")
        _ = self.wearing

    def warnings(self) -> list[str]:
        return self.wearing.warnings
