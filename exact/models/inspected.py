"""What the models of the inspected machines share.

States are (condition, stock), with a last block for "failed". Post-decision states are (condition, stock
after the period), then maintenance from each stock, then repair from each stock. Both stops end at
condition 0.
"""

from abc import abstractmethod

import numpy as np
from scipy import sparse

from wearlab.core.arrays import Floats, Ints
from wearlab.core.policies.observations import Grid
from wearlab.exact.model import Model, PairWeights
from wearlab.systems.inspected import Inspected

_ROUNDING = 1e-12  # of a sum over all states


def remainder(whole: float, part: float) -> float:
    """Their difference, without the rounding that is left where they are equal."""
    return whole - part if whole - part > _ROUNDING * whole else 0.0


class InspectedModel(Model):
    def __init__(self, plant: Inspected, grid: Grid, stop_times: tuple[float, float]) -> None:
        self.grid, self.limit_form, self.wear = grid, plant.limit_form, plant.wear_matrix
        self.stocks = self.grid.size // plant.conditions
        self.duration = np.concatenate([np.ones(self.grid.size), np.repeat(stop_times, self.stocks)])
        self.cost = np.empty((self.grid.size + self.stocks, len(plant.space.actions)))
        self.post_state = np.empty(self.cost.shape, dtype=np.int32)

    def _set_stops(self, costs: Floats) -> None:
        """Fill in maintenance and repair, given their costs from each stock."""
        cost, post_state = (
            table.reshape(-1, self.stocks, table.shape[1]) for table in (self.cost, self.post_state)
        )
        post_states = self.grid.size + np.arange(2 * self.stocks).reshape(2, -1)
        cost[:-1, :, self.limit_form.stop], post_state[:-1, :, self.limit_form.stop] = (
            costs[0],
            post_states[0],
        )
        cost[-1], post_state[-1] = costs[1][:, None], post_states[1][:, None]

    @abstractmethod
    def _expect_stops(self, values: Floats) -> Floats:
        """For each maintenance and repair, the expectation of a new machine's values."""

    @abstractmethod
    def _propagate_stops(self, mass: Floats) -> Floats: ...

    @abstractmethod
    def _stop_rows(self, post_states: Ints) -> sparse.csr_array: ...

    @property
    @abstractmethod
    def _stop_width(self) -> int:
        """The most entries in a row of `_stop_rows`."""

    def expect(self, values: Floats) -> Floats:
        result = np.empty(len(self.duration))
        running = result[: self.grid.size].reshape(-1, self.stocks)
        np.matmul(self.wear, values.reshape(-1, self.stocks), out=running)
        result[self.grid.size :] = self._expect_stops(values[: self.stocks])
        return result

    def propagate(self, mass: Floats) -> Floats:
        result = self.wear.T @ mass[: self.grid.size].reshape(-1, self.stocks)
        result[0] += self._propagate_stops(mass[self.grid.size :])
        return result.ravel()

    def rows(self, post_states: Ints) -> sparse.csr_array:
        condition, stock = np.divmod(post_states[post_states < self.grid.size], self.stocks)
        wear = sparse.csr_array(self.wear)[condition]
        columns = wear.indices * self.stocks + np.repeat(stock, np.diff(wear.indptr))
        running = sparse.csr_array((wear.data, columns, wear.indptr), shape=(len(stock), self.states))
        stops = self._stop_rows(post_states[len(stock) :] - self.grid.size)
        stops.resize(stops.shape[0], self.states)
        return sparse.vstack([running, stops], format="csr")

    def entries(self, post_states: Ints) -> int:
        running = post_states[post_states < self.grid.size] // self.stocks
        return (
            int(np.count_nonzero(self.wear, axis=1)[running].sum())
            + (len(post_states) - len(running)) * self._stop_width
        )

    def _split(self, frequencies: PairWeights) -> tuple[PairWeights, Floats, dict[str, float]]:
        """The running part of the frequencies, the stops by kind and stock, and the machine's tallies."""
        running = (frequencies.states < self.grid.size) & (frequencies.actions != self.limit_form.stop)
        stops = self.post_frequencies(frequencies)[self.grid.size :].reshape(2, -1)
        counts, times = stops.sum(axis=1), self.duration[self.grid.size :: self.stocks]
        totals = {
            "running_time": frequencies.weights[running].sum(),
            "maintenances": counts[0],
            "failures": counts[1],
            "maintenance_time": counts[0] * times[0],
            "repair_time": counts[1] * times[1],
        }
        return (
            PairWeights(
                frequencies.states[running], frequencies.actions[running], frequencies.weights[running]
            ),
            stops,
            totals,
        )
