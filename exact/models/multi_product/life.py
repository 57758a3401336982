"""A machine's life as a chain of decisions: what a unit, a failure and a maintenance each lead to.

A decision is at a node of the age, and in a situation (see `stocks`). Arrays are by node and situation. To
carry on first leads to the situation in which the next unit is begun, through any idle time. During the unit
the stocks move by sum_d c(d) D^d, where D is the matrix of one demand and c(d) the chance of d demands. The
unit then either is finished, which adds it to its stock and moves the age by some jump, or ends in a failure.
A repair, like a maintenance, leads to a new machine.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse

from wearlab.core.arrays import Floats
from wearlab.exact.decision_process import weighed
from wearlab.exact.models.multi_product import sweeps
from wearlab.exact.models.multi_product.factors import Pattern, factorise
from wearlab.exact.models.multi_product.resolution import MOST_ITERATED
from wearlab.exact.models.multi_product.stocks import Stocks
from wearlab.exact.models.multi_product.sweeps import ITERATED, STOPPED, Demand, Staying, Units
from wearlab.exact.models.production.clock import Clock, alive_ahead
from wearlab.exact.models.production.demand import PoissonDemand
from wearlab.exact.models.production.durations import Durations, of_stop
from wearlab.exact.models.production.tallies import Tallies, added_up
from wearlab.exact.sparse_rows import Rows

_NEGLIGIBLE = 1e-13  # the chance of a jump with some number of demands, which goes to the likeliest number
_MOST_DEMANDS = 10**6  # during a unit; the size limits allow far fewer
_MOST_FACTORS = 30_000_000  # entries in all, beyond which nodes are iterated if they can be
_NO_CHANCE = 1e-16  # of one move, which a sum of chances cannot show


def _counts(durations: Durations, rate: float) -> Floats:
    """By row and number of demands."""
    counts = PoissonDemand(1 / rate).during(durations, _MOST_DEMANDS).counts[:, 0, :, 0]
    dropped = np.where(abs(counts) < _NEGLIGIBLE, counts, 0)
    counts = counts - dropped
    counts[np.arange(len(counts)), counts.argmax(axis=1)] += dropped.sum(axis=1)
    return np.asarray(counts[:, : np.flatnonzero(counts.any(axis=0)).max(initial=0) + 1])


@dataclass(frozen=True)
class Making:
    """One product's unit, begun at each node that a machine can reach."""

    clock: Clock
    ahead: Floats  # by node and jump: the chance of surviving it
    failing: Floats  # by node and place within the unit
    counts: Floats  # by jump and number of demands
    failure_counts: Floats  # by node and number of demands before the failure

    @classmethod
    def of(cls, clock: Clock, nodes: int, rate: float) -> "Making":
        alive = clock.alive[:nodes]
        ahead = alive_ahead(clock.alive, clock.decay, clock.jumps)[:nodes, 0] / alive
        failing = clock.failing[:nodes, 0] / alive
        return cls(
            clock,
            ahead,
            failing,
            _counts(clock.completions, rate),
            failing @ _counts(clock.interruptions, rate),
        )


