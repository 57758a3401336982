"""The hedging plant. The fluid moves exactly, with a decision at each grid level and change of mode."""

import math
from typing import Any

import numpy as np

from wearlab.sim.processes.process import RELAXATION_LIVES, Events, Process
from wearlab.systems.hedging import FULL, Hedging

_SERIES_BELOW = 1e-3  # the closed form cancels there
_MARGIN = 3  # on the mean length of a warm-up, as times up and down are exponential


class Plant(Process[Hedging]):
    traced = ("state", "surplus", "failures")
    move: tuple[Any, ...]  # that is under way: when it began, its speed, and the last arguments of `accrue`

    @staticmethod
    def relaxation_time(plant: Hedging) -> float:
        """The failures that wear the machine out, some more, and one climb through all levels."""
        levels = plant.grid.shape[1]
        fall = min(plant.demand_rate / plant.repair_rate_min / plant.grid_spacing, levels)  # in a slow repair
        decisions_per_failure = 2 * fall + 2  # down, up again, and two changes of mode
        failures = plant.last_failure - plant.failures + RELAXATION_LIVES
        return _MARGIN * failures * decisions_per_failure + levels

    def prepare(self) -> None:
        self.exponential = self.stream(np.random.Generator.standard_exponential)
        self.uptimes = self.plant.mean_uptimes.tolist()
        self.points = self.plant.points.tolist()
        self.step_size, self.lowest, self.highest = (
            self.plant.grid_spacing,
            self.plant.levels[0],
            self.plant.levels[-1],
        )

    def cell_at(self, place: float) -> tuple[int, float, float]:
        """The level below a place, the surplus there, and the distance to the next."""
        level = min(max(math.floor(place), self.lowest), self.highest - 1)
        low, high = self.points[level - self.lowest : level - self.lowest + 2]
        return level, low, high - low

    def surplus_at(self, place: float) -> float:
        level, low, width = self.cell_at(place)
        return low + (place - level) * width

    @property
    def surplus(self) -> float:
        return self.surplus_at(self.place)

    @property
    def state(self) -> str:
        return "running" if self.up else "repair"

    def observe(self) -> tuple[float, ...]:
        """Off the grid, the level below while up and above while down, so a hedging point is met exactly."""
        level = math.floor(self.place) if self.up else math.ceil(self.place)
        return self.up, level * self.step_size, self.failures

    def accrue(
        self, tally: dict[str, float], span: float, end: float, drift: float, repair_rate: float, fast: bool
    ) -> None:
        """Tally a span in which the surplus moves evenly to `end`, in grid steps."""
        x = self.plant.discount_rate * span
        share = -math.expm1(-x) / x if x else 1.0
        # The centre of the span's discounted time.
        centre = 0.5 - x / 12 if x < _SERIES_BELOW else 1 / x + math.exp(-x) / math.expm1(-x)
        time = self.weight * span * share
        surplus = self.surplus_at(self.place + centre * (end - self.place))
        tally["stock_time" if surplus > 0 else "backlog_time"] += time * abs(surplus)
        tally["repair_effort"] += time * repair_rate
        tally["up_time"] += time * self.up
        tally["fast_time"] += time * fast
        tally["covered_time"] += time * (surplus > 0 or (surplus == 0 and drift >= 0))
        tally["floor_time"] += time * (self.place == end == self.lowest)
        tally["ceiling_time"] += time * (self.place == end == self.highest)

    def pending(self) -> dict[str, float]:
        began, speed, *rates = self.move
        tally, span = dict.fromkeys(self.tally, 0.0), self.env.now - began
        self.accrue(tally, span, self.place + speed * span, *rates)
        return tally

    def start(self) -> None:
        self.up, self.place, self.failures = True, 0.0, self.plant.failures
        self.note("start")

    def machine(self) -> Events:
        plant = self.plant
        while True:
            action = yield self.decision()
            drift = self.up * (0.0, plant.holding_rate, plant.max_rate)[action] - plant.demand_rate
            fast = not self.up and action == FULL
            repair_rate = 0.0 if self.up else plant.repair_rate_max if fast else plant.repair_rate_min
            change = self.exponential() * (self.uptimes[self.failures] if self.up else 1 / repair_rate)
            level = math.floor(self.place) + 1 if drift > 0 else math.ceil(self.place) - 1
            _, _, width = self.cell_at(min(level, self.place))
            speed = drift / width if self.lowest <= level <= self.highest else 0.0
            arrival = (level - self.place) / speed if speed else math.inf
            span, end = (arrival, level) if arrival < change else (change, self.place + speed * change)
            self.move = (self.env.now, speed, drift, repair_rate, fast)
            yield self.env.timeout(span)
            self.accrue(self.tally, span, end, drift, repair_rate, fast)
            self.place = end
            if arrival < change:
                self.note("grid level")
                continue
            if self.up:
                self.tally["failures"] += self.weight * math.exp(-plant.discount_rate * span)
                self.failures = min(self.failures + 1, plant.last_failure)
            self.up = not self.up
            self.note("repair done" if self.up else "failure")
