"""The problem of a plant on a grid."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from wearlab.core import progress
from wearlab.core.arrays import Floats
from wearlab.core.errors import WearlabError
from wearlab.core.policies.policy import Policy, TablePolicy
from wearlab.core.requirements import Requirement
from wearlab.core.spaces.observations import Grid
from wearlab.exact.closed_classes import Passage
from wearlab.exact.decision_process import DecisionProcess
from wearlab.exact.forms.description import Description
from wearlab.exact.gaps import gap
from wearlab.exact.grids import error as grid_error
from wearlab.exact.grids import optimum
from wearlab.exact.grids.discretisation import FASTEST, METHODS, Discretisation
from wearlab.exact.grids.levels import Build, Levels
from wearlab.exact.grids.multipliers import MultiplierSearch
from wearlab.exact.grids.requirement import cheapest_meeting
from wearlab.exact.interface import Losses, Problem, Score, Shortfall, SolveOptions
from wearlab.exact.results import Solution, cost_on_plant, level_of, multiplier_of
from wearlab.exact.scoring import problem_of
from wearlab.exact.tableau import DecisionRows, Tableau
from wearlab.systems.scenario import Scenario

_GAP_WARNING = 0.005  # of the ratio of two costs; as for one cost on a given grid
_OWN_GRID_SHARE = 0.5  # of the time of a long solve; finer grids take the rest


class GridProblem(Problem[Scenario]):
    """`build` and `build_free` are those of its `Levels`. `describe` takes the scenario and a policy."""

    methods = tuple(METHODS)

    def __init__(
        self,
        plant: Scenario,
        build: Build,
        build_free: Build | None = None,
        describe: Callable[[Any, TablePolicy], Description] | None = None,
        is_quickly_built: Callable[[Any], bool] = lambda plant: True,
    ) -> None:
        super().__init__(plant)
        self.levels = Levels(plant, build, build_free)
        self._describe, self._is_quickly_built = describe, is_quickly_built

    @property
    def states(self) -> int:
        return self.levels.at().states

    @property
    def states_held(self) -> int:
        return self.levels.states_held

    @property
    def is_quickly_built(self) -> bool:
        return self._is_quickly_built(self.plant)

    def method(self, name: str | None) -> str:
        method, form = super().method(name), self.plant.limit_form
        if method == "control-limit" and not (form and form.stops_machine):
            raise WearlabError(
                "control-limit needs a choice between running and stopping one worn machine, which "
                f"{self.plant.system} does not have. Use policy-iteration."
            )
        return method

    def describe(self, policy: TablePolicy) -> Description:
        return self._describe(self.plant, policy) if self._describe else super().describe(policy)

    def solve(self, options: SolveOptions) -> Solution:
        method, began = self.method(options.method), time.perf_counter()
        with progress.stage(_OWN_GRID_SHARE):
            optima = optimum.Optima(
                self.levels, method, options.narrower.policy if options.narrower else None
            )
        seconds, own = time.perf_counter() - began, self.levels.at()
        with progress.stage(1 - _OWN_GRID_SHARE):
            if options.narrower and options.is_as_narrower(optima.cost_at(0)):
                best = optimum.best_on_own_grid(optima, options.narrower.grid_error)
            else:
                best = optimum.best(optima, options.thorough)
        return self.solution(
            best.policy,
            best.score,
            best.bound,
            certified=best.certified,
            method=method,
            iterations=optima.at(0)[0].iterations,
            seconds=seconds,
            grid_step=own.step or None,
            _search_notes=optimum.search_in_words(own, best.score.cost, best.bound, best.certified),
        )

    def rough_optimum(
        self, seconds: float | None = None, level: int = 0, near: Policy | None = None
    ) -> Score:
        return Score.of(self.plant, self.levels.freely_at(level).optimise(near=near).totals, level)

    def solve_under(
        self, requirement: Requirement, free: Solution, options: SolveOptions
    ) -> Solution | Shortfall:
        return cheapest_meeting(self, self.levels, requirement, free, options.thorough)

    def score(self, policy: Policy, level: int = 0) -> Score:
        return self.levels.score(policy, level)

    def rough_score(self, policy: Policy, level: int = 0) -> Score:
        return Score.of(self.plant, self.levels.at(level).rough_totals(policy), level)

    def settled(self, policy: Policy, score: Score, is_hurried: bool) -> Score:
        score, found = optimum.refined(self.levels, policy, score, is_hurried=is_hurried, is_optimum=False)
        return replace(score, error=found.error, warnings=grid_error.warnings(self.plant, found))

    def slack(self, score: Score, best: Solution) -> float:
        """A policy may act between the points, and so gain as much as a grid may be off."""
        grid = self.levels.at(level_of(best))
        return (abs(best.grid_error) + _GAP_WARNING * abs(best.cost)) * grid.is_approximate + grid.rounding

    def gap_warnings(self, score: Score, best: Solution, least: float) -> list[str]:
        """A cost can be right while the optimum beside it is not."""
        reported = gap(self.plant, score.cost, least)
        real = gap(self.plant, score.cost - score.error, cost_on_plant(best))
        if score.warnings or not abs(reported - real) > _GAP_WARNING * (1 + real):
            return []
        return [
            f"The cost is accurate, but the optimum is not: on the real plant the gap is about {real:.2%}. "
            "solve gives the mend."
        ]

    def passage(self, policy: Policy) -> Passage | None:
        return self.levels.at().passage(policy)

    @property
    def grid(self) -> Grid:
        return self.levels.at().space.grid

    def best_constant(self) -> int | None:
        return self.levels.at().best_constant()

    @property
    def model(self) -> DecisionProcess:
        return self.levels.at().model

    def tableau(self) -> Tableau:
        return self.levels.at().tableau()

    @property
    def hidden(self) -> str:
        return self.levels.at().hidden

    def losses(self, policy: Policy) -> Losses:
        return self.levels.at().losses(policy)

    def _priced(self, best: Solution, requirement: Requirement | None) -> Discretisation:
        """With the requirement's price among the costs."""
        if not (requirement and multiplier_of(best)):
            return self.levels.at()
        search = MultiplierSearch(self.levels, requirement, 0, FASTEST)
        return search.charged(multiplier_of(best), search.candidate(best.policy))

    def decision_rows(self, best: Solution, requirement: Requirement | None) -> DecisionRows:
        return self._priced(best, requirement).decision_rows(best.policy)

    def action_losses(self, observation: Floats, best: Solution, requirement: Requirement | None) -> Floats:
        return self._priced(best, requirement).action_losses(observation)


def discretised(plant: Scenario, level: int = 0) -> Discretisation:
    """For the code of a system that is known to lie on a grid."""
    problem = problem_of(plant)
    assert isinstance(problem, GridProblem)
    return problem.levels.at(level)
