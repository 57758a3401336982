"""A model's state-action pairs: what each costs, and the post-decision state that it leads to."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wearlab.core.arrays import Floats, Ints

_BLOCK = 1 << 15  # states that are compared together, so that temporaries stay in the cache
_ORDINARY_RANGE = 1e3  # times the smallest cost; a larger one may be there only to forbid something
# A cost is huge from so many times that quantile of them. Below it lie those that come of rare outcomes.
_HUGE_RANGE, _LOW_COSTS = 1e5, 0.1


def ordinary_size(*costs: Floats) -> float:
    """The size beside which a cost counts as zero. No huge cost moves it, however many pairs have one."""
    sizes = [abs(each) for each in costs]
    smallest = min(float(np.min(each, where=each > 0, initial=np.inf)) for each in sizes)
    return min(max(float(each.max()) for each in sizes), _ORDINARY_RANGE * smallest)


def huge_size(costs: Floats) -> float:
    """From which a cost is so large that a usual method's tolerance, a share of it, blurs the others."""
    sizes = abs(costs[costs != 0])
    return _HUGE_RANGE * float(np.quantile(sizes, _LOW_COSTS)) if len(sizes) else 0.0


class Pairs(ABC):
    """Q(s, a) is a pair's cost plus the value of its post-decision state. Ties go to the lowest action."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The numbers of states and of actions."""

    @property
    @abstractmethod
    def cost_tables(self) -> tuple[Floats, ...]:
        """The costs, or the parts of which they are sums."""

    @property
    def has_huge_cost(self) -> bool:
        return any(abs(each).max() > huge_size(each) for each in self.cost_tables)

    @property
    def ordinary_cost(self) -> float:
        return ordinary_size(*self.cost_tables)

    @abstractmethod
    def at(self, states: Ints, actions: Ints) -> tuple[Floats, Ints]:
        """The costs and post-decision states of some pairs."""

    @abstractmethod
    def minimum(self, post_values: Floats, barred: int = -1) -> tuple[Floats, Ints]:
        """The least Q in each state, and its action, which is not the `barred` one."""

    @abstractmethod
    def least_rates(self, post_values: Floats, values: Floats, duration: Floats) -> tuple[Floats, Ints]:
        """Each state's least Bellman residual per unit of time, (Q - v) / tau, and its action."""

    def improved(self, post_values: Floats, actions: Ints, tolerance: float) -> Ints:
        """The best action in each state; but the present one where that is within the tolerance of it."""
        least, best = self.minimum(post_values)
        for block in _blocks(len(actions)):
            states = block.start + np.flatnonzero(best[block] != actions[block])
            costs, post_states = self.at(states, actions[states])
            kept = states[costs + post_values.take(post_states) <= least[states] + tolerance]
            best[kept] = actions[kept]
        return best

    def q_values(self, post_values: Floats, actions: Ints) -> Floats:
        """Of one action in each state."""
        result = np.empty(len(actions))
        for block in _blocks(len(actions)):
            costs, post_states = self.at(np.arange(block.start, block.stop, dtype=np.int32), actions[block])
            np.add(costs, post_values.take(post_states), out=result[block])
        return result


def _blocks(states: int) -> Iterator[slice]:
    return (slice(start, min(start + _BLOCK, states)) for start in range(0, states, _BLOCK))


def _row_minima(table: Floats, least: Floats, actions: Ints, barred: int = -1) -> None:
    """Column by column, as NumPy is slow along short rows."""
    first, *others = (action for action in range(table.shape[1]) if action != barred)
    least[:], actions[:] = table[:, first], first
    for action in others:
        np.putmask(actions, table[:, action] < least, action)
        np.minimum(least, table[:, action], out=least)


@dataclass(frozen=True, eq=False)
class TabulatedPairs(Pairs):
    cost: Floats  # by state and action
    post_state: Ints

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.cost), self.cost.shape[1]

    @property
    def cost_tables(self) -> tuple[Floats, ...]:
        return (self.cost,)

    def at(self, states: Ints, actions: Ints) -> tuple[Floats, Ints]:
        places = states.astype(np.int64) * self.cost.shape[1] + actions
        return self.cost.take(places), self.post_state.take(places)

    def minimum(self, post_values: Floats, barred: int = -1) -> tuple[Floats, Ints]:
        least, actions = np.empty(len(self.cost)), np.empty(len(self.cost), dtype=np.int16)
        for block in _blocks(len(least)):
            q = post_values.take(self.post_state[block])
            q += self.cost[block]
            _row_minima(q, least[block], actions[block], barred)
        return least, actions

    def least_rates(self, post_values: Floats, values: Floats, duration: Floats) -> tuple[Floats, Ints]:
        least, actions = np.empty(len(self.cost)), np.empty(len(self.cost), dtype=np.int16)
        for block in _blocks(len(least)):
            post_states = self.post_state[block].astype(np.intp)
            rates = post_values.take(post_states)
            rates += self.cost[block]
            for column in rates.T:
                column -= values[block]
            rates /= duration.take(post_states)
            _row_minima(rates, least[block], actions[block])
        return least, actions
