"""The families of opportunistic and base-stock, for a line. Both start from the best plain limits."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from wearlab.agents.interface import Family
from wearlab.core.arrays import Floats
from wearlab.core.policies.policy import Policy
from wearlab.systems.line import Line
from wearlab.systems.line.limits import limit_policy
from wearlab.systems.line.machine import Machine

_YOUNGEST, _SURVIVORS = 0.01, 1e-3  # limits on an age: from this share of its mean, until so few survive
_AGE_STEP = 0.03  # in the logarithm; half of it costs about 0.01%


def possible_limits(machine: Machine) -> Sequence[float]:
    """The last is never."""
    if not machine.maintenance:
        return [math.inf]
    if not (life := machine.time_to_failure):
        return range(machine.working_conditions + 1)
    youngest, oldest = max(_YOUNGEST * life.mean, 1), max(life.outlived_by(_SURVIVORS), 1)
    ages = np.exp(np.arange(math.log(youngest), math.log(oldest), _AGE_STEP))
    return [*np.unique(ages.round()).tolist(), math.inf]


def _opportunistic(plant: Line, chosen: Sequence[float]) -> Policy:
    limits, early, full = np.array(chosen, dtype=float).reshape(-1, 3).T
    return limit_policy(plant.space, limits, early, full)


def _base_stock(plant: Line, chosen: Sequence[float]) -> Policy:
    limits, levels = np.array(chosen, dtype=float).reshape(-1, 2).T
    return limit_policy(plant.space, limits, limits, np.zeros(1), levels)


def family(name: str, plant: Line, limits: Floats) -> Family:
    """Each machine has its limit, once or twice, and then a level of its buffer, which starts at full."""
    member, count = (_opportunistic, 2) if name == "opportunistic" else (_base_stock, 1)
    values: list[Sequence[float]] = []
    first: list[int] = []
    for machine, limit in zip(plant.machines, limits, strict=True):
        own = possible_limits(machine)
        values += [*[own] * count, range(1, machine.capacity + 2)]
        first += [*[int(np.searchsorted(own[:-1], limit))] * count, max(machine.capacity - 1, 0)]
    return Family(name, values, partial(member, plant), tuple(first), together=count + 1)


def families(plant: Line, limits: Floats) -> list[Family]:
    return [family(name, plant, limits) for name in ["opportunistic", *["base-stock"] * plant.may_idle]]
