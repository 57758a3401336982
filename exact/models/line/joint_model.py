"""The line as a general model, with a column for each joint action. The other solvers need it."""

import operator
from functools import cached_property, reduce

import numpy as np
from scipy import sparse

from wearlab.core.arrays import Floats, Ints
from wearlab.exact.decision_process import DecisionProcess, PairWeights, check_size
from wearlab.exact.models.line import stages
from wearlab.exact.models.line.chain import Chains
from wearlab.exact.models.line.options import TALLIES
from wearlab.exact.models.line.sizes import is_long_and_narrow


def tallies(chains: Chains, frequencies: PairWeights) -> dict[str, float]:
    """Under frequencies of states and options."""
    period, options = chains.period, chains.options
    post_mass = np.bincount(chains.post_states(frequencies), frequencies.weights, len(period.cost))
    starts = options.tallies @ np.bincount(frequencies.actions, frequencies.weights, len(options.costs))
    return period.totals(post_mass.astype(float)) | dict(zip(TALLIES, starts.tolist(), strict=True))


class JointModel(DecisionProcess):
    def __init__(self, chains: Chains) -> None:
        self._chains, self._period, plant = chains, chains.period, chains.period.plant
        check_size(chains.states, plant.space.action_set.count, "Use the default method and no huge cost")
        self.grid, self.limit_form = plant.grid, plant.limit_form
        self.duration = np.ones(len(self._period.cost))
        columns, options = self._period.columns, chains.options
        within = np.tile(np.arange(columns, dtype=np.int32), len(options.of))[:, None]
        post_rows = options.post_rows[options.of].astype(np.int32)
        self.post_state = np.repeat(post_rows * columns, columns, axis=0) + within
        self.cost = np.repeat(options.costs[options.of], columns, axis=0) + self._period.cost[self.post_state]

    @property
    def prefers_elimination(self) -> bool:
        return super().prefers_elimination or is_long_and_narrow(self._period.plant)

    def expect(self, values: Floats) -> Floats:
        return self._period.expect(values).copy()

    def propagate(self, mass: Floats) -> Floats:
        return self._period.propagate(mass).copy()

    @cached_property
    def _matrices(self) -> list[sparse.csr_array]:
        period = self._period
        pairs = zip(period.stages, period.rows_after, strict=True)
        return [stages.written_out(stage, rows, period.columns) for stage, rows in pairs]

    def rows(self, post_states: Ints) -> sparse.csr_array:
        return reduce(operator.matmul, self.factors(post_states))

    def factors(self, post_states: Ints) -> list[sparse.csr_array]:
        return [self._matrices[-1][post_states], *self._matrices[-2::-1]]

    @cached_property
    def _paths(self) -> Floats:
        patterns = [stages.pattern(stage) for stage in self._period.stages]
        return np.minimum(self._period.expect(np.ones(self.states), patterns), self.states)

    def entries(self, post_states: Ints) -> int:
        return int(self._paths[post_states].sum())

    def totals(self, frequencies: PairWeights) -> dict[str, float]:
        options = self._chains.options_of(frequencies.states, frequencies.actions)
        return tallies(self._chains, PairWeights(frequencies.states, options, frequencies.weights))
