"""The make-to-stock model: `unit` for one unit's production, `ages` and `counts` for the two observations."""

from wearlab.core.errors import NoExactModelError
from wearlab.exact.models.make_to_stock.ages import AgeModel
from wearlab.exact.models.make_to_stock.counts import CountModel
from wearlab.systems.make_to_stock import MakeToStock

GRID_ORDER = 2  # the cost is off by a multiple of this power of the step
MOST_STOCK = 200
MOST_AGES = 1_000_000
MOST_UNITS = 5000  # in a mean life, where the count is observed
_MOST_CELLS = 80_000_000  # of the measure on (stock at the start, stock, age)
_MOST_WORK = 3e11  # multiplications to follow it


def build(plant: MakeToStock) -> AgeModel:
    if not plant.poisson_demand:
        raise NoExactModelError(
            'Exact results need Poisson demand: demand_interval must be { dist = "exponential", ... }. '
            "With another law the time since the last demand matters too. Use simulation."
        )
    stock, ages = plant.stock_max, plant.age_axis.size
    span = min(plant.production_time.outlived_by(1e-10) / plant.step, ages)
    work = stock**2 * min(stock, 20) * ages * span
    if stock > MOST_STOCK or ages > MOST_AGES or stock**2 * ages > _MOST_CELLS or work > _MOST_WORK:
        raise NoExactModelError(
            f"The exact model would have {stock * ages:,} states, {stock:,} stock levels by {ages:,} ages, "
            "which is beyond its limits. Lower stock_max, raise grid_step or count units in batches, or use "
            "simulation."
        )
    if plant.step > plant.time_to_failure.mean / 2:
        raise NoExactModelError(
            f"An age step of {plant.step:g} is too coarse for this time_to_failure. Lower grid_step, "
            "or use simulation."
        )
    if not plant.grid_step and plant.step > max(5 * plant.wanted_step, plant.production_time.mean / 8):
        raise NoExactModelError(
            "The tails of time_to_failure and production_time are too long for an accurate age grid. Choose "
            "lighter tails, set grid_step yourself, or use simulation."
        )
    units = plant.time_to_failure.mean / plant.production_time.mean
    if plant.observe == "count" and (units > MOST_UNITS or plant.count_max > MOST_AGES):
        raise NoExactModelError(
            f"The machine makes {units:,.0f} units in a mean life, and up to {plant.count_max:,}; the "
            "limits are "
            f'{MOST_UNITS:,} and {MOST_AGES:,}. Count units in batches, or set observe = "age".'
        )
    return AgeModel(plant) if plant.observe == "age" else CountModel(plant)
