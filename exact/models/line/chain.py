"""The line's chains, and its Bellman operator. Here a decision rule's actions are options."""

from typing import Self

import numpy as np
from scipy import sparse

from wearlab.core.arrays import Floats, Ints
from wearlab.exact.chains import IteratedChain
from wearlab.exact.decision_process import Charges, PairWeights, copy_without, weighed
from wearlab.exact.models.line import small_matrices
from wearlab.exact.models.line.options import TALLIES, Options
from wearlab.exact.models.line.period import Period
from wearlab.exact.models.line.small_matrices import Allowed
from wearlab.exact.pairs import huge_size

MOST_PATIENCE = 3000  # Krylov steps before a restart; a life of thousands of periods needs so many
_CAP = 0.1  # of the size from which a cost is huge
_ANY = Allowed()


class Chains:
    def __init__(self, period: Period) -> None:
        self.period, self.options = period, Options(period)
        self.states = period.rows_after[0] * period.columns

    def _with_costs(self, of_period: Floats, of_options: Floats) -> Self:
        twin = copy_without(self)
        twin.period, twin.options = copy_without(self.period), copy_without(self.options)
        twin.period.cost, twin.options.costs = of_period, of_options
        return twin

    def charged(self, charges: Charges) -> Self:
        """With a constant too, which keeps every cost from being negative, as the solver needs."""
        of_jobs = weighed(dict(zip(TALLIES, self.options.tallies, strict=True)), charges)
        of_period, of_options = self.period.cost + self.period.charges(charges), self.options.costs + of_jobs
        return self._with_costs(of_period - min(of_period.min() + of_options.min(), 0.0), of_options)

    def capped(self) -> Self | None:
        """With each huge cost cut down to one that the solver can bear; None if there is none."""
        costs = np.append(self.period.cost, self.options.costs)
        if costs.max() <= (most := huge_size(costs)):
            return None
        cap = _CAP * most
        return self._with_costs(np.minimum(self.period.cost, cap), np.minimum(self.options.costs, cap))

    def options_of(self, states: Ints, joint: Ints) -> Ints:
        """Those to which these joint actions come."""
        return np.asarray(self.options.of[states // self.period.columns, joint])

    def post_states(self, rule: PairWeights) -> Ints:
        columns = self.period.columns
        return np.asarray(self.options.post_rows[rule.actions] * columns + rule.states % columns)

    def costs(self, rule: PairWeights) -> Floats:
        return np.asarray(self.options.costs[rule.actions] + self.period.cost[self.post_states(rule)])

    def selection(self, rule: PairWeights) -> sparse.csr_array:
        """From states to post-decision states."""
        starts = np.searchsorted(rule.states, np.arange(self.states + 1)).astype(np.int32)
        entries = (rule.weights, self.post_states(rule).astype(np.int32), starts)
        return sparse.csr_array(entries, shape=(self.states, len(self.period.cost)))

    def chain(self, rule: PairWeights, patience: int = MOST_PATIENCE) -> IteratedChain:
        period, selection = self.period, self.selection(rule)
        transposed = selection.T
        return IteratedChain(
            expect=lambda values: selection @ period.expect(values),
            propagate=lambda mass: period.propagate(transposed @ mass),
            cost=np.bincount(rule.states, rule.weights * self.costs(rule)).astype(float),
            duration=np.ones(self.states),
            patience=patience,
        )

    def post_values(self, values: Floats) -> Floats:
        return self.period.cost + self.period.expect(values)

    def _least(self, costs: Floats, post_values: Floats, tie: float, allowed: Allowed) -> tuple[Floats, Ints]:
        by_row = post_values.reshape(-1, self.period.columns)
        return small_matrices.least(self.options.starts, self.options.post_rows, costs, by_row, tie, allowed)

    def greedy(self, values: Floats, tie: float = 0.0, allowed: Allowed = _ANY) -> tuple[Floats, Ints]:
        """Each state's least Q, and its option."""
        least, chosen = self._least(self.options.costs, self.post_values(values), tie, allowed)
        return least.ravel(), chosen.ravel()

    def with_least_gain(self, gains: Floats, slack: float) -> Allowed:
        post_gains = self.period.expect(gains).reshape(-1, self.period.columns).copy()
        return Allowed(post_gains, self._least(0 * self.options.costs, post_gains, 0.0, _ANY)[0] + slack)
