"""Listing all states that a model can reach, within limits on time and memory."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from wearlab.core import pointers, progress, size_limits
from wearlab.core.arrays import Floats, Ints
from wearlab.core.errors import NoExactModelError
from wearlab.core.policies.listed_grids import MOST_CODES, ListedGrid
from wearlab.core.reals import Real
from wearlab.systems.own_model.compiled.program import SLOWDOWN, Program
from wearlab.systems.own_model.compiled.questions import QUESTION
from wearlab.systems.own_model.layout import ends
from wearlab.systems.own_model.listing import quadrature, reals, rows, walk
from wearlab.systems.own_model.listing.rows import Layer
from wearlab.systems.own_model.own_step import START, STEP

_MOST_ACTIONS = 2**15 - 1  # joint ones, which the solvers number in 16 bits
_FIRST_ROOM, _GROWTH = 256, 1.5
_BATCH = 4_000_000  # runs of the step between two looks at the limits: a few tenths of a second
_RECENT_ROWS = 1 << 12
_TROUBLES = {
    walk.TOO_MANY_OUTCOMES: "One step has too many outcomes to list. Move chance events that are independent "
    "into stages, so that their outcomes add up and do not multiply",
    walk.TOO_MANY_DRAWS: f"One step makes more than {walk.MOST_NESTED} draws from continuous laws, which "
    "cannot all be summed over. Make one in each stage, or in each step",
}


@dataclass(frozen=True)
class Limits:
    states: int  # in all layers
    bytes: int
    runs: int  # of the step


@dataclass(frozen=True)
class Resolution:
    cells: int = 0  # of each real-valued field; with none, all its values must be atoms
    tolerance: float = 1e-5  # of a panel of the quadrature, relative to what varies
    coarsest: float = 1 / 8  # the most mass in one panel
    most_nodes: int = 1024  # of one draw


class NeedsGridError(Exception):
    """A real-valued field takes more values than can be listed."""


def _layer(room: int, actions: int, tallies: int, is_start: bool = False) -> Layer:
    by_state = np.zeros(room, np.int64), np.zeros(room + 1, np.int32), np.zeros((room, actions), np.int16)
    by_row = np.zeros(0, np.int16), np.zeros((0, 1 + tallies)), np.zeros(1, np.int32)
    layer = Layer(
        np.zeros(1, rows.COUNTS),
        np.zeros(0, rows.SLOT),
        *by_state,
        *by_row,
        np.zeros(0, np.int32),
        np.zeros(0),
        np.zeros(0),
    )
    layer.counts["found"] = is_start
    return layer if is_start else _with_new_slots(layer)


def _with_new_slots(layer: Layer) -> Layer:
    bits = (2 * len(layer.codes) - 1).bit_length()
    slots = np.zeros(1 << bits, rows.SLOT)
    slots["code"], layer.counts["shift"], layer.counts["indexed"] = rows.EMPTY, 64 - bits, 0
    return layer._replace(slots=slots)


def _resize(arrays: list[Any], length: int) -> None:
    """In place, so that the memory is never needed twice."""
    for array in arrays:
        array.resize((length, *array.shape[1:]), refcheck=False)


def count(layer: Layer, name: str) -> int:
    return int(layer.counts[name][0])


def matrix_of(layer: Layer, following: Layer, chances: Floats | None = None) -> sparse.csr_array:
    """From a layer's rows to the next one's states; by default, with the discount."""
    entries = (layer.chances if chances is None else chances, layer.columns, layer.first_entries)
    return sparse.csr_array(entries, shape=(len(layer.amounts), len(following.codes)))


class Search:
    """`layers[0]` has the decision states and the step's rows; each further one belongs to a stage."""

    def __init__(self, program: Program, resolution: Resolution, limits: Limits) -> None:
        self._program, self._limits = program, limits
        self._layout = layout = program.own.layout
        self._reals = [
            place
            for place, span in enumerate(layout.spans)
            if isinstance(span, Real) and span.high > span.low
        ]
        self._check_shape()
        self._walks = np.zeros(1, walk.WALK)
        self._walk = self._walks[0]
        self._prepare_walk(resolution)
        self._number_states(resolution.cells)
        self._actions = np.ascontiguousarray(layout.action_set.listed().reshape(-1, len(layout.entries)))
        self._recent = np.zeros(_RECENT_ROWS, np.int64)
        self.start = _layer(1, 1, len(layout.tallies), is_start=True)
        counts = [len(self._actions), *[1] * layout.stages]
        self.layers = [_layer(_FIRST_ROOM, each, len(layout.tallies)) for each in counts]
        self._pause = _BATCH // (SLOWDOWN if program.is_slow else 1)
        self._search()

    def _refusal(
        self, cause: str, mend: str = "Give its fields and actions smaller ranges"
    ) -> NoExactModelError:
        cells = math.prod(axis.size for axis in self._layout.grid.axes if axis.whole)
        size = f"{size_limits.spelt(cells)} combinations of values" + " besides the real ones" * bool(
            self._reals
        )
        return NoExactModelError(
            f"The model is too large to solve: {cause}. Its fields have {size}, and it has "
            f"{size_limits.spelt(self._layout.action_set.count)} actions. {mend}, or use simulation."
        )

    def _check_shape(self) -> None:
        if self._layout.action_set.count > _MOST_ACTIONS:
            raise self._refusal(f"the limit is {_MOST_ACTIONS:,} actions")
        if len(self._reals) > walk.MOST_REALS or len(self._layout.tallies) > walk.MOST_TALLIES:
            raise self._refusal(
                f"the limits are {walk.MOST_REALS} real numbers and {walk.MOST_TALLIES} tallies", "Use fewer"
            )

    def _prepare_walk(self, resolution: Resolution) -> None:
        program, layout, own = self._program, self._layout, self._walk
        own["ask"], own["script"] = pointers.native(walk.ask, QUESTION), own["answers"].ctypes.data
        own["keys"], own["in_python"] = program.keys, program.in_python
        if program.may_draw:
            own["begin_draw"] = pointers.native(quadrature.begin_draw, (int, int, float, float))
            own["next_node"] = pointers.native(quadrature.next_node, (int,))
        if program.may_draw or self._reals:
            own["place_reals"] = pointers.native(reals.place_reals, (int, int))
        own["number_count"], own["tally_count"] = len(layout.spans), len(layout.tallies)
        own["real_count"], own["width"] = len(self._reals), 3 + len(layout.tallies) + len(self._reals)
        own["discount_per_time"], own["may_use_grid"] = program.own.discount_per_time, resolution.cells > 0
        for name in ("tolerance", "coarsest", "most_nodes"):
            own[name] = getattr(resolution, name)
        own["before"][: len(layout.spans)] = layout.first_values

    def _number_states(self, cells: int) -> None:
        """A state's code has a digit for each of its numbers."""
        spans, stride = self._layout.spans, 1
        combinations = math.prod(len(span) for span in spans if isinstance(span, range))
        room = (MOST_CODES // combinations) ** (1 / max(len(self._reals), 1))
        atoms = min(cells or walk.MOST_ATOMS - 2, int(room) - cells - 4)
        if combinations > MOST_CODES or (self._reals and atoms < 1):
            raise self._refusal("its states cannot even be numbered")
        for place, span in enumerate(spans):
            size = len(span) if isinstance(span, range) else cells + atoms + 4 if place in self._reals else 1
            step = abs(span.step) if isinstance(span, range) else 1
            self._walk["numbers"][place] = (
                ends(span)[0],
                step,
                1 / step,
                size,
                stride * isinstance(span, range),
            )
            if place in self._reals:
                real, (low, high) = self._walk["reals"][self._reals.index(place)], ends(span)
                real["place"], real["stride"], real["low"], real["span"] = place, stride, low, high - low
                real["cells"], real["most_atoms"], real["digit"] = max(cells, 1), atoms, -1
            stride *= size

    def _check_limits(self) -> None:
        """The states that have been found will need rows like those that have been listed."""
        found, limits = sum(count(layer, "found") for layer in self.layers), self._limits
        listed, size = sum(count(layer, "listed") for layer in self.layers), 0.0
        for layer in self.layers:
            row_bytes = count(layer, "rows") * (layer.amounts.shape[1] + 3) * 8
            entry_bytes = count(layer, "entries") * (20 if len(layer.plain_chances) else 12)
            each = (row_bytes + entry_bytes) / max(count(layer, "listed"), 1) + 2 * layer.options.shape[1]
            size += each * count(layer, "found")
        share = count(self.layers[0], "found") / max(count(self.layers[0], "listed"), 1)
        runs = max(
            self._walk["runs"] * min(found / max(listed, 1), share),
            count(self.layers[0], "found") * len(self._actions),
        )
        reached = f"it reaches over {count(self.layers[0], 'found'):,} states"
        if found > limits.states or size > limits.bytes:
            raise self._refusal(f"{reached}, whose outcomes would take over {limits.bytes / 1e9:g} GB")
        if runs > limits.runs / (SLOWDOWN if self._program.is_slow else 1):
            raise self._refusal(f"{reached}, with about {runs:.1e} outcomes or more to list")

    def _make_room(self, shortage: int, source: Layer, target: int) -> None:
        if shortage == rows.NEEDS_STATES:
            layer = self.layers[target]
            _resize([layer.codes, layer.options], 2 * len(layer.codes))
            _resize([layer.first_rows], len(layer.codes) + 1)
            self.layers[target] = _with_new_slots(layer)
        elif shortage == rows.NEEDS_ROWS:
            length = int(_GROWTH * len(source.row_actions)) + _FIRST_ROOM + source.options.shape[1]
            _resize([source.row_actions, source.amounts], length)
            _resize([source.first_entries], length + 1)
        elif shortage == rows.NEEDS_ENTRIES:
            has_both = (
                bool(self._walk["discount_per_time"]) and self._walk["stage"] == STEP and len(self.layers) > 1
            )
            by_entry = [source.columns, source.chances, *[source.plain_chances] * int(has_both)]
            _resize(by_entry, int(_GROWTH * len(source.columns)) + 16 * _FIRST_ROOM)
        elif shortage == rows.GAVE_UP:
            if self._walk["trouble"] == walk.NEEDS_GRID:
                raise NeedsGridError
            raise NoExactModelError(f"{_TROUBLES[int(self._walk['trouble'])]}; or use simulation.")

    def _list(self, stage: int) -> None:
        """All states that wait for this part of the model."""
        own, target = self._walk, 0 if stage == START else (stage + 2) % len(self.layers)
        own["stage"], own["part"] = (
            stage,
            self._program.addresses[min(stage, 0) + 2] or self._program.in_python,
        )
        actions = self._actions if stage == STEP else np.full((1, 1), -1)
        while True:
            source = self.start if stage == START else self.layers[stage + 1]
            stop = rows.list_states(
                self._walks, source, self.layers[target], actions, self._recent, self._pause
            )
            if not stop:
                return
            self._check_limits()
            self._make_room(stop, source, target)
            if stop == rows.PAUSED:
                self._pause = own["runs"] + _BATCH // (SLOWDOWN if self._program.is_slow else 1)
                progress.reach(count(self.layers[0], "listed") / count(self.layers[0], "found"))

    def _search(self) -> None:
        self._list(START)
        while count(self.layers[0], "listed") < count(self.layers[0], "found"):
            for stage in range(STEP, self._layout.stages):
                self._list(stage)
        for layer in (self.start, *self.layers):
            _resize([layer.codes, layer.options], count(layer, "found"))
            _resize([layer.row_actions, layer.amounts], count(layer, "rows"))
            _resize([layer.first_rows], count(layer, "found") + 1)
            _resize([layer.first_entries], count(layer, "rows") + 1)
            _resize(
                [each for each in (layer.columns, layer.chances, layer.plain_chances) if len(each)],
                count(layer, "entries"),
            )
            _resize([layer.slots], 0)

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
        real = self._walk["reals"][self._reals.index(place)]
        points = reals.grid_points(real["low"], real["span"], real["cells"], np.arange(real["cells"] + 1))
        return np.asarray(np.append(points, self._atoms(place))[codes // real["stride"] % size])

    def states_of(self, layer: int, numbers: Ints) -> Floats:
        """A row for each of these states of a layer, with the values of all its numbers."""
        codes = self.layers[layer].codes[numbers]
        return np.column_stack([self._column(place, codes) for place in range(len(self._layout.spans))])

    def grid(self) -> ListedGrid:
        """Of the decision states, in the order in which they were found."""
        spans = self._layout.spans
        columns = [self._column(place, self.layers[0].codes) for place in range(len(spans))]
        atoms = {place: self._atoms(place) for place, span in enumerate(spans) if isinstance(span, Real)}
        return ListedGrid.of(self._layout.grid.axes, columns, atoms)
