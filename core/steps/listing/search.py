"""Listing all states that a model can reach, within limits on time and memory."""

import math
from collections import Counter
from contextlib import closing
from dataclasses import dataclass, field, replace

import numpy as np

from wearlab.core import progress, size_limits
from wearlab.core.arrays import Floats, Ints
from wearlab.core.errors import ScenarioError
from wearlab.core.reals import Real
from wearlab.core.spaces.listed_grids import MOST_CODES, ListedGrid
from wearlab.core.steps.compiled.program import Program
from wearlab.core.steps.compiler.linking import MachineCode
from wearlab.core.steps.layout import ends
from wearlab.core.steps.listing import (
    layers,
    quadrature,
    rare_paths,
    tails,
    walk,
)
from wearlab.core.steps.listing.chunks import CHUNK_RUNS, Chunks
from wearlab.core.steps.listing.effort import RUNS_FOR_PERIODS, BeginAgain, Effort
from wearlab.core.steps.listing.field_grids import FieldGrid, real_places, unit_of
from wearlab.core.steps.listing.held_entries import held_entries
from wearlab.core.steps.listing.last_answers import last_answers
from wearlab.core.steps.listing.layers import Layer, count
from wearlab.core.steps.listing.limits import Forecast, Limits, too_large
from wearlab.core.steps.listing.walker import Walker
from wearlab.core.steps.own_step import START, STEP
from wearlab.core.steps.traced import tracing

_BATCH = 400_000  # runs of the step between two looks at the limits: some hundredths of a second
_LONG_LISTING = 4_000_000  # runs, on which a loop of the last answers saves the time that it takes to compile
_MERGED_LISTING, _FEW_ACTIONS = 100_000_000, 3  # the same for a prelude; and too few to share one
_DEEP_RUNS = 2_000_000_000  # of a deep listing that can be done without: a minute or so
_BEYOND = 0.01  # of the listed values of a real-valued field: a value so far outside them is a new one


@dataclass(frozen=True)
class Resolution:
    grids: tuple[FieldGrid, ...] = ()  # of the real-valued fields; with none, all their values must be atoms
    fineness: float = 1.0  # of the quadrature
    effort: Effort = field(default_factory=Effort)  # to begin with


