"""The single-buffer plant. The level is continuous; a policy reads it at the nearest grid point."""

from wearlab.core.laws.distributions import TIE
from wearlab.core.spaces.observations import HALF
from wearlab.sim.processes.inspected import InspectedProcess
from wearlab.sim.processes.process import RELAXATION_LIVES, Events
from wearlab.systems.single_buffer import SingleBuffer


class Plant(InspectedProcess[SingleBuffer]):
    traced = ("state", "condition", "level")
    empty_since: float | None = None  # within a stop

    @staticmethod
    def relaxation_time(plant: SingleBuffer) -> float:
        """Some lives, and the steps in which a random walk crosses the buffer and returns."""
        periods_to_fill = plant.capacity / (plant.supply_rate - plant.demand_rate)
        return RELAXATION_LIVES * plant.mean_life + 2 * periods_to_fill**2

    def empty(self) -> None:
        self.level, self.grid_step = 0.0, self.plant.grid_spacing

    def observe(self) -> tuple[float, ...]:
        return self.condition, int(self.level / self.grid_step + HALF) * self.grid_step

    def running(self, action: int) -> Events:
        """A period's costs are set by its starting level, as in the paper's (15) and (16)."""
        plant, tally = self.plant, self.tally
        tally["operating_cost"] += self.operating_costs[0][self.level == plant.capacity][self.condition]
        tally["stock_time"] += self.level
        tally["demand"] += plant.demand_rate
        tally["served"] += plant.demand_rate
        yield self.env.timeout(1)
        self.level += plant.supply_rate - plant.demand_rate
        if self.level * (1 + TIE) >= plant.capacity:
            self.level = plant.capacity

    def stopped(self, span: float) -> Events:
        rate, tally = self.plant.demand_rate, self.tally
        covered = min(span, self.level / rate)
        self.empty_since = None
        yield self.env.timeout(covered)
        self.empty_since = self.env.now
        tally["stock_time"] += covered * (self.level - rate * covered / 2)
        tally["served"] += rate * covered
        tally["demand"] += rate * covered
        self.level = max(self.level - rate * span, 0.0)
        if covered < span:
            self.note("buffer empty")
            yield self.env.timeout(span - covered)
            tally["shortage"] += rate * (span - covered)
            tally["demand"] += rate * (span - covered)

    def pending(self) -> dict[str, float]:
        if self.state == "running":
            return {}
        rate, time = self.plant.demand_rate, self.env.now - self.stopped_at
        if self.empty_since is None:
            drain = {"stock_time": time * (self.level - rate * time / 2), "served": rate * time}
            return {f"{self.state}_time": time, "demand": rate * time, **drain}
        short = rate * (self.env.now - self.empty_since)
        return {f"{self.state}_time": time, "demand": short, "shortage": short}
