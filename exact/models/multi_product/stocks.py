"""The stocks under independent Poisson demands, and the choice of the next product.

A situation is a product and a combination of stocks, numbered with the product first.
"""

import math
from functools import cached_property

import numpy as np
from scipy import sparse, special
from scipy.sparse import linalg

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.exact.models.production.demand import PoissonDemand
from wearlab.exact.models.production.durations import Durations
from wearlab.exact.models.production.tallies import Tallies
from wearlab.systems.multi_product import MultiProduct

_NUMBERS_AT_ONCE = 20_000_000  # which keeps the work on a stop within some hundred megabytes


class Stocks:
    def __init__(self, plant: MultiProduct) -> None:
        self.plant, self.products = plant, len(plant.products)
        self.shape = tuple(product.stock_max + 1 for product in plant.products)
        self.size = math.prod(self.shape)
        self.situations = self.products * self.size
        self.levels = np.indices(self.shape).reshape(self.products, -1)
        self.strides = strides = self.size // np.cumprod(self.shape)[:, None]
        self.is_full = self.levels == np.array(self.shape)[:, None] - 1
        self.sold = np.arange(self.size) - strides * (self.levels > 0)  # by product: after a demand for it
        self.made = np.arange(self.size) + strides * ~self.is_full  # after a unit of it
        self.shares = np.array(plant.demand_shares)
        places = (np.tile(np.arange(self.size), self.products), self.sold.ravel())
        self.one_demand = sparse.csr_array(
            (np.repeat(self.shares, self.size), places), shape=(self.size,) * 2
        )

    @cached_property
    def elimination_order(self) -> Ints:
        """Of the situations, so that eliminating them in turn fills few entries.

        Within a run the other products' stocks only fall, and its own rises by one at most. Only the ends of
        runs lead elsewhere, so they come last.
        """
        product = np.repeat(np.arange(self.products), self.size)
        others = np.arange(self.size) - self.strides * self.levels
        return np.lexsort((-self.levels.ravel(), others.ravel(), product, self.is_full.ravel()))

    def _priced(self, by_product: list[Tallies]) -> Tallies:
        """From each product's demand, sales, lost sales and stock held, to the scenario's tallies."""
        totals: Tallies = {}
        for place, (product, own) in enumerate(zip(self.plant.products, by_product, strict=True)):
            costs = {
                "lost_sale_cost": product.lost_sale_cost * own["lost_sales"],
                "holding_cost": product.holding_cost * own["stock_time"],
            }
            totals |= {name: totals.get(name, 0.0) + amounts for name, amounts in (own | costs).items()}
            totals |= {f"demand_{place}": own["demand"], f"sales_{place}": own["sales"]}
        return totals

    def tallies(self, durations: Durations, time: str) -> Tallies:
        """By row of the durations, and by the stocks at their start. `time` names their own tally."""
        by_product = []
        for product, levels in zip(self.plant.products, self.levels, strict=True):
            outcomes = PoissonDemand(product.demand_interval.mean).during(durations, product.stock_max + 1)
            by_product.append({name: each[:, 0, levels] for name, each in outcomes.tallies().items()})
        return self._priced(by_product) | {
            time: np.outer(durations.weights @ durations.times, np.ones(self.size))
        }

    def after(self, stop: Durations) -> Floats:
        """The stocks' transition matrix over a stop. Given its length, the products are independent."""
        times, (chances,) = stop.times, stop.weights
        tables, places, possible = (
            [],
            np.zeros((self.size,) * 2, dtype=np.int64),
            np.ones((self.size,) * 2, dtype=bool),
        )
        for product, size, levels in zip(self.plant.products, self.shape, self.levels, strict=True):
            means, counts = times[:, None] / product.demand_interval.mean, np.arange(size)
            exactly = np.exp(special.xlogy(counts, means) - means - special.gammaln(counts + 1))
            at_least = np.where(counts > 0, special.gammainc(np.maximum(counts, 1), means), 1.0)
            tables.append(np.hstack([exactly, at_least]))
            fall = levels[:, None] - levels
            places = places * 2 * size + np.maximum(fall, 0) + size * (levels == 0)
            possible &= fall >= 0
        joint = np.zeros(math.prod(2 * size for size in self.shape))
        for block in np.array_split(np.arange(len(times)), len(times) * len(joint) // _NUMBERS_AT_ONCE + 1):
            partial = chances[block, None]
            for table in tables[:-1]:
                partial = (partial[:, :, None] * table[block, None]).reshape(len(block), -1)
            joint += (partial.T @ tables[-1][block]).ravel()
        return np.asarray(joint[places] * possible)

    @cached_property
    def _is_needed(self) -> Array:
        return np.asarray(self.levels <= np.array([[each.restart_level] for each in self.plant.products]))

    @cached_property
    def _idling(self) -> tuple[Floats, Floats]:
        """From each combination of stocks: the mean demands met at each while idle, and where idling ends."""
        is_idle = ~self._is_needed.any(axis=0)
        moves = sparse.diags_array(is_idle.astype(float)) @ self.one_demand
        visits = linalg.spsolve_triangular(
            sparse.csr_array(sparse.eye_array(self.size) - moves), np.eye(self.size)
        )
        return visits * is_idle, visits * ~is_idle

    @cached_property
    def idle_tallies(self) -> Tallies:
        """By the stocks at the end of a run. No stock runs out meanwhile."""
        times = self._idling[0] / self.plant.demand_rate
        idle_time, by_product = times.sum(axis=1), []
        for product, levels in zip(self.plant.products, self.levels, strict=True):
            sales = idle_time / product.demand_interval.mean
            by_product.append(
                {"demand": sales, "sales": sales, "lost_sales": 0 * sales, "stock_time": times @ levels}
            )
        return self._priced(by_product) | {"idle_time": idle_time}

    @cached_property
    def change_over(self) -> sparse.csr_array:
        """From the situation at the end of a run, to that in which the next begins."""
        ends, blocks = sparse.coo_array(self._idling[1]), []
        for product in range(self.products):
            turns = (product + 1 + np.arange(self.products)) % self.products
            following = turns[self._is_needed[turns].argmax(axis=0)]
            places = (ends.row, following[ends.col] * self.size + ends.col)
            blocks.append(sparse.csr_array((ends.data, places), shape=(self.size, self.situations)))
        return sparse.vstack(blocks, format="csr")

    @cached_property
    def next_unit(self) -> sparse.csr_array:
        """From the situation at a decision to carry on, to that in which the next unit is begun."""
        has_ended = self.is_full.ravel().astype(float)
        return sparse.csr_array(
            sparse.diags_array(has_ended) @ self.change_over + sparse.diags_array(1 - has_ended)
        )
