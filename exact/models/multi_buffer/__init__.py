"""The multi-buffer model: sections 2 and 3 of Karamatsoukis and Kyriakidis (2012).

A stock is a combination of the buffers' levels. Nothing is stored for each state-action pair: `pairs` works
them out from `buffers`. `stops` follows the levels through a stop, and `cycles` through a machine's life.
"""

from wearlab.core.errors import NoExactModelError
from wearlab.exact.decision_process import check_count
from wearlab.exact.grids.discretisation import DecisionProblem
from wearlab.exact.models.multi_buffer.model import MultiBufferModel
from wearlab.exact.models.multi_buffer.stops import moving_periods
from wearlab.systems.multi_buffer import MultiBuffer

_MOST_STATES = 60_000_000  # which take minutes, and gigabytes
# Of following every stock through a stop, which a solve does hundreds of times. A large model may take more.
_MOST_STOP_STEPS, _STOP_STEPS_PER_STATE = 75_000_000, 5
_MEND = "Reduce the buffers' number or capacity"


def build(plant: MultiBuffer, level: int) -> DecisionProblem:
    """There is no grid, so only level 0 is ever asked for."""
    stocks = plant.grid.size // plant.conditions
    states = plant.grid.size + stocks
    check_count(states, _MOST_STATES, "states", _MEND)
    most = max(_MOST_STOP_STEPS, _STOP_STEPS_PER_STATE * states)
    if (steps := stocks * moving_periods(plant)) > most:
        raise NoExactModelError(
            f"A stop could end in {steps:,} ways, above the limit of {most:,}. {_MEND}, or use simulation."
        )
    return DecisionProblem(plant, MultiBufferModel(plant))
