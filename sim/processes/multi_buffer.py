"""The multi-buffer plant, period by period."""

import math

from wearlab.sim.processes.inspected import InspectedProcess
from wearlab.sim.processes.process import RELAXATION_LIVES, Events, Sample
from wearlab.systems.multi_buffer import Buffer, MultiBuffer


class Plant(InspectedProcess[MultiBuffer]):
    traced = ("state", "condition", "levels")

    @staticmethod
    def relaxation_time(plant: MultiBuffer) -> float:
        """Some lives, and the steps in which a random walk crosses the slowest buffer and returns."""
        periods = max(each.capacity / abs(each.supply_rate - each.demand_rate) for each in plant.buffers)
        return RELAXATION_LIVES * plant.mean_life + 2 * periods**2

    def stop_lengths(self) -> tuple[Sample, Sample]:
        maintenance, repair = self.plant.stops
        return maintenance.sample, repair.sample

    def empty(self) -> None:
        self.levels = (0,) * len(self.plant.buffers)
        self.total_demand = sum(buffer.demand_rate for buffer in self.plant.buffers)

    def observe(self) -> tuple[float, ...]:
        return self.condition, *self.levels

    def feed(self, buffer: Buffer, level: int, served: bool) -> tuple[int, int]:
        """A feeder's buffer over a period: its next level, and the demand that it cannot meet."""
        if served:
            return min(level + buffer.supply_rate - buffer.demand_rate, buffer.capacity), 0
        taken = min(level, buffer.demand_rate)
        return level - taken, buffer.demand_rate - taken

    def consume(self, buffer: Buffer, level: int, served: bool) -> tuple[int, int]:
        """The same for a consumer's buffer, which overflows when it is left alone."""
        offered = level + buffer.supply_rate
        taken = min(offered, buffer.demand_rate) if served else 0
        spilt = max(offered - taken - buffer.capacity, 0)
        self.tally["overflow"] += spilt
        self.tally["overflow_cost"] += buffer.overflow_cost * spilt
        return offered - taken - spilt, buffer.demand_rate - taken

    def running(self, action: int) -> Events:
        tally, feeds, moves = self.tally, self.plant.feeds, []
        for place, (buffer, level) in enumerate(zip(self.plant.buffers, self.levels, strict=True)):
            served = bool(action >> place & 1)
            if served:
                slow = level == (buffer.capacity if feeds else 0)
                tally["operating_cost"] += self.operating_costs[place][slow][self.condition]
            tally["stock_time"] += level
            tally["holding_cost"] += buffer.holding_cost * level
            moves.append((self.feed if feeds else self.consume)(buffer, level, served))
        levels, unmet = zip(*moves, strict=True)
        tally["delay"] += sum(unmet) / self.total_demand
        tally["met"] += 1 - sum(unmet) / self.total_demand
        yield self.env.timeout(1)
        self.levels = levels

    def stopped(self, span: float) -> Events:
        for period in range(int(span)):
            if period:
                self.note("still stopped")
            yield from self.running(0)

    def pending(self) -> dict[str, float]:
        """Each period of a stop is paid for as it begins."""
        if self.state == "running":
            return {}
        return {f"{self.state}_time": math.ceil(self.env.now - self.stopped_at)}
