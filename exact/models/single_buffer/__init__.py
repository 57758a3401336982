"""The single-buffer model: `drains` for the level after a stop, and `cycles` for a machine's whole life."""

from wearlab.core.errors import ConvergenceError, NoExactModelError
from wearlab.core.policies.policy import Policy
from wearlab.exact.decision_process import check_refinement, check_size, fineness
from wearlab.exact.grids.discretisation import FASTEST, DecisionProblem, Optimum
from wearlab.exact.models.single_buffer.drains import InterpolatedDrain, RoundedDrain
from wearlab.exact.models.single_buffer.model import SingleBufferModel
from wearlab.systems.single_buffer import MOST_STATES, SingleBuffer

_MOST_REFINED = 4_500_000  # states of a finer grid: twice the most that a chosen one has
# Each counts moves of the level: a period's gain, or the demand during the longer stop if that is more.
_CELLS_PER_MOVE = 10  # at the capacity that a refusal offers
_SAFE_MOVES = (
    1000  # in a capacity; values grow with its square, and beyond it their rounding may hide the gain
)


def _move(plant: SingleBuffer) -> float:
    return max(plant.gain, plant.demand_rate * max(plant.maintenance_time.mean, plant.repair_time.mean))


def _too_large(plant: SingleBuffer, cause: str) -> NoExactModelError:
    safe = _move(plant) * min(_SAFE_MOVES, MOST_STATES / plant.conditions / _CELLS_PER_MOVE)
    return NoExactModelError(
        f"capacity ({plant.capacity:g}) is too large for the exact model: {cause}. Lower it to {safe:.2g} or "
        "less, which changes nothing for a policy that keeps the level below that; or use simulation."
    )


class SingleBufferProblem(DecisionProblem):
    def __init__(self, plant: SingleBuffer, model: SingleBufferModel, step: float) -> None:
        super().__init__(plant, model, step)
        self._plant = plant

    def optimise(self, method: str = FASTEST, near: Policy | None = None) -> Optimum:
        try:
            return super().optimise(method, near)
        except ConvergenceError:
            if method != FASTEST or self._plant.capacity <= 2 * _SAFE_MOVES * _move(self._plant):
                raise
            raise _too_large(
                self._plant, "its equations cannot be solved closely enough for a proof"
            ) from None


def build(plant: SingleBuffer, level: int) -> DecisionProblem:
    if not plant.step_is_given and plant.capacity / _move(plant) * plant.conditions > MOST_STATES:
        raise _too_large(plant, "one cell of its grid would exceed a period's gain and a stop's demand")
    grid = plant.grid_with(plant.chosen_step(fineness(plant, level))) if level else plant.grid
    if level:
        check_refinement(grid.size, _MOST_REFINED)
    check_size(grid.size + grid.shape[1], 2, "Raise grid_step or leave it out")
    levels = grid.axes[1]
    drain = RoundedDrain if plant.step_is_given and not level else InterpolatedDrain
    model = SingleBufferModel(plant, grid, drain(plant, levels))
    return SingleBufferProblem(plant, model, levels.step if plant.capacity else 0.0)
