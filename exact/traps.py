"""Policies that run for very long, and then fall into states that they never leave.

The long-run cost is then the trap's, while a simulation, or the life of a real plant, shows the time before.
"""

from wearlab.exact.closed_classes import Passage
from wearlab.systems.bounds.widening import Result
from wearlab.systems.scenario import Scenario

_LONG_PASSAGE = 1000  # decisions; a simulation's warm-up takes in a shorter one
_OTHER_COST = 0.01  # of the cost before the trap; a default simulation would not show less
_NO_SERVICE = 1e-9  # a service level that is zero but for rounding


def _rounded(amount: float) -> str:
    return f"{float(f'{amount:.4g}'):,.0f}" if 1000 <= amount < 1e15 else f"{amount:.4g}"


def are_possible(plant: Scenario) -> bool:
    """A total from the start counts the time before a trap, so only a long-run cost can mislead."""
    return plant.can_trap and not plant.cost_criterion.is_total


def is_long(passage: Passage) -> bool:
    return passage.decisions > _LONG_PASSAGE


def warnings(plant: Scenario, passage: Passage, score: Result) -> list[str]:
    """For a policy with this score, whose passage is long."""
    if abs(score.cost - passage.cost) <= _OTHER_COST * abs(passage.cost):
        return []
    is_stopped = score.metrics.get(plant.service_metric, 1.0) < _NO_SERVICE
    ending = ", in which the plant stops for good" if is_stopped else ""
    return [
        f"This policy falls into a trap: states that it never leaves{ending}. That takes a mean time of "
        f"{_rounded(passage.time)} ({_rounded(passage.decisions)} decisions), and until then it costs "
        f"{passage.cost:.4g} per unit of time. The long-run cost, {score.cost:.4g}, is the trap's, so a "
        "shorter simulation differs from it. breakdown lists the trap's states."
    ]
