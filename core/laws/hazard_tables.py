"""Any law as a table that compiled code can read."""

import math

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.core.compiling import inlined
from wearlab.core.laws.distributions import Law

# A tabulated law's knots: each 0.4% beyond the last while the hazard is small, then 0.004 apart until the
# survival is below rounding. A broken line through them is within some millionths of the law.
_TABLE_HAZARDS = np.concatenate([[0.0], np.geomspace(1e-10, 0.5, 6000), np.arange(0.502, 40, 0.004)])
_TAIL_POINTS = 8000  # further knots, for virtual ages that a new machine never reaches


def hazard_table(law: Law, reach: float = 0.0) -> Floats:
    """The cumulative hazard as a broken line, out to the time `reach` at least. An atom is upright."""
    if law.atoms is not None:
        values, chances = law.atoms
        beyond = np.cumsum(chances[::-1])[::-1]
        hazards = np.append(-np.log(beyond / beyond[0]), 1e300)
        return np.stack([np.repeat(values, 2), np.repeat(hazards, 2)[1:-1]])
    times = law.at_hazard(_TABLE_HAZARDS)
    times = np.union1d(times[np.isfinite(times)], law.corners)
    if math.isinf(law.upper):
        times = np.union1d(times, np.geomspace(times[-1], 2 * (times[-1] + reach), _TAIL_POINTS))
    return np.stack([times, np.maximum.accumulate(np.minimum(-law.log_survival(times), 1e300))])


@inlined
def across(table: Floats, row: int, value: float) -> float:
    """Where the table's broken line has `value` in this row, its value in the other row."""
    low, high = 0, table.shape[1] - 1
    if value < table[row, low] or value >= table[row, high]:
        return float(table[1 - row, low if value < table[row, low] else high])
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if table[row, middle] <= value else (low, middle)
    share = (value - table[row, low]) / (table[row, high] - table[row, low])
    return float(table[1 - row, low] + share * (table[1 - row, high] - table[1 - row, low]))
