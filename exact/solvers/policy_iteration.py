"""Policy iteration (Howard 1960), for chains with one closed class or several.

Solve v = c - g tau + P v for the policy, then give each state the action with the least
c - g tau + P v. Early policies are solved only roughly, since their values are soon replaced.
"""

from collections.abc import Callable

import numpy as np

from wearlab.core.arrays import Ints
from wearlab.core.errors import ConvergenceError
from wearlab.exact.bellman import Answer, Lookahead
from wearlab.exact.chains import TIGHT, Values
from wearlab.exact.model import Model, Pairs

_MOST_ITERATIONS = 2000


def improve_until_stable(
    model: Model,
    actions: Ints,
    determine: Callable[[Pairs, Values | None, float], Values],
    improve: Callable[[Lookahead, Ints], Ints],
    rough: bool = True,
) -> Answer:
    values, tolerance, policies = None, 0.1 if rough and not model.eliminate else TIGHT, 1
    for _ in range(_MOST_ITERATIONS):
        values = determine(Pairs.always(actions), values, tolerance)
        ahead = Lookahead(model, values)
        better = improve(ahead, actions)
        if not np.array_equal(better, actions):
            actions, tolerance, policies = better, max(tolerance / 5, TIGHT), policies + 1
        elif tolerance > TIGHT:
            tolerance = TIGHT
        else:
            return Answer(actions, ahead.bound(), policies, values)
    raise ConvergenceError(
        f"The policy still changes after {_MOST_ITERATIONS} iterations. Try another --method."
    )


def greedy(ahead: Lookahead, actions: Ints) -> Ints:
    least, best = ahead.least()
    return np.where(least < ahead.taken(actions) - ahead.noise, best, actions)


def always_stop(model: Model) -> Ints:
    """The first policy: its cycles are the shortest, so it is the quickest to solve."""
    return model.with_forced(np.full(model.grid.size, model.limit_form.stop, dtype=np.int16))


def solve(model: Model, first: Ints | None = None) -> Answer:
    return improve_until_stable(model, always_stop(model) if first is None else first, model.values, greedy)
