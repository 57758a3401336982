"""The multi-buffer model: sections 2 and 3 of Karamatsoukis and Kyriakidis (2012).

A stock is a combination of the buffers' levels. Nothing is stored for each state-action pair: `pairs` works
them out from `buffers`. `stops` follows the levels through a stop, and `cycles` through a machine's life.
"""

from wearlab.core import size_limits
from wearlab.core.errors import NoExactModelError
from wearlab.exact.grids.discretisation import DecisionProblem
from wearlab.exact.models.multi_buffer.model import MultiBufferModel
from wearlab.exact.models.multi_buffer.stops import moving_periods
from wearlab.systems.multi_buffer import MultiBuffer

_MOST_STATES = 60_000_000  # which take minutes, and gigabytes
# Of following every stock through a stop, which a solve does hundreds of times. A large model may take more.
_MOST_STOP_STEPS, _STOP_STEPS_PER_STATE = 75_000_000, 5
_MEND = "Reduce the buffers' number or capacity, or use simulation."


def build(plant: MultiBuffer, level: int) -> DecisionProblem:
    """There is no grid, so only level 0 is ever asked for."""
    stocks = plant.grid.size // plant.conditions
    if (states := plant.grid.size + stocks) > _MOST_STATES:
        raise NoExactModelError(
            f"The exact model would have {size_limits.spelt(states)} states; the limit is "
            f"{_MOST_STATES:,}. {_MEND}"
        )
    most = max(_MOST_STOP_STEPS, _STOP_STEPS_PER_STATE * states)
    if (steps := stocks * moving_periods(plant)) > most:
        raise NoExactModelError(f"A stop could end in {steps:,} ways, above the limit of {most:,}. {_MEND}")
    return DecisionProblem(plant, MultiBufferModel(plant))
