"""Listing on all cores, with a result that does not depend on their number.

A **chunk** is a stretch of the waiting states. A thread lists it into two small layers of its own, beginning
from the main walk's head as that was when the chunk was cut. The chunks are then joined to the main layers in
their order, which numbers the new states as one walk would. So only the order of cutting and joining matters,
and that is fixed.

Where a model has few codes, a chunk leaves the states that it leads to unnumbered. Joining it then looks each
entry's code up in a plain table, which is several times as quick as hashing.
"""

import threading
from collections import deque
from collections.abc import Generator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from queue import SimpleQueue
from typing import Any

import numpy as np

from wearlab.core.arrays import Ints
from wearlab.core.cores import cores
from wearlab.core.memory import free_addresses
from wearlab.core.steps.listing import joining, layers, walk
from wearlab.core.steps.listing.layers import Layer, count
from wearlab.core.steps.listing.walker import Walker
from wearlab.core.steps.own_step import STEP

CHUNK_RUNS = 1_000_000  # which take ten times as long as to cut and join them
_AHEAD = 32  # chunks that are cut before the first is joined, and so the most cores that can be busy
_FEW_CODES = 1 << 22  # whose tables take 80 MB, of which little is touched
_ENTRIES_A_STATE = 16  # of a chunk, for each state that it leads to: a first guess
_WALKS_SHARE = 0.25  # of the free addresses, for the walks of the threads
_SUMMED, _GREATEST = ("runs", "rows_listed", "rare_failures"), ("doubt", "largest_counts")
_FLAGS = ("used_grid", "used_quadrature", "used_periods")


@dataclass
class _Chunk:
    source: Layer
    entries_each: float  # of its states, as foreseen
    head_before: Any
    target: Any = None
    head: Any = None  # afterwards
    rare_states: Any = None
    has_new_atoms: bool = False  # which only the main walk may number


class Chunks:
    """For one listing. `main` is its own walker, `listed` has its layers, and all codes are below `codes`."""

    def __init__(self, main: Walker, listed: list[Layer], codes: int) -> None:
        self._codes = codes if codes <= _FEW_CODES else 0
        self._by_code = [np.zeros(self._codes, np.int32) for _ in listed]
        self._main, self._layers, self._idle = main, listed, SimpleQueue[Walker]()
        self._is_stopped = threading.Event()
        self._not_before = 0  # runs

    def _list(self, chunk: _Chunk, actions: Ints) -> _Chunk:
        """Its room is made only now, so that the memory of a chunk that has been joined serves again."""
        walker = self._idle.get()
        try:
            chunk.source = joining.with_rows(chunk.source, chunk.entries_each, self._main.has_plain_chances)
            chunk.target = (
                joining.without_numbers(self._codes)
                if self._codes
                else layers.new_layer(1, 0, room=len(chunk.source.columns) // _ENTRIES_A_STATE)
            )
            walker.follow(chunk.head_before, self._main)
            while layers.waiting(chunk.source) and not self._is_stopped.is_set():
                chunk.target = walker.advance(chunk.source, chunk.target, actions, CHUNK_RUNS)
            own = walker.record
            chunk.head, chunk.rare_states = walker.head.copy(), own["rare_states"][: own["rare_count"]].copy()
            atoms = (each["reals"][: own["real_count"]]["atoms"] for each in (own, self._main.record))
            chunk.has_new_atoms = not np.array_equal(*atoms)
            return chunk
        finally:
            self._idle.put(walker)

    def _cut(self, source: Layer, first: int, end: int) -> _Chunk:
        head = self._main.head.copy()
        head["rows_listed"] += (first - count(source, "listed")) * source.options.shape[1]
        entries_each = count(source, "entries") / count(source, "listed")
        return _Chunk(joining.part_of(source, first, end), entries_each, head)

    def _number(self, chunk: _Chunk, target: int) -> None:
        """Make its columns the true numbers of their states."""
        columns, by_code = chunk.source.columns[: count(chunk.source, "entries")], self._by_code[target]
        if self._codes:
            self._layers[target] = joining.number(self._layers[target], columns, columns, by_code)
            return
        numbers = np.empty(count(chunk.target, "found"), np.int32)
        codes = chunk.target.codes[: len(numbers)]
        self._layers[target] = joining.number(self._layers[target], codes, numbers, by_code)
        numbers.take(columns, out=columns, mode="clip")

    def _join_walk(self, chunk: _Chunk) -> None:
        own, before, after = self._main.record, chunk.head_before[0], chunk.head[0]
        for name in _SUMMED:
            own[name] += after[name] - before[name]
        for name in (*_GREATEST, *_FLAGS):
            own[name] = np.maximum(own[name], after[name])
        own["draws"]["checked_runs"] += after["draws"]["checked_runs"] - before["draws"]["checked_runs"]
        is_worse = after["worst"]["size"] > own["worst"]["size"]
        own["worst"][is_worse] = after["worst"][is_worse]
        room = own["rare_states"][own["rare_count"] :][: len(chunk.rare_states)]
        room[:], own["rare_count"] = chunk.rare_states[: len(room)], own["rare_count"] + len(room)

    def _end(self, source: Layer) -> int:
        """Of the states that may be cut. Only the main walk goes on to a new depth, where that matters."""
        own = self._main.record
        return count(source, "end_of_depth" if own["most_decisions"] and own["stage"] == STEP else "found")

    def _threads(self) -> int:
        affordable = self._idle.qsize() + _WALKS_SHARE * free_addresses() / walk.WALK.itemsize
        threads = max(int(min(cores(), _AHEAD, affordable)), 1)
        for _ in range(threads - self._idle.qsize()):
            self._idle.put(Walker(self._main.program, self._main.effort))
        return threads

    def list_waiting(self, source: int, target: int, actions: Ints, size: int) -> Generator[None, None, None]:
        """Those of one layer, for as long as they fill some chunks of this size. It yields after each."""
        listed, own, cut = self._layers, self._main.record, count(self._layers[source], "listed")
        if self._end(listed[source]) - cut < 2 * size or own["runs"] < self._not_before:
            return
        self._is_stopped.clear()
        begun = deque[Future[_Chunk]]()
        with ThreadPoolExecutor(self._threads()) as threads:
            try:
                while True:
                    while len(begun) < _AHEAD and (left := self._end(listed[source]) - cut) > size // 4:
                        chunk = self._cut(listed[source], cut, cut := cut + min(size, left))
                        begun.append(threads.submit(self._list, chunk, actions))
                    if not begun:
                        return
                    if (chunk := begun.popleft().result()).has_new_atoms:
                        self._not_before = 2 * own["runs"]  # so that little is listed in vain
                        return
                    self._number(chunk, target)
                    listed[source] = joining.joined(listed[source], chunk.source)
                    self._join_walk(chunk)
                    yield
            finally:
                self._is_stopped.set()
