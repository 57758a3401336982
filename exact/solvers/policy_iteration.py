"""Policy iteration (Howard 1960), for chains with one closed class or several.

Solve v = c - g tau + P v for the policy, then give each state the action with the least
c - g tau + P v. Early policies are solved only roughly, since their values are soon replaced. If huge
values leave the last policy unproved, `wide_range` goes on from it.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from wearlab.core.arrays import Ints
from wearlab.core.errors import ConvergenceError
from wearlab.exact import policy_evaluation
from wearlab.exact.bellman import QValues, SolverResult
from wearlab.exact.chains import FINAL_RESIDUAL, Values
from wearlab.exact.decision_process import DecisionProcess, PairWeights
from wearlab.exact.solvers import wide_range

_MOST_ITERATIONS = 2000  # a few dozen are usual; so many mean that rounding makes the policy cycle
_FIRST_RESIDUAL = 0.1  # relative; the first improvements need only the values' rough shape
_TIGHTENING = 5  # of the residual at each improvement, which reaches the final one in some fifteen
_MISLEADING = 1e4  # times the gain found; the rounding of such a guess exceeds the final residual


def _evaluated(
    evaluate: Callable[[Values | None, float], Values], guess: Values | None, tolerance: float
) -> Values:
    """The last policy's values are the guess. If it paid a huge cost, their rounding drowns the rest."""
    if guess is not None:
        with suppress(ConvergenceError):
            found = evaluate(guess, tolerance)
            if np.abs(guess.gain).max() <= _MISLEADING * np.abs(found.gain).max():
                return found
    return evaluate(None, tolerance)


def improve_until_stable(
    model: DecisionProcess,
    actions: Ints,
    evaluate: Callable[[DecisionProcess, PairWeights, Values | None, float], Values],
    improve: Callable[[QValues, Ints], Ints],
    rough: bool = True,
) -> SolverResult:
    values, policies = None, 1
    tolerance = _FIRST_RESIDUAL if rough and not model.prefers_elimination else FINAL_RESIDUAL
    for _ in range(_MOST_ITERATIONS):
        values = _evaluated(partial(evaluate, model, PairWeights.deterministic(actions)), values, tolerance)
        q = QValues(model, values)
        better = improve(q, actions)
        if not np.array_equal(better, actions):
            actions = better
            tolerance = max(tolerance / _TIGHTENING, FINAL_RESIDUAL)
            policies += 1
        elif tolerance > FINAL_RESIDUAL:
            tolerance = FINAL_RESIDUAL
        else:
            bound = q.bound()
            return SolverResult(actions, bound, policies, values, q.is_proved_by(bound))
        del q  # before the next evaluation, which needs its memory
    raise ConvergenceError(
        f"The policy still changes after {_MOST_ITERATIONS} iterations. Try another --method."
    )


def solve(model: DecisionProcess, first: Ints | None = None) -> SolverResult:
    actions = model.first_actions() if first is None else first
    found = improve_until_stable(model, actions, policy_evaluation.values, QValues.improved)
    return found if found.is_proved else wide_range.solve(model, found)
