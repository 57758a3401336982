"""How finely a machine's age is worth resolving."""

import math

from wearlab.core.laws.distributions import Law

# The errors are about 0.001% with these; see docs/grids.md.
_CELLS_PER_SCALE = 200  # of the life, for the error of second order in the step
_LAGS_PER_SCALE = 2000  # for that of first order in the lag, which a step adds if it is long beside a unit
_CELLS_PER_DISCRETE_LIFE = 4000  # the best stop is just before an atom, and is missed by a cell
_CELLS_PER_DEVIATION = 8  # of a production time; finer cells gain nothing, as it blurs the atom itself
PRODUCTION_TAIL = 1e-6  # of the production time's law, merged at its mean


def life_scale(life: Law) -> float:
    return life.mean if life.atoms is not None else min(life.mean, 2 * life.spread)


def wanted_age_step(life: Law, unit_time: float, unit_spread: float) -> float:
    scale = life_scale(life)
    longest_lag = scale / _LAGS_PER_SCALE  # a lag is step^2 / (12 unit), or half the step if that is less
    step = max(min(scale / _CELLS_PER_SCALE, math.sqrt(12 * unit_time * longest_lag)), 2 * longest_lag)
    if life.atoms is None:
        return step
    return min(step, max(scale / _CELLS_PER_DISCRETE_LIFE, unit_spread / _CELLS_PER_DEVIATION))


def wanted_block_time(life: Law) -> float:
    """Where units are counted, the time that those of one node may take."""
    scale = life_scale(life)
    return 2 * (scale / _LAGS_PER_SCALE) if life.atoms is None else scale / _CELLS_PER_DISCRETE_LIFE
