"""Make-to-stock with the age observed: a true semi-Markov problem.

States are (stock, age), then "failed" and "new" at each stock from which production can start. Each has the
post-decision state of the same number: carry on, repair, and make the first unit. The last ones are
maintenance from each stock. A policy is solved on the "new" states alone, one renewal cycle being one step.

A measure by (stock, age) is that of a machine that cannot fail; times `alive`, it is the real one.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from wearlab.core.arrays import Floats, Ints
from wearlab.core.laws.distributions import Law
from wearlab.core.laws.integrals import quadrature
from wearlab.core.policies.control_limits import LimitForm
from wearlab.exact.chains import FactoredChain, Values
from wearlab.exact.model import PairWeights, RegenerativeModel
from wearlab.exact.models.make_to_stock import sweeps
from wearlab.exact.models.make_to_stock.unit import Unit, demand_chances
from wearlab.systems.make_to_stock import MakeToStock

_TIMES = ("production_time", "repair_time", "maintenance_time", "idle_time")


@dataclass(frozen=True)
class Renewal:
    """A policy's gain, and for a new machine at each stock its value and its visits per unit of time."""

    gain: float
    values: Floats
    visits: Floats


class AgeModel(RegenerativeModel):
    embeds_renewals = True

    def __init__(self, plant: MakeToStock) -> None:
        self.plant, self.unit = plant, Unit(plant)
        self.grid, self.limit_form = plant.space_observing("age").grid, LimitForm("age", run=0, stop=1)
        self.aggregated = not plant.ages_on_grid
        self.stocks, self.ages = stocks, _ = self.grid.shape
        size = self.grid.size
        self.failed, self.new = slice(size, size + stocks), slice(size + stocks, size + 2 * stocks)
        self.maintained = slice(size + 2 * stocks, size + 3 * stocks)
        self.start = self.new.start
        self.origin = np.append(np.arange(1, stocks), plant.restart_level)
        self._describe_posts()
        self.duration = np.sum([self.tallies[name] for name in _TIMES], axis=0)
        self.tallies["demand"] = self.duration / plant.demand_interval.mean
        self.tallies["lost_sales"] = np.maximum(self.tallies["demand"] - self.tallies["sales"], 0)
        self.post_state = np.repeat(np.arange(self.new.stop, dtype=np.int32)[:, None], 2, axis=1)
        self.post_state[:size, 1] = self.maintained.start + np.arange(size) // self.ages
        self.post_cost = np.sum([price * self.tallies[name] for name, price in plant.prices.values()], axis=0)
        self.cost = self.post_cost[self.post_state]

    def _stock_tallies(self, demands: Floats) -> dict[str, Floats]:
        """Sales and stock held in an interval, by its first stock, from the law of its number of demands.

        The expected time with exactly d demands so far is the mean interval times P(more than d in all).
        """
        more = np.cumsum(demands[::-1], axis=0)[::-1][1:]
        sales = np.cumsum(np.concatenate([np.zeros_like(more[:1]), more]), axis=0)
        return {"sales": sales, "stock_time": np.cumsum(sales, axis=0) * self.plant.demand_interval.mean}

    def _stop(self, law: Law) -> tuple[Floats, dict[str, Floats]]:
        times, weights = quadrature(law)
        demands = demand_chances(times / self.plant.demand_interval.mean, self.stocks) @ weights
        return demands @ self.unit.leaves, self._stock_tallies(demands)

    def _describe_posts(self) -> None:
        plant, unit, size = self.plant, self.unit, self.grid.size
        self.tallies = tally = {name: np.zeros(self.maintained.stop) for name in plant.tallies}
        waiting = np.arange(self.stocks + 1) * (np.arange(self.stocks + 1) > plant.restart_level)
        sold = np.cumsum(waiting > 0)
        idle: dict[str, Any] = {"sales": sold, "idle_time": sold * plant.demand_interval.mean}
        idle["stock_time"] = np.cumsum(waiting) * plant.demand_interval.mean
        making = self._stock_tallies(unit.demands)
        making["production_time"] = np.broadcast_to(unit.time, making["sales"].shape)
        for name, amounts in making.items():
            tally[name][:size] = (amounts[self.origin] / unit.alive).ravel()
            tally[name][self.new] = amounts[:-1, 0]
        after_repair, repairing = self._stop(plant.repair_time)
        after_maintenance, maintaining = self._stop(plant.maintenance_time)
        for name in repairing:
            tally[name][self.failed], tally[name][self.maintained] = (
                repairing[name][:-1],
                maintaining[name][1:],
            )
        for name, amounts in idle.items():  # from a full stock, with or without a maintenance first
            tally[name][size - self.ages : size] += amounts[-1]
            tally[name][self.maintained.stop - 1] += after_maintenance[-1] @ amounts
        tally["failures"][self.failed], tally["repair_time"][self.failed] = 1, plant.repair_time.mean
        tally["maintenances"][self.maintained] = 1
        tally["maintenance_time"][self.maintained] = plant.maintenance_time.mean
        after_maintenance[-1, plant.restart_level] += after_maintenance[-1, plant.restart_level + 1 :].sum()
        after_maintenance[-1, plant.restart_level + 1 :] = 0
        self.after_repair, self.after_maintenance = after_repair[:-1, :-1], after_maintenance[1:, :-1]
        self.falls = unit.leaves[:-1, :, :-1]  # by stock at the start, demands, and stock left
        self.first_failure = unit.failed[:, 0] @ self.falls + (1 - unit.alive[0]) * np.eye(self.stocks)

    def _extended(self, values: Floats) -> Floats:
        return np.concatenate([values, values[:, -1:] * self.unit.beyond[1:]], axis=1)

    def folded(self, mass: Floats, first_age: int = 0) -> Floats:
        """A measure that runs on past the last age, with that part moved to the last age."""
        last = self.ages - 1 - first_age
        if mass.shape[-1] <= last + 1:
            return mass
        ends = mass[..., last:] @ self.unit.beyond[: mass.shape[-1] - last]
        return np.concatenate([mass[..., :last], ends[..., None]], axis=-1)

    def _failure_values(self, failed: Floats, ages: slice = slice(None)) -> Floats:
        return np.asarray((self.falls @ failed) @ self.unit.failed[:, ages])

    def expect(self, values: Floats) -> Floats:
        unit, failed, new = self.unit, values[self.failed], values[self.new]
        weighted = self._extended(values[: self.grid.size].reshape(self.grid.shape) * unit.alive)
        ahead = sweeps.backward(unit.kernel, self.origin, np.zeros(self.grid.shape), weighted)
        running = (ahead + self._failure_values(failed))[self.origin] / unit.alive
        starting = ahead[:, 0] + self.first_failure @ failed
        return np.concatenate(
            [running.ravel(), self.after_repair @ new, starting, self.after_maintenance @ new]
        )

    def propagate(self, mass: Floats) -> Floats:
        post_states = np.flatnonzero(mass)
        return np.asarray(mass[post_states] @ self.rows(post_states))

    def _making_row(self, stock: int, age: int) -> Floats:
        """The next states from the start of a unit, jointly with survival to its age."""
        row = np.zeros(self.states)
        made = self.folded(self.unit.kernel[stock], age)
        ages = slice(age, age + made.shape[1])
        row[: self.grid.size].reshape(self.grid.shape)[:, ages] = made * self.unit.alive[ages]
        row[self.failed] = self.unit.failed[:, age] @ self.falls[stock]
        return row

    def _row(self, post_state: int) -> Floats:
        stock, age = divmod(post_state, self.ages)
        if post_state < self.grid.size:
            return np.asarray(self._making_row(self.origin[stock], age) / self.unit.alive[age])
        kind, stock = divmod(post_state - self.grid.size, self.stocks)
        if kind == 1:
            row = self._making_row(stock, 0)
            row[self.failed] = self.first_failure[stock]
        else:
            row = np.zeros(self.states)
            row[self.new] = (self.after_maintenance if kind else self.after_repair)[stock]
        return row

    def rows(self, post_states: Ints) -> sparse.csr_array:
        parts = np.array_split(post_states, len(post_states) * self.states // 10**7 + 1)
        blocks = [
            sparse.csr_array(np.array([self._row(post_state) for post_state in part]))
            for part in parts
            if len(part)
        ]
        return sparse.vstack(blocks, format="csr")

    def entries(self, post_states: Ints) -> int:
        widths = np.count_nonzero(self.unit.kernel, axis=(1, 2)) + self.stocks
        return int(widths[self.origin[np.minimum(post_states // self.ages, self.stocks - 1)]].sum())

    def totals(self, frequencies: PairWeights) -> dict[str, float]:
        post_states = self.post_frequencies(frequencies)
        return {name: float(post_states @ amounts) for name, amounts in self.tallies.items()}

    def _last_age(self, continuing: Floats) -> Floats:
        """I - P within the last age."""
        staying = (self.unit.kernel @ self.unit.beyond)[self.origin]
        return np.asarray(np.eye(self.stocks) - continuing[:, -1:] * staying)

    def followed(self, mass: Floats, continuing: Floats, first_age: int = 0) -> Floats:
        """Measures (last two axes: stock, age from `first_age`) with all that they lead to before renewal."""
        result = np.zeros((len(mass), self.stocks, self.ages))
        for row, start in zip(result, mass, strict=True):
            extended = np.zeros((self.stocks, self.ages + len(self.unit.beyond) - 1))
            extended[:, first_age : first_age + start.shape[1]] = start
            sweeps.forward(self.unit.kernel, self.origin, continuing, extended)
            row[:] = self.folded(extended)
        result[:, :, -1] = np.linalg.solve(self._last_age(continuing).T, result[:, :, -1].T).T
        return result

    def _ends(self, mass: Floats, continuing: Floats, first_age: int) -> tuple[Floats, Floats, Floats]:
        """The real measure of units begun; and by stock, the failures and the maintenances."""
        ages = slice(first_age, first_age + mass.shape[-1])
        begun = mass * continuing
        failures = np.tensordot(begun @ self.unit.failed[:, ages].T, self.falls[self.origin], 2)
        return begun * self.unit.alive[ages], failures, (mass - begun) @ self.unit.alive[ages]

    def _stop_sums(self, failures: Floats, maintenances: Floats) -> Floats:
        amounts = np.stack([self.post_cost, self.duration], axis=1)[self.grid.size :].reshape(
            3, self.stocks, 2
        )
        repairs = failures @ np.hstack([amounts[0], self.after_repair])
        return np.asarray(repairs + maintenances @ np.hstack([amounts[2], self.after_maintenance]))

    def first_sums(self) -> Floats:
        """For a new machine at each stock, the first unit's part of what `sums` gives."""
        sums = self._stop_sums(self.first_failure, np.zeros(self.stocks))
        sums[:, 0] += self.post_cost[self.new]
        sums[:, 1] += self.duration[self.new]
        return sums

    def sums(self, mass: Floats, continuing: Floats, first_age: int = 0) -> Floats:
        """For each measure of decisions: its cost, its time, and the new machines that follow, by stock."""
        begun, failures, maintenances = self._ends(mass, continuing, first_age)
        sums = self._stop_sums(failures, maintenances)
        for column, amounts in enumerate((self.post_cost, self.duration)):
            table = amounts[: self.grid.size].reshape(self.grid.shape)[
                :, first_age : first_age + mass.shape[-1]
            ]
            sums[:, column] += np.tensordot(begun, table, 2)
        return sums

    def renewal(self, sums: Floats) -> Renewal:
        chain = FactoredChain(sparse.csr_array(np.maximum(sums[:, 2:], 0)), sums[:, 0], sums[:, 1], False)
        values = chain.values()
        return Renewal(float(np.ravel(values.gain)[0]), values.values, chain.visits(np.eye(self.stocks)[0]))

    def net_values(self, renewal: Renewal) -> tuple[Floats, Floats, Floats]:
        """The values of failure; and times survival, of maintenance and of a unit up to the next decision."""
        net = self.post_cost - renewal.gain * self.duration
        failed = net[self.failed] + self.after_repair @ renewal.values
        stopping = net[self.maintained] + self.after_maintenance @ renewal.values
        making = net[: self.grid.size].reshape(self.grid.shape) * self.unit.alive
        return failed, stopping[:, None] * self.unit.alive, making + self._failure_values(failed)[self.origin]

    def weighted_values(self, renewal: Renewal, continuing: Floats) -> Floats:
        """The values of the decision states, times survival."""
        _, stopping, making = self.net_values(renewal)
        values = continuing * making + (1 - continuing) * stopping
        values[:, -1] = np.linalg.solve(self._last_age(continuing), values[:, -1])
        values = self._extended(values)
        sweeps.backward(self.unit.kernel, self.origin, continuing, values)
        return values[:, : self.ages]

    def frequencies_of(self, renewal: Renewal, mass: Floats, begun: Floats) -> PairWeights:
        """The frequencies with this measure of decisions, of which `begun` carry on."""
        table = np.zeros(self.cost.shape)
        table[: self.grid.size] = (
            np.stack([begun, mass - begun], axis=2) * self.unit.alive[:, None]
        ).reshape(-1, 2)
        table[self.failed, 0] = self._ends(begun, np.ones(1), 0)[1] + renewal.visits @ self.first_failure
        table[self.new, 0] = renewal.visits
        return PairWeights.from_table(np.maximum(table, 0))

    def _cycles(self, rule: PairWeights) -> tuple[Renewal, Floats, Floats]:
        continuing = self.chance_of(rule, 0)
        mass = self.followed(self.unit.kernel, continuing)
        return self.renewal(self.first_sums() + self.sums(mass, continuing)), mass, continuing

    def cycle_values(self, rule: PairWeights) -> Values:
        renewal, _, continuing = self._cycles(rule)
        decisions = self.weighted_values(renewal, continuing) / self.unit.alive
        return Values(
            renewal.gain, np.concatenate([decisions.ravel(), self.net_values(renewal)[0], renewal.values])
        )

    def cycle_frequencies(self, rule: PairWeights) -> PairWeights:
        renewal, mass, continuing = self._cycles(rule)
        mass = np.tensordot(renewal.visits, mass, 1)
        return self.frequencies_of(renewal, mass, mass * continuing)
