"""What the models of the inspected machines share.

States are (condition, stock), with a last block for "failed". Post-decision states are (condition, stock
after the period), then maintenance from each stock, then repair from each stock. Both stops end at
condition 0.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np
import scipy

from wearlab.core.arrays import Floats, Ints
from wearlab.core.krylov import BICGSTAB_STEPS, Product
from wearlab.core.spaces.observations import Grid
from wearlab.exact.chains import FINAL_RESIDUAL, IteratedChain, Values
from wearlab.exact.decision_process import Charges, PairWeights, SelfEvaluatingModel, weighed
from wearlab.exact.models.long_buffer import LongChain, StandIn
from wearlab.exact.models.long_search import LongSearch
from wearlab.systems.inspected import Inspected

_FINAL_SHARE = 1e-3  # of the last residual, as the bound spreads a cycle's over one stop, which can be short
_MOST_FOR_GMRES = 100_000  # stocks, beyond which its many vectors take more memory than the model
_ROUNDING = 1e-12  # of a sum over all states


def remainder(whole: float, part: float) -> float:
    """Their difference, without the rounding that is left where they are equal."""
    return whole - part if whole - part > _ROUNDING * whole else 0.0


class StopMoves(Protocol):
    """The matrix from a kind of stop and the stock at its start, to the stock of the new machine."""

    width: int  # the most entries in a row

    def expect(self, values: Floats) -> Floats: ...

    def propagate(self, mass: Floats) -> Floats: ...

    def rows(self, kinds: Ints, stocks: Ints, /) -> scipy.sparse.csr_array: ...


class Cycle(ABC):
    """A machine's life under one rule, from new to its next stop. `per_stop` is by kind and stock."""

    @abstractmethod
    def from_new(self, per_stop: Floats, per_period: float = 0.0, with_costs: bool = False) -> Floats:
        """By a new machine's stock, the expected total up to and with the stop."""

    @abstractmethod
    def from_all(self, per_stop: Floats, per_period: float) -> Floats:
        """The same from each state, with the costs of running."""

    @abstractmethod
    def stops(self, new: Floats) -> Floats:
        """By kind and stock, those of new machines that are given by stock."""

    @abstractmethod
    def visits(self, new: Floats) -> Floats:
        """Their visits to each state."""