class Search:
    """`layers[0]` has the decision states and the step's rows; each further one belongs to a stage."""

    def __init__(self, program: Program, resolution: Resolution, limits: Limits) -> None:
        self.program, self._resolution, self._limits = program, resolution, limits
        self._layout = layout = program.own.layout
        self._reals = real_places(layout)
        self._check_shape()
        self._actions = np.ascontiguousarray(layout.action_set.listed().reshape(-1, len(layout.entries)))
        self._held = held_entries(program.own)
        self._list_all(resolution.effort)
        if not self.effort.is_deep and (self._doubted() is not None or self._may_reach_costly_states()):
            self._list_deep()
        if (which := self._doubted()) is not None:
            path, cause = self._walk["worst"][which], tails.HEAVY_TAIL.format(("time", "cost")[which])
            where = int(path["stage"]), path["before"], path["action"]
            raise tails.refusal(program.own, *where, path["answers"][: path["question"]], cause)

    def _list_all(self, effort: Effort) -> None:
        tallies = len(self._layout.tallies)
        while True:
            self.effort, self._walker = effort, Walker(self.program, effort)
            self._walk = self._walker.record
            self._prepare_walk()
            self._number_states()
            self.start = layers.new_layer(1, tallies, is_start=True)
            self.layers = [layers.new_layer(len(self._actions), tallies, self._layout.has.allows)]
            self.layers += [layers.new_layer(1, tallies) for _ in range(self._layout.stages)]
            self._forecast, self._runs_by_stage = Forecast(self.program, self._limits), Counter[int]()
            self._found_sizes: dict[int, tuple[float, float]] = {}
            self._loops: dict[int, MachineCode] = {}  # of the last answers, by part
            try:
                with tracing(self.program.own.reach.functions):
                    return self._search()
            except BeginAgain as again:
                effort = again.effort

    def _sizes(self, which: int) -> tuple[float, float]:
        columns = slice(0, 1) if which == walk.TIME else slice(1, 1 + len(self._layout.costs))
        if which not in self._found_sizes:
            self._found_sizes[which] = tails.modest_and_largest(self.layers, columns)
        return self._found_sizes[which]

    def _doubted(self) -> int | None:
        """The time or the cost, if rare paths would add much to it."""
        for which, doubt in enumerate(self._walk["doubt"].tolist()):
            if doubt and not doubt <= tails.MATTERS * self._sizes(which)[0]:
                return which
        return None

    def _whole_codes(self, layer: int) -> Ints:
        """Of a layer's states, without the digits of real-valued fields."""
        codes = self.layers[layer].codes
        for real in self._walk["reals"][: len(self._reals)]:
            size = self._walk["numbers"][real["place"]]["size"]
            codes = codes - codes // real["stride"] % size * real["stride"]
        return codes

    def _unlisted_rare_states(self) -> tuple[list[int], Floats]:
        """Some of those that only rare paths reach: the stages that lead to them, and their values."""
        rare, places = self._walk["rare_states"][: self._walk["rare_count"]], range(len(self._layout.spans))
        states = np.column_stack([self._column(place, rare["code"]) for place in places])
        states[:, self._reals] = rare["reals"][:, : len(self._reals)]
        is_new = np.zeros(len(rare), bool)
        for stage in np.unique(rare["stage"]).tolist():
            is_outside = ~np.isin(rare["code"], self._whole_codes(target := self._target_of(stage)))
            for place in self._reals:
                listed, own = self._column(place, self.layers[target].codes), states[:, place]
                is_outside |= abs(own - np.clip(own, listed.min(), listed.max())) > _BEYOND * np.ptp(listed)
            is_new |= (rare["stage"] == stage) & is_outside
        return rare["stage"][is_new].tolist(), states[is_new]

    def _may_reach_costly_states(self) -> bool:
        """By rare paths. In the long run, a state with no way back counts however rare it is."""
        if not self._walk["rare_count"]:
            return False
        dearest, paths = tails.follow(self.program.own, *self._unlisted_rare_states())
        numbers = self._walk["numbers"][: len(self._layout.spans)]
        for path in () if self._walk["discount_per_time"] or self._layout.has_end else paths:
            digits = np.rint((path - numbers["low"]) * numbers["per_step"] * (numbers["stride"] > 0))
            if not np.isin(digits.astype(np.int64) @ numbers["stride"], self._whole_codes(0)).any():
                return True
        modest, largest = self._sizes(walk.COST)
        return (
            quadrature.EARLY_CUT * rare_paths.USUAL_CUT * max(largest, dearest) > 10 * tails.MATTERS * modest
        )

    def _list_deep(self) -> None:
        """Unless the rare outcomes themselves cost much, the usual listing stands where this one fails."""
        usual, is_needed = dict(vars(self)), self._doubted() is not None
        if not is_needed:
            self._limits = replace(self._limits, runs=min(self._limits.runs, _DEEP_RUNS), seconds=math.inf)
        try:
            self._list_all(replace(self.effort, is_deep=True))
        except ScenarioError:
            if is_needed:
                raise
            vars(self).update(usual)

    def _check_shape(self) -> None:
        if self._layout.action_set.count > size_limits.JOINT_ACTIONS:
            raise too_large(self._layout, f"the limit is {size_limits.JOINT_ACTIONS:,} actions")
        if len(self._reals) > walk.MOST_REALS or len(self._layout.tallies) > walk.MOST_TALLIES:
            raise too_large(
                self._layout,
                f"the limits are {walk.MOST_REALS} real numbers and {walk.MOST_TALLIES} tallies",
                "Use fewer",
            )

    def _prepare_walk(self) -> None:
        program, layout, own = self.program, self._layout, self._walk
        own["number_count"], own["tally_count"] = len(layout.spans), len(layout.tallies)
        own["real_count"], own["width"] = len(self._reals), 3 + len(layout.tallies) + len(self._reals)
        own["cost_count"], own["discount_per_time"] = len(layout.costs), program.own.discount_per_time
        own["may_use_grid"], own["most_decisions"] = bool(self._resolution.grids), layout.ends_after
        self.effort.apply(own, self._resolution.fineness, program.is_slow)
        own["before"][: len(layout.spans)] = layout.first_values

    def _number_states(self) -> None:
        """A state's code has a digit for each of its numbers."""
        spans, stride = self._layout.spans, 1
        self._grids = self._resolution.grids or [FieldGrid.none(spans[place]) for place in self._reals]
        combinations = math.prod(len(span) for span in spans if isinstance(span, range))
        combinations *= len(self._actions) if self._held.any() else 1
        room = (MOST_CODES // combinations) ** (1 / max(len(self._reals), 1))
        for place, span in enumerate(spans):
            size, step = (len(span), abs(span.step)) if isinstance(span, range) else (1, 1)
            if place in self._reals:
                axis = self._reals.index(place)
                real, grid = self._walk["reals"][axis], self._grids[axis]
                taken = len(grid.points) + len(grid.edges) + 2  # the bounds and the edges may be atoms too
                wanted = len(grid.points) if self._resolution.grids else walk.MOST_ATOMS
                real["most_atoms"] = min(wanted, walk.MOST_ATOMS - len(grid.edges) - 2, int(room) - taken)
                real["place"], real["stride"], real["digit"] = place, min(stride, MOST_CODES), -1
                (real["low"], real["high"]), real["unit"] = ends(span), unit_of(self.program, place)
                real["points"], real["cells"] = grid.points.ctypes.data, len(grid.points) - 1
                real["edges"], real["edge_count"] = grid.edges.ctypes.data, len(grid.edges)
                size = taken + int(real["most_atoms"])
            if combinations > MOST_CODES or (place in self._reals and real["most_atoms"] < 1):
                raise too_large(self._layout, "its states cannot even be numbered")
            self._walk["numbers"][place] = (
                ends(span)[0],
                step,
                1 / step,
                size,
                stride * isinstance(span, range),
            )
            stride *= size
        sizes = self._layout.action_set.sizes
        self._codes = stride * (math.prod(sizes) if self._held.any() else 1)
        self._held_strides = self._held * min(stride, MOST_CODES) * np.cumprod([1, *sizes[:-1]])

    @property
    def _runs(self) -> int:
        return int(self._walk["runs"])

    def _check_limits(self) -> None:
        runs = self._forecast.final_runs(self.layers, self._runs) * self._forecast.slowdown(self._runs)
        if runs > min(self._limits.runs, RUNS_FOR_PERIODS) and self._walk["used_periods"]:
            self.effort.hurry()
        self._forecast.check(self.layers, self._runs)
        progress.reach(count(self.layers[0], "listed") / max(count(self.layers[0], "found"), 1))

    def _source_of(self, stage: int) -> Layer:
        return self.start if stage == START else self.layers[stage + 1]

    def _target_of(self, stage: int) -> int:
        """The layer that a part leads to."""
        return 0 if stage == START else (stage + 2) % len(self.layers)

    def _choose_loop(self, part: int) -> None:
        """That of the last answers, once the listing is long enough to pay for compiling it."""
        own = self._walk
        is_long = self._forecast.final_runs(self.layers, self._runs) > _LONG_LISTING
        if is_long and not (part in self._loops or part == START or self._reals or self.program.is_slow):
            digits = own["numbers"][["low", "per_step", "stride"]][: len(self._layout.spans)]
            self._loops[part] = last_answers(self.program, part, tuple(digits.tolist()))
            self._forecast.time_from(self._runs)
        own["last_answers"] = self._loops[part].address if part in self._loops else 0

    def _choose_prelude(self, stage: int) -> None:
        """A quadrature chooses its nodes by what follows them, so its paths are never merged."""
        own, program = self._walk, self.program
        is_long = self._forecast.final_runs(self.layers, self._runs) > _MERGED_LISTING
        may_merge = (
            stage == STEP and len(self._actions) > _FEW_ACTIONS and not (program.may_draw or self._reals)
        )
        own["prelude"], own["prelude_keys"] = (
            program.prelude if may_merge and (is_long or own["prelude"]) else (0, 0)
        )

    def _list_in_chunks(self, chunks: Chunks, stage: int, actions: Ints) -> None:
        """If enough states are waiting. Threads gain nothing on a step in plain Python."""
        if stage == START or self.program.is_slow or self._runs_by_stage[stage] < _BATCH:
            return
        listed = count(self.layers[stage + 1], "listed")
        size = math.ceil(CHUNK_RUNS * listed / self._runs_by_stage[stage])
        with closing(chunks.list_waiting(stage + 1, self._target_of(stage), actions, size)) as joins:
            for _ in joins if listed else ():
                self._check_limits()

    def _list(self, stage: int, chunks: Chunks) -> None:
        """All states that wait for this part of the model."""
        own, target, entries = self._walk, self._target_of(stage), len(self._layout.entries)
        own["stage"], own["part"] = stage, self.program.addresses[min(stage, 0) + 2] or self.program.in_python
        own["strides_before"][:entries] = self._held_strides[max(stage + 1, 0)]
        own["strides_after"][:entries] = self._held_strides[target]
        actions = self._actions if stage == STEP else np.full((1, entries), -1)
        while layers.waiting(self._source_of(stage)):
            runs = self._runs
            self._choose_loop(min(stage, 0))
            self._choose_prelude(stage)
            self._list_in_chunks(chunks, stage, actions)
            batch = int(_BATCH / self._forecast.slowdown(runs))
            self.layers[target] = self._walker.advance(
                self._source_of(stage), self.layers[target], actions, batch
            )
            self._runs_by_stage[stage] += self._runs - runs
            if any(map(layers.waiting, self.layers)):
                self._check_limits()

    def _search(self) -> None:
        chunks = Chunks(self._walker, self.layers, self._codes)
        self._list(START, chunks)
        while layers.waiting(self.layers[0]):
            for stage in range(STEP, self._layout.stages):
                self._list(stage, chunks)
        for layer in (self.start, *self.layers):
            layers.trim(layer)

    @property
    def used_grid(self) -> bool:
        return bool(self._walk["used_grid"])

    @property
    def used_quadrature(self) -> bool:
        return bool(self._walk["used_quadrature"])

    def _atoms(self, place: int) -> Floats:
        """The values of a real-valued field that are kept exactly."""
        if place not in self._reals:
            return np.array([self._walk["numbers"][place]["low"]])
        real = self._walk["reals"][self._reals.index(place)]
        return np.array(real["atom_values"][: real["atoms"]])

    def _column(self, place: int, codes: Ints) -> Floats:
        """One of the state's numbers, for each of these codes."""
        low, step, _, size, stride = self._walk["numbers"][place].tolist()
        if place not in self._reals:
            return np.asarray(low + step * (codes // max(stride, 1) % size))
        axis = self._reals.index(place)
        digits = codes // self._walk["reals"][axis]["stride"] % size
        return np.asarray(np.append(self._grids[axis].points, self._atoms(place))[digits])

    @property
    def field_grids(self) -> dict[int, FieldGrid]:
        """By the place among a state's numbers; none if all values are atoms."""
        return dict(zip(self._reals, self._grids, strict=True)) if self.used_grid else {}

    def states_of(self, layer: int, numbers: Ints) -> Floats:
        """A row for each of these states of a layer, with the values of all its numbers."""
        codes = self.layers[layer].codes[numbers]
        return np.column_stack([self._column(place, codes) for place in range(len(self._layout.spans))])

    def held_actions(self, layer: int, numbers: Ints) -> Ints:
        """The entries of the action that these states of a stage hold, and -1 for the others."""
        strides, codes = self._held_strides[layer], self.layers[layer].codes[numbers, None]
        return np.where(strides > 0, codes // np.maximum(strides, 1) % self._layout.action_set.sizes, -1)

    def grid(self) -> ListedGrid:
        """Of the decision states, in the order in which they were found."""
        spans = self._layout.spans
        columns = [self._column(place, self.layers[0].codes) for place in range(len(spans))]
        atoms = {place: self._atoms(place) for place, span in enumerate(spans) if isinstance(span, Real)}
        return ListedGrid.of(self._layout.grid.axes, columns, atoms)
