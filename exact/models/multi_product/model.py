"""Multi-product as a decision model.

States are (stocks, product, age), and then new machines by situation. Post-decision states are those of
carrying on, numbered as the decisions, and then maintenance by situation. A step includes any repair.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from wearlab.core.arrays import Floats, Ints
from wearlab.core.spaces.observations import Grid
from wearlab.exact.chains import Values
from wearlab.exact.decision_process import Charges, PairWeights, SelfEvaluatingModel, weighed
from wearlab.exact.models.multi_product.cycles import Amounts, Cycles, Renewals
from wearlab.exact.models.multi_product.life import Life
from wearlab.exact.models.multi_product.stocks import Stocks
from wearlab.exact.models.production.clock import Clock
from wearlab.exact.models.production.tallies import TIMES
from wearlab.systems.multi_product import MultiProduct

_RESIDUAL_SHARE = 1e-3  # of the one asked for, as a residual over a cycle can gather in one short step


@dataclass(frozen=True)
class _CycleValues(Values):
    renewals: Renewals


class MultiProductModel(SelfEvaluatingModel):
    embeds_renewals = True

    def __init__(self, plant: MultiProduct, clock: Clock, clocks: list[Clock]) -> None:
        self._life = life = Life(Stocks(plant), clocks)
        self.grid = Grid((*plant.grid.axes[:-1], replace(clock.axis, size=life.nodes)))
        self.limit_form, self.start = plant.limit_form, self.grid.size
        # The situation of each combination of the fields but the age, in the grid's order.
        self._situations = np.arange(life.stocks.situations).reshape(life.stocks.products, -1).T.ravel()
        self._places = np.argsort(self._situations)
        self._costs = self._amounts(dict(plant.tally_prices.values()))
        self._durations = self._amounts(dict.fromkeys(TIMES, 1.0))
        self.duration = self._flat(*self._durations)
        carrying_on, first_units = np.arange(self.grid.size), self._places * life.nodes
        maintaining = self.grid.size + np.repeat(self._situations, life.nodes)
        posts = [np.append(carrying_on, first_units), np.append(maintaining, first_units)]
        self.post_state = np.column_stack(posts).astype(np.int32)
        self.cost = self._flat(*self._costs)[self.post_state]

    def _amounts(self, weights: dict[str, float]) -> Amounts:
        life = self._life
        return life.carrying_amounts(weights), weighed(life.maintenance_tallies, weights) + np.zeros(
            len(self._places)
        )

    def _add_charges(self, charges: Charges) -> None:
        carrying_on, maintaining = (
            cost + added + charges.get("time", 0.0) * time
            for cost, added, time in zip(
                self._costs, self._amounts(dict(charges)), self._durations, strict=True
            )
        )
        self._costs = carrying_on, maintaining
        self.cost = self._flat(*self._costs)[self.post_state]

    def _flat(self, by_node: Floats, by_situation: Floats) -> Floats:
        return np.append(by_node.T[self._situations], by_situation)

    def _by_node(self, flat: Floats) -> Floats:
        return np.ascontiguousarray(flat[: self.grid.size].reshape(-1, self._life.nodes)[self._places].T)

    def first_actions(self) -> Ints:
        """Never stopping. With a stop after every unit, a run might hardly ever end."""
        return np.zeros(self.states, dtype=np.int16)

    def expect(self, values: Floats) -> Floats:
        life, new = self._life, values[self.grid.size :]
        return self._flat(
            life.finished(self._by_node(values), life.nodes) + life.failed(new), life.maintained @ new
        )

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        life, nodes = self._life, np.arange(self._life.nodes)
        finished = sparse.csr_array((self.grid.size,) * 2)
        for product, making in enumerate(life.making):
            for jump, ahead, counts in zip(making.clock.jumps, making.ahead.T, making.counts, strict=True):
                moves = life.finishing([counts * (each == product) for each in range(len(life.making))])
                ages = sparse.csr_array(
                    (ahead, (nodes, np.minimum(nodes + jump, nodes[-1]))), shape=(len(nodes),) * 2
                )
                finished += sparse.kron(moves[self._situations][:, self._situations], ages, "csr")
        columns = (life.failed(new).T[self._situations].reshape(-1, 1) for new in np.eye(len(self._places)))
        failed = sparse.hstack([sparse.csc_array(column) for column in columns])
        matrix = sparse.block_array(
            [[finished, failed], [None, sparse.csr_array(life.maintained)]], format="csr"
        )
        matrix.eliminate_zeros()
        return matrix

    def rows(self, post_states: Ints) -> sparse.csr_array:
        return self._matrix[post_states]

    def propagate(self, mass: Floats) -> Floats:
        return np.asarray(mass @ self._matrix)

    def entries(self, post_states: Ints) -> int:
        """Those of the whole matrix, as that is written out for any rows."""
        life, stocks = self._life, self._life.stocks
        jumps = max(int(each.counts.any(axis=1).sum()) for each in life.making)
        begun = stocks.next_unit.astype(bool).astype(float) @ np.tile(
            np.prod(stocks.levels + 1, axis=0), stocks.products
        )
        return (
            int(np.minimum(begun, stocks.situations).sum() * life.nodes * (jumps + 1)) + stocks.situations**2
        )

    def totals(self, frequencies: PairWeights) -> dict[str, float]:
        mass = self.post_frequencies(frequencies)
        return self._life.totals(self._by_node(mass), mass[self.grid.size :])

    def _cycles(self, rule: PairWeights) -> Cycles:
        return Cycles(self._life, self._by_node(self.chance_of(rule, 0).ravel()))

    def rule_values(self, rule: PairWeights, guess: Values | None, tolerance: float) -> Values:
        near = guess.renewals if isinstance(guess, _CycleValues) else None
        decisions, new = self._cycles(rule).relative_values(
            self._costs, self._durations, near, _RESIDUAL_SHARE * tolerance
        )
        return _CycleValues(new.gain, self._flat(decisions, new.values), new)

    def rule_frequencies(self, rule: PairWeights, known: Values | None) -> PairWeights:
        cycles = self._cycles(rule)
        found = rule.visited(self._flat(cycles.visits(cycles.shares)[0], cycles.shares))
        return replace(found, weights=found.weights / (self.post_frequencies(found) @ self.duration))
