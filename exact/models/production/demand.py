"""The demand during a duration: how many units, when, and in what phase it leaves the demand process.

A phase stands for the time since the last demand. Phase 0 is that at a restart of production, which comes at
the instant of a demand. Poisson demand has no other.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from wearlab.core.arrays import Floats, Ints
from wearlab.exact.models.production.durations import Durations

NEGLIGIBLE = 1e-14  # the chance of yet another demand, which no tally could show


@dataclass(frozen=True)
class Outcomes:
    """What happens during some durations. All is weighed by their weights, and indexed by their rows.

    Values and masses are by phase and stock, for `stocks` levels from zero.
    """

    counts: Floats  # by row, first phase, number of demands (the last: or more) and last phase
    waits: Floats  # by row, phase and d from 1: the time until the d-th demand, or the end if that is first
    demands: Floats  # by row and phase
    time: Floats  # by row
    stocks: int

    @cached_property
    def _stock_left(self) -> Ints:
        """By number of demands and first stock."""
        return np.asarray(np.maximum(np.arange(self.stocks) - np.arange(self.counts.shape[2])[:, None], 0))

    @cached_property
    def _matrix(self) -> Floats:
        rows, phases = self.counts.shape[:2]
        return np.ascontiguousarray(self.counts.transpose(0, 1, 3, 2)).reshape(rows * phases, -1)

    def expect(self, values: Floats) -> Floats:
        """By row, phase and stock at the start: the expected value at the end."""
        at_end = values[:, self._stock_left].reshape(-1, self.stocks)
        return np.asarray(self._matrix @ at_end).reshape(*self.counts.shape[:2], self.stocks)

    def propagate(self, mass: Floats) -> Floats:
        """The transpose of `expect`."""
        moved = (self._matrix.T @ mass.reshape(-1, self.stocks)).reshape(self.counts.shape[1], -1)
        return np.array([np.bincount(self._stock_left.ravel(), each, self.stocks) for each in moved])

    def _summed_up_to_stock(self, by_demand: Floats, later: Floats | float) -> Floats:
        terms = np.empty((*by_demand.shape[:2], self.stocks))
        known = min(by_demand.shape[2], self.stocks - 1)
        terms[:] = later
        terms[:, :, 0] = 0
        terms[:, :, 1 : known + 1] = by_demand[:, :, :known]
        return np.cumsum(terms, axis=2)

    def tallies(self) -> dict[str, Floats]:
        """By row, phase and stock at the start. The d-th unit in stock is held until the d-th demand."""
        at_least = np.cumsum(self.counts.sum(axis=3)[:, :, :0:-1], axis=2)[:, :, ::-1]
        sales = self._summed_up_to_stock(at_least, 0.0)
        demand = np.broadcast_to(self.demands[:, :, None], sales.shape)
        lost = demand - sales
        lost[:, :, at_least.shape[2] + 1 :] = 0  # what is left there is rounding
        stock_time = self._summed_up_to_stock(self.waits, self.time[:, None, None])
        return {"demand": demand, "sales": sales, "lost_sales": lost, "stock_time": stock_time}


class Demand(ABC):
    mean: float  # of an interval
    residual: Floats  # by phase: the mean time to the next demand
    equilibrium: Floats  # the phases' chances at a random time

    @property
    def phases(self) -> int:
        return len(self.residual)

    @abstractmethod
    def during(self, durations: Durations, stocks: int) -> Outcomes: ...


class PoissonDemand(Demand):
    def __init__(self, mean: float) -> None:
        self.mean, self.residual, self.equilibrium = mean, np.array([mean]), np.ones(1)

    def during(self, durations: Durations, stocks: int) -> Outcomes:
        means, weights = durations.times / self.mean, durations.weights
        sizes = abs(weights).sum(axis=0)
        most = 1
        while most < stocks and special.gammainc(most + 1, means) @ sizes > NEGLIGIBLE * sizes.sum():
            most = min(most + 1 + most // 8, stocks)
        numbers = np.arange(most)[:, None]
        exactly = np.exp(special.xlogy(numbers, means) - means - special.gammaln(numbers + 1))
        counts = weights @ np.vstack([exactly, special.gammainc(most, means)]).T
        # The mean time spent with exactly d demands so far is the mean interval times P(more than d in all).
        more = np.cumsum(counts[:, :0:-1], axis=1)[:, ::-1]
        waits = self.mean * np.cumsum(more, axis=1)
        demands = weights @ means
        return Outcomes(
            counts[:, None, :, None], waits[:, None], demands[:, None], demands * self.mean, stocks
        )
