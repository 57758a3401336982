"""The one check that each cost passes before it is returned: it may not contradict a proved bound.

A cost and a bound come from different equations, the visits of one policy and the values of all actions. So a
cost below a bound shows that rounding has spoilt one of them, and a solver's cost above its own bound that it
has stopped short. Neither is returned. A cost with a margin may lie below a bound by that margin. The true
cost cannot, so the bound is then the better estimate.
"""

from wearlab.core.errors import ConvergenceError
from wearlab.exact.decision_process import PROVED

ANY_POLICY = "the bound on all policies"


def is_within(cost: float, bound: float, rounding: float, share: float = PROVED) -> bool:
    """Whether the cost is at most this share of itself above the bound."""
    return cost - bound <= share * abs(cost) + rounding


def _contradiction(finding: str) -> ConvergenceError:
    return ConvergenceError(
        f"{finding}, so neither can be trusted. Bring the scenario's extreme rates and costs closer "
        "together, or use simulate."
    )


def not_below(cost: float, bound: float, allowed: float, whose: str = ANY_POLICY) -> float:
    """The cost, or the bound if that is higher by no more than is `allowed` and rounding explains."""
    if not is_within(bound, cost, allowed):
        raise _contradiction(f"A policy's cost came out as {cost:.9g}, below {whose}, {bound:.9g}")
    return max(cost, bound)


def check_meets(method: str, cost: float, bound: float, rounding: float) -> None:
    """Only the search over control limits may end above its bound."""
    not_below(cost, bound, rounding)
    if not (is_within(cost, bound, rounding) or method == "control-limit"):
        raise _contradiction(f"{method} ended with cost {cost:.9g} and bound {bound:.9g}, which do not meet")
