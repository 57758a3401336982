"""The repair-replace model: `transitions` has the paper's step from age to age, and `second_order` ours."""

from wearlab.exact.decision_process import check_refinement, check_size, fineness
from wearlab.exact.grids.discretisation import DecisionProblem
from wearlab.exact.models.repair_replace import second_order, transitions
from wearlab.exact.models.repair_replace.model import RepairReplaceModel
from wearlab.systems.repair_replace import RepairReplace

_MOST_REFINED_STATES = 4_500_000  # twice the most that a chosen grid has
_MOST_REFINED_ENTRIES = 60_000_000  # of the matrix from age to age, which take some seconds to fill


def build(plant: RepairReplace, level: int) -> DecisionProblem:
    grid = plant.grid_with(plant.chosen_ages(fineness(plant, level))) if level else plant.grid
    ages = grid.axes[1]
    if level:
        check_refinement(grid.size, _MOST_REFINED_STATES)
    check_size(grid.size + 2, 2, "Raise grid_step or leave it out")
    if plant.step_is_given and not level:
        steps = transitions.rounded(plant, ages)
    else:
        steps = second_order.transitions(plant, ages, _MOST_REFINED_ENTRIES)
    return DecisionProblem(plant, RepairReplaceModel(plant, grid, steps), ages.step)
