"""The state-action pairs, computed from the buffers' own tables.

Given the condition, a period's cost is a sum over the buffers, and each buffer moves by itself. So the best
set to serve is found one buffer at a time, in as many steps as there are buffers, not sets.
"""

from typing import NamedTuple

import numpy as np

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.compiling import compiled
from wearlab.exact.models.multi_buffer.buffers import BufferPeriod
from wearlab.exact.pairs import Pairs
from wearlab.systems.multi_buffer import MultiBuffer

MAINTAIN = 0


class _Tables(NamedTuple):
    """The last axis of `after`, `cost` and `slow` holds all buffers' levels in turn, from their `firsts`."""

    sizes: Array
    strides: Array
    firsts: Array
    places: Array  # by stock and buffer: where on that axis its level is
    after: Array  # by whether the buffer is served
    cost: Floats  # likewise, without the operating cost
    slow: Array
    operating: Floats  # by buffer, speed and condition


@compiled(_nrt=False)
def _at(
    tables: _Tables, stop_costs: Floats, states: Ints, actions: Ints, costs: Floats, post_states: Ints
) -> None:
    stocks, conditions = np.uint32(stop_costs.shape[1]), tables.operating.shape[2]
    for pair in range(len(states)):
        state, action = np.uint32(states[pair]), actions[pair]
        condition = np.uint32(state // stocks)
        stock = np.uint32(state - condition * stocks)
        if condition == conditions or action == MAINTAIN:
            kind = 1 if condition == conditions else 0
            costs[pair], post_states[pair] = stop_costs[kind, stock], (conditions + kind) * stocks + stock
            continue
        cost, post_state = 0.0, np.uint64(state - stock)
        for buffer in range(len(tables.sizes)):
            served = np.uint64(action >> buffer & 1)
            place = tables.places[stock, buffer]
            operating = tables.operating[buffer, tables.slow[place], condition]
            cost += tables.cost[served, place] + served * operating
            post_state += tables.after[served, place] * tables.strides[buffer]
        costs[pair], post_states[pair] = cost, post_state


@compiled(_nrt=False)
def _choose(
    tables: _Tables, buffer: int, condition: int, q: Floats, sets: Ints, new_q: Floats, new_sets: Ints
) -> None:
    """Decide on one more buffer. The axes of those decided hold levels before the period; the rest, after.

    The first row of `q` serves none of those decided. The second serves the best set, which is in `sets`.
    """
    size, stride, first = tables.sizes[buffer], np.uint64(tables.strides[buffer]), tables.firsts[buffer]
    for outer in range(np.uint64(len(sets)) // (size * stride)):
        for level in range(size):
            place = first + level
            operating = tables.operating[buffer, tables.slow[place], condition]
            idle_cost, served_cost = tables.cost[0, place], tables.cost[1, place] + operating
            here = np.uint64((outer * size + level) * stride)
            idle = np.uint64((outer * size + tables.after[0, place]) * stride)
            served = np.uint64((outer * size + tables.after[1, place]) * stride)
            for inner in range(stride):
                alone, joined, others = q[0, served + inner], q[1, served + inner], sets[served + inner]
                serving = served_cost + (alone if alone <= joined else joined)
                with_it = (0 if alone <= joined else others) | 1 << buffer
                leaving, without_it = idle_cost + q[1, idle + inner], sets[idle + inner]
                new_q[0, here + inner] = idle_cost + q[0, idle + inner]
                new_q[1, here + inner] = serving if serving < leaving else leaving
                new_sets[here + inner] = with_it if serving < leaving else without_it


class BufferPairs(Pairs):
    def __init__(self, plant: MultiBuffer, periods: list[BufferPeriod], stop_costs: Floats) -> None:
        sizes = np.array([len(each.slow) for each in periods])
        firsts = (sizes.cumsum() - sizes).astype(np.uint32)
        places = np.ascontiguousarray(np.indices(tuple(sizes), np.uint32).reshape(len(sizes), -1).T + firsts)
        self._tables = _Tables(
            sizes=sizes.astype(np.uint32),
            strides=(sizes.prod() // sizes.cumprod()).astype(np.uint32),
            firsts=firsts,
            places=places,
            after=np.hstack([each.after for each in periods]).astype(np.uint32),
            cost=np.hstack([each.cost for each in periods]),
            slow=np.hstack([each.slow for each in periods]).astype(np.uint8),
            operating=np.ascontiguousarray(plant.operating_costs, float),
        )
        self._periods, self._stop_costs = periods, stop_costs
        self._conditions, self._stocks = plant.conditions, stop_costs.shape[1]

    @property
    def shape(self) -> tuple[int, int]:
        return (self._conditions + 1) * self._stocks, 1 << len(self._periods)

    @property
    def cost_tables(self) -> tuple[Floats, ...]:
        return self._tables.cost, self._tables.operating, self._stop_costs

    def at(self, states: Ints, actions: Ints) -> tuple[Floats, Ints]:
        costs, post_states = np.empty(len(states)), np.empty(len(states), dtype=np.int32)
        pairs = (np.require(states, np.int32, ["C", "W"]), np.require(actions, np.int16, ["C", "W"]))
        _at(self._tables, self._stop_costs, *pairs, costs, post_states)
        return costs, post_states

    def _running(self, post_values: Floats) -> tuple[Floats, Ints]:
        """By condition and stock, the least Q of serving some buffers. The row of "failed" is left open."""
        shape = (self._conditions + 1, self._stocks)
        least, actions = np.empty(shape), np.zeros(shape, dtype=np.int16)
        q, new_q = np.empty((2, 2, self._stocks))
        sets, new_sets = np.zeros((2, self._stocks), dtype=np.int16)
        for condition, values in enumerate(post_values.reshape(-1, self._stocks)[:-2]):
            q[0], q[1] = values, np.inf
            for buffer in range(len(self._periods)):
                _choose(self._tables, buffer, condition, q, sets, new_q, new_sets)
                q, sets, new_q, new_sets = new_q, new_sets, q, sets
            least[condition], actions[condition] = q[1], sets
        return least, actions

    def _stopping(self, post_values: Floats) -> Floats:
        return self._stop_costs + post_values.reshape(-1, self._stocks)[-2:]

    def minimum(self, post_values: Floats, barred: int = -1) -> tuple[Floats, Ints]:
        """Only maintenance can be barred."""
        least, actions = self._running(post_values)
        maintenance, least[-1] = self._stopping(post_values)
        if barred != MAINTAIN:
            actions[:-1] *= least[:-1] < maintenance
            np.minimum(least[:-1], maintenance, out=least[:-1])
        return least.ravel(), actions.ravel()

    def least_rates(self, post_values: Floats, values: Floats, duration: Floats) -> tuple[Floats, Ints]:
        """A period of running lasts one unit of time."""
        rates, actions = self._running(post_values)
        maintenance, repair = self._stopping(post_values)
        maintenance_time, repair_time = duration[-2 * self._stocks :: self._stocks]
        *working, failed = values.reshape(rates.shape)
        for running, chosen, own in zip(rates, actions, working, strict=False):
            running -= own
            stopping = (maintenance - own) / maintenance_time
            chosen *= running < stopping
            np.minimum(running, stopping, out=running)
        rates[-1] = (repair - failed) / repair_time
        return rates.ravel(), actions.ravel()
