"""Compiled passes over a machine's life. Arrays are by node and situation.

The demands of all products together are Poisson, and each is for a product at random. So the stocks move by a
polynomial in the matrix of one demand, which Horner's rule applies.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.compiling import compiled, loop, subroutine
from wearlab.exact.models.multi_product.factors import Pattern, solve_masses, solve_values
from wearlab.exact.row_sums import add_scaled
from wearlab.exact.sparse_rows import Rows

ITERATED, STOPPED = -1, -2  # in place of a node's factors; at a stopped node no machine carries on
_SETTLED = 1e-14  # of the largest entry: the last change of an iterated node
_MOST_SWEEPS = 100  # each more than halves the error
_FUSED = 4  # terms of a sum that one loop adds; its stores, and not its products, take the time


class Demand(NamedTuple):
    """The matrix of one demand by its diagonals, with zeros up to a multiple of `_FUSED` of them."""

    chances: Floats  # by diagonal and stocks
    offsets: Ints  # of each diagonal

    @classmethod
    def of(cls, matrix: sparse.sparray) -> "Demand":
        entries = sparse.coo_array(matrix)
        offsets, diagonals = np.unique(entries.col - entries.row, return_inverse=True)
        offsets = np.pad(offsets.astype(np.int64), (0, -len(offsets) % _FUSED))
        chances = np.zeros((len(offsets), entries.shape[0]))
        chances[diagonals, entries.row] = entries.data
        return cls(chances, offsets)


class Units(NamedTuple):
    """How a unit that is finished moves the age and the stocks. One that stays at its node is left out."""

    first_jump: Ints  # by product, and one more: where its jumps begin in the next two
    jumps: Ints
    ahead: Floats  # by node and jump: the chance of surviving it
    first_count: Ints  # by product, and one more: where its table begins in the next
    counts: Floats  # the tables, by jump and number of demands
    most_counts: int  # the widest table's columns
    demand: Demand
    demand_back: Demand  # the transpose
    made: Array
    next_unit: Rows
    next_unit_back: Rows  # the transpose


class Room(NamedTuple):
    """For the work on one product at one node."""

    by_jump: Floats  # and by stocks
    by_count: Floats  # of demands, and by stocks
    padded: Floats  # one row of stocks, with as many zeros on either side


class Staying(NamedTuple):
    """The units that end at the node where they begin. A node has factors, or else is iterated."""

    moves: Rows
    moves_back: Rows  # the transpose
    factors_of: Ints
    pattern: Pattern
    factors: Floats


@loop
def _times(matrix: Rows, values: Floats, result: Floats) -> None:
    for row in range(len(result)):
        total = 0.0
        for entry in range(matrix.starts[row], matrix.starts[row + 1]):
            total += matrix.chances[entry] * values[matrix.columns[entry]]
        result[row] = total


@loop
def _add_demanded(demand: Demand, source: Floats, padded: Floats, result: Floats) -> None:
    """Adds the matrix times the source."""
    size = len(source)
    middle = padded[size:]
    for stock in range(size):
        middle[stock] = source[stock]
    for first in range(0, len(demand.offsets), _FUSED):
        chances, offsets = demand.chances[first:], demand.offsets[first:]
        a, b = padded[size + offsets[0] :], padded[size + offsets[1] :]
        c, d = padded[size + offsets[2] :], padded[size + offsets[3] :]
        for stock in range(size):
            result[stock] += (
                chances[0, stock] * a[stock]
                + chances[1, stock] * b[stock]
                + chances[2, stock] * c[stock]
                + chances[3, stock] * d[stock]
            )


@loop
def _horner(demand: Demand, terms: Floats, padded: Floats) -> None:
    """The first term becomes the sum of all, each after as many demands as its place."""
    for count in range(len(terms) - 1, 0, -1):
        _add_demanded(demand, terms[count], padded, terms[count - 1])


@loop
def _powers(demand: Demand, terms: Floats, padded: Floats) -> None:
    """Each later term becomes the first, after as many demands as its place."""
    for count in range(1, len(terms)):
        for stock in range(terms.shape[1]):
            terms[count, stock] = 0.0
        _add_demanded(demand, terms[count - 1], padded, terms[count])


@loop
def _gather(jumps: Ints, ahead: Floats, values: Floats, first: int, by_jump: Floats) -> None:
    """`values` begin at the present node, and the product's situations at `first`."""
    for jump in range(len(jumps)):
        later, chance = values[min(jumps[jump], len(values) - 1)][first:], ahead[jump]
        for stock in range(by_jump.shape[1]):
            by_jump[jump, stock] = chance * later[stock]


@loop
def _scatter(jumps: Ints, ahead: Floats, by_jump: Floats, first: int, arriving: Floats) -> None:
    """The transpose of `_gather`."""
    for jump in range(len(jumps)):
        later = arriving[min(jumps[jump], len(arriving) - 1)]
        add_scaled(ahead[jump], by_jump[jump], later[first : first + by_jump.shape[1]])


@subroutine
def _room(units: Units) -> Room:
    size = units.demand.chances.shape[1]
    return Room(np.empty((len(units.jumps), size)), np.empty((units.most_counts, size)), np.zeros(3 * size))


