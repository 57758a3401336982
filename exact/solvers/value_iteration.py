"""Value iteration after Schweitzer's (1971) data transformation.

With r(s) the least of (c + P v - v(s)) / tau over the actions, step v <- v + t r. The least and greatest r
bound the optimal cost rate (Odoni 1969). As t is below every tau, each state keeps a self-loop, so
periodic chains converge too.
"""

import numpy as np

from wearlab.core.errors import ConvergenceError
from wearlab.exact.bellman import SolverResult
from wearlab.exact.model import Model

_TOLERANCE = 1e-8  # the relative distance between the bounds at which to stop
_PATIENCE = 20_000  # iterations in which the bounds must close
_LEAST_CLOSING = 0.9  # to this share of their distance, or a solve would take hours
_STEP_SHARE = 0.8  # of the shortest duration; the rest is the self-loop that damps periodic chains
_SHORTEST_STEP = 1e-4  # of the median duration; each typical transition takes the inverse in iterations
_ROUNDING = 1e-14  # of the largest value, in one iteration
_ROUNDING_EVERY = 50  # iterations, since finding the largest value is a pass of its own


def solve(model: Model) -> SolverResult:
    step = _STEP_SHARE * float(model.duration.min())
    if step <= _SHORTEST_STEP * float(np.median(model.duration)):
        raise ConvergenceError(
            "Value iteration moves by the shortest step of the model, and some here take next to no time. "
            "Use --method policy-iteration."
        )
    values, start = np.zeros(model.states), model.start_chances
    iteration, earlier_width = 0, np.inf
    while True:
        iteration += 1
        rates, actions = model.pairs.least_rates(model.expect(values), values, model.duration)
        low, high = float(rates.min()), float(rates.max())
        rounding = _ROUNDING * float(abs(values).max()) / step if iteration % _ROUNDING_EVERY == 0 else 0.0
        origin = float(start @ values) * model.discount_per_time if model.discount_per_time else 0.0
        if high - low <= _TOLERANCE * abs(origin + high) + rounding:
            return SolverResult(
                actions, max((origin + low) / (model.discount_per_time or 1.0), model.least_cost), iteration
            )
        if iteration % _PATIENCE == 0:
            if not high - low < _LEAST_CLOSING * earlier_width:
                raise ConvergenceError(
                    f"Value iteration has stalled after {iteration:,} iterations, with the cost rate between "
                    f"{origin + low:.6g} and {origin + high:.6g}. Use --method policy-iteration."
                )
            earlier_width = high - low
        values += step * (rates if model.discount_per_time else rates - rates[model.start])
