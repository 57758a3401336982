"""The compiled loop of the tabular learners, for any kernel.

Q(s, a) moves toward cost - rate x duration + discount x min Q(s', .). A pair's step is `step_size` over
the square root of its visits, and at least one over them.

Exploration has two parts. A random action is taken with a chance that falls with the state's visits, so
that long runs without maintenance come within reach. Otherwise each Q is lowered by its standard error,
times `curiosity` and the fourth root of those visits: close calls are then tried often, and one unlucky
failure does not bar an action for good.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from wearlab.core.arrays import Array, Floats
from wearlab.core.compiling import compiled, inlined
from wearlab.sim.kernels import SOURCE
from wearlab.sim.kernels.dispatch import observe, reset, step
from wearlab.sim.kernels.draws import uniform
from wearlab.sim.kernels.lookup import cell_of

RATIO, RELAXED, DIFFERENTIAL, NO_RATE = range(4)
PAIR = np.dtype([("value", "f8"), ("visits", "f8"), ("variance", "f8"), ("doubt", "f8")])
# `cost` and `time` are totals over greedy steps; for DIFFERENTIAL, `time` is the mean duration.
RATE = np.dtype([("value", "f8"), ("cost", "f8"), ("time", "f8"), ("steps", "f8"), ("weight", "f8")])


class Method(NamedTuple):
    rate_kind: int
    step_size: float
    exploration: float
    curiosity: float
    rate_step: float
    own_discount: float  # a discount rate for a scenario that has none


@inlined
def _greedy(table: Array, cell: int) -> tuple[int, float]:
    """The best action, and the state's visits."""
    best, visits = 0, 0.0
    for action in range(table.shape[1]):
        visits += table[cell, action].visits
        best = action if table[cell, action].value < table[cell, best].value else best
    return best, visits


@inlined
def _explore(table: Array, cell: int, visits: float, method: Method, chance: float) -> int:
    count, root = table.shape[1], math.sqrt(visits + 1)
    if chance * root < method.exploration * count:
        return min(int(chance * max(root / method.exploration, count)), count - 1)
    boldness, choice, least = method.curiosity * math.sqrt(root), 0, math.inf
    for action in range(count):
        hope = table[cell, action].value - boldness * table[cell, action].doubt
        choice, least = (action, hope) if hope < least else (choice, least)
    return choice


@inlined
def _update_pair(pair: Any, error: float, method: Method) -> None:
    pair.visits += 1
    root = 1 / math.sqrt(pair.visits)
    size = min(max(method.step_size, root) * root, 1.0)
    pair.value += size * error
    pair.variance += size * (error * error - pair.variance)
    pair.doubt = math.sqrt(pair.variance) * root


@inlined
def _update_rate(rate: Any, cost: float, span: float, error: float, greedy: bool, method: Method) -> None:
    rate.steps += 1
    slow = method.rate_step / (rate.steps + 100 * method.rate_step)
    if method.rate_kind == DIFFERENTIAL:
        rate.time += (span - rate.time) / min(rate.steps + 1, 1e5)
        rate.value += slow * error / rate.time
    elif greedy and method.rate_kind != NO_RATE:
        rate.cost += cost
        rate.time += span
        if rate.time > 0:
            rate.value += (1.0 if method.rate_kind == RATIO else slow) * (rate.cost / rate.time - rate.value)


@compiled(SOURCE, _nrt=False)
def learn_steps(
    plant: Any,
    machines: Array,
    axes: Array,
    table: Array,
    rates: Array,
    method: Method,
    steps: int,
    seen: Floats,
) -> None:
    machine, rate = machines[0], rates[0]
    observe(plant, machine, seen)
    cell = cell_of(axes, seen)
    for _ in range(steps):
        if rate.weight < 0.01:  # a discounted cost is that from the start state, so keep it in view
            reset(plant, machine)
            observe(plant, machine, seen)
            cell, rate.weight = cell_of(axes, seen), 1.0
        best, visits = _greedy(table, cell)
        action = _explore(table, cell, visits, method, uniform(machine.luck))
        cost, span, factor = step(plant, machine, action)
        if plant.discount:
            span, rate.weight = (1 - factor) / plant.discount, rate.weight * factor
        elif method.own_discount and span > 0:  # a step's cost counts as spread evenly over it
            fade = math.expm1(-method.own_discount * span)
            cost, factor = cost * -fade / (method.own_discount * span), 1 + fade
        observe(plant, machine, seen)
        pair, cell = table[cell, action], cell_of(axes, seen)
        error = cost - rate.value * span + factor * table[cell, _greedy(table, cell)[0]].value - pair.value
        _update_pair(pair, error, method)
        _update_rate(rate, cost, span, error, action == best, method)
