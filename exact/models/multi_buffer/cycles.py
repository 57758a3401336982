"""Passes over one machine's life under a deterministic rule, where the condition never improves.

The conditions are taken from the worst to the best. While the machine stays in one, with chance p in each
period, the rule takes each stock x to just one other, f(x). So v(x) = b(x) + p v(f(x)) is solved exactly, by
taking each stock after the one that it leads to. A path that never stops ends in a loop: a geometric series.

Tables are by condition and stock, with "failed" last.
"""

from typing import NamedTuple

import numpy as np

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.compiling import compiled, loop
from wearlab.exact.models.inspected import Cycle
from wearlab.exact.models.multi_buffer.pairs import MAINTAIN
from wearlab.exact.pairs import Pairs

_OPEN, _ON_PATH, _DONE = range(3)
_PERIOD = np.dtype([("stock", "u4"), ("following", "u4"), ("cost", "f8")])
_PROPORTIONAL = 1e-15  # the rounding within which two chances are in a given ratio


class _Paths(NamedTuple):
    """The periods that a rule runs in one condition, each after the one that follows it.

    A loop is a stretch of them, whose first is followed by its last.
    """

    periods: Array
    edges: Array  # of the stretches: zero, the beginning and end of each loop, and the end


class Worsening:
    """The wear matrix above its diagonal, in a form that makes the sums over worse conditions cheap.

    Under uniform or exponential wear each row is a multiple of the next, but for one entry. So each sum is
    a `ratio` times the one before, and some `terms`. Other rows have a ratio of zero.
    """

    def __init__(self, wear: Floats) -> None:
        self.wear, self.ratios = wear, np.zeros(len(wear))
        self.terms = np.triu(wear, 1)
        for condition in range(len(wear) - 1):
            own, following = wear[condition, condition + 2 :], wear[condition + 1, condition + 2 :]
            ratio = own.sum() / following.sum()
            if (abs(own - ratio * following) <= _PROPORTIONAL * own).all():
                self.ratios[condition], self.terms[condition, condition + 2 :] = ratio, 0


@compiled(_nrt=False)
def _sort(
    following: Array, costs: Floats, status: Array, path: Array, periods: Array, loop_edges: Array
) -> int:
    """Fill in one condition's `periods`, and where among them each loop begins and ends. Returns how many."""
    placed = edges = 0
    for start in range(len(following)):
        stock, length = np.uint32(start), 0
        while status[stock] == _OPEN:
            status[stock], path[length] = _ON_PATH, stock
            stock, length = following[stock], length + 1
        if status[stock] == _ON_PATH:
            loop_edges[edges] = placed
            edges += 1
        while length:
            length -= 1
            own, period = path[length], periods[placed]
            period.stock, period.following, period.cost = own, following[own], costs[own]
            status[own] = _DONE
            placed += 1
            if own == stock:
                loop_edges[edges] = placed
                edges += 1
    return edges


@compiled(_nrt=False, fastmath={"contract"})
def _add_worse(ratio: float, terms: Floats, values: Floats, worn: Floats) -> None:
    """Multiply `worn` by the ratio, and add the rows of `values` that have a term."""
    for row in range(len(terms)):
        term = terms[row]
        if term != 0 or row == 0:
            for stock in range(len(worn)):
                worn[stock] = ratio * worn[stock] + term * values[row, stock]
            ratio = 1.0


@loop
def _value(
    periods: Array, staying: float, worn: Floats, per_period: float, with_costs: bool, values: Floats
) -> None:
    for period in periods:
        own = per_period + with_costs * period.cost + worn[period.following]
        values[period.stock] = own + staying * values[period.following]


@compiled(_nrt=False)
def _backward(
    paths: _Paths, staying: float, worn: Floats, per_period: float, with_costs: bool, values: Floats
) -> None:
    """`worn` is the value of moving to a worse condition, by the stock after the period."""
    for stretch in range(len(paths.edges) - 1):
        periods = paths.periods[paths.edges[stretch] : paths.edges[stretch + 1]]
        if stretch % 2:
            values[periods[-1].stock] = 0.0
            _value(periods, staying, worn, per_period, with_costs, values)
            values[periods[-1].stock] /= 1 - staying ** float(len(periods))
        _value(periods, staying, worn, per_period, with_costs, values)


