"""How long to simulate: default budgets, their split over runs, and the warm-up."""

import numpy as np

from wearlab.core.arrays import Ints
from wearlab.sim.processes.process import process_class
from wearlab.systems.scenario import Scenario

RUNS = 32  # enough for Student's t to be near the normal, and few enough for warm-ups to be cheap
_FREE_EVENTS = 15  # per decision; up to so many, a default budget still takes only seconds
_LEAST_DECISIONS = 1000  # of a default budget, so that each run still has some thirty
_WARM_UP_PARTS = 20  # a warm-up is at least one part in so many of its run
_LONGEST_WARM_UP = 10  # times its run; beyond that a warning serves the user better than a wait
_CHEAP_WARM_UP = 20_000  # decisions, which even the shortest run can afford


def affordable(plant: Scenario, decisions: int) -> int:
    """A default number of decisions, made smaller where each has very many events."""
    slowdown = max(process_class(plant).events_per_decision(plant) / _FREE_EVENTS, 1)
    return max(int(decisions / slowdown), _LEAST_DECISIONS)


def run_lengths(decisions: int) -> Ints:
    runs = min(RUNS, decisions // 2)
    return np.asarray(decisions // runs + (np.arange(runs) < decisions % runs))


def relaxation_time(plant: Scenario) -> float:
    return process_class(plant).relaxation_time(plant)


def warm_up(plant: Scenario, length: int) -> int:
    """The decisions that a run of this length first throws away."""
    if plant.discount:
        return 0
    wanted = max(length / _WARM_UP_PARTS, relaxation_time(plant))
    return int(min(wanted, max(_LONGEST_WARM_UP * length, _CHEAP_WARM_UP)))
