"""A block of spans on the compiled engine."""

from typing import Any

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.core.policies.policy import Actor, Policy
from wearlab.sim.compiled_copies import CompiledCopies
from wearlab.sim.compiled_driver import TABLE_CELLS, CompiledDriver
from wearlab.sim.kernels import loops
from wearlab.sim.kernels.lookup import pack_rule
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
        self._plant, self._copies = plant, CompiledCopies(plant, len(windows.opens), seed, has_ledger=True)
        self._driver, self._ledgers = (
            CompiledDriver(self._copies, rule, jobs),
            self._copies.machines["ledger"],
        )
        self._ledgers["opens"], self._ledgers["closes"] = windows
        self._ledgers["discount_rate"] = plant.discount_per_time

    def start_at(self, observation: Floats, rng: np.random.Generator) -> None:
        self._driver.begin(loops.spans)
        self._copies.start_at(observation, rng)
        for name in ("clock", "paid", "counted"):
            self._ledgers[name] = 0

    def advance(self, most: int) -> bool:
        return self._driver.advance(loops.spans, most, self.actions)

    @property
    def clocks(self) -> Floats:
        return np.array(self._ledgers["clock"])

    @property
    def decisions(self) -> int:
        return int(self._copies.machines["decisions"].sum())

    def amounts(self) -> tuple[Floats, Floats]:
        count = len(self._plant.tallies)
        return self._ledgers["paid"][:, :count].copy(), self._ledgers["counted"][:, :count].copy()
