"""Value iteration after Schweitzer's (1971) data transformation.

With r(s) the least of (c + P v - v(s)) / tau over the actions, step v <- v + t r. The least and greatest r
bound the optimal cost rate (Odoni 1969). As t is below every tau, each state keeps a self-loop, so
periodic chains converge too.
"""

import numpy as np

from wearlab.core.errors import ConvergenceError
from wearlab.exact.bellman import TOLERANCE, Answer, least_rates
from wearlab.exact.model import Model

_PATIENCE = 20_000  # iterations in which the bounds must close by a tenth


def solve(model: Model) -> Answer:
    step = 0.8 * float(model.duration.min())
    if step < 1e-4 * float(np.median(model.duration)):
        raise ConvergenceError(
            "Value iteration moves by the shortest step of the model, and some here take next to no time. "
            "Use --method policy-iteration."
        )
    values, pace = np.zeros(model.states), 1 / model.duration
    iteration, earlier_width = 0, np.inf
    while True:
        iteration += 1
        rates, actions = least_rates(model.cost, model.post, model.expect(values), values, pace)
        low, high = float(rates.min()), float(rates.max())
        rounding = 1e-14 * float(abs(values).max()) / step if iteration % 50 == 0 else 0.0
        origin = float(values[model.start]) * model.discount
        if high - low <= TOLERANCE * abs(origin + high) + rounding:
            return Answer(actions, max((origin + low) / (model.discount or 1.0), 0.0), iteration)
        if iteration % _PATIENCE == 0:
            if not high - low < 0.9 * earlier_width:
                raise ConvergenceError(
                    f"Value iteration has stalled after {iteration:,} iterations, with the cost rate between "
                    f"{origin + low:.6g} and {origin + high:.6g}. Use --method policy-iteration."
                )
            earlier_width = high - low
        values += step * (rates if model.discount else rates - rates[model.start])
