"""What differs in `solve` and `evaluate` where fields are hidden, and a policy sees a belief instead."""

import math
from numbers import Real

from wearlab.core.errors import WearlabError
from wearlab.core.policies.belief_grids import BeliefGrid
from wearlab.systems.scenario import Scenario

METHOD = "point-based"
CERTIFIED = 1e-3  # how near the bound a certified cost is, and how well a cost is known without a warning
TIME_LIMIT = 60.0  # seconds, by default


def applies(plant: Scenario) -> bool:
    return isinstance(plant.grid, BeliefGrid)


def seconds_of(time_limit: object) -> float:
    if time_limit is None:
        return TIME_LIMIT
    if isinstance(time_limit, bool) or not isinstance(time_limit, Real) or not float(time_limit) > 0:
        raise WearlabError(f"time_limit must be a number of seconds above zero, not {time_limit!r}.")
    return float(time_limit)


def no_requirement() -> WearlabError:
    return WearlabError(
        "With hidden fields, the optimum cannot be found under a requirement that it does not meet by "
        "itself. Put a price on the metric among the costs, and raise that until it does."
    )


def margin_warnings(cost: float, margin: float, rounding: float) -> list[str]:
    if margin <= CERTIFIED * abs(cost) + rounding:
        return []
    if math.isinf(margin):
        return [
            "The cost's error is unknown, as it had not settled within the limits. Check it with simulate."
        ]
    return [
        f"Even with the most beliefs within the limits, the cost may be over 0.1% off: it is {cost:.5g}, "
        f"give or take {margin:.2g}. Check it with simulate."
    ]


def bounds_apart(cost: float, bound: float, is_out_of_time: bool) -> str:
    apart = f", {(cost - bound) / abs(cost):.2%} apart" if cost else ""
    mend = "A longer time_limit brings them closer." if is_out_of_time else "More time would not help."
    return (
        f"The bounds have not met: the optimum lies between {bound:.7g} and this policy's {cost:.7g}"
        f"{apart}. {mend}"
    )


def gap_at_most(gap_to_bound: float) -> str:
    return (
        "The gap is to the best policy found, which is not certified. To the optimum it may be up to "
        f"{gap_to_bound:.2%}. solve gives both bounds."
    )
