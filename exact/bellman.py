"""The Bellman operator: action values from state values, and the lower bound that they prove."""

from dataclasses import dataclass

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.exact.chains import SAME_GAIN, Values
from wearlab.exact.decision_process import PROVED, DecisionProcess
from wearlab.exact.pairs import TabulatedPairs

LEAST_IMPROVEMENT = 1e-10  # of a mean step's cost: ten times the residual that a policy is solved to
_ROUNDING = 1e-13  # of the largest value, after the sums of one product
_LAST_DIGIT = float(np.finfo(float).eps)


@dataclass(frozen=True)
class SolverResult:
    """A solver's action for each state, and a lower bound on the cost of any policy."""

    actions: Ints
    bound: float
    iterations: int
    values: Values | None = None  # of these actions
    is_proved: bool = False  # whether the bound meets their cost, and rounding cannot have made it do so


def _at_start(model: DecisionProcess, by_state: Floats) -> float:
    return float(model.start_chances @ by_state)


class QValues:
    """Q(s, a) = c(s, a) - g tau + sum P v. Where gains differ, an action that leads to a worse one is out."""

    def __init__(self, model: DecisionProcess, values: Values) -> None:
        self.model = model
        self.values = values.values
        self._pairs = model.pairs
        self.gain = values.gain if isinstance(values.gain, float) else _at_start(model, values.gain)
        self._gain_can_fall = False
        post_gain, slack, lower = values.gain, 0.0, 0.0
        if not isinstance(values.gain, float):
            post_gain = model.expect(values.gain)
            action_gains = post_gain[model.post_state]
            best = action_gains.min(axis=1)
            slack = SAME_GAIN * abs(values.gain).max()
            cost = np.where(action_gains > best[:, None] + slack, np.inf, model.cost)
            self._pairs = TabulatedPairs(cost, model.post_state)
            # A tiny chance of reaching a lower gain is lost in the slack, although it may be tried for ever.
            lower = self.gain - float(values.gain.min())
            self._gain_can_fall = bool((best < values.gain - slack).any())
        self.post_values = np.multiply(model.duration, -post_gain)
        self.post_values += model.expect(values.values)
        self.start_cost = _at_start(model, values.values) if model.criterion.is_total else self.gain
        step_cost = abs(self.start_cost) / model.criterion.time_covered * model.mean_duration
        largest = float(abs(values.values).max())
        # Two action values closer than this are a tie.
        self.tolerance = LEAST_IMPROVEMENT * step_cost + _ROUNDING * largest
        # A policy may be cheaper by so much, and yet leave no trace in the residuals.
        self._unseen = slack + lower
        self._unseen += _LAST_DIGIT * largest / model.mean_duration * model.criterion.time_covered

    def minimum(self, barred: int = -1) -> tuple[Floats, Ints]:
        """The least Q in each state, and its action."""
        return self._pairs.minimum(self.post_values, barred)

    @property
    def least(self) -> Floats:
        """Of an optimal policy: the least Q. With several gains, a huge one would bar too few actions."""
        return self.minimum()[0] if self._pairs is self.model.pairs else self.values

    def improved(self, actions: Ints) -> Ints:
        return self._pairs.improved(self.post_values, actions, self.tolerance)

    def of(self, actions: Ints) -> Floats:
        return self._pairs.q_values(self.post_values, actions)

    def bound(self) -> float:
        """No policy beats these values by more than the worst Bellman residual per unit of time.

        Steps shorter than the model's least mean duration count as that long; all steps together then
        count at most twice the time that passes.
        """
        model = self.model
        if self._gain_can_fall:
            return model.least_cost
        duration = model.duration
        if model.least_mean_duration:
            duration = np.maximum(duration, model.least_mean_duration)
        rates, _ = self._pairs.least_rates(self.post_values, self.values, duration)
        worst = min(float(rates.min()), 0.0) * (2 if model.least_mean_duration else 1)
        return max(self.start_cost + worst * model.criterion.time_covered, model.least_cost)

    def is_proved_by(self, bound: float) -> bool:
        """With half of what `certified` allows to spare."""
        doubt = abs(self.start_cost - bound) + self._unseen
        return doubt <= PROVED / 2 * abs(self.start_cost) + self.model.rounding
