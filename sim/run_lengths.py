"""How long to simulate: default budgets, their split over runs, and the warm-up."""

import math
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from wearlab.core import size_limits
from wearlab.core.arrays import Ints
from wearlab.core.errors import WearlabError, whole_number
from wearlab.sim.processes import process_class
from wearlab.systems.scenario import Scenario

DECISIONS = {"simpy": 200_000, "compiled": 4_000_000}  # of a default run's first round: about a second
PRECISION = 0.01  # by default: the half-width of the cost's interval, as a share of the cost
_ROUNDS_BUDGET = {"simpy": 20, "compiled": 250}  # the longest round, in first rounds: about a minute
_SLOW_BUDGET = 5  # the same, where the policy is asked in Python or a trace is written
_MARGIN = 1.5  # on the length that should be enough, whose estimate is itself a quarter off
_GROWTH = (3, 30)  # of a round: less wastes the rounds before it, and more trusts a rough estimate too far
RUNS = 32  # enough for Student's t to be near the normal, and few enough for warm-ups to be cheap
_FREE_EVENTS = 15  # per decision; up to so many, a default budget still takes only seconds
_LEAST_DECISIONS = 1000  # of a default budget, so that each run still has some thirty
_WARM_UP_PARTS = 20  # a warm-up is at least one part in so many of its run
_LONGEST_WARM_UP = 10  # times its run; beyond that a warning serves the user better than a wait
_CHEAP_WARM_UP = 20_000  # decisions, which even the shortest run can afford


def affordable(plant: Scenario, decisions: int, engine: str = "compiled") -> int:
    """A default number of decisions, made smaller where each has very many events, or is slow."""
    slowdown = max(process_class(plant).events_per_decision(plant) / _FREE_EVENTS, 1)
    slowdown *= process_class(plant).slowdown(plant) if engine == "compiled" else 1
    return max(int(decisions / slowdown), _LEAST_DECISIONS)


@dataclass(frozen=True)
class Length:
    """A simulation's rounds run from `first` decisions to `most`, until the cost has this precision."""

    first: int
    most: int
    precision: float = math.inf

    def after(self, made: int, shortfall: float) -> int:
        """The next round's decisions. One that would leave too little for another takes all."""
        decisions = made * float(np.clip(_MARGIN * shortfall, *_GROWTH))
        return int(decisions) if decisions * _GROWTH[0] < self.most else self.most

    def slowed(self) -> "Length":
        return replace(self, most=min(self.most, self.first * _SLOW_BUDGET))


def default_length(plant: Scenario, engine: str) -> Length:
    first = affordable(plant, DECISIONS[engine], engine)
    return Length(first, first * _ROUNDS_BUDGET[engine], PRECISION)


def plan_length(default: Length, decisions: int | None, precision: float | None) -> Length:
    """Given alone, `decisions` is the length. With a `precision`, it is the budget."""
    if precision is not None and not (isinstance(precision, Real) and 0 < precision < 1):
        raise WearlabError(
            f"precision must be a share between 0 and 1, such as 0.01 for 1%, not {precision!r}."
        )
    if decisions is None:
        return replace(default, precision=precision or default.precision)
    most = whole_number("decisions", decisions, 10, size_limits.DECISIONS)
    return Length(most, most) if precision is None else Length(min(default.first, most), most, precision)


def run_count(decisions: int) -> int:
    return min(RUNS, decisions // 2)


def run_lengths(decisions: int, runs: int) -> Ints:
    return np.asarray(decisions // runs + (np.arange(runs) < decisions % runs))


def relaxation_time(plant: Scenario) -> float:
    return process_class(plant).relaxation_time(plant)


def settling_time(plant: Scenario) -> float:
    """The decisions that must pass before a run's costs count."""
    return plant.cost_criterion.warm_up(relaxation_time(plant))


def warm_up(plant: Scenario, length: int) -> int:
    """The decisions that a run of this length first throws away."""
    wanted = plant.cost_criterion.warm_up(max(length / _WARM_UP_PARTS, relaxation_time(plant)))
    return int(min(wanted, max(_LONGEST_WARM_UP * length, affordable(plant, _CHEAP_WARM_UP))))


def stagger(plant: Scenario, length: int) -> int:
    """The range of decisions over which the runs' warm-ups are made to differ, at random.

    A plant may repeat a cycle of a fixed length. Runs that all began and ended at one point of it would share
    a bias, which no interval could show.
    """
    return (
        1
        if plant.cost_criterion.is_total
        else max(int(min(relaxation_time(plant), warm_up(plant, length))), RUNS)
    )
