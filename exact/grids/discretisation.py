"""A plant on one grid: it scores any policy, and finds the best."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.core.errors import ConvergenceError, NoExactModelError
from wearlab.core.policies.policy import Policy
from wearlab.core.spaces.observations import Space
from wearlab.exact import policy_evaluation
from wearlab.exact.bellman import QValues, SolverResult
from wearlab.exact.closed_classes import Passage
from wearlab.exact.consistency import check_meets
from wearlab.exact.decision_process import PROVED, Charges, DecisionProcess, PairWeights, copy_without
from wearlab.exact.decision_rules import decision_rule
from wearlab.exact.interface import AT_START, Losses, Totals
from wearlab.exact.solvers import control_limit, linear_program, policy_iteration, value_iteration
from wearlab.exact.tableau import DecisionRows, Tableau
from wearlab.systems.scenario import Scenario

METHODS: dict[str, Callable[[DecisionProcess], SolverResult]] = {
    "policy-iteration": policy_iteration.solve,
    "value-iteration": value_iteration.solve,
    "linear-program": linear_program.solve,
    "control-limit": control_limit.solve,
}
FASTEST = "policy-iteration"  # no other is faster on any system: see docs/performance.md
_LAST_DIGITS = 1e-15  # of all that is paid and earned, by which their balance may be off
_TIME_BALANCE = 1e-6  # by which frequencies may miss adding up to one unit of time


@dataclass(frozen=True)
class Optimum:
    """The best action found for each cell of a discretisation's `space`, and a bound on any policy's cost."""

    actions: Ints
    totals: Totals
    bound: float
    iterations: int


class Discretisation(ABC):
    space: Space  # on whose grid its best policy is a table
    step: float  # of its grid, or zero
    states: int
    rounding: float  # two costs this close are the same, however small they are
    resolves_optimum: bool = False  # chosen, its grid is known to lose next to nothing by its few policies
    converges_regularly: bool = False  # the difference between two levels is known to bound the error
    hidden: str = ""  # the part of the state that a policy does not see, in words

    @property
    def is_approximate(self) -> bool:
        """Whether a finer level would give another cost."""
        return bool(self.step)

    @property
    def searches(self) -> bool:
        """Whether the best policy is sought by local search, as it must be if something is hidden."""
        return bool(self.hidden)

    @property
    @abstractmethod
    def model(self) -> DecisionProcess:
        """Its decision model, with the whole state observed."""

    @abstractmethod
    def totals(self, policy: Policy) -> Totals: ...

    def rough_totals(self, policy: Policy) -> Totals:
        """Good enough to rank policies, where that is much quicker."""
        return self.totals(policy)

    @abstractmethod
    def optimise(self, method: str = FASTEST, near: Policy | None = None) -> Optimum:
        """`near` is a good policy to start from."""

    @abstractmethod
    def charged(self, charges: Charges) -> Self:
        """With these charges on the metrics' tallies added to the cost, and perhaps a constant."""

    def best_constant(self) -> int | None:
        """The first cell of the best single limit, if there is a quicker way to it than trying limits."""
        return None

    def rule_of(self, policy: Policy) -> PairWeights:
        return decision_rule(self.model, policy)

    def passage(self, policy: Policy) -> Passage | None:
        """From the start to the states that the policy never leaves; None if the start is one of them."""
        return policy_evaluation.closed_classes(self.model, self.rule_of(policy)).passage

    def tableau(self) -> Tableau:
        model, q = self.model, optimal_q(self.model)

        def visits(policy: Policy) -> Floats:
            return policy_evaluation.frequencies(model, self.rule_of(policy)).by_state(model.states)

        return Tableau.of(model, q.post_values, q.gain, q.start_cost, visits)

    def decision_rows(self, policy: Policy) -> DecisionRows:
        return self.tableau().decisions(policy)

    @abstractmethod
    def losses(self, policy: Policy) -> Losses:
        """An action's loss is Q(s, a) - v(s) under the optimal values.

        A policy's cost exceeds the bound by exactly the sum of its visits times its actions' losses.
        """

    @abstractmethod
    def action_losses(self, observation: Floats) -> Floats:
        """Of each joint action, taken once in the cell of this observation, if the optimum follows."""


