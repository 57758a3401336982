"""Value iteration after Schweitzer's (1971) data transformation.

With r(s) the least of (c + P v - v(s)) / tau over the actions, step v <- v + t r. The least and greatest r
bound the optimal cost rate (Odoni 1969). As t is below every tau, each state keeps a self-loop, so
periodic chains converge too. An action that takes no time leads to the new values w within the same step:

    w(s) = min(v(s) + t r(s), c + P w)

No number of steps adds up to a cost of 1e15, or shows what its rounding hides. So where a huge cost keeps the
bounds apart, `wide_range` settles the policy.
"""

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.core.errors import ConvergenceError
from wearlab.exact.bellman import SolverResult
from wearlab.exact.decision_process import PROVED, DecisionProcess
from wearlab.exact.solvers import wide_range

_TOLERANCE = 1e-8  # the relative distance between the bounds at which to stop
_PATIENCE = 20_000  # iterations in which the bounds must close
_PATIENCE_IF_HUGE = 500  # the same with a huge cost, when they are unlikely to close at all
_LEAST_CLOSING = 0.9  # to this share of their distance, or a solve would take hours
_STEP_SHARE = 0.8  # of the shortest duration; the rest is the self-loop that damps periodic chains
_SHORTEST_STEP = 1e-4  # of the median duration; each typical transition takes the inverse in iterations
_ROUNDING = 1e-14  # of the largest value, in one iteration
_ROUNDING_EVERY = 50  # iterations, since finding the largest value is a pass of its own


def _rates(model: DecisionProcess, values: Floats, step: float, last: Floats) -> tuple[Floats, Ints]:
    """(w - v) / t, and its actions. Those of the `last` iteration are the first guess."""
    is_instant, ahead = model.duration == 0, model.expect(values)
    if not is_instant.any():
        return model.pairs.least_rates(ahead, values, model.duration)
    timed, timed_actions = model.pairs.least_rates(
        np.where(is_instant, np.inf, ahead), values, np.where(is_instant, step, model.duration)
    )
    rates, rounding = last, _ROUNDING * float(abs(values).max()) / step
    for _ in range(_PATIENCE + model.states):
        later = np.where(is_instant, ahead + step * model.expect(rates), np.inf)
        least, actions = model.pairs.minimum(later)
        before, rates = rates, np.minimum(timed, (least - values) / step)
        if abs(rates - before).max() <= _ROUNDING * abs(rates).max() + rounding:
            return rates, np.where(rates < timed, actions, timed_actions)
    raise ConvergenceError(
        "Value iteration cannot follow so many steps that take no time. Use --method policy-iteration."
    )


def _step(model: DecisionProcess) -> float:
    durations = model.duration[model.duration > 0]
    step = _STEP_SHARE * float(durations.min())
    if step <= _SHORTEST_STEP * float(np.median(durations)):
        raise ConvergenceError(
            "Value iteration moves by the shortest step of the model, and some here take next to no time. "
            "Use --method policy-iteration."
        )
    return step


def solve(model: DecisionProcess) -> SolverResult:
    step, rate, start = _step(model), model.criterion.discount_rate, model.start_chances
    has_huge_cost = model.pairs.has_huge_cost
    values, rates = np.zeros((2, model.states))
    iteration, earlier_width = 0, np.inf
    while True:
        iteration += 1
        rates, actions = _rates(model, values, step, rates)
        low, high = float(rates.min()), float(rates.max())
        origin = float(start @ values) * rate if rate else 0.0
        is_closed = high - low <= _TOLERANCE * abs(origin + high)
        if is_closed or iteration % _ROUNDING_EVERY == 0:
            rounding = _ROUNDING * float(abs(values).max()) / step
            if is_closed or high - low <= _TOLERANCE * abs(origin + high) + rounding:
                break
        if iteration % (_PATIENCE_IF_HUGE if has_huge_cost else _PATIENCE) == 0:
            if not high - low < _LEAST_CLOSING * earlier_width:
                if has_huge_cost:
                    break
                raise ConvergenceError(
                    f"Value iteration has stalled after {iteration:,} iterations, with the cost rate between "
                    f"{origin + low:.6g} and {origin + high:.6g}. Use --method policy-iteration."
                )
            earlier_width = high - low
        values += step * (rates if rate else rates - rates[model.start])
    is_proved = high - low + rounding <= PROVED / 2 * abs(origin + high) + model.rounding * (rate or 1.0)
    found = SolverResult(actions, max((origin + low) / (rate or 1.0), model.least_cost), iteration)
    return found if is_proved else wide_range.solve(model, found)
