"""Make-to-stock with the whole state observed, as a general decision model: for the methods that need one.

States are (stock, phase, age), then "failed" and "new" by phase and stock. Each has the post-decision state
of the same number: carry on, repair, and make the first unit. The last ones are maintenance, by phase and
stock.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from wearlab.core.arrays import Floats, Ints
from wearlab.core.policies.control_limits import LimitForm
from wearlab.core.spaces.observations import Axis, Grid
from wearlab.exact.chains import Values
from wearlab.exact.decision_process import PairWeights, SelfEvaluatingModel, weighed
from wearlab.exact.models.make_to_stock.cycles import Cycles
from wearlab.exact.models.make_to_stock.passes import sweeps
from wearlab.exact.models.production.tallies import TIMES


class InformedModel(SelfEvaluatingModel):
    embeds_renewals = True

    def __init__(self, cycles: Cycles) -> None:
        self.cycles = cycles
        nodes, phases, stocks = cycles.shape
        self.grid = Grid(
            (Axis("stock", 1, 1, stocks), Axis("phase", 0, 1, phases), Axis("node", 0, 1, nodes))
        )
        self.limit_form = LimitForm("node", run=0, stop=1)
        self._alive = np.maximum(cycles.clock.alive[:, 0], np.finfo(float).tiny)
        size, starts = self.grid.size, phases * stocks
        self._failed, self._new = slice(size, size + starts), slice(size + starts, size + 2 * starts)
        self.start = self._new.start
        self.post_state = np.repeat(np.arange(self._new.stop, dtype=np.int32)[:, None], 2, axis=1)
        maintenances = self._new.stop + np.arange(starts).reshape(phases, stocks).T
        self.post_state[:size, 1] = np.repeat(maintenances.ravel(), nodes)
        self.duration = self._amounts(dict.fromkeys(TIMES, 1.0))
        self.duration[self.duration <= 0] = self.duration.max()  # only nodes that no machine reaches
        self.cost = self._amounts(cycles.weights(0.0))[self.post_state]

    def described(self, points: Floats) -> dict[str, Floats]:
        stocks, phases, nodes = points.T
        columns = {"stock": stocks, "age": self.cycles.clock.ages[nodes.astype(int)]}
        return columns | ({"phase": phases} if self.cycles.phases > 1 else {})

    def _one_unit(
        self, weights: dict[str, float], decisions: Floats, failed: Floats
    ) -> tuple[Floats, Floats]:
        """Its tallies and the next state's value, from each decision and from each new machine."""
        cycles = self.cycles
        later = np.ascontiguousarray(decisions.reshape(self.grid.shape).T * self._alive[:, None, None])
        rewards = cycles.rewards(weights, failed, np.zeros_like(failed))
        carrying_on, new = sweeps.one_unit(cycles.kernel, rewards, later)
        return (carrying_on.T / self._alive).ravel(), new.ravel()

    def _amounts(self, weights: dict[str, float]) -> Floats:
        """Of some tallies, by post-decision state."""
        stops, none = self.cycles.stops, np.zeros(self.cycles.shape[1:])
        carrying_on, new = self._one_unit(weights, np.zeros(self.grid.size), none)
        repairs, maintenances = (
            (none + weighed(tallies, weights)).ravel()
            for tallies in (stops.repair_tallies, stops.maintenance_tallies)
        )
        return np.concatenate([carrying_on, repairs, new, maintenances])

    def expect(self, values: Floats) -> Floats:
        failed, new = (values[part].reshape(self.cycles.shape[1:]) for part in (self._failed, self._new))
        carrying_on, starting = self._one_unit({}, values[: self.grid.size], failed)
        repaired, maintained = self.cycles.stops.expect(new)
        return np.concatenate([carrying_on, repaired.ravel(), starting, maintained.ravel()])

    def _unit_row(self, stock: int, phase: int, node: int) -> Floats:
        cycles, clock, row = self.cycles, self.cycles.clock, np.zeros(self.states)
        reached = np.minimum(node + clock.jumps, clock.nodes - 1)
        alive = self._alive[reached] * clock.decay ** (node + clock.jumps - reached)
        finished = cycles.blocks[:, :, phase] * alive[:, None, None]
        left = np.maximum(stock - np.arange(finished.shape[1]), 0)
        places = (left[:, None], np.arange(cycles.phases), reached[:, None, None])
        np.add.at(row[: self.grid.size].reshape(self.grid.shape), places, finished)
        failing = np.zeros((clock.failing.shape[2], cycles.phases, cycles.stocks))
        failing[:, phase, stock] = clock.failing[node, 0]
        row[self._failed] = cycles.interrupted.propagate(failing).ravel()
        return np.asarray(row / self._alive[node])

    def _row(self, post_state: int) -> Floats:
        cycles = self.cycles
        if post_state < self.grid.size:
            stock, phase, node = map(int, np.unravel_index(post_state, self.grid.shape))
            full = stock == cycles.stocks - 1
            return self._unit_row(*((cycles.plant.restart_level, 0) if full else (stock + 1, phase)), node)
        kind, phase, stock = map(int, np.unravel_index(post_state - self.grid.size, (3, *cycles.shape[1:])))
        if kind == 1:
            return self._unit_row(stock, phase, 0)
        row, stops = np.zeros(self.states), np.zeros((2, *cycles.shape[1:]))
        stops[kind // 2, phase, stock] = 1
        row[self._new] = cycles.stops.propagate(*stops).ravel()
        return row

    def rows(self, post_states: Ints) -> sparse.csr_array:
        columns, chances = [], []
        for post_state in post_states.tolist():
            row = self._row(post_state)
            columns.append(np.flatnonzero(row))
            chances.append(row[columns[-1]])
        starts = np.append(0, np.cumsum([len(each) for each in columns]))
        entries = (np.concatenate(chances), np.concatenate(columns), starts)
        return sparse.csr_array(entries, shape=(len(post_states), self.states))

    def propagate(self, mass: Floats) -> Floats:
        post_states = np.flatnonzero(mass)
        return np.asarray(mass[post_states] @ self.rows(post_states))

    @cached_property
    def _width(self) -> int:
        jumps, demands, phases, _ = self.cycles.blocks.shape
        return int((jumps * min(demands, self.cycles.stocks) + self.cycles.stocks) * phases)

    def entries(self, post_states: Ints) -> int:
        return len(post_states) * self._width

    def totals(self, frequencies: PairWeights) -> dict[str, float]:
        mass = self.post_frequencies(frequencies)
        return {name: float(mass @ self._amounts({name: 1.0})) for name in self.cycles.plant.tallies}

    def rule_on_nodes(self, rule: PairWeights) -> Floats:
        return np.ascontiguousarray(self.chance_of(rule, 0).T)

    def rule_values(self, rule: PairWeights, guess: Values | None, tolerance: float) -> Values:
        cycles, on_nodes = self.cycles, self.rule_on_nodes(rule)
        run = cycles.long_run(on_nodes)
        weights, new = cycles.weights(run.gain), cycles.new_values(on_nodes, run)
        decisions = cycles.backward(cycles.cycle_rewards(weights, new), on_nodes).values.T / self._alive
        failed = cycles.stops.expect(new)[0] + weighed(cycles.stops.repair_tallies, weights)
        return Values(run.gain, np.concatenate([decisions.ravel(), failed.ravel(), new.ravel()]))

    def rule_frequencies(self, rule: PairWeights, known: Values | None) -> None:
        """A rule is scored on the cycles themselves, so this model needs no quick way."""