@compiled(_nrt=False)
def _forward(paths: _Paths, staying: float, arrivals: Floats, after: Floats) -> None:
    """The transpose. A stock is visited by `arrivals`, and by staying in the condition `after` a period."""
    for stretch in range(len(paths.edges) - 2, -1, -1):
        periods = paths.periods[paths.edges[stretch] : paths.edges[stretch + 1]]
        if stretch % 2:  # what returns to the loop's last stock counts as arriving there
            returning = 0.0
            for place in range(len(periods) - 1, -1, -1):
                stock = periods[place].stock
                returning = staying * (returning + arrivals[stock] + staying * after[stock])
            arrivals[periods[-1].stock] += returning / (1 - staying ** float(len(periods)))
        for place in range(len(periods) - 1, -1, -1):
            period = periods[place]
            after[period.following] += arrivals[period.stock] + staying * after[period.stock]


def _paths(pairs: Pairs, condition: int, actions: Ints) -> _Paths:
    stocks, first = len(actions), condition * len(actions)
    costs, post_states = pairs.at(np.arange(first, first + stocks, dtype=np.int32), actions)
    following, status = (post_states - first).astype(np.uint32), (actions == MAINTAIN) * np.uint8(_DONE)
    periods = np.empty(np.count_nonzero(actions), _PERIOD)
    path, edges = np.empty(stocks, dtype=np.uint32), np.empty(2 * stocks, dtype=np.uint32)
    count = _sort(following, costs, status, path, periods, edges)
    return _Paths(periods, np.concatenate([[0], edges[:count], [len(periods)]]))


class WorseningCycle(Cycle):
    def __init__(self, worsening: Worsening, pairs: Pairs, actions: Ints) -> None:
        """The `actions` are by condition and stock."""
        self._worsening, self._wear, self._actions = worsening, worsening.wear, actions
        used = int(np.flatnonzero(actions.any(axis=1)).max(initial=0)) + 1
        self._paths = [_paths(pairs, condition, actions[condition]) for condition in range(used)]
        self._table = np.empty((len(actions) + 1, actions.shape[1]))

    def _totals(self, per_stop: Floats, per_period: float, with_costs: bool) -> Floats:
        totals, used = self._table, len(self._paths)
        totals[used:-1], totals[-1] = per_stop
        worn = np.zeros(totals.shape[1])
        ratio, terms = 0.0, self._wear[used - 1]
        for condition in reversed(range(used)):
            _add_worse(ratio, terms[condition + 1 :], totals[condition + 1 :], worn)
            totals[condition] = per_stop[0]
            staying = self._wear[condition, condition]
            _backward(self._paths[condition], staying, worn, per_period, with_costs, totals[condition])
            ratio, terms = self._worsening.ratios[condition - 1], self._worsening.terms[condition - 1]
        return totals

    def from_new(self, per_stop: Floats, per_period: float = 0.0, with_costs: bool = False) -> Floats:
        return np.array(self._totals(per_stop, per_period, with_costs)[0])

    def from_all(self, per_stop: Floats, per_period: float) -> Floats:
        return self._totals(per_stop, per_period, with_costs=True).flatten()

    def visits(self, new: Floats) -> Floats:
        """Each is to a new machine, or follows a period of running."""
        after = self._table[: len(self._paths)]
        after[:] = 0
        for condition, paths in enumerate(self._paths):
            arrivals = self._wear[:condition, condition] @ after[:condition] if condition else new.copy()
            _forward(paths, self._wear[condition, condition], arrivals, after[condition])
        visits = self._wear[: len(after)].T @ after
        visits[0] += new
        return visits.ravel()

    def stops(self, new: Floats) -> Floats:
        visits = self.visits(new).reshape(self._table.shape)
        return np.stack([np.einsum("ij,ij->j", visits[:-1], self._actions == MAINTAIN), visits[-1]])
