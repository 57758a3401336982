"""A block of spans on the compiled engine."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.core.policies.policy import Actor, Policy
from wearlab.sim.compiled_copies import CompiledCopies
from wearlab.sim.compiled_runs import PADDING, TABLE_CELLS
from wearlab.sim.kernels import loops
from wearlab.sim.kernels.lookup import ConfinedRule, no_rule, pack_rule
from wearlab.sim.spans.blocks import Block, Windows
from wearlab.systems.scenario import Scenario


def rule_for(plant: Scenario, policy: Policy) -> Any:
    return pack_rule(policy, plant, worthwhile=TABLE_CELLS[1])


class CompiledBlock(Block):
    """Without a `rule`, the actor is asked at each decision."""

    def __init__(
        self, plant: Scenario, windows: Windows, actor: Actor, seed: int, rule: Any, jobs: int
    ) -> None:
        super().__init__(windows, actor)
        runs = len(windows.opens)
        self._plant, self._rule, self._jobs = plant, rule, min(jobs, runs)
        self._fleet = CompiledCopies(plant, runs, seed, has_ledger=True)
        self._ledgers = self._fleet.machines["ledger"]
        self._ledgers["opens"], self._ledgers["closes"] = windows
        self._ledgers["discount_rate"] = plant.discount_per_time
        self._no_rule = no_rule(plant.space)
        self._no_actions = np.zeros((0, *plant.space.action_set.shape), dtype=np.int64)
        self._chosen = np.zeros((runs, len(plant.space.entries) + PADDING), dtype=np.int64)
        self._seen = np.zeros((runs, len(plant.grid.axes) + PADDING))

    def _run(self, most: int, actions: Ints, share: slice = slice(None)) -> int:
        machines, scratch = self._fleet.machines[share], (self._seen[share], self._chosen[share])
        return loops.spans(self._fleet.packed, machines, self._rule or self._no_rule, actions, most, *scratch)

    def start_at(self, observation: Floats, rng: np.random.Generator) -> None:
        self._run(0, self._no_actions)  # which starts each run as usual
        self._fleet.start_at(observation, rng)
        for name in ("clock", "paid", "counted"):
            self._ledgers[name] = 0

    def advance(self, most: int) -> bool:
        if self._rule is None:
            unfinished = self._run(0, self._no_actions)
            while unfinished and (most := most - 1) >= 0:
                unfinished = self._run(1, self.actions(self._seen[:, :-PADDING].copy()))
            return not unfinished
        edges = np.linspace(0, len(self._seen), self._jobs + 1).astype(int).tolist()
        with ThreadPoolExecutor(self._jobs) as threads:
            shares = map(slice, edges, edges[1:])
            unfinished = sum(threads.map(partial(self._run, most, self._no_actions), shares))
        if isinstance(self._rule, ConfinedRule):
            self.actions(self._seen[:, :-PADDING].copy())  # which refuses the state where a run has stopped
        return not unfinished

    @property
    def clocks(self) -> Floats:
        return np.array(self._ledgers["clock"])

    @property
    def decisions(self) -> int:
        return int(self._fleet.machines["decisions"].sum())

    def amounts(self) -> tuple[Floats, Floats]:
        count = len(self._plant.tallies)
        return self._ledgers["paid"][:, :count].copy(), self._ledgers["counted"][:, :count].copy()
