"""Heuristics for a line. Each machine asks for its last task."""

import itertools
import math
from collections.abc import Callable
from functools import cache, lru_cache, partial

import numpy as np

from wearlab.agents.heuristics.search import exact_cost, never, simulated_cost
from wearlab.agents.interface import Heuristics
from wearlab.core.errors import NoExactModelError
from wearlab.core.policies.policy import Policy
from wearlab.exact.scoring import discretised
from wearlab.systems.line import Line
from wearlab.systems.line.limits import limit_policy

Setting = tuple[int, int, int]  # of a machine: its limit, its early limit, and the level that is full enough
Settings = tuple[Setting, ...]

_EXACT_STATES = 300_000  # beyond which a score takes seconds, and a simulation is quicker
_EXHAUSTIVE = 10_000_000  # states times combinations of limits, up to which all are tried: some seconds
_MOST_COMBINATIONS = 500
_VALUES = 8  # tried along each of an opportunity's two axes; more are thinned
_BETTER = 1e-9  # of the cost; less is rounding
_REMEMBERED = 16  # plants


def _policy(plant: Line, settings: Settings) -> Policy:
    return limit_policy(plant.space, *np.array(settings, dtype=float).T)


def _is_scored_exactly(plant: Line) -> bool:
    try:
        return plant.grid.size <= _EXACT_STATES and bool(discretised(plant))
    except NoExactModelError:
        return False


def _cost_function(plant: Line) -> Callable[[Settings], float]:
    score = exact_cost if _is_scored_exactly(plant) else simulated_cost
    return cache(lambda settings: score(plant, _policy(plant, settings)))


def _plain(limit: int) -> Setting:
    return limit, limit, 0


def _descend(
    cost: Callable[[Settings], float], best: Settings, near: Callable[[int, Setting], list[Setting]]
) -> Settings:
    """Change one machine at a time, for as long as that helps."""
    while True:
        before = best
        for place in range(len(best)):
            tried = [(*best[:place], each, *best[place + 1 :]) for each in near(place, best[place])]
            if cost(found := min([best, *tried], key=cost)) < cost(best) * (1 - _BETTER):
                best = found
        if best == before:
            return best


def _steps(value: int, low: int, high: int) -> list[int]:
    """Its neighbours; in a wide range, also values ever further away."""
    reach = [4**power for power in range(max(math.ceil(math.log(high - low + 1, 4)) - 1, 1))]
    return sorted({min(max(value + sign * step, low), high) for step in reach for sign in (-1, 1)} - {value})


def _other_limits(plant: Line, place: int, setting: Setting) -> list[Setting]:
    machine = plant.machines[place]
    return [
        _plain(limit) for limit in _steps(setting[0], 0, machine.working_conditions) if machine.maintenance
    ]


@lru_cache(maxsize=_REMEMBERED)
def _best_limits(plant: Line) -> Settings:
    cost, failed = _cost_function(plant), [machine.working_conditions for machine in plant.machines]
    ranges = [
        range(count, -1 if each.maintenance else count - 1, -1)
        for count, each in zip(failed, plant.machines, strict=True)
    ]
    count = math.prod(map(len, ranges))
    if _is_scored_exactly(plant) and count <= min(_MOST_COMBINATIONS, _EXHAUSTIVE // plant.grid.size):
        return min((tuple(map(_plain, limits)) for limits in itertools.product(*ranges)), key=cost)
    shares = np.linspace(1, 0, min(max(failed), _VALUES), endpoint=False)
    alike = [tuple(_plain(max(math.ceil(share * each[0]), each[-1])) for each in ranges) for share in shares]
    return _descend(cost, min(alike, key=cost), partial(_other_limits, plant))


def _thinned(low: int, high: int) -> list[int]:
    return sorted(set(np.rint(np.linspace(low, high, _VALUES)).astype(int).tolist()))


def _opportunities(plant: Line, widely: bool, place: int, setting: Setting) -> list[Setting]:
    """A level above the capacity leaves only the opportunity of being starved."""
    machine, (limit, early, full) = plant.machines[place], setting
    if not machine.maintenance:
        return []
    top, never_full = machine.working_conditions, machine.capacity + 1
    if early == limit:
        levels = (
            _thinned(1, never_full) if widely else [machine.capacity // 2 + 1, machine.capacity, never_full]
        )
        pairs = [(limit, limit - 1), (limit + 1, limit)]
        found = [(high, low, level) for high, low in pairs for level in levels]
        found += _other_limits(plant, place, setting)
    else:
        found = [(each, min(early, each), full) for each in _steps(limit, 0, top)]
        found += [(limit, each, full) for each in _steps(early, 0, limit)]
        found += [
            (limit, early, each) for each in _steps(full, 1, never_full) + _thinned(1, never_full) * widely
        ]
        if widely:
            found += [
                (limit, each, level) for each in _steps(early, 0, limit) for level in _thinned(1, never_full)
            ]
    return [each for each in found if each[0] <= top and each[1] >= 0]


def best_constant(plant: Line) -> Policy:
    return _policy(plant, _best_limits(plant))


@lru_cache(maxsize=_REMEMBERED)
def opportunistic(plant: Line) -> Policy:
    near = partial(_opportunities, plant, _is_scored_exactly(plant))
    return _policy(plant, _descend(_cost_function(plant), _best_limits(plant), near))


BY_NAME: Heuristics = {"never": never, "best-constant": best_constant, "opportunistic": opportunistic}