class Life:
    def __init__(self, stocks: Stocks, clocks: list[Clock]) -> None:
        self.stocks, plant = stocks, stocks.plant
        self.nodes = int(np.count_nonzero(clocks[0].alive))
        self.making = [Making.of(clock, self.nodes, plant.demand_rate) for clock in clocks]
        self._repair_time, self._maintenance_time = (
            of_stop(plant.repair_time),
            of_stop(plant.maintenance_time),
        )
        self.repair, self._maintenance = stocks.after(self._repair_time), stocks.after(self._maintenance_time)
        self._made = (stocks.made + stocks.size * np.arange(stocks.products)[:, None]).ravel()
        self.units = self._units()
        self.staying = self.finishing([each.counts[0] for each in self.making])
        self.staying_last = self.finishing([each.ahead[-1] @ each.counts for each in self.making])
        self._pattern = Pattern.of(self.staying, stocks.elimination_order)
        self._staying_entries = self._pattern.entries(self.staying)
        self._failure_counts = np.hstack([each.failure_counts for each in self.making])

    def _units(self) -> Units:
        """Each product's first jump is zero."""
        tables = [each.counts[1:] for each in self.making]
        ahead = np.hstack([each.ahead[:, 1:] for each in self.making])
        ahead[-1] = 0
        return Units(
            first_jump=np.cumsum([0, *map(len, tables)]),
            jumps=np.concatenate([each.clock.jumps[1:] for each in self.making]),
            ahead=np.ascontiguousarray(ahead),
            first_count=np.cumsum([0, *(table.size for table in tables)]),
            counts=np.concatenate([table.ravel() for table in tables]),
            most_counts=max(table.shape[1] for table in tables),
            demand=Demand.of(self.stocks.one_demand),
            demand_back=Demand.of(self.stocks.one_demand.T),
            made=self._made.astype(np.uint32),
            next_unit=Rows.of(self.stocks.next_unit),
            next_unit_back=Rows.of(self.stocks.next_unit.T),
        )

    def polynomial(self, counts: Floats) -> Floats:
        """The stocks' matrix over a time with these chances of each number of demands."""
        matrix = np.zeros((self.stocks.size,) * 2)
        for chance in np.trim_zeros(counts, "b")[::-1]:
            matrix = self.stocks.one_demand @ matrix
            matrix[np.diag_indices_from(matrix)] += chance
        return matrix

    def finishing(self, counts: list[Floats]) -> sparse.csr_array:
        """From carrying on to the next decision, over units with these counts by product."""
        matrices = (self.polynomial(each) for each in counts)
        demanded = sparse.block_diag(
            [sparse.csr_array(each * (each > _NO_CHANCE)) for each in matrices], "csr"
        )
        added = sparse.eye_array(len(self._made), format="csr")[self._made]
        return sparse.csr_array(self.stocks.next_unit @ demanded @ added)

    def staying_under(self, carrying: Floats) -> Staying:
        """For these chances of carrying on. Nodes with the same chances share their factors.

        Every unit stays at the last node, which is left to the caller.
        """
        factors_of = np.where(carrying.any(axis=1), ITERATED, STOPPED)
        factors_of[-1] = STOPPED
        alike: dict[bytes, list[int]] = {}
        for node in np.flatnonzero(factors_of == ITERATED).tolist() if self.staying.nnz else []:
            alike.setdefault(carrying[node].tobytes(), []).append(node)
        groups, size = list(alike.values()), len(self._pattern.columns)
        if self.staying.sum(axis=1).max() <= MOST_ITERATED:
            groups = sorted(groups, key=len, reverse=True)[: _MOST_FACTORS // size]
        factors = np.empty((len(groups), size))
        for number, nodes in enumerate(groups):
            factorise(self._pattern, self._staying_entries, carrying[nodes[0]], factors[number])
            factors_of[nodes] = number
        return Staying(Rows.of(self.staying), Rows.of(self.staying.T), factors_of, self._pattern, factors)

    @property
    def staying_new(self) -> sparse.csr_array:
        return self.staying if self.nodes > 1 else self.staying_last

    def finished(self, values: Floats, nodes: int) -> Floats:
        """After carrying on at the first `nodes`: the expected value of the same machine's next decision."""
        later = sweeps.moved_on(self.units, values, nodes)
        stayed = (self.staying @ values[:nodes].T).T
        if nodes == self.nodes:
            stayed[-1] = self.staying_last @ values[-1]
        return np.asarray(later + stayed)

    def at_failure(self, by_situation: Floats) -> Floats:
        """After carrying on at each node: the expectation of something that follows a failure."""
        parts = []
        for making, values in zip(self.making, by_situation.reshape(self.stocks.products, -1), strict=True):
            powers = [values]
            for _ in range(making.failure_counts.shape[1] - 1):
                powers.append(self.stocks.one_demand @ powers[-1])
            parts.append(np.array(powers).T)
        return np.asarray(self._failure_counts @ (self.stocks.next_unit @ linalg.block_diag(*parts)).T)

    def failed(self, new: Floats) -> Floats:
        """The same for the values of new machines."""
        return self.at_failure(new.reshape(self.stocks.products, -1) @ self.repair.T)

    def _begun(self, carried: Floats) -> list[Floats]:
        """By product, row and stocks."""
        return np.split(carried @ self.stocks.next_unit, self.stocks.products, axis=1)

    def failures(self, carried: Floats) -> Floats:
        """The transpose of `at_failure`, by product and stocks."""
        parts, back = [], self.stocks.one_demand.T
        begun = self._begun(self._failure_counts.T @ carried)
        edges = pairwise(np.cumsum([0, *(each.failure_counts.shape[1] for each in self.making)]))
        for terms, (first, end) in zip(begun, edges, strict=True):
            mass = np.zeros(self.stocks.size)
            for term in terms[first:end][::-1]:
                mass = back @ mass + term
            parts.append(mass)
        return np.array(parts)

    @cached_property
    def maintained(self) -> Floats:
        """From a decision to maintain, to the situation of the new machine."""
        during = sparse.kron(sparse.eye_array(self.stocks.products), self._maintenance, "csr")
        ended = self.stocks.is_full.ravel()
        matrix = during.toarray()
        matrix[ended] = matrix[ended] @ self.stocks.change_over
        return np.asarray(matrix)

    def _stop_tallies(self, stop: Durations, counter: str, time: str) -> Tallies:
        found = self.stocks.tallies(stop, time) | {counter: np.ones((1, self.stocks.size))}
        return {name: np.tile(amounts[0], self.stocks.products) for name, amounts in found.items()}

    @cached_property
    def repair_tallies(self) -> Tallies:
        return self._stop_tallies(self._repair_time, "failures", "repair_time")

    @cached_property
    def maintenance_tallies(self) -> Tallies:
        """With any idle time after it."""
        tallies = self._stop_tallies(self._maintenance_time, "maintenances", "maintenance_time")
        for name, amounts in self.stocks.idle_tallies.items():
            tallies[name] = (
                tallies.get(name, 0.0) + (self.stocks.is_full * (self._maintenance @ amounts)).ravel()
            )
        return tallies

    @cached_property
    def _unit_tallies(self) -> list[tuple[Floats, Tallies]]:
        """By product: the weight of each way to end a unit, by node; and the tallies by way and stocks."""
        found = []
        for making in self.making:
            ended, broken = (
                self.stocks.tallies(each, "production_time")
                for each in (making.clock.completions, making.clock.interruptions)
            )
            found.append(
                (
                    np.hstack([making.ahead, making.failing]),
                    {name: np.vstack([ended[name], broken[name]]) for name in ended},
                )
            )
        return found

    def carrying_amounts(self, weights: dict[str, float]) -> Floats:
        """Of some tallies over any idle time, a unit, and a repair if it fails; by node and situation."""
        size = self.stocks.size
        begun = [
            ways @ (weighed(tallies, weights) + np.zeros((ways.shape[1], size)))
            for ways, tallies in self._unit_tallies
        ]
        idle = (self.stocks.is_full * weighed(self.stocks.idle_tallies, weights)).ravel()
        repairs = self.at_failure(weighed(self.repair_tallies, weights) + np.zeros(self.stocks.situations))
        return np.asarray((self.stocks.next_unit @ np.hstack(begun).T).T + idle + repairs)

    def totals(self, carried: Floats, stopped: Floats) -> dict[str, float]:
        """Given how often the machine carries on, by node and situation, and is maintained, by situation."""
        ended = (self.stocks.is_full * carried.sum(axis=0).reshape(self.stocks.products, -1)).sum(axis=0)
        parts = [
            (self.stocks.idle_tallies, ended),
            (self.repair_tallies, self.failures(carried)),
            (self.maintenance_tallies, stopped),
        ]
        parts += [
            (tallies, ways.T @ begun)
            for (ways, tallies), begun in zip(self._unit_tallies, self._begun(carried), strict=True)
        ]
        return added_up(self.stocks.plant.tallies, parts)