def optimal_q(model: DecisionProcess, states: Ints | None = None) -> QValues:
    """The optimal gain must be the start's in these `states`, or by default in all."""
    values = policy_iteration.solve(model).values
    assert values
    q = QValues(model, values)
    gains = np.broadcast_to(values.gain, model.states)[slice(None) if states is None else states]
    if (abs(gains - q.gain) > PROVED * abs(q.gain) + model.rounding).any():
        raise NoExactModelError(
            "Here even the optimal cost depends on the start state, so an action's loss has no finite "
            "value. This comes of states that are never left, or of stops too short to move the level by a "
            "grid step; then leave out grid_step. evaluate still gives the gap."
        )
    return q


class DecisionProblem(Discretisation):
    """A discretisation whose decision states are the cells of its grid."""

    def __init__(self, plant: Scenario, model: DecisionProcess, step: float = 0.0) -> None:
        self._model = model
        self.space = plant.space
        if model.grid != plant.grid:
            self.space = replace(plant.space, grid=model.grid, shown=plant.space.shown or plant.grid)
        self.step = step
        self.states = model.states
        self.rounding = model.rounding

    @property
    def model(self) -> DecisionProcess:
        return self._model

    def charged(self, charges: Charges) -> Self:
        twin = copy_without(self)
        twin._model = self.model.charged(charges)
        twin.rounding = twin.model.rounding
        return twin

    def _totals(self, frequencies: PairWeights) -> Totals:
        model = self.model
        costs, post_states = model.pairs.at(frequencies.states, frequencies.actions)
        time = float(frequencies.weights @ model.duration[post_states])
        cost = float(frequencies.weights @ costs)
        is_balanced = model.criterion.has_end or abs(time / model.criterion.time_covered - 1) <= _TIME_BALANCE
        if not (np.isfinite(cost) and is_balanced):
            raise ConvergenceError(
                "Rounding has spoilt this policy's equations. Bring the scenario's fastest and slowest rates "
                "closer together."
            )
        paid = float(frequencies.weights @ abs(costs))
        if _LAST_DIGITS * paid > PROVED * abs(cost) + self.rounding:
            raise ConvergenceError(
                f"This policy pays and earns {paid:.3g} in all, and these cancel, so that rounding hides its "
                "cost. Leave out the huge amounts that are paid back."
            )
        at_start = frequencies.share_of(model.start)
        return {**model.totals(frequencies), "time": time, "cost": cost, AT_START: at_start}

    def _frequencies(self, policy: Policy) -> PairWeights:
        return policy_evaluation.frequencies(self.model, self.rule_of(policy))

    def totals(self, policy: Policy) -> Totals:
        return self._totals(self._frequencies(policy))

    def _actions_of(self, policy: Policy) -> Ints:
        return self.model.with_forced(policy.table(self.model.grid))

    def optimise(self, method: str = FASTEST, near: Policy | None = None) -> Optimum:
        model = self.model
        if near and method == FASTEST:
            result = policy_iteration.solve(model, self._actions_of(near))
        else:
            result = METHODS[method](model)
        return self.optimum_of(result, method)

    def optimum_of(self, result: SolverResult, method: str = FASTEST) -> Optimum:
        """What this method has found on the `model`, scored by its own visits."""
        model = self.model
        rule = PairWeights.deterministic(result.actions)
        totals = self._totals(policy_evaluation.frequencies(model, rule, result.values))
        check_meets(method, totals["cost"], result.bound, self.rounding)
        return Optimum(result.actions[: model.grid.size], totals, result.bound, result.iterations)

    def losses(self, policy: Policy) -> Losses:
        model = self.model
        visited = self._frequencies(policy)
        q = optimal_q(model, visited.states)
        costs, post_states = model.pairs.at(visited.states, visited.actions)
        loss = q.post_values[post_states] + costs - q.least[visited.states]
        return Losses.of_pairs(model.grid, visited, loss)

    def action_losses(self, observation: Floats) -> Floats:
        model, actions = self.model, np.arange(self.model.pairs.shape[1])
        state = model.grid.cells(observation[None])
        costs, post_states = model.pairs.at(np.repeat(state, len(actions)), actions)
        q = costs + optimal_q(model).post_values[post_states]
        return np.asarray(q - q.min())
