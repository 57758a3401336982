"""The warnings of a result over beliefs."""

import math

from wearlab.exact.models.own_model.beliefs.search import CERTIFIED


def of_margin(cost: float, margin: float, rounding: float) -> list[str]:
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
