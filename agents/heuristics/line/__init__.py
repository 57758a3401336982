"""Heuristics for a line. Each machine asks for its last task."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np

from wearlab.agents.families.line import possible_limits
from wearlab.agents.heuristics.limits import never
from wearlab.agents.heuristics.line import rules as line_rules
from wearlab.agents.heuristics.search import simulated_cost
from wearlab.agents.interface import Heuristics, Tuned
from wearlab.agents.tuning import exact_cost
from wearlab.core.arrays import Floats
from wearlab.core.errors import NoExactModelError
from wearlab.core.policies.policy import Policy
from wearlab.core.requirements import Requirement
from wearlab.exact.grids.problem import discretised
from wearlab.exact.models.line.lives import FEWEST_BANDS
from wearlab.systems.line import Line
from wearlab.systems.line.limits import limit_policy


class Setting(NamedTuple):
    """Of one machine. The two limits are places among those that it may have."""

    limit: int
    early: int
    full: int = 0  # the level that is full enough for the early limit
    idle_from: float = math.inf


Settings = tuple[Setting, ...]

_EXACT_STATES = 300_000  # beyond which a score takes seconds, and a simulation is quicker
_EXHAUSTIVE = 10_000_000  # states times combinations of limits, up to which all are tried: some seconds
_MOST_COMBINATIONS = 500
_VALUES = 8  # tried along each of an opportunity's two axes; more are thinned
_BETTER = 1e-9  # of the cost; less is rounding
_REMEMBERED = 16  # plants


@lru_cache(maxsize=_REMEMBERED)
def _limits(plant: Line) -> list[Sequence[float]]:
    """Those that each machine may have. The last is never."""
    return list(map(possible_limits, plant.machines))


def _values(plant: Line, settings: Settings) -> Floats:
    """A row for each field of a `Setting`, with the limits themselves in place of their places."""
    values = [
        (limits[each.limit], limits[each.early], each.full, each.idle_from)
        for limits, each in zip(_limits(plant), settings, strict=True)
    ]
    return np.array(values, dtype=float).T


def _searched_states(plant: Line) -> int | None:
    """Those of the model on which settings are compared; None if they are simulated."""
    if not plant.has_lives and plant.grid.size > _EXACT_STATES:
        return None
    try:
        states = discretised(plant, _search_level(plant)).states
    except NoExactModelError:
        return None
    return states if states <= _EXACT_STATES else None


def _search_level(plant: Line) -> int:
    """Few bands are enough for limits, as each is made an edge."""
    return FEWEST_BANDS if plant.has_lives else 0


def _cost_function(plant: Line, requirement: Requirement | None) -> Callable[[Settings], float]:
    cost = partial(exact_cost, level=_search_level(plant)) if _searched_states(plant) else simulated_cost
    return cache(lambda each: cost(plant, limit_policy(plant.space, *_values(plant, each)), requirement))


def _plain(limit: int) -> Setting:
    return Setting(limit, limit)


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
    others = _steps(setting.limit, 0, len(_limits(plant)[place]) - 1)
    return [setting._replace(limit=each, early=each) for each in others if plant.machines[place].maintenance]


@lru_cache(maxsize=_REMEMBERED)
def _best_limits(plant: Line, requirement: Requirement | None) -> Settings:
    cost, failed = _cost_function(plant, requirement), [len(each) - 1 for each in _limits(plant)]
    ranges = [
        range(count, -1 if each.maintenance else count - 1, -1)
        for count, each in zip(failed, plant.machines, strict=True)
    ]
    count = math.prod(map(len, ranges))
    if (states := _searched_states(plant)) and count <= min(_MOST_COMBINATIONS, _EXHAUSTIVE // states):
        return min((tuple(map(_plain, limits)) for limits in itertools.product(*ranges)), key=cost)
    shares = np.linspace(1, 0, min(max(failed), _VALUES), endpoint=False)
    alike = [tuple(_plain(max(math.ceil(share * each[0]), each[-1])) for each in ranges) for share in shares]
    return _descend(cost, min(alike, key=cost), partial(_other_limits, plant))


def _thinned(low: int, high: int) -> list[int]:
    return sorted(set(np.rint(np.linspace(low, high, _VALUES)).astype(int).tolist()))


def _opportunities(plant: Line, widely: bool, place: int, setting: Setting) -> list[Setting]:
    """A level above the capacity leaves only the opportunity of being starved."""
    machine, (limit, early, full, _) = plant.machines[place], setting
    if not machine.maintenance:
        return []
    top, never_full = len(_limits(plant)[place]) - 1, machine.capacity + 1
    if early == limit:
        levels = (
            _thinned(1, never_full) if widely else [machine.capacity // 2 + 1, machine.capacity, never_full]
        )
        pairs = [(limit, limit - 1), (limit + 1, limit)]
        found = [(high, low, level) for high, low in pairs for level in levels]
        found += [(each.limit, each.early, 0) for each in _other_limits(plant, place, setting)]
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
    return [Setting(*each) for each in found if each[0] <= top and each[1] >= 0]


def best_constant(plant: Line, requirement: Requirement | None) -> Policy:
    return line_rules.plain(plant, _values(plant, _best_limits(plant, requirement))[0])


def _improved(
    plant: Line, requirement: Requirement | None, near: Callable[[int, Setting], list[Setting]]
) -> Floats:
    return _values(
        plant, _descend(_cost_function(plant, requirement), _best_limits(plant, requirement), near)
    )


@lru_cache(maxsize=_REMEMBERED)
def opportunistic(plant: Line, requirement: Requirement | None) -> Policy:
    near = partial(_opportunities, plant, bool(_searched_states(plant)) and not plant.has_lives)
    limits, early, full, _ = _improved(plant, requirement, near)
    return line_rules.opportunistic(plant, limits, early, full)


def _stock_levels(plant: Line, place: int, setting: Setting) -> list[Setting]:
    """The last buffer may be full at a decision, and yet have room once the demand is served."""
    never_idle = plant.machines[place].capacity + 1
    levels = {*_steps(int(min(setting.idle_from, never_idle)), 1, never_idle), *_thinned(1, never_idle)}
    return [setting._replace(idle_from=level) for level in sorted(levels)] + _other_limits(
        plant, place, setting
    )


@lru_cache(maxsize=_REMEMBERED)
def base_stock(plant: Line, requirement: Requirement | None) -> Policy:
    limits, *_, levels = _improved(plant, requirement, partial(_stock_levels, plant))
    return line_rules.base_stock(plant, limits, levels)


def _family(name: str, best: Callable[[Line, Requirement | None], Policy]) -> Tuned:
    each = len(line_rules.PARAMETERS[name])
    return Tuned(best, lambda plant: each * len(plant.machines), partial(line_rules.member, name))


def by_name(plant: Line) -> Heuristics:
    rules: Heuristics = {
        "never": never,
        "best-constant": Tuned(best_constant, lambda plant: len(plant.machines)),
        "opportunistic": _family("opportunistic", opportunistic),
    }
    return {**rules, "base-stock": _family("base-stock", base_stock)} if plant.may_idle else rules
