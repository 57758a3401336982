"""The ages at which a policy is asked: their step, and how far they go."""

import math

import numpy as np

from wearlab.core.laws.distributions import Geometric
from wearlab.core.spaces.observations import Axis
from wearlab.systems.grid_steps import round_step
from wearlab.systems.replacement.renewal import Unit

MOST_AGES = 100_000
_STEPS_TO_BEST = 100  # so that a decision lies within half a percent of the best age
_STEPS_A_LIFE = 20  # at least, where the best age is far beyond the usual life
_MOST_STEPS = 10_000  # to the best age, or in a mean life; a simulation pays for each
_COST_SLACK = 3e-4  # by which the best of the ages may miss the least cost
SURVIVORS = 1e-6  # at the last age, where a failure renews
# Under minimal repair, the last age:
_BEYOND_BEST = 10  # times the best age
_DISCOUNT_SPANS = 15  # times 1 / rate, beyond which nothing counts
_STEPS_WITHOUT_BEST = 5_000  # mean lives, by when a hazard rate is as near its limit as matters
_MOST_FAILURES_A_STEP = 100  # times those at the best age, or at least so many


def _round(most: float) -> float:
    """So that it divides the ages that people choose."""
    return round_step(most, among=(1, 2, 5))


def cost_in_steps(unit: Unit, step: float) -> float:
    """The least cost of replacing at a multiple of the step."""
    below = max(math.floor(unit.best_age / step), 1) * step
    return min(unit.cost_at(below), unit.cost_at(below + step))


def chosen_step(unit: Unit) -> float:
    """A round number. It is finer where the cost has a kink at the best age, as just before an atom."""
    life, best = unit.life.mean, unit.best_age
    if best == math.inf:
        is_endless = unit.minimal_repair and not unit.discount_rate and unit.life.upper == math.inf
        step = _round(life if is_endless else life / _STEPS_TO_BEST)
        return max(step, 1.0) if isinstance(unit.life, Geometric) else step
    most = best / _STEPS_TO_BEST if unit.minimal_repair else min(best / _STEPS_TO_BEST, life / _STEPS_A_LIFE)
    finest = (life if unit.is_best_stopped else best) / _MOST_STEPS
    step = _round(max(most, finest))
    while cost_in_steps(unit, step) > (1 + _COST_SLACK) * unit.cost_at(best) and step > finest:
        step = _round(step / 2)
    return step


def _repaired_ages(unit: Unit, step: float) -> int:
    has_best = unit.best_age < math.inf
    reach = _BEYOND_BEST * unit.best_age if has_best else 0.0
    if unit.discount_rate:
        reach = max(reach, _DISCOUNT_SPANS / unit.discount_rate)
    count = math.ceil(min((reach or _STEPS_WITHOUT_BEST * unit.life.mean) / step, MOST_AGES))
    with np.errstate(invalid="ignore"):
        failures = np.diff(unit.hazard(step * np.arange(count + 2.0)))
    usual = failures[min(int(unit.best_age / step), count)] if has_best else failures[0]
    too_many = np.flatnonzero(failures > _MOST_FAILURES_A_STEP * max(usual, 1.0))
    return int(too_many[0]) if len(too_many) else count


def reachable_ages(unit: Unit, step: float, last: int) -> Axis:
    """So many steps, or as many as a unit can reach."""
    can_be_reached = unit.life.log_survival(step * np.arange(last + 1.0)) > -np.inf
    return Axis("age", 0.0, step, int(can_be_reached.sum()), whole=False)


def age_axis(unit: Unit, step: float) -> Axis:
    if unit.minimal_repair:
        last = _repaired_ages(unit, step)
    else:
        last = math.ceil(min(unit.life.outlived_by(SURVIVORS) / step, MOST_AGES))
    return reachable_ages(unit, step, last)
