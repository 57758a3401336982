"""The single-buffer model: `drains` for the level after a stop, and `cycles` for a machine's whole life."""

from wearlab.exact.discretisation import DecisionProblem
from wearlab.exact.model import check_refinement, check_size, fineness
from wearlab.exact.models.single_buffer.drains import InterpolatedDrain, RoundedDrain
from wearlab.exact.models.single_buffer.model import SingleBufferModel
from wearlab.systems.single_buffer import SingleBuffer

_MOST_REFINED = 4_500_000  # states of a finer grid: twice the most that a chosen one has


def build(plant: SingleBuffer, level: int) -> DecisionProblem:
    grid = plant.grid_with(plant.chosen_step(fineness(plant, level))) if level else plant.grid
    if level:
        check_refinement(grid.size, _MOST_REFINED)
    check_size(grid.size + grid.shape[1], 2, "Raise grid_step or leave it out")
    levels = grid.axes[1]
    drain = RoundedDrain if plant.step_is_given and not level else InterpolatedDrain
    model = SingleBufferModel(plant, grid, drain(plant, levels))
    return DecisionProblem(plant, model, levels.step if plant.capacity else 0.0)
