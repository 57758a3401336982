"""A model with hidden fields that keeps no belief has no exact costs."""

from typing import NoReturn

from wearlab.core.errors import NoExactModelError
from wearlab.core.policies.policy import Policy
from wearlab.exact.interface import Problem, SolveOptions
from wearlab.systems.own_model.model import Model


class ProblemWithoutBelief(Problem[Model]):
    methods = ("point-based",)

    def _refuse(self) -> NoReturn:
        hiding = self.plant.own_step.layout.hiding
        assert hiding
        raise NoExactModelError(
            f"{self.plant.name} can be simulated, but an exact cost needs a belief, and "
            f"{hiding.why_no_belief}."
        )

    @property
    def states(self) -> NoReturn:
        self._refuse()

    def solve(self, options: SolveOptions) -> NoReturn:
        self._refuse()

    def score(self, policy: Policy, level: int = 0) -> NoReturn:
        self._refuse()

    def tableau(self) -> NoReturn:
        self._refuse()
