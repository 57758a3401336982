"""Many independent machines of one plant, on its compiled kernel."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.policies.policy import Policy
from wearlab.sim.kernels import loops
from wearlab.sim.kernels.draws import STREAM, seed_streams
from wearlab.sim.kernels.lookup import Rule, pack_axes, pack_rule
from wearlab.systems import catalog
from wearlab.systems.scenario import Scenario

_TABLE_CELLS = (10**5, 10**7)  # a policy is tabulated if that takes fewer calls than the run, within these
_THREADED_BATCH = 1000  # decisions; a shorter batch takes less time than starting threads
_PADDING = 16  # doubles, so that threads share no cache line
_NO_ACTIONS = np.zeros(0, dtype=np.int64)


class Fleet:
    def __init__(self, plant: Scenario, size: int, seed: int) -> None:
        kernel = catalog.part("wearlab.sim.kernels", plant.system)
        self.packed, sources = kernel.pack(plant), (*kernel.SOURCES, "auxiliary")
        tally = [(name, "f8") for name in (*plant.tallies, "cost", "time", "episodes")]
        common = [("weight", "f8"), ("decisions", "i8"), ("under_way", "i8"), ("tally", tally)]
        layout = [*kernel.STATE, *common, *((name, STREAM) for name in sources), ("apart", "u8", (8,))]
        self.machines = np.zeros(size, np.dtype(layout, align=True))  # `apart`: no cache line for two threads
        self._seen, self._scaling = np.zeros(len(plant.grid.axes)), np.array(plant.grid.scaling)
        streams = np.random.SeedSequence(seed).spawn(len(sources))
        for name, stream in zip(sources, streams, strict=True):
            seed_streams(self.machines[name], stream)

    def step(self, actions: Ints) -> tuple[Array, Floats]:
        """Scaled observations; and rows of reward, duration and discount. Also takes RESTART and SKIP."""
        scaled = np.empty((len(self.machines), len(self._seen)), dtype=np.float32)
        outcome = np.empty((3, len(self.machines)))
        loops.advance(self.packed, self.machines, actions, self._seen, self._scaling, scaled, outcome)
        return scaled, outcome

    def restart(self, which: Array | bool = True) -> Array:
        return self.step(np.where(which, loops.RESTART, np.full(len(self.machines), loops.SKIP)))[0]


class CompiledRuns:
    """Threads share the runs, whose results do not depend on that."""

    def __init__(
        self, plant: Scenario, policy: Policy, runs: int, seed: int, decisions: int, jobs: int
    ) -> None:
        self._fleet, self._policy, self._width = Fleet(plant, runs, seed), policy, len(plant.grid.axes)
        self._rule = pack_rule(policy, plant.grid, worthwhile=int(np.clip(decisions, *_TABLE_CELLS)))
        self._no_rule = Rule(pack_axes(plant.grid), np.zeros(0, dtype=np.int16))
        self._seen = np.zeros((runs, self._width + _PADDING))
        self._jobs = jobs
        self.asks_in_python = self._rule is None

    def _run(self, quotas: Ints, most: int, actions: Ints, share: slice) -> int:
        machines, rule = self._fleet.machines[share], self._rule or self._no_rule
        return loops.run(self._fleet.packed, machines, rule, actions, quotas[share], most, self._seen[share])

    def advance(self, quotas: Ints, most: int) -> bool:
        if self._rule is None:  # the policy is asked for all runs at once, at each decision
            unfinished = self._run(quotas, 0, _NO_ACTIONS, slice(None))
            while unfinished and (most := most - 1) >= 0:
                actions = np.array(self._policy.act(self._seen[:, : self._width].copy()), dtype=np.int64)
                unfinished = self._run(quotas, 1, actions, slice(None))
            return not unfinished
        work = partial(self._run, quotas, most, _NO_ACTIONS)
        if self._jobs == 1 or most < _THREADED_BATCH:
            return not work(slice(None))
        with ThreadPoolExecutor(self._jobs) as threads:  # run by run, so that a slowed core does less
            return not sum(threads.map(work, (slice(run, run + 1) for run in range(len(quotas)))))

    @property
    def decisions(self) -> Ints:
        return np.array(self._fleet.machines["decisions"])

    @property
    def totals(self) -> dict[str, Floats]:
        tally = self._fleet.machines["tally"]
        return {name: tally[name].copy() for name in tally.dtype.names or ()}
