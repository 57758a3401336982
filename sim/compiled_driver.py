"""Taking compiled copies of a plant through one of the loops, under a policy."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.sim.compiled_copies import CompiledCopies
from wearlab.sim.kernels.lookup import ConfinedRule, no_rule

TABLE_CELLS = (10**5, 10**7)  # a policy is tabulated if that takes fewer calls than the run, within these
_THREADED = 32_000  # decisions in all; fewer take less time than starting threads
_SHARES = 32  # of the copies, which the threads take in turn, so that a slowed core does less
_PADDING = 16  # doubles, so that threads share no cache line

# From the packed plant, the copies, a rule, actions, any arrays by copy, the most decisions, and room for
# observations and actions: to the number of copies that are not done.
Loop = Callable[..., int]
Ask = Callable[[Floats], Ints]


class CompiledDriver:
    """With a packed `rule`, threads share the copies, whose results do not depend on that.

    Without one, the policy is asked in Python at each decision, for all copies at once.
    """

    def __init__(self, copies: CompiledCopies, rule: Any, jobs: int) -> None:
        space = copies.plants[0].space
        self.copies, self.rule, self._jobs = copies, rule, jobs
        self._packed_rule = no_rule(space) if rule is None else rule
        self._no_actions = np.zeros((0, *space.action_set.shape), dtype=np.int64)
        self._chosen = np.zeros((copies.size, len(space.entries) + _PADDING), dtype=np.int64)
        self._seen = np.zeros((copies.size, len(space.grid.axes) + _PADDING))

    @property
    def observations(self) -> Floats:
        return self._seen[:, :-_PADDING]

    def _run(self, loop: Loop, by_copy: tuple[Ints, ...], most: int, actions: Ints, share: slice) -> int:
        own = (*(each[share] for each in by_copy), most, self._seen[share], self._chosen[share])
        return loop(self.copies.packed, self.copies.machines[share], self._packed_rule, actions, *own)

    def begin(self, loop: Loop, *by_copy: Ints) -> int:
        """Start any copy that has not started, and make no decision."""
        return self._run(loop, by_copy, 0, self._no_actions, slice(None))

    def advance(self, loop: Loop, most: int, ask: Ask, *by_copy: Ints) -> bool:
        """Take each copy up to `most` decisions further. True once all are done."""
        if self.rule is None:
            unfinished = self.begin(loop, *by_copy)
            while unfinished and (most := most - 1) >= 0:
                actions = np.array(ask(self.observations.copy()), dtype=np.int64, order="C")
                unfinished = self._run(loop, by_copy, 1, actions, slice(None))
            return not unfinished
        work, size = partial(self._run, loop, by_copy, most, self._no_actions), self.copies.size
        if self._jobs == 1 or most * size < _THREADED:
            unfinished = work(slice(None))
        else:
            edges = np.linspace(0, size, min(size, _SHARES) + 1).astype(int).tolist()
            with ThreadPoolExecutor(self._jobs) as threads:
                unfinished = sum(threads.map(work, (slice(*ends) for ends in pairwise(edges))))
        if isinstance(self.rule, ConfinedRule):
            ask(self.observations.copy())  # which refuses the state where a copy has stopped
        return not unfinished
