"""Rounds for a plant that may have several closed classes. If it has, they grow by runs, not by length."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from wearlab.core import learning
from wearlab.core.errors import WearlabError
from wearlab.core.progress import Progress
from wearlab.sim.classes import STARTS, Classes, find_classes
from wearlab.sim.compiled_runs import CompiledRuns
from wearlab.sim.rounds import Round
from wearlab.sim.run_lengths import relaxation_time, run_count
from wearlab.sim.statistics import Totals
from wearlab.systems.scenario import Scenario

_PROBE_SHARE = 0.04  # of a round's work
_WARM_UP = 2  # times the time to settle, since a drift goes on after it can no longer be seen
_LENGTH = 5  # warm-ups, so at least 1000 decisions; a run's cost over its time is biased by one over that
_MORE = 2.0  # times the runs, if they missed a class that the probe saw


@dataclass
class ManyRuns:
    """Each round is the `usual` one, until the probe before it finds several classes."""

    plant: Scenario
    usual: Callable[[int], Round]
    probe: Callable[[], CompiledRuns]
    stands_in: bool  # the probe follows another policy, whose costs and warm-up may differ
    probe_scale: float  # the probe's decisions that are as much work as one of a round
    measure: Callable[[int, int, int, int], Totals]  # so many new runs, by seed, warm-up and length
    at_once: int  # runs that `measure` can take
    seed: int
    progress: Progress | None
    _classes: Classes | None = field(default=None, init=False)

    def __call__(self, decisions: int) -> Round:
        rng = np.random.default_rng([self.seed, decisions])
        if self._classes is None:
            budget = int(decisions * self.probe_scale * _PROBE_SHARE)
            with suppress(WearlabError):  # which the engine reports itself, if it meets it
                self._classes = find_classes(self.plant, self.probe(), budget, int(rng.integers(2**31)))
        if self._classes and (settled := self._classes.settled):
            least = int(relaxation_time(self.plant)) if self.stands_in else 0
            return self._round(max(_WARM_UP * settled, least), decisions, rng)
        last = self.usual(decisions)
        return replace(last, too_few_runs=self._missing(last.totals))

    def _missing(self, totals: Totals) -> float:
        if self._classes is None or self.stands_in:
            return 0.0
        return 0.0 if self._classes.are_among(totals["cost"] / totals["time"]) else _MORE

    def _round(self, warm_up: int, decisions: int, rng: np.random.Generator) -> Round:
        """Each run counts equally, whatever its time. They are pooled into as many as a usual round has."""
        pools = run_count(decisions)
        runs = max(decisions // (_LENGTH * warm_up), pools)
        length, longer = divmod(decisions, runs)
        parts: list[Totals] = []
        for first, end, steps in ((0, longer, length + 1), (longer, runs, length)):
            for done in range(first, end, self.at_once):
                count = min(self.at_once, end - done)
                parts.append(self.measure(count, int(rng.integers(2**63)), warm_up, steps))
                if self.progress:
                    self.progress((done + count) / runs)
        learning.count(decisions)
        totals = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        time, pool = totals["time"], np.arange(runs) % pools
        pooled = {
            name: np.bincount(pool, each * time.mean() / time).astype(float) for name, each in totals.items()
        }
        return Round(pooled, decisions, length, too_few_runs=max(STARTS / runs, self._missing(totals)))
