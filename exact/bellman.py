"""The Bellman operator: action values from state values, and the lower bound that they prove."""

from dataclasses import dataclass

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.core.compiling import compiled
from wearlab.exact.chains import SAME_GAIN, Values
from wearlab.exact.model import Model

_LEAST_IMPROVEMENT = 1e-10  # of a mean step's cost: ten times the residual that a policy is solved to
_ROUNDING = 1e-13  # of the largest value, after the sums of one product


@compiled()
def _minimum(cost: Floats, post_state: Ints, post_values: Floats, barred: int) -> tuple[Floats, Ints]:
    values = np.empty(len(cost))
    actions = np.empty(len(cost), dtype=np.int16)
    for state in range(len(cost)):
        best = np.inf
        best_action = 1 if barred == 0 else 0
        for action in range(cost.shape[1]):
            value = cost[state, action] + post_values[np.uint32(post_state[state, action])]
            if value < best and action != barred:
                best, best_action = value, action
        values[state], actions[state] = best, best_action
    return values, actions


@compiled()
def _of_actions(cost: Floats, post_state: Ints, post_values: Floats, actions: Ints) -> Floats:
    values = np.empty(len(cost))
    for state in range(len(cost)):
        values[state] = cost[state, actions[state]] + post_values[post_state[state, actions[state]]]
    return values


@compiled()
def residual_rates(
    cost: Floats, post_state: Ints, post_values: Floats, values: Floats, inverse_duration: Floats
) -> tuple[Floats, Ints]:
    """Each state's least Bellman residual per unit of time, (Q - v) / tau, and its action."""
    rates = np.empty(len(cost))
    actions = np.empty(len(cost), dtype=np.int16)
    for state in range(len(cost)):
        best, best_action = np.inf, 0
        for action in range(cost.shape[1]):
            place = np.uint32(post_state[state, action])
            rate = (cost[state, action] + post_values[place] - values[state]) * inverse_duration[place]
            if rate < best:
                best, best_action = rate, action
        rates[state], actions[state] = best, best_action
    return rates, actions


@dataclass(frozen=True)
class SolverResult:
    """A solver's action for each state, and a lower bound on the cost of any policy."""

    actions: Ints
    bound: float
    iterations: int
    values: Values | None = None  # of these actions


class QValues:
    """Q(s, a) = c(s, a) - g tau + sum P v. Where gains differ, an action that leads to a worse one is out."""

    def __init__(self, model: Model, values: Values) -> None:
        self.model = model
        self.values = values.values
        self.cost = model.cost
        self.gain = values.gain if isinstance(values.gain, float) else float(values.gain[model.start])
        self._gain_can_fall = False
        post_gain = values.gain
        if not isinstance(values.gain, float):
            post_gain = model.expect(values.gain)
            action_gains = post_gain[model.post_state]
            best = action_gains.min(axis=1)
            slack = SAME_GAIN * values.gain.max()
            self.cost = np.where(action_gains > best[:, None] + slack, np.inf, model.cost)
            self._gain_can_fall = bool((best < values.gain - slack).any())
        self.post_values = model.expect(values.values) - post_gain * model.duration
        self.start_cost = float(values.values[model.start]) if model.discount else self.gain
        step_cost = abs(self.start_cost) * (model.discount or 1.0) * model.mean_duration
        # Two action values closer than this are a tie.
        self.tolerance = _LEAST_IMPROVEMENT * step_cost + _ROUNDING * float(abs(values.values).max())

    def minimum(self, barred: int = -1) -> tuple[Floats, Ints]:
        """The least Q in each state, and its action."""
        return _minimum(self.cost, self.model.post_state, self.post_values, barred)

    def of(self, actions: Ints) -> Floats:
        return _of_actions(self.cost, self.model.post_state, self.post_values, actions)

    def bound(self) -> float:
        """No policy beats these values by more than the worst Bellman residual per unit of time.

        Steps shorter than the model's least mean duration count as that long; all steps together then
        count at most twice the time that passes. Costs are never negative, so neither is the bound.
        """
        model = self.model
        if self._gain_can_fall:
            return 0.0
        inverse_duration = 1 / np.maximum(model.duration, model.least_mean_duration)
        rates, _ = residual_rates(
            self.cost, model.post_state, self.post_values, self.values, inverse_duration
        )
        worst = min(float(rates.min()), 0.0) * (2 if model.least_mean_duration else 1)
        return max(self.start_cost + worst / (model.discount or 1.0), 0.0)
