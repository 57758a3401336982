"""What the plants that make units to stock share: their tallies, and the checks on a product."""

import math
from typing import Protocol

from wearlab.core import size_limits
from wearlab.core.arrays import Floats
from wearlab.core.laws.distributions import Law, Weibull
from wearlab.core.laws.integrals import quadrature

NEGLIGIBLE = 1e-7  # the life's survival at which age and count are clipped. It sets agents' scale
_LEAST_FINISH = 1e-4  # a new machine's chance of finishing a unit; below it, a step takes too many repairs
_REMAINDER = 1e-10  # of the longest production time: a smaller remainder is rounding

TALLIES = (
    "demand",
    "sales",
    "lost_sales",
    "stock_time",
    "failures",
    "maintenances",
    "production_time",
    "repair_time",
    "maintenance_time",
    "idle_time",
)
RATIOS = {
    "service_level": ("sales", "demand"),
    "mean_stock": ("stock_time", "time"),
    "productivity": ("production_time", "time"),
    "failure_rate": ("failures", "time"),
    "maintenance_rate": ("maintenances", "time"),
    "repair_share": ("repair_time", "time"),
    "maintenance_share": ("maintenance_time", "time"),
    "idle_share": ("idle_time", "time"),
}


class ProductKeys(Protocol):
    stock_max: int
    restart_level: int
    lost_sale_cost: float
    holding_cost: float
    demand_interval: Law
    production_time: Law


class MachineKeys(Protocol):
    repair_cost: float
    maintenance_cost: float
    time_to_failure: Law
    maintenance_time: Law
    repair_time: Law


def is_poisson(demand_interval: Law) -> bool:
    return isinstance(demand_interval, Weibull) and demand_interval.shape == 1


def lattice_of(values: Floats, finest: float) -> float | None:
    """The largest step, down to `finest`, of which all values are multiples."""
    step, slack = float(values[-1]), _REMAINDER * float(values[-1])
    for value in values.tolist():
        while value > slack:
            step, value = value, abs(math.remainder(step, value))
        if step < finest:
            return None
    return float(values[-1]) / round(float(values[-1]) / step)


def check_product(product: ProductKeys, machine: MachineKeys) -> None:
    if product.restart_level >= product.stock_max:
        raise ValueError(
            f"restart_level ({product.restart_level}) must be below stock_max ({product.stock_max}); "
            f"set it to {product.stock_max - 1} or less"
        )
    times, weights = quadrature(product.production_time)
    finish = float(machine.time_to_failure.survival(times) @ weights)
    if finish < _LEAST_FINISH:
        raise ValueError(
            f"the machine can never finish a unit, or hardly ever (a new one's chance is {finish:.2g}); "
            "lengthen time_to_failure or shorten production_time"
        )
    life, unit = machine.time_to_failure.mean, product.production_time.mean
    repairs = min(unit / life, 1.0) / finish
    spans = {
        "production_time": unit,
        "maintenance_time": machine.maintenance_time.mean,
        "repair_time": machine.repair_time.mean * repairs,
    }
    for key, span in spans.items():
        if span > size_limits.EVENTS_PER_DECISION * product.demand_interval.mean:
            raise ValueError(
                f"over {size_limits.EVENTS_PER_DECISION:,} demands arrive between two decisions; "
                f"lengthen demand_interval or shorten {key}"
            )
