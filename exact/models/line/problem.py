"""Scoring policies of a line, and finding the best."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from wearlab.core import progress, size_limits
from wearlab.core.arrays import Floats, Ints
from wearlab.core.errors import ConvergenceError, NoExactModelError
from wearlab.core.policies.policy import Policy, TablePolicy
from wearlab.exact import policy_evaluation
from wearlab.exact.chains import IteratedChain
from wearlab.exact.closed_classes import ClosedClasses, Passage
from wearlab.exact.consistency import check_meets, is_within
from wearlab.exact.decision_process import ROUNDING, Charges, PairWeights, copy_without
from wearlab.exact.grids.discretisation import FASTEST, METHODS, Discretisation, Optimum
from wearlab.exact.interface import AT_START, Losses, Totals
from wearlab.exact.models.line.chain import Chains
from wearlab.exact.models.line.joint_model import JointModel, tallies
from wearlab.exact.models.line.period import Period
from wearlab.exact.models.line.sizes import check_sizes, is_eliminated
from wearlab.exact.models.line.solver import Solved, solve
from wearlab.exact.pairs import ordinary_size
from wearlab.exact.solvers import policy_iteration
from wearlab.exact.tableau import Tableau
from wearlab.systems.line import Line

_START = 0  # new machines and empty buffers
_BALANCE = 1e-6  # between failures and repairs, which shows that the slowest part of a chain has settled
_NO_RATE = 1e-12  # of failures a period; the error of the visits
_PAIRS_AT_ONCE = 1 << 22  # of states and joint actions, under a stochastic policy
_MOST_RANGE = 1e6  # of the largest cost over the optimum; beyond it the line's own solver does not close
_SOLVING_SHARE = 0.7  # of the time of an optimum; its visits take the rest


def _rounding(chains: Chains) -> float:
    return ROUNDING * ordinary_size(chains.period.cost, chains.options.costs)


class LineProblem(Discretisation):
    step = 0.0

    def __init__(self, plant: Line, most_eliminated: float = math.inf) -> None:
        """Where iteration fails, elimination takes over, if there are at most `most_eliminated` states."""
        check_sizes(plant)
        self._iterates, self._most_eliminated = not is_eliminated(plant), most_eliminated
        self._first: Ints | None = None  # the options from which the search for the optimum starts
        self.space, self.chains = plant.space, Chains(Period(plant))
        self._options, self._columns = self.chains.options, self.chains.period.columns
        self.states = self.chains.states
        self.rounding = _rounding(self.chains)
        self._latest: tuple[Ints, PairWeights] | None = None  # options by state, and their frequencies

    @cached_property
    def model(self) -> JointModel:
        return JointModel(self.chains)

    def charged(self, charges: Charges) -> Self:
        twin = copy_without(self, "model", "_solved")
        twin.chains = self.chains.charged(charges)
        twin._options, twin.rounding = twin.chains.options, _rounding(twin.chains)
        return twin

    def options_of(self, policy: Policy) -> Ints:
        joint = self.space.action_set.numbers_of(policy.table(self.space.grid))
        return self.chains.options_of(np.arange(self.states), joint)

    def _rule(self, policy: Policy) -> PairWeights:
        """Its actions are options."""
        if not policy.is_randomised:
            return PairWeights.deterministic(self.options_of(policy))
        actions, parts = self.space.action_set, []
        for cells, points in self.space.grid.blocks(_PAIRS_AT_ONCE // actions.count):
            chances = policy.joint_probabilities(points)
            rows, joint = np.nonzero(chances)
            options = self.chains.options_of(cells.start + rows, joint)
            shape = (len(points), len(self._options.costs))
            parts.append(sparse.csr_array((chances[rows, joint], (rows, options)), shape=shape))
            if sum(part.nnz for part in parts) > size_limits.MATRIX_ENTRIES:
                raise NoExactModelError(
                    "This policy mixes too many actions to be scored exactly. Use simulate."
                )
        table = sparse.vstack(parts, format="coo")
        return PairWeights(table.row, table.col, table.data)

    def _is_balanced(self, frequencies: PairWeights) -> bool:
        totals = tallies(self.chains, frequencies)
        return abs(totals["failures"] - totals["repairs"]) <= _BALANCE * totals["failures"] + _NO_RATE

    def _classes(self, rule: PairWeights, chain: IteratedChain) -> ClosedClasses:
        def rows(states: Ints) -> sparse.csr_array:
            return policy_evaluation.state_rows(self.model, self.chains.selection(rule)[states])

        return ClosedClasses(chain, rows, _START, iterates=self._iterates)

    def _settled_start(self, classes: ClosedClasses) -> Floats:
        """A law with the start's own long run, but without the passage there, which may be very slow."""
        is_transient = not classes.recurrent[_START]
        if is_transient and classes.count > 1 and classes.passage:
            return classes.passage.entering
        start = np.zeros(self.states)
        start[classes.recurrent.argmax() if is_transient and classes.count == 1 else _START] = 1
        return start

    def _check_elimination(self) -> None:
        if self._iterates and self.states > self._most_eliminated:
            raise ConvergenceError(
                f"This line changes too slowly for its equations to be solved by iteration, and its "
                f"{self.states:,} states are too many to eliminate. Use longer periods, or simulate."
            )

    def _in_joint_actions(self, rule: PairWeights) -> PairWeights:
        joint = self.space.action_set.numbers_of(self._options.actions[rule.actions])
        return PairWeights(rule.states, joint, rule.weights)

    def _frequencies(self, rule: PairWeights) -> PairWeights:
        found = self._usual_frequencies(rule)
        visits = policy_evaluation.finer_visits(
            lambda: (self.model, self._in_joint_actions(rule)),
            self.chains.costs(rule),
            float(found.weights @ self.chains.costs(found)),
        )
        return found if visits is None else rule.visited(visits)

    def _usual_frequencies(self, rule: PairWeights) -> PairWeights:
        start = None
        if self._iterates:
            chain = self.chains.chain(rule)
            start = self._settled_start(self._classes(rule, chain))
            visits = chain.visits(start)
            if visits is not None and self._is_balanced(found := rule.visited(visits)):
                return found
        self._check_elimination()
        found = policy_evaluation.eliminated_frequencies(self.model, self._in_joint_actions(rule), start)
        return PairWeights(found.states, self.chains.options_of(found.states, found.actions), found.weights)

    def passage(self, policy: Policy) -> Passage | None:
        rule = self._rule(policy)
        return self._classes(rule, self.chains.chain(rule)).passage

    def _pure_frequencies(self, options: Ints) -> PairWeights:
        if self._latest is None or not np.array_equal(self._latest[0], options):
            self._latest = options, self._frequencies(PairWeights.deterministic(options))
        return self._latest[1]

    def frequencies(self, policy: Policy) -> PairWeights:
        """Of states and options."""
        if policy.is_randomised:
            return self._frequencies(self._rule(policy))
        return self._pure_frequencies(self.options_of(policy))

    def _totals(self, frequencies: PairWeights) -> Totals:
        cost = float(frequencies.weights @ self.chains.costs(frequencies))
        if not np.isfinite(cost) or abs(frequencies.weights.sum() - 1) > _BALANCE:
            raise ConvergenceError(
                "Rounding has spoilt this policy's equations. Use longer periods, or simulate."
            )
        return tallies(self.chains, frequencies) | {
            "time": 1.0,
            "cost": cost,
            AT_START: frequencies.share_of(_START),
        }

    def totals(self, policy: Policy) -> Totals:
        return self._totals(self.frequencies(policy))

    @cached_property
    def _solved(self) -> Solved | None:
        """None if the general solver has to take over.

        A bound with capped costs holds for the true ones, and it is met if the optimum pays none of them.
        """
        for chains in filter(None, (self.chains.capped(), self.chains) if self._iterates else ()):
            if solved := solve(chains, self._first):
                cost = self._totals(self._pure_frequencies(solved.options))["cost"]
                if is_within(cost, solved.bound, self.rounding):
                    return solved
                if max(self.chains.period.cost.max(), self._options.costs.max()) > _MOST_RANGE * cost:
                    break
        self._check_elimination()
        return None

    def optimise(self, method: str = FASTEST, near: Policy | None = None) -> Optimum:
        if self.space.action_set.count == 1:
            options: Ints = np.arange(self.states) // self._columns
            totals = self._totals(self._pure_frequencies(options))
            return Optimum(self._options.actions[options], totals, totals["cost"], 1)
        self._first = self.options_of(near) if near else None
        with progress.stage(_SOLVING_SHARE):
            solved = self._solved if method == FASTEST else None
        if solved:
            options, bound, iterations = solved.options, solved.bound, solved.iterations
        else:
            result = METHODS[method](self.model)
            options = self.chains.options_of(np.arange(self.states), result.actions)
            bound, iterations = result.bound, result.iterations
        totals = self._totals(self._pure_frequencies(options))
        check_meets(method, totals["cost"], bound, self.rounding)
        return Optimum(self._options.actions[options], totals, bound, iterations)

    def optimal_frequencies(self) -> PairWeights:
        return self.frequencies(TablePolicy(self.space, self.optimise().actions))

    def optimal_values(self) -> Floats:
        if self.space.action_set.count == 1:  # then nothing is lost, whatever the values
            return np.zeros(self.states)
        values, first = None, None
        if solved := self._solved:
            joint = self._in_joint_actions(PairWeights.deterministic(solved.options)).actions
            values, first = solved.values, joint.astype(np.int16)
        if values is None or self.chains.capped():
            values = policy_iteration.solve(self.model, first).values
        if values is None or not isinstance(values.gain, float):
            raise NoExactModelError(
                "Here even the optimal cost depends on the start state, as some buffer can never be "
                "emptied again. So an action's loss has no finite value. evaluate still gives the gap."
            )
        return values.values

    def tableau(self) -> Tableau:
        return replace(
            super().tableau(), visits=lambda policy: self.frequencies(policy).by_state(self.states)
        )

    def losses(self, policy: Policy) -> Losses:
        chains, values, visited = self.chains, self.optimal_values(), self.frequencies(policy)
        q = self._options.costs[visited.actions] + chains.post_values(values)[chains.post_states(visited)]
        loss = q - chains.greedy(values)[0][visited.states]
        return Losses.of_pairs(self.space.grid, visited, loss)

    def action_losses(self, observation: Floats) -> Floats:
        (state,) = self.space.grid.cells(observation[None])
        options = self._options.of[state // self._columns]
        pairs = PairWeights(np.full(len(options), state), options, np.ones(len(options)))
        post_values = self.chains.post_values(self.optimal_values())
        q = self._options.costs[options] + post_values[self.chains.post_states(pairs)]
        return np.asarray(q - q.min())
