"""The count as a clock, with the age hidden.

(stock, count) is not a Markov state: slow units both age the machine and lower the stock. So some moments of
the age are carried along with each stock. The age at count n is a sum of n production times, whose law is
known; under that law the survival is projected on polynomials in the age, and the moments then give its
mean at each stock. The law of the age alone is exact at any degree. The degree limits only its correlation
with the stock, and the error falls geometrically with it.

The polynomials are the coefficients of s^j in exp(s D) / E exp(s D), where D is the age less its mean. They
are martingales in n, so one matrix moves their expectations at every count. With very many units in a life,
a node stands for a block of counts, and is left with the same chance after each unit.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.core.laws.distributions import Law
from wearlab.core.spaces.observations import Axis
from wearlab.exact.models.make_to_stock.renewal_demand import on_lattice
from wearlab.exact.models.production.clock import (
    Clock,
    FailurePlaces,
    LifeTable,
    alive_ahead,
    cut_off,
    stretched,
)
from wearlab.exact.models.production.durations import Durations, under_way

_CONVOLVED = 48  # counts whose ages come by convolution; later ones are near enough to a skewed normal
_TICKS_PER_DEVIATION = 8  # of a production time, on the lattice of that convolution
_MOST_TICKS = 600  # in the range of a production time
_FINEST_GIVEN = 4  # times finer than that, which a given step may make the lattice
_NEGLIGIBLE = 1e-13  # the chance of a tick of that lattice
_NORMAL_POINTS = np.linspace(-6.5, 6.5, 53)  # the trapezoid rule on these is exact for smooth lives
_MOST_SKEW = 0.45  # up to which the skewed normal's points still rise
_RIDGE = 1e-10  # on the normal equations, which are singular where an age takes few values
_FAILURE_AGES = 80  # that tell where in a unit a smooth life ends; how often it does is known from all
_NODES_AT_ONCE = 10_000
_TAIL_DEVIATIONS = 6  # of the age, by which the last count lies beyond the life's end


def _series_log(coefficients: Floats) -> Floats:
    """The logarithm of a power series that starts with one."""
    logs = np.zeros_like(coefficients)
    for n in range(1, len(logs)):
        logs[n] = coefficients[n] - sum(k * logs[k] * coefficients[n - k] for k in range(1, n)) / n
    return logs


def _polynomials(deviations: Floats, counts: Floats | float, cumulants: Floats) -> Floats:
    """By order (first axis), the coefficients of exp(s D - n K(s)), where K has these coefficients."""
    exponent = [-counts * each + deviations * (order == 1) for order, each in enumerate(cumulants)]
    terms = [np.ones_like(deviations)]
    for n in range(1, len(cumulants)):
        terms.append(np.sum([k * exponent[k] * terms[n - k] for k in range(1, n + 1)], axis=0) / n)
    return np.array(terms)


@dataclass(frozen=True)
class Projection:
    """For some nodes: from a function's values at the `ages`, to its polynomials' coefficients."""

    nodes: slice
    ages: Floats  # by node and point
    width: Floats  # by node: of the ages for which each point stands
    operator: Floats  # by node, order and point

    def merged(self, most: int) -> "Projection":
        """With neighbouring points taken together at their middle, down to about so many."""
        size = self.ages.shape[1]
        starts = np.arange(0, size, math.ceil(size / most))
        ages = np.add.reduceat(self.ages, starts, axis=1) / np.diff(starts, append=size)
        return Projection(self.nodes, ages, self.width, np.add.reduceat(self.operator, starts, axis=2))


class AgeGivenCount:
    """The law of the age at each count, for a discrete production time."""

    def __init__(
        self,
        times: Floats,
        chances: Floats,
        orders: int,
        life: float,
        lattice: float | None,
        fineness: float,
        step: float | None,
    ) -> None:
        self.times, self.chances, self.orders = times, chances, orders
        self.mean = float(times @ chances)
        self.deviation = math.sqrt(float((times - self.mean) ** 2 @ chances))
        self._scale = self.deviation * math.sqrt(life / self.mean + 1) or 1.0  # keeps the moments near one
        self._deviations = (times - self.mean) / self._scale
        moments = [
            float(self._deviations**order @ chances) / math.factorial(order) for order in range(orders)
        ]
        self._cumulants = _series_log(np.array(moments))
        tick = max(self.deviation / _TICKS_PER_DEVIATION, float(np.ptp(times)) / _MOST_TICKS) / fineness
        if step:  # the user's own, as far as it can resolve one unit
            tick = min(max(step, tick / _FINEST_GIVEN), self.deviation)
        self._on_lattice = bool(lattice and lattice * _MOST_TICKS * fineness >= np.ptp(times))
        self._tick = lattice if lattice and self._on_lattice else tick

    def of_one_unit(self) -> Floats:
        """By order and time, the weights with which a unit moves the moments."""
        return np.asarray(_polynomials(self._deviations, 1.0, self._cumulants) * self.chances)

    def _projection(
        self, nodes: slice, counts: Floats, deviations: Floats, chances: Floats, width: Floats
    ) -> Projection:
        basis = _polynomials(deviations / self._scale, counts[:, None], self._cumulants).transpose(1, 0, 2)
        sizes = np.sqrt(np.maximum(basis**2 @ chances, 1e-300))[:, :, None]
        weighted = basis / sizes * chances
        normal = weighted @ (basis / sizes).transpose(0, 2, 1) + _RIDGE * np.eye(self.orders)
        operator = np.linalg.solve(normal, weighted) / sizes
        operator -= operator.sum(axis=2, keepdims=True) * chances  # so that a constant is met exactly
        operator[:, 0] += chances
        ages = np.maximum(counts[:, None] * self.mean + deviations, 0)
        return Projection(nodes, ages, width, operator)

    def _convolved(self, counts: int) -> Iterator[Projection]:
        one = on_lattice((self.times - self.times[0]) / self._tick, self.chances[None])[0]
        ticks = np.arange(len(one))
        mean = float(one @ ticks)
        tick = self.deviation / math.sqrt(float(one @ (ticks - mean) ** 2))  # keeps the variance
        first, chances = 0, np.ones(1)
        for count in range(1, counts):
            chances = np.convolve(chances, one)
            kept = np.flatnonzero(chances > _NEGLIGIBLE)
            deviations = tick * (first + kept - count * mean)
            width = np.array([0.0 if self._on_lattice else tick])
            weights = chances[kept] / chances[kept].sum()
            yield self._projection(
                slice(count, count + 1), np.array([count]), deviations[None], weights, width
            )
            first, chances = first + int(kept[0]), chances[kept[0] : kept[-1] + 1]

    def _nearly_normal(self, nodes: slice, counts: Floats) -> Projection:
        """By the expansion of Cornish and Fisher."""
        z, spacing = _NORMAL_POINTS, _NORMAL_POINTS[1] - _NORMAL_POINTS[0]
        chances = np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum()
        skew = float(((self.times - self.mean) / self.deviation) ** 3 @ self.chances) / np.sqrt(counts)
        skew = np.clip(skew, -_MOST_SKEW, _MOST_SKEW)[:, None]
        deviation = self.deviation * np.sqrt(counts)
        deviations = deviation[:, None] * (z + skew * (z**2 - 1) / 6) / np.sqrt(1 + skew**2 / 18)
        return self._projection(nodes, counts, deviations, chances, spacing * deviation)

    def projections(self, counts: Floats, single: bool) -> Iterator[Projection]:
        """For nodes at these counts, from zero; `single` if they are 0, 1, 2 and so on."""
        known = 1 if self.deviation else len(counts)
        for start in range(0, known, _NODES_AT_ONCE):
            ages = counts[start : min(start + _NODES_AT_ONCE, known), None] * self.mean
            operator = np.tile(np.eye(self.orders, 1), (len(ages), 1, 1))
            yield Projection(slice(start, start + len(ages)), ages, np.zeros(len(ages)), operator)
        if single and self.deviation:
            known = min(_CONVOLVED, len(counts))
            yield from self._convolved(known)
        for start in range(known, len(counts), _NODES_AT_ONCE):
            nodes = slice(start, min(start + _NODES_AT_ONCE, len(counts)))
            yield self._nearly_normal(nodes, counts[nodes])

    def last_count(self, age: float) -> float:
        """A count by which the machine is almost surely older than this."""
        half = _TAIL_DEVIATIONS * self.deviation / (2 * self.mean)
        return (half + math.sqrt(half**2 + age / self.mean)) ** 2


def _survival(table: LifeTable, projection: Projection, block_width: float) -> Floats:
    """By node and order. The steps of a discrete life are averaged over the ages that a point stands for."""
    width = np.maximum(projection.width * (table.life.atoms is not None), block_width)[:, None]
    alive = table.around(projection.ages, width) if width.all() else table.life.survival(projection.ages)
    return np.asarray((projection.operator @ alive[:, :, None])[:, :, 0])


def count_clock(life: Law, age: AgeGivenCount, block: int, cutoff: float, places: FailurePlaces) -> Clock:
    """`block` is odd, so that a block has a middle count."""
    single, step = block == 1, block * age.mean
    size = math.ceil(age.last_count(life.outlived_by(cutoff)) / block) + 3
    ages = stretched(life, step * np.arange(size, dtype=float), (step - age.mean) / 2)
    table = LifeTable(life, 2 * (ages[-1] + age.times[-1]))
    alive = np.zeros((size, age.orders))
    failing = np.zeros((size, age.orders, len(places.even) if single else 0))
    worked = np.zeros(size)  # the mean time that a machine has worked, up to each count or its failure
    for projection in age.projections(ages / age.mean, single):
        worked[projection.nodes] = (projection.operator[:, 0] * table.worked(projection.ages)).sum(axis=1)
        alive[projection.nodes] = _survival(table, projection, 0.0 if single else step)
        if single and (projection.nodes.start < _CONVOLVED or not age.deviation):
            rough = projection if life.atoms is not None else projection.merged(_FAILURE_AGES)
            failing[projection.nodes] = rough.operator @ places.of_ages(table, rough.ages)
    alive[0, 0] = 1
    alive[:, 0] = np.minimum.accumulate(np.maximum(alive[:, 0], 0))
    nodes, decay = cut_off(life, ages, alive[:, 0], step, cutoff)
    alive, jumps = alive[:nodes], np.arange(2)
    lost = (alive - alive_ahead(alive, decay, jumps)[:, :, 1]) / block
    moments = age.of_one_unit()
    if single:
        interruptions, failing = places.durations, places.balanced(failing[:nodes], lost)
        if age.deviation:  # the polynomials give a finished unit's time only nearly, but the sum is known
            in_failed_units = np.diff(worked[:nodes]) - alive[1:] @ (moments @ age.times)
            places.set_times(failing[:-1, 0], in_failed_units)
    else:
        points, masses = under_way(age.times, age.chances, np.zeros(1))
        interruptions, failing = Durations(points, masses[None] / masses.sum()), lost[:, :, None]
    return Clock(
        axis=Axis("count", 1, 1, nodes - 1) if single else Axis("count", block // 2, block, nodes),
        first_node=int(single),
        exact=single,
        ages=ages[:nodes],
        jumps=jumps,
        completions=Durations(age.times, np.vstack([moments * (1 - 1 / block), moments / block])),
        interruptions=interruptions,
        alive=alive,
        failing=failing,
        decay=decay,
    )
