"""Heuristics for a line. Each machine asks for its last task."""

import itertools
import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from wearlab.agents.families import line as families
from wearlab.agents.families.line import possible_limits
from wearlab.agents.heuristics.limits import never
from wearlab.agents.heuristics.line import rules as line_rules
from wearlab.agents.heuristics.one_parameter import simulated_cost
from wearlab.agents.interface import Family, Heuristics, Tuned
from wearlab.agents.search import Point, values_at
from wearlab.agents.tuning import exact_cost
from wearlab.core.arrays import Floats
from wearlab.core.errors import NoExactModelError
from wearlab.core.policies.entry_limits import EntryLimitPolicy
from wearlab.core.policies.policy import Policy
from wearlab.core.requirements import Requirement
from wearlab.exact.grids.problem import discretised
from wearlab.exact.models.line.lives import FEWEST_BANDS
from wearlab.systems.line import Line

_EXACT_STATES = 300_000  # beyond which a score takes seconds, and a simulation is quicker
_EXHAUSTIVE = 10_000_000  # states times combinations of limits, up to which all are tried: some seconds
_MOST_COMBINATIONS = 500
_ALIKE = 8  # limits that are tried first, each the same share of the way for all machines
_FIRST_STRIDES = (16, 4, 2)  # that span a parameter's values; where scores are exact, each is tried in turn
_DIGITS = 10  # of a cost; further ones are rounding
_REMEMBERED = 16  # plants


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


def _cost_function(plant: Line, family: Family, requirement: Requirement | None) -> Callable[[Point], float]:
    """Members that act alike are scored once."""
    score = partial(exact_cost, level=_search_level(plant)) if _searched_states(plant) else simulated_cost
    known: dict[bytes, float] = {}

    def cost(point: Point) -> float:
        policy = family.member(values_at(family.values, point))
        assert isinstance(policy, EntryLimitPolicy)
        rules = policy.rules.copy()
        rules["high"] *= rules["early_limit"] < rules["limit"]
        if (key := rules.tobytes()) not in known:
            known[key] = float(f"{score(plant, policy, requirement):.{_DIGITS}g}")
        return known[key]

    return cost


def _descended(plant: Line, family: Family, first: Point, cost: Callable[[Point], float]) -> Floats:
    """A row for each of a machine's parameters."""
    is_quick = _searched_states(plant) and not plant.has_lives
    for strides in _FIRST_STRIDES if is_quick else _FIRST_STRIDES[1:2]:
        first = family.search_from(first, strides).descend(cost)
    return np.array(values_at(family.values, first), dtype=float).reshape(len(plant.machines), -1).T


@lru_cache(maxsize=_REMEMBERED)
def _best_limits(plant: Line, requirement: Requirement | None) -> Floats:
    """Of equals, the highest."""
    values = list(map(possible_limits, plant.machines))
    family = Family("best-constant", values, lambda limits: plant.limit_policy(np.array(limits)), together=1)
    tops, states = [len(each) - 1 for each in values], _searched_states(plant)
    if states and math.prod(map(len, values)) <= min(_MOST_COMBINATIONS, _EXHAUSTIVE // states):
        points = list(itertools.product(*(range(top, -1, -1) for top in tops)))
    else:
        shares = np.linspace(1, 0, min(max(tops), _ALIKE) or 1, endpoint=False)
        points = [tuple(math.ceil(share * top) for top in tops) for share in shares]
    cost = _cost_function(plant, family, requirement)
    return np.asarray(_descended(plant, family, min(points, key=cost), cost)[0])


def best_constant(plant: Line, requirement: Requirement | None) -> Policy:
    return line_rules.plain(plant, _best_limits(plant, requirement))


@lru_cache(maxsize=_REMEMBERED)
def _best_of(name: str, plant: Line, requirement: Requirement | None) -> Policy:
    """The search begins at the member that acts as the best plain limits do."""
    family = families.family(name, plant, _best_limits(plant, requirement))
    assert family.first
    first = list(family.first)
    if name == "base-stock":
        first[1::2] = [len(levels) - 1 for levels in family.values[1::2]]
    found = _descended(plant, family, tuple(first), _cost_function(plant, family, requirement))
    return (
        line_rules.base_stock(plant, *found)
        if name == "base-stock"
        else line_rules.opportunistic(plant, *found)
    )


def _tuned(name: str) -> Tuned:
    each = len(line_rules.PARAMETERS[name])
    return Tuned(
        partial(_best_of, name), lambda plant: each * len(plant.machines), partial(line_rules.member, name)
    )


def by_name(plant: Line) -> Heuristics:
    rules: Heuristics = {
        "never": never,
        "best-constant": Tuned(best_constant, lambda plant: len(plant.machines)),
        "opportunistic": _tuned("opportunistic"),
    }
    return {**rules, "base-stock": _tuned("base-stock")} if plant.may_idle else rules