@subroutine
def _later_values(units: Units, node: int, values: Floats, room: Room, result: Floats) -> None:
    """For a unit begun in each situation. `values` are by the stocks before the unit is added."""
    size = room.by_count.shape[1]
    for product in range(len(units.first_jump) - 1):
        low, high = units.first_jump[product], units.first_jump[product + 1]
        counts = units.counts[units.first_count[product] : units.first_count[product + 1]]
        table = counts.reshape(high - low, -1)
        by_jump, terms = room.by_jump[: high - low], room.by_count[: table.shape[1]]
        _gather(units.jumps[low:high], units.ahead[node][low:high], values[node:], product * size, by_jump)
        np.dot(table.T, by_jump, terms)
        _horner(units.demand, terms, room.padded)
        for stock in range(size):
            result[product * size + stock] = terms[0, stock]


@subroutine
def _send_on(units: Units, node: int, begun: Floats, room: Room, arriving: Floats) -> None:
    """The transpose of `_later_values`."""
    size = room.by_count.shape[1]
    for product in range(len(units.first_jump) - 1):
        low, high = units.first_jump[product], units.first_jump[product + 1]
        counts = units.counts[units.first_count[product] : units.first_count[product + 1]]
        table = counts.reshape(high - low, -1)
        by_jump, terms = room.by_jump[: high - low], room.by_count[: table.shape[1]]
        for stock in range(size):
            terms[0, stock] = begun[product * size + stock]
        _powers(units.demand_back, terms, room.padded)
        np.dot(table, terms, by_jump)
        _scatter(units.jumps[low:high], units.ahead[node][low:high], by_jump, product * size, arriving[node:])


@loop
def _settle(moves: Rows, chances: Floats, known: Floats, result: Floats, is_forward: np.bool_) -> None:
    """Gauss-Seidel for x = known + C M x, or forward for x = known + M C x.

    A unit mostly raises the stock, so values are swept from the highest stock, and masses from the lowest.
    """
    size = len(result)
    for _ in range(_MOST_SWEEPS):
        largest = change = 0.0
        for turn in range(size):
            row, total = turn if is_forward else size - 1 - turn, 0.0
            if is_forward:
                for entry in range(moves.starts[row], moves.starts[row + 1]):
                    total += (
                        moves.chances[entry] * chances[moves.columns[entry]] * result[moves.columns[entry]]
                    )
            elif chances[row]:
                for entry in range(moves.starts[row], moves.starts[row + 1]):
                    total += moves.chances[entry] * result[moves.columns[entry]]
                total *= chances[row]
            change = max(change, abs(known[row] + total - result[row]))
            result[row] = known[row] + total
            largest = max(largest, abs(result[row]))
        if change <= _SETTLED * largest:
            return


@compiled()
def moved_on(units: Units, values: Floats, nodes: int) -> Floats:
    """After carrying on at the first `nodes`: the expected value of a decision at a later one."""
    room = _room(units)
    before, result, begun = (
        np.empty_like(values),
        np.empty((nodes, values.shape[1])),
        np.empty(values.shape[1]),
    )
    for node in range(min(nodes + units.jumps.max(), len(values))):
        for situation in range(len(begun)):
            before[node, situation] = values[node, units.made[situation]]
    for node in range(nodes):
        _later_values(units, node, before, room, begun)
        _times(units.next_unit, begun, result[node])
    return result


@compiled()
def backward(units: Units, staying: Staying, carrying: Floats, values: Floats) -> None:
    """From what is earned at each decision to V = earned + carrying x P V, in place.

    P leads to the same machine's next decision. The last node must have its values already.
    """
    room = _room(units)
    before, size = np.empty_like(values), values.shape[1]
    begun, moved, known = np.empty(size), np.empty(size), np.empty(size)
    for node in range(len(values) - 1, -1, -1):
        own, chances = values[node], carrying[node]
        if staying.factors_of[node] != STOPPED:
            _later_values(units, node, before, room, begun)
            _times(units.next_unit, begun, moved)
            for situation in range(len(own)):
                known[situation] = own[situation] = own[situation] + chances[situation] * moved[situation]
        if staying.factors_of[node] >= 0:
            solve_values(staying.pattern, staying.factors[staying.factors_of[node]], own)
        if staying.factors_of[node] == ITERATED and len(staying.moves.chances):
            _settle(staying.moves, chances, known, own, np.bool_(False))
        for situation in range(len(own)):
            before[node, situation] = own[units.made[situation]]


@compiled()
def forward(units: Units, staying: Staying, carrying: Floats, stayed: Floats, new: Floats) -> Floats:
    """The visits to each decision, from these new machines. `stayed` are their first ones at node 0.

    Of the last node's visits, only the first are counted.
    """
    room = _room(units)
    visits, arriving = np.zeros_like(carrying), np.zeros_like(carrying)
    begun, carried, known = np.empty(len(new)), np.empty(len(new)), np.empty(len(new))
    _times(units.next_unit_back, new, begun)
    _send_on(units, 0, begun, room, arriving)
    add_scaled(1.0, stayed, visits[0])
    for node in range(len(visits)):
        own, chances = visits[node], carrying[node]
        for situation in range(len(own)):
            own[units.made[situation]] += arriving[node, situation]
        if staying.factors_of[node] == STOPPED:
            continue
        for situation in range(len(own)):
            known[situation] = own[situation]
        if staying.factors_of[node] >= 0:
            solve_masses(staying.pattern, staying.factors[staying.factors_of[node]], own)
        if staying.factors_of[node] == ITERATED and len(staying.moves.chances):
            _settle(staying.moves_back, chances, known, own, np.bool_(True))
        for situation in range(len(own)):
            carried[situation] = own[situation] * chances[situation]
        _times(units.next_unit_back, carried, begun)
        _send_on(units, node, begun, room, arriving)
    return visits
