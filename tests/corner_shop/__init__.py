"""An eighth system, entered from outside the package. It has neither control limits nor failures.

Each morning the shelf may be refilled. Each day, at most one customer asks for a unit.
"""

from functools import cached_property, partial
from pathlib import Path
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import sparse

from wearlab.agents.interface import HEURISTICS
from wearlab.core.compiling import inlined
from wearlab.core.spaces.observations import Axis, Grid, Space
from wearlab.exact.decision_process import DecisionProcess
from wearlab.exact.grids.discretisation import DecisionProblem
from wearlab.exact.grids.problem import GridProblem
from wearlab.exact.interface import PROBLEMS
from wearlab.experiments.interface import HIGHLIGHTS, Highlights
from wearlab.registration import register_environment
from wearlab.sim.interface import KERNELS, PROCESSES
from wearlab.sim.kernels.kernel import Kernel
from wearlab.sim.kernels.packing import packed
from wearlab.sim.kernels.variates import uniform
from wearlab.sim.processes.process import Process
from wearlab.systems import catalog
from wearlab.systems.tables import Amount, Count, Share, TableScenario

NAME = "corner-shop"
FILE = str(Path(__file__).with_name("corner-shop.toml"))
REFILL = 1


class CornerShop(TableScenario):
    system: ClassVar = NAME
    tallies: ClassVar = ("orders", "held", "lost")
    metric_ratios: ClassVar = {"order_rate": ("orders", "time"), "mean_stock": ("held", "time")}

    capacity: Count
    sale_chance: Share
    order_cost: Amount
    holding_cost: Amount
    lost_sale_cost: Amount

    @cached_property
    def space(self):
        grid = Grid((Axis("stock", 0, 1, self.capacity + 1),))
        return Space(NAME, grid, ("wait", "refill"), {"capacity": self.capacity})

    @property
    def tally_prices(self):
        return {
            "ordering": ("orders", self.order_cost),
            "holding": ("held", self.holding_cost),
            "lost_sales": ("lost", self.lost_sale_cost),
        }


class ShopProcess(Process):
    traced = ("stock",)

    @staticmethod
    def relaxation_time(plant):
        return 10 * plant.capacity / plant.sale_chance

    def prepare(self):
        self.chance = self.stream(np.random.Generator.random)

    def start(self):
        self.stock = 0

    def observe(self):
        return (self.stock,)

    def machine(self):
        while True:
            if (yield self.decision()) == REFILL:
                self.stock = self.plant.capacity
                self.tally["orders"] += 1
            self.tally["held"] += self.stock
            yield self.env.timeout(1)
            if self.chance() < self.plant.sale_chance:
                self.tally["lost"] += self.stock == 0
                self.stock = max(self.stock - 1, 0)


class ShopParameters(NamedTuple):
    discount_per_time: float
    capacity: int
    sale_chance: float
    order_cost: float
    holding_cost: float
    lost_sale_cost: float


@inlined
def reset(plant, shop):
    shop.stock = 0


@inlined
def step(plant, shop, action):
    cost = 0.0
    if action == REFILL:
        shop.stock, cost = plant.capacity, plant.order_cost
        shop.tally.orders += 1
    shop.tally.held += shop.stock
    cost += plant.holding_cost * shop.stock
    if uniform(shop.customers) < plant.sale_chance:
        if shop.stock:
            shop.stock -= 1
        else:
            shop.tally.lost += 1
            cost += plant.lost_sale_cost
    return cost, 1.0, 1.0


@inlined
def observe(plant, shop, seen):
    seen[0] = shop.stock


KERNEL = Kernel(
    parameters=ShopParameters,
    pack=lambda plant: packed(ShopParameters, plant),
    reset=reset,
    step=step,
    observe=observe,
    state=[("stock", "i8")],
    sources=("customers",),
)


class ShopModel(DecisionProcess):
    """A post-decision state is the stock when the shop opens."""

    def __init__(self, plant):
        stocks, chance = np.arange(plant.capacity + 1), plant.sale_chance
        self.grid, self.duration = plant.grid, np.ones(len(stocks))
        self.post_state = np.column_stack([stocks, np.full_like(stocks, plant.capacity)])
        self.amounts = {
            "orders": np.tile([0.0, 1.0], (len(stocks), 1)),
            "held": self.post_state,
            "lost": chance * (self.post_state == 0),
        }
        self.cost = sum(price * self.amounts[tally] for tally, price in plant.tally_prices.values())
        staying = np.eye(len(stocks))
        self.matrix = sparse.csr_array((1 - chance) * staying + chance * staying[np.maximum(stocks - 1, 0)])

    def expect(self, values):
        return self.matrix @ values

    def propagate(self, mass):
        return mass @ self.matrix

    def rows(self, post_states):
        return self.matrix[post_states]

    def entries(self, post_states):
        return 2 * len(post_states)

    def totals(self, frequencies):
        pairs = frequencies.states, frequencies.actions
        return {name: float(frequencies.weights @ each[pairs]) for name, each in self.amounts.items()}


catalog.enter(NAME, CornerShop, default=FILE)
PROCESSES.enter(NAME, ShopProcess)
KERNELS.enter(NAME, KERNEL)
PROBLEMS.enter(
    NAME, partial(GridProblem, build=lambda plant, level: DecisionProblem(plant, ShopModel(plant)))
)
HEURISTICS.enter(NAME, {"never": CornerShop.usual_policy})
HIGHLIGHTS.enter(NAME, Highlights(metric="mean_stock"))
register_environment(NAME)
