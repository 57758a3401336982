"""One machine that makes several products to stock, in turn. Our own rules, after Das et al. (1999)."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from wearlab.core import size_limits
from wearlab.core.policies.control_limits import LimitForm
from wearlab.core.spaces.observations import Axis, Grid, Space, spaced
from wearlab.systems.production import NEGLIGIBLE, RATIOS, TALLIES, check_product
from wearlab.systems.tables import (
    Amount,
    Duration,
    GridStep,
    KeyTable,
    TableScenario,
    Units,
    check_cells,
    check_tables,
)

PRODUCT_TALLIES = ("demand", "sales")
_AGE_CELLS = 2000  # of the observation's grid, on which a user's function is stored as a table


class Product(KeyTable):
    stock_max: Annotated[Units, Field(ge=1)]
    restart_level: Units
    lost_sale_cost: Amount
    holding_cost: Amount = 0.0
    demand_interval: Duration
    production_time: Duration


class MultiProduct(TableScenario):
    """The machine stays on a product until its stock is full, and then takes the next that needs it."""

    system: ClassVar = "multi-product"
    service_metric: ClassVar = "service_level"
    baseline_limit: ClassVar = math.inf
    observe: ClassVar = "age"

    grid_step: GridStep = None
    repair_cost: Amount
    maintenance_cost: Amount
    time_to_failure: Duration
    maintenance_time: Duration
    repair_time: Duration
    products: tuple[Product, ...]

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_tables("products", self.products, size_limits.PRODUCTS)
        for place, product in enumerate(self.products):
            try:
                check_product(product, self)
            except ValueError as error:
                raise ValueError(f"products.{place}: {error}") from None
        if self.grid_step:
            check_cells(self.age_max / self.grid_step, "the machine's life")
        return self

    @cached_property
    def tallies(self) -> tuple[str, ...]:
        by_product = (f"{name}_{place}" for place in range(len(self.products)) for name in PRODUCT_TALLIES)
        return *TALLIES, "lost_sale_cost", "holding_cost", *by_product

    @cached_property
    def metric_ratios(self) -> dict[str, tuple[str, str]]:
        places = range(len(self.products))
        return RATIOS | {f"service_level_{place}": (f"sales_{place}", f"demand_{place}") for place in places}

    @cached_property
    def age_max(self) -> float:
        return self.time_to_failure.outlived_by(NEGLIGIBLE)

    @cached_property
    def demand_rate(self) -> float:
        """Of all products together."""
        return sum(1 / product.demand_interval.mean for product in self.products)

    @property
    def demand_shares(self) -> list[float]:
        return [1 / product.demand_interval.mean / self.demand_rate for product in self.products]

    @property
    def mean_production_time(self) -> float:
        """Of a unit, in the mix that is demanded."""
        pairs = zip(self.demand_shares, self.products, strict=True)
        return sum(share * product.production_time.mean for share, product in pairs)

    @cached_property
    def space(self) -> Space:
        sizes = [product.stock_max for product in self.products]
        stocks = (Axis("stocks", 0, 1, size + 1, column=place) for place, size in enumerate(sizes))
        age = spaced("age", 0.0, self.age_max, self.grid_step or self.age_max / _AGE_CELLS, continuous=True)
        grid = Grid((*stocks, Axis("product", 0, 1, len(sizes)), age))
        return Space(self.system, grid, ("carry on", "maintain"), {"stock_max": sizes})

    @property
    def step_is_given(self) -> bool:
        return self.grid_step is not None

    @property
    def grid_spacing(self) -> float:
        return self.grid_step or self.grid.axes[-1].step

    @property
    def limit_form(self) -> LimitForm:
        return LimitForm("age", run=0, stop=1, meaning="the time worked since the machine was as new")

    @property
    def can_trap(self) -> bool:
        """A long stop empties the stocks, and leaves a new machine."""
        return False

    @property
    def tally_prices(self) -> dict[str, tuple[str, float]]:
        return {
            "lost_sales": ("lost_sale_cost", 1.0),
            "repair": ("failures", self.repair_cost),
            "maintenance": ("maintenances", self.maintenance_cost),
            "holding": ("holding_cost", 1.0),
        }

    def comparisons(self, cost: Any, base_cost: Any, base: Mapping[str, Any]) -> dict[str, tuple[Any, Any]]:
        """As in make-to-stock."""
        revenue = sum(
            product.lost_sale_cost * base[f"service_level_{place}"] / product.demand_interval.mean
            for place, product in enumerate(self.products)
        )
        return {"benefit": (base_cost - cost, 1.0), "benefit_share": (base_cost - cost, revenue)}