class InspectedModel(SelfEvaluatingModel):
    """A rule is evaluated on the chain of new machines' stocks, which mixes quickly however slow the wear."""

    _stops: StopMoves
    _stop_costs: Floats  # by kind of stop, and stock
    _is_long: bool  # whether a buffer takes many cycles to cross

    def __init__(self, plant: Inspected, grid: Grid, stop_times: tuple[float, float]) -> None:
        self.grid, self.limit_form, self.wear = grid, plant.limit_form, plant.wear_matrix
        self.stocks = self.grid.size // plant.conditions
        self.duration = np.concatenate([np.ones(self.grid.size), np.repeat(stop_times, self.stocks)])

    @abstractmethod
    def _cycle(self, rule: PairWeights) -> Cycle: ...

    @abstractmethod
    def _stand_in(self, rule: PairWeights, expect: Product) -> StandIn:
        """For the chain of new machines in a long buffer, whose products `expect` gives."""

    def expect(self, values: Floats) -> Floats:
        result = np.empty(len(self.duration))
        running = result[: self.grid.size].reshape(-1, self.stocks)
        np.matmul(self.wear, values.reshape(-1, self.stocks), out=running)
        result[self.grid.size :] = self._stops.expect(values[: self.stocks]).ravel()
        return result

    def propagate(self, mass: Floats) -> Floats:
        result = self.wear.T @ mass[: self.grid.size].reshape(-1, self.stocks)
        result[0] += self._stops.propagate(mass[self.grid.size :].reshape(2, -1))
        return result.ravel()

    def rows(self, post_states: Ints) -> scipy.sparse.csr_array:
        condition, stock = np.divmod(post_states[post_states < self.grid.size], self.stocks)
        wear = scipy.sparse.csr_array(self.wear)[condition]
        columns = wear.indices * self.stocks + np.repeat(stock, np.diff(wear.indptr))
        running = scipy.sparse.csr_array((wear.data, columns, wear.indptr), shape=(len(stock), self.states))
        stops = self._stops.rows(*np.divmod(post_states[len(stock) :] - self.grid.size, self.stocks))
        stops.resize(stops.shape[0], self.states)
        return scipy.sparse.vstack([running, stops], format="csr")

    def entries(self, post_states: Ints) -> int:
        running = post_states[post_states < self.grid.size] // self.stocks
        return (
            int(np.count_nonzero(self.wear, axis=1)[running].sum())
            + (len(post_states) - len(running)) * self._stops.width
        )

    @property
    def _stop_times(self) -> Floats:
        return self.duration[self.grid.size :].reshape(2, -1)

    def _renewals(self, rule: PairWeights, cycle: Cycle) -> IteratedChain:
        chain = IteratedChain(
            expect=lambda values: cycle.from_new(self._stops.expect(values)),
            propagate=lambda mass: self._stops.propagate(cycle.stops(mass)),
            cost=cycle.from_new(self._stop_costs, with_costs=True),
            duration=cycle.from_new(self._stop_times, per_period=1.0),
            patience=0 if self.stocks <= _MOST_FOR_GMRES else BICGSTAB_STEPS,
        )
        return LongChain.of(chain, self._stand_in(rule, chain.expect)) if self._is_long else chain

    def _long_search(self, stops_drain: bool) -> Ints:
        """First actions for one long buffer."""
        search = LongSearch(self, lambda rule: self._renewals(rule, self._cycle(rule)), stops_drain)
        return search.near_optimum(super().first_actions())

    def rule_values(self, rule: PairWeights, guess: Values | None, tolerance: float) -> Values | None:
        cycle = self._cycle(rule)
        guess = guess and Values(guess.gain, guess.values[: self.stocks])
        if tolerance <= FINAL_RESIDUAL:
            tolerance *= _FINAL_SHARE
        new = self._renewals(rule, cycle).values(guess, tolerance)
        if new is None:
            return None
        gain = float(new.gain)
        per_stop = self._stop_costs - gain * self._stop_times + self._stops.expect(new.values - new.values[0])
        return Values(gain, cycle.from_all(per_stop, -gain))

    def rule_frequencies(self, rule: PairWeights, known: Values | None) -> PairWeights | None:
        cycle = self._cycle(rule)
        chain = self._renewals(rule, cycle)
        new = chain.checked_visits(np.eye(1, self.stocks)[0], known or chain.values(None, FINAL_RESIDUAL))
        return None if new is None else rule.visited(cycle.visits(new))

    @property
    def _stop_tallies(self) -> dict[str, Floats]:
        """The machine's, by kind of stop."""
        is_repair, times = np.array([[0.0], [1.0]]), self._stop_times[:, :1]
        return {
            "maintenances": 1 - is_repair,
            "failures": is_repair,
            "maintenance_time": (1 - is_repair) * times,
            "repair_time": is_repair * times,
        }

    def _machine_charges(self, charges: Charges) -> tuple[float, Floats]:
        """Those on the time and on the machine's tallies: for a period of running, and by kind of stop."""
        on_time = charges.get("time", 0.0)
        per_stop = on_time * self._stop_times[:, :1] + weighed(self._stop_tallies, charges)
        return on_time + charges.get("running_time", 0.0), per_stop

    def _split(self, frequencies: PairWeights) -> tuple[PairWeights, Floats, dict[str, float]]:
        """The running part of the frequencies, the stops by kind and stock, and the machine's tallies."""
        runs = (frequencies.states < self.grid.size) & (frequencies.actions != self.stop_action)
        running = PairWeights(frequencies.states[runs], frequencies.actions[runs], frequencies.weights[runs])
        stops = self.post_frequencies(frequencies)[self.grid.size :].reshape(2, -1)
        totals = {name: float(np.vdot(each, stops.sum(axis=1))) for name, each in self._stop_tallies.items()}
        return running, stops, {"running_time": running.weights.sum(), **totals}
