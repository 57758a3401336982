"""The line's model. A state is a combination of the machines' phases that the crews allow, and the levels."""

from wearlab.exact.grids.discretisation import Discretisation
from wearlab.exact.models.line.lives import LivesProblem
from wearlab.exact.models.line.problem import LineProblem
from wearlab.systems.line import Line


def build(plant: Line, level: int) -> Discretisation:
    """Without lives there is no grid, so only level 0 is then asked for."""
    return LivesProblem(plant, level) if plant.has_lives else LineProblem(plant)
