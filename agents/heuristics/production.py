"""Heuristics for a machine that makes units to stock, of one product or many.

The two classical limits (Barlow and Hunter 1960) are blind to the stock.
"""

import math
from collections.abc import Callable

import numpy as np

from wearlab.agents.heuristics.limits import at_limit, never
from wearlab.agents.heuristics.one_parameter import best_constant
from wearlab.agents.interface import Heuristics
from wearlab.core.arrays import Floats
from wearlab.core.laws.distributions import TIE
from wearlab.core.laws.integrals import limited_mean
from wearlab.core.policies.policy import Policy
from wearlab.systems.make_to_stock import MakeToStock
from wearlab.systems.multi_product import MultiProduct

Producer = MakeToStock | MultiProduct

_LOG_ODDS = np.arange(-30, 25, 0.02)  # of having failed, at the ages tried first: both tails, finely
_ZOOMS, _ZOOM_POINTS = 3, 50  # around the best age, which then has six digits
_JUST_BEFORE = 1e-7  # an atom of the life is where to stop, by more than a tie


def _best_age(plant: Producer, per_cycle: Callable[[Floats, Floats], Floats]) -> Policy:
    """The limit T with the least `per_cycle(S(T), U(T))` per unit of cycle time."""
    life = plant.time_to_failure

    def rate(survival: Floats, uptime: Floats) -> Floats:
        stopped = survival * plant.maintenance_time.mean + (1 - survival) * plant.repair_time.mean
        return per_cycle(survival, uptime) / (uptime + stopped)

    ages = life.at_hazard(np.logaddexp(0, _LOG_ODDS))
    ages = np.union1d(ages, life.corners * (1 - _JUST_BEFORE))
    for _ in range(_ZOOMS):
        rates = rate(life.survival(ages), limited_mean(life, ages))
        best = int(rates.argmin())
        age = float(ages[best])
        ages = np.union1d(
            np.linspace(ages[max(best - 1, 0)], ages[min(best + 1, len(ages) - 1)], _ZOOM_POINTS), age
        )
    unmaintained = float(rate(np.zeros(1), np.array([life.mean]))[0])
    if rates.min() >= unmaintained - TIE * abs(unmaintained):
        return never(plant)
    if isinstance(plant, MakeToStock) and plant.observe == "count":
        return at_limit(plant, max(math.floor(age / plant.production_time.mean + 0.5), 1))
    return at_limit(plant, age)


def age_replacement(plant: Producer) -> Policy:
    return _best_age(
        plant, lambda survival, _: plant.maintenance_cost * survival + plant.repair_cost * (1 - survival)
    )


def availability(plant: Producer) -> Policy:
    return _best_age(plant, lambda _, uptime: -uptime)


BY_NAME: Heuristics = {
    "never": never,
    "best-constant": best_constant,
    "age-replacement": age_replacement,
    "availability": availability,
}
