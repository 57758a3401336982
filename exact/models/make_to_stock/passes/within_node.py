"""The equations of the units that leave the clock at its node, solved by elimination.

With C the chances of carrying on and M the weights of such a unit, values solve (I - C M) v = b, where b is
the value of all else. Visits solve the transpose. Rules, values and visits are by hidden state and stock.

The unknowns, though, are by stock and then hidden state. A unit raises the stock by one at most, so the
matrix is then a narrow band, but for the rows of a full stock, from which production restarts lower down.
Each row is stored from its first entry to its last. Its diagonal dominates, so no rows need be exchanged.
"""

from typing import NamedTuple

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.core.compiling import loop, snippet


class Equations(NamedTuple):
    unit: Floats  # the weights of such a unit, from (demands, hidden state) to the next hidden state
    restart: int  # the stock at which production restarts
    phases: int
    first: Ints  # each row's first column
    ends: Ints  # and the one after its last
    bases: Ints  # each row's place in `factors`, as if it began at column zero
    factors: Floats  # L and U
    factored: Floats  # the chances of carrying on for which they hold, by stock and hidden state
    unknowns: Floats  # room to work


def equations(unit: Floats, stocks: int, restart: int, phases: int) -> Equations:
    """`unit` is by number of demands, hidden state and next hidden state."""
    hidden = unit.shape[1]
    origins = np.append(np.arange(1, stocks), restart)
    first = np.repeat(np.clip(origins - len(unit) + 1, 0, np.arange(stocks)) * hidden, hidden)
    ends = np.repeat(np.minimum(np.arange(stocks) + 2, stocks) * hidden, hidden)
    starts = np.append(0, np.cumsum(ends - first))
    return Equations(
        unit=np.ascontiguousarray(unit).reshape(-1, hidden),
        restart=restart,
        phases=phases,
        first=first,
        ends=ends,
        bases=starts[:-1] - first,
        factors=np.zeros(starts[-1] if len(unit) else 0),
        factored=np.full((stocks, hidden), -1.0),
        unknowns=np.zeros(stocks * hidden),
    )


@snippet
def origin(stock: int, state: int, stocks: int, restart: int, phases: int) -> tuple[int, int]:
    """The stock and hidden state in which the next unit starts. Here stocks count from one less."""
    if stock < stocks - 1:
        return stock + 1, state
    return restart, state - state % phases


@snippet
def carrying_on(rule: Floats, state: int, stock: int) -> float:
    """A rule that does not see the hidden state has one row for all."""
    chance: float = rule[min(state, len(rule) - 1), stock]
    return chance


@snippet
def _dot(left: Floats, left_start: int, right: Floats, right_start: int, length: int) -> float:
    """Unsigned places spare the test for negative ones, so that the loop can use vector instructions."""
    total = 0.0
    for place in range(length):
        total += left[np.uint64(left_start + place)] * right[np.uint64(right_start + place)]
    return total


@snippet
def _subtract(
    source: Floats, start: int, multiple: float, target: Floats, target_start: int, length: int
) -> None:
    for place in range(length):
        target[np.uint64(target_start + place)] -= multiple * source[np.uint64(start + place)]


@loop
def _factor_row(system: Equations, stock: int, state: int) -> None:
    unit, factors, first, bases = system.unit, system.factors, system.first, system.bases
    hidden, chance = unit.shape[1], system.factored[stock, state]
    row = stock * hidden + state
    for place in range(bases[row] + first[row], bases[row] + system.ends[row]):
        factors[place] = 0.0
    factors[bases[row] + row] = 1.0
    if not chance:
        return
    start, source = origin(stock, state, len(system.factored), system.restart, system.phases)
    for demands in range(len(unit) // hidden):
        block = bases[row] + max(start - demands, 0) * hidden
        for column in range(hidden):
            factors[block + column] -= chance * unit[demands * hidden + source, column]
    for column in range(first[row], row):
        entry, pivot = bases[row] + column, bases[column] + column
        if factors[entry]:
            factors[entry] /= factors[pivot]
            _subtract(
                factors, pivot + 1, factors[entry], factors, entry + 1, system.ends[column] - column - 1
            )


@loop
def _set_up(system: Equations, rule: Floats, known: Floats) -> None:
    """The factors and the right side. The rows before the first that has changed stay as they are."""
    (hidden, stocks), changed = known.shape, False
    for stock in range(stocks):
        for state in range(hidden):
            system.unknowns[stock * hidden + state] = known[state, stock]
            changed |= system.factored[stock, state] != carrying_on(rule, state, stock)
            if changed:
                system.factored[stock, state] = carrying_on(rule, state, stock)
                _factor_row(system, stock, state)


@loop
def _read_off(unknowns: Floats, result: Floats) -> None:
    hidden, stocks = result.shape
    for stock in range(stocks):
        for state in range(hidden):
            result[state, stock] = unknowns[stock * hidden + state]


@loop
def solve(system: Equations, rule: Floats, values: Floats) -> None:
    """From the values of all but such units, to the whole values; in place."""
    _set_up(system, rule, values)
    x, factors, first, ends, bases = system.unknowns, system.factors, system.first, system.ends, system.bases
    for row in range(len(x)):
        x[row] -= _dot(factors, bases[row] + first[row], x, first[row], row - first[row])
    for row in range(len(x) - 1, -1, -1):
        pivot = bases[row] + row
        x[row] = (x[row] - _dot(factors, pivot + 1, x, row + 1, ends[row] - row - 1)) / factors[pivot]
    _read_off(x, values)


@loop
def solve_transposed(system: Equations, rule: Floats, visits: Floats) -> None:
    """From the arrivals at a node, to all its visits; in place."""
    _set_up(system, rule, visits)
    x, factors, first, ends, bases = system.unknowns, system.factors, system.first, system.ends, system.bases
    for row in range(len(x)):
        pivot = bases[row] + row
        x[row] /= factors[pivot]
        _subtract(factors, pivot + 1, x[row], x, row + 1, ends[row] - row - 1)
    for row in range(len(x) - 1, -1, -1):
        _subtract(factors, bases[row] + first[row], x[row], x, first[row], row - first[row])
    _read_off(x, visits)
