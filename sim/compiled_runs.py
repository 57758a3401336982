"""Independent runs on the compiled engine."""

from concurrent.futures import ThreadPoolExecutor
from copy import copy
from functools import partial

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.core.policies.policy import Policy
from wearlab.sim.compiled_copies import CompiledCopies
from wearlab.sim.kernels import loops, records
from wearlab.sim.kernels.lookup import ConfinedRule, no_rule, pack_rule
from wearlab.systems.scenario import Scenario

TABLE_CELLS = (10**5, 10**7)  # a policy is tabulated if that takes fewer calls than the run, within these
_THREADED_BATCH = 1000  # decisions; a shorter batch takes less time than starting threads
PADDING = 16  # doubles, so that threads share no cache line


class CompiledRuns:
    """Threads share the runs, whose results do not depend on that."""

    def __init__(
        self, plant: Scenario, policy: Policy, runs: int, seed: int, decisions: int, jobs: int
    ) -> None:
        self._fleet, self._policy, self._width = (
            CompiledCopies(plant, runs, seed),
            policy,
            len(plant.grid.axes),
        )
        self._rule = pack_rule(policy, plant, worthwhile=int(np.clip(decisions, *TABLE_CELLS)))
        self._no_rule = no_rule(plant.space)
        self._no_actions = np.zeros((0, *plant.space.action_set.shape), dtype=np.int64)
        self._chosen = np.zeros((runs, len(plant.space.entries) + PADDING), dtype=np.int64)
        self._seen = np.zeros((runs, self._width + PADDING))
        self._jobs = jobs
        self.asks_in_python = self._rule is None

    def afresh(self, runs: int, seed: int) -> "CompiledRuns":
        """New runs in one thread, for which the policy need not be tabulated again."""
        new = copy(self)
        new._fleet, new._jobs = CompiledCopies(self._fleet.plants[0], runs, seed), 1
        new._chosen, new._seen = self._chosen[:1].repeat(runs, axis=0), self._seen[:1].repeat(runs, axis=0)
        return new

    def keep(self, which: Ints) -> None:
        """Go on with only these runs."""
        machines = self._fleet.machines[which]
        vars(self).update(vars(self.afresh(len(which), 0)))
        self._fleet.machines[:] = machines

    def _run(self, quotas: Ints, most: int, actions: Ints, share: slice) -> int:
        machines, rule = self._fleet.machines[share], self._rule or self._no_rule
        scratch = (self._seen[share], self._chosen[share])
        return loops.run(self._fleet.packed, machines, rule, actions, quotas[share], most, *scratch)

    def advance(self, quotas: Ints, most: int) -> bool:
        if self._rule is None:  # the policy is asked for all runs at once, at each decision
            unfinished = self._run(quotas, 0, self._no_actions, slice(None))
            while unfinished and (most := most - 1) >= 0:
                actions = np.array(self._policy.act(self.observations.copy()), dtype=np.int64, order="C")
                unfinished = self._run(quotas, 1, actions, slice(None))
            return not unfinished
        work = partial(self._run, quotas, most, self._no_actions)
        if self._jobs == 1 or most < _THREADED_BATCH:
            unfinished = work(slice(None))
        else:
            with ThreadPoolExecutor(self._jobs) as threads:  # run by run, so that a slowed core does less
                unfinished = sum(threads.map(work, (slice(run, run + 1) for run in range(len(quotas)))))
        if isinstance(self._rule, ConfinedRule):
            self._policy.act(self.observations)  # which refuses the state where a run has stopped
        return not unfinished

    @property
    def observations(self) -> Floats:
        return self._seen[:, : self._width]

    @property
    def values(self) -> Floats:
        """Of a model's fields by run, with the hidden ones."""
        return np.array(self._fleet.machines["values"])

    @property
    def decisions(self) -> Ints:
        return np.array(self._fleet.machines["decisions"])

    @property
    def totals(self) -> dict[str, Floats]:
        fleet = self._fleet
        totals = dict(zip(fleet.plants[0].tallies, fleet.tallies.T.copy(), strict=True))
        return totals | {name: fleet.machines["tally"][name].copy() for name in records.OWN_TALLIES}
