"""What happens between the end of one machine's work and the start of the next one's."""

from functools import cached_property

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.exact.models.production.demand import Demand, Outcomes
from wearlab.exact.models.production.durations import of_stop
from wearlab.systems.make_to_stock import MakeToStock


class Stops:
    """Repair, maintenance, and the idle time that may follow a full stock. Stocks here run from 0 to full."""

    def __init__(self, plant: MakeToStock, demand: Demand) -> None:
        self.plant, self.demand = plant, demand
        self.repair = demand.during(of_stop(plant.repair_time), plant.stock_max + 1)
        self.maintenance = demand.during(of_stop(plant.maintenance_time), plant.stock_max + 1)

    @cached_property
    def idle_tallies(self) -> dict[str, Floats]:
        """By phase and stock: until the stock has fallen to the restart level."""
        stocks, first = np.arange(self.plant.stock_max + 1), self.demand.residual[:, None]
        waiting = stocks > self.plant.restart_level
        sold = np.cumsum(waiting) + 0.0 * first
        later_stocks = np.cumsum(stocks * waiting) - stocks * waiting
        return {
            "demand": sold,
            "sales": sold,
            "idle_time": waiting * (first + (sold - 1) * self.demand.mean),
            "stock_time": waiting * (stocks * first + later_stocks * self.demand.mean),
        }

    @cached_property
    def _after_full(self) -> Floats:
        """By phase at the start of a maintenance at full stock, and by phase and stock at its end."""
        counts, full = self.maintenance.counts[0], self.plant.stock_max
        ends = np.zeros((self.demand.phases, self.demand.phases, full + 1))
        for demands in range(counts.shape[1]):
            ends[:, :, max(full - demands, 0)] += counts[:, demands]
        return ends

    @cached_property
    def _restart_after_full(self) -> Floats:
        """The same, by the phase and stock in which production restarts."""
        ends, restart = self._after_full.copy(), self.plant.restart_level
        ends[:, 0, restart] += ends[:, :, restart + 1 :].sum(axis=(1, 2))
        ends[:, :, restart + 1 :] = 0
        return ends[:, :, :-1]

    def _tallies(self, outcomes: Outcomes, counter: str, time: str) -> dict[str, Floats]:
        tallies = {name: amounts[0].copy() for name, amounts in outcomes.tallies().items()}
        ones = np.ones_like(tallies["sales"])
        return {**tallies, counter: ones, time: outcomes.time[0] * ones}

    @cached_property
    def repair_tallies(self) -> dict[str, Floats]:
        """By phase and the stock below full at which the machine fails."""
        tallies = self._tallies(self.repair, "failures", "repair_time")
        return {name: amounts[:, :-1] for name, amounts in tallies.items()}

    @cached_property
    def maintenance_tallies(self) -> dict[str, Floats]:
        """By phase and stock from one."""
        tallies = self._tallies(self.maintenance, "maintenances", "maintenance_time")
        tallies["idle_time"] = np.zeros_like(tallies["sales"])
        for name, amounts in self.idle_tallies.items():
            tallies[name][:, -1] += np.tensordot(self._after_full, amounts, 2)
        return {name: amounts[:, 1:] for name, amounts in tallies.items()}

    def expect(self, new: Floats) -> tuple[Floats, Floats]:
        """A new machine's value, as expected at a failure and at a maintenance."""
        padded = np.pad(new, ((0, 0), (0, 1)))
        maintained = self.maintenance.expect(padded)[0, :, 1:]
        maintained[:, -1] = np.tensordot(self._restart_after_full, new, 2)
        return self.repair.expect(padded)[0, :, :-1], maintained

    def propagate(self, failures: Floats, maintenances: Floats) -> Floats:
        """The transpose of `expect`."""
        new = self.repair.propagate(np.pad(failures, ((0, 0), (0, 1))))
        new += self.maintenance.propagate(np.pad(maintenances[:, :-1], ((0, 0), (1, 1))))
        return np.asarray(new[:, :-1] + np.tensordot(maintenances[:, -1], self._restart_after_full, 1))
