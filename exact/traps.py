"""Policies that run for very long, and then fall into states that they never leave.

The long-run cost is then the trap's, while a simulation, or the life of a real plant, shows the time before.
"""

from contextlib import suppress

from wearlab.core import learning
from wearlab.core.blas_threads import one_blas_thread
from wearlab.core.errors import ConvergenceError, NoExactModelError, WearlabError
from wearlab.core.policies.policy import Policy
from wearlab.exact import given_bounds, scoring
from wearlab.exact.interface import EXACT_VIEWS
from wearlab.exact.scoring import Score
from wearlab.systems.bounds.interface import bounds_of
from wearlab.systems.bounds.widening import Limit
from wearlab.systems.scenario import Scenario

_LONG_PASSAGE = 1000  # decisions; a simulation's warm-up takes in a shorter one
_OTHER_COST = 0.01  # of the cost before the trap; a default simulation would not show less
_NO_SERVICE = 1e-9  # a service level that is zero but for rounding
_QUICK_STATES = 400_000  # which are searched for a trap in a few seconds at most
_QUICK_QUESTIONS = 50_000  # the same, where the policy is asked one observation at a time


def _rounded(amount: float) -> str:
    return f"{float(f'{amount:.4g}'):,.0f}" if 1000 <= amount < 1e15 else f"{amount:.4g}"


def warnings(plant: Scenario, policy: Policy, score: Score | None = None) -> list[str]:
    """`score` is the policy's, if that is at hand."""
    if plant.discount_per_time or not plant.can_trap or (score and score.returns_to_start):
        return []
    passage = None
    with one_blas_thread(), suppress(NoExactModelError, ConvergenceError):  # the cost stands all the same
        passage = scoring.discretised(plant).passage(policy)
    if passage is None or passage.decisions <= _LONG_PASSAGE:
        return []
    score = score or scoring.score_within(plant, policy)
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


def _is_quick(plant: Scenario) -> bool:
    """A learner's simulation is never checked."""
    if learning.is_in_progress() or (view := EXACT_VIEWS.get(plant.system)) is None:
        return False
    return view.is_quickly_built(plant) and plant.grid.size <= _QUICK_STATES


def is_quickly_checked(plant: Scenario) -> bool:
    """Whether a simulation is to be checked for a trap, or for what a given bound does."""
    is_wanted = (plant.can_trap and not plant.discount_per_time) or bounds_of(plant).has_given
    return is_wanted and _is_quick(plant)


def quick_warnings(plant: Scenario, policy: Policy) -> list[str]:
    """For a simulation: those that can be had in a few seconds."""
    if not is_quickly_checked(plant) or (policy.one_at_a_time and plant.grid.size > _QUICK_QUESTIONS):
        return []
    try:
        if policy.why_no_table():
            return []
        if not bounds_of(plant).keys:
            return warnings(plant, policy)
        answer = scoring.answer(plant, policy)
        if isinstance(score := answer.found, Limit):
            return []
        given = given_bounds.of_policy(answer.bounds.plant, policy, score)
        return given + warnings(*answer.scored, score)
    except WearlabError:  # the plant has no exact model, or the policy fails where no run has been
        return []
