"""Whether a listing will stay within its limits. That is foretold as it goes, so a refusal comes early."""

import math
import multiprocessing
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from wearlab.core import size_limits
from wearlab.core.cores import cores
from wearlab.core.errors import NoExactModelError
from wearlab.core.memory import free_memory
from wearlab.core.steps.compiled.program import SLOWDOWN, Program
from wearlab.core.steps.layout import Layout
from wearlab.core.steps.listing import routines
from wearlab.core.steps.listing.field_grids import real_places
from wearlab.core.steps.listing.layers import Layer, count
from wearlab.core.steps.own_step import STEP

_STORED_SHARE = 0.5  # of the free memory. Solving takes up to as much again
_MOST_BYTES = 20e9  # within which the entries can be numbered in 32 bits
_SLIGHT, _LEAST_FOR_A_WORKER = 1e7, 1.5e9  # bytes: too few to ask what is free; and what most models fit in
_TIMED_SECONDS = 1.0  # of listing, before its speed is judged
_MANY_OUTCOMES = 100  # of one row, from which stages are worth their trouble
_SMALLER = "Give its fields and actions smaller ranges"
_IN_STAGES = (
    "Its step makes several draws, whose outcomes multiply: move those that are independent into stages, "
    "where they add up. Or give its fields and actions smaller ranges"
)


@dataclass(frozen=True)
class Limits:
    """The memory that is free limits every listing too.

    Where a refusal leads to another answer, such as a coarser grid's, it must not depend on the machine's
    speed. There the limit is on `runs`, and not on `seconds`.
    """

    states: int  # in all layers
    bytes: float = _MOST_BYTES
    runs: float = math.inf  # of a compiled step
    seconds: float = math.inf


def too_large(layout: Layout, cause: str, mend: str = _SMALLER) -> NoExactModelError:
    cells = math.prod(axis.size for axis in layout.grid.axes if axis.whole)
    others = " besides the real ones" * bool(real_places(layout))
    return NoExactModelError(
        f"The model is too large to solve: {cause}. Its fields have {size_limits.spelt(cells)} combinations "
        f"of values{others}, and it has {size_limits.spelt(layout.action_set.count)} actions. {mend}, or use "
        "simulation."
    )


def _final_bytes(layer: Layer) -> float:
    row_bytes = count(layer, "rows") * (layer.amounts.shape[1] + 3) * 8
    entry_bytes = count(layer, "entries") * (20 if len(layer.plain_chances) else 12)
    each = (row_bytes + entry_bytes) / max(count(layer, "listed"), 1) + 2 * layer.options.shape[1]
    return float(each * count(layer, "found"))


class Forecast:
    """Of one listing. The states that have been found will need rows like those that have been listed."""

    def __init__(self, program: Program, limits: Limits) -> None:
        self._program, self._limits, self._earlier_handovers = program, limits, program.handovers
        self._began = time.perf_counter()
        self.time_from(0)

    @cached_property
    def _bytes(self) -> float:
        """A worker of a study must leave room for one on every other core."""
        allowed = _STORED_SHARE * free_memory()
        if multiprocessing.current_process().name != "MainProcess":
            allowed = min(allowed, max(allowed / cores(), _LEAST_FOR_A_WORKER))
        return min(allowed, self._limits.bytes)

    def time_from(self, runs: int) -> None:
        """What took time before, such as compiling, says nothing of the speed from now on."""
        self._timed_from, self._routines = (time.perf_counter(), runs), routines.compiled_so_far()

    def slowdown(self, runs: int) -> float:
        """Of a mean run so far, against a compiled one."""
        handed_over = (self._program.handovers - self._earlier_handovers) / max(runs, 1)
        return SLOWDOWN if self._program.is_slow else 1 + (SLOWDOWN - 1) * min(handed_over, 1.0)

    def final_runs(self, layers: Sequence[Layer], runs: int) -> float:
        found, listed = ([count(layer, name) for layer in layers] for name in ("found", "listed"))
        growth = min(sum(found) / max(sum(listed), 1), found[0] / max(listed[0], 1))
        return max(runs * growth, found[0] * layers[0].options.shape[1])

    def _final_seconds(self, runs: int, final_runs: float) -> float:
        if routines.compiled_so_far() > self._routines:
            self.time_from(runs)
        now, (since, earlier_runs) = time.perf_counter(), self._timed_from
        if now - since < _TIMED_SECONDS or runs == earlier_runs:
            return 0.0
        return now - self._began + (final_runs - runs) * (now - since) / (runs - earlier_runs)

    def _refusal(self, step: Layer, outcomes: int, cause: str) -> NoExactModelError:
        """`outcomes` are those of the rows so far."""
        draws = max((len(run.questions) for run in self._program.tried if run.stage == STEP), default=0)
        stages_help = draws > 1 and outcomes > _MANY_OUTCOMES * count(step, "listed") * step.options.shape[1]
        cause = f"it reaches over {count(step, 'found'):,} states{cause}"
        return too_large(self._program.own.layout, cause, _IN_STAGES if stages_help else _SMALLER)

    def check(self, layers: Sequence[Layer], runs: int) -> None:
        limits, step, final_runs = self._limits, layers[0], self.final_runs(layers, runs)
        if sum(count(layer, "found") for layer in layers) > limits.states:
            raise self._refusal(step, 0, f", and the limit is {limits.states:,} with those of any stages")
        if (stored := sum(map(_final_bytes, layers))) > min(_SLIGHT, limits.bytes) and stored > self._bytes:
            room = ", which is their share of the memory that is free" * (self._bytes < limits.bytes)
            cause = f", whose outcomes would take over {self._bytes / 1e9:.2g} GB{room}"
            raise self._refusal(step, count(step, "entries"), cause)
        cause = f", with about {final_runs:.1e} outcomes or more to list"
        if final_runs * self.slowdown(runs) > limits.runs:
            raise self._refusal(step, runs, cause)
        if self._final_seconds(runs, final_runs) > limits.seconds:
            raise self._refusal(step, runs, f"{cause}, which would take over {limits.seconds / 60:g} minutes")
