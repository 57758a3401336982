"""A plant on its own grid and on finer ones, each built when it is first needed."""

from collections.abc import Callable
from typing import Any

from wearlab.core.blas_threads import one_blas_thread
from wearlab.core.policies.policy import Policy, TablePolicy
from wearlab.exact.grids.discretisation import Discretisation
from wearlab.exact.interface import Score
from wearlab.systems.scenario import Scenario

Build = Callable[[Any, int], Discretisation]  # from a system's own kind of scenario, and a level


class Levels:
    """Level 0 is the scenario's own grid, each further level halves the step, and level -1 doubles it.

    Where the scenario gives its `grid_step`, level 0 is the paper's scheme, and the others are of second
    order. For a level that is out of reach, `build` raises `NoExactModelError`. Where its levels keep the
    scenario's own points of decision, `build_free` frees those too.
    """

    def __init__(self, plant: Scenario, build: Build, build_free: Build | None = None) -> None:
        self.plant, self._build, self._build_free = plant, build, build_free
        self._built: dict[int, Discretisation] = {}

    @property
    def states_held(self) -> int:
        return sum(each.states for each in self._built.values())

    def at(self, level: int = 0) -> Discretisation:
        if level not in self._built:
            with one_blas_thread():
                self._built[level] = self._build(self.plant, level)
        return self._built[level]

    def freely_at(self, level: int) -> Discretisation:
        """The discretisation whose optimum tends to the plant's, whatever its own grid lets a policy see."""
        return self._build_free(self.plant, level) if self._build_free and level else self.at(level)

    def score(self, policy: Policy, level: int = 0) -> Score:
        with one_blas_thread():
            return Score.of(self.plant, self.at(level).totals(policy), level)

    def as_shown(self, policy: TablePolicy) -> TablePolicy:
        """A finer grid's policy as one of what the plant shows, which may be rounded to its own grid."""
        plant = self.plant
        rounded = any(not (axis.whole or axis.continuous) for axis in plant.grid.axes)
        return TablePolicy(plant.space, policy.table(plant.grid)) if rounded else policy
