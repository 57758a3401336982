"""One step of look-ahead from a set of values, and the lower bound that it proves."""

from dataclasses import dataclass

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.core.compiling import compiled
from wearlab.exact.chains import Values
from wearlab.exact.model import Model

TOLERANCE = 1e-8  # the relative distance between cost and bound at which a solver stops


@compiled()
def _least(cost: Floats, post: Ints, worth: Floats, barred: int) -> tuple[Floats, Ints]:
    values, actions = np.empty(len(cost)), np.empty(len(cost), dtype=np.int16)
    for state in range(len(cost)):
        best, choice = np.inf, 1 if barred == 0 else 0
        for action in range(cost.shape[1]):
            value = cost[state, action] + worth[np.uint32(post[state, action])]
            if value < best and action != barred:
                best, choice = value, action
        values[state], actions[state] = best, choice
    return values, actions


@compiled()
def _taken(cost: Floats, post: Ints, worth: Floats, actions: Ints) -> Floats:
    values = np.empty(len(cost))
    for state in range(len(cost)):
        values[state] = cost[state, actions[state]] + worth[post[state, actions[state]]]
    return values


@compiled()
def least_rates(cost: Floats, post: Ints, worth: Floats, values: Floats, pace: Floats) -> tuple[Floats, Ints]:
    """Each state's least (cost + worth - value) / duration, and its action. `pace` is 1 / duration."""
    rates, actions = np.empty(len(cost)), np.empty(len(cost), dtype=np.int16)
    for state in range(len(cost)):
        best, choice = np.inf, 0
        for action in range(cost.shape[1]):
            place = np.uint32(post[state, action])
            rate = (cost[state, action] + worth[place] - values[state]) * pace[place]
            if rate < best:
                best, choice = rate, action
        rates[state], actions[state] = best, choice
    return rates, actions


@dataclass(frozen=True)
class Answer:
    """A solver's action for each state, and a lower bound on the cost of any policy."""

    actions: Ints
    bound: float
    iterations: int
    values: Values | None = None  # of these actions


class Lookahead:
    """Q(s, a) = c(s, a) - g tau + sum P v. Where gains differ, an action that leads to a worse one is out."""

    def __init__(self, model: Model, values: Values) -> None:
        self.model, self.values, self.cost = model, values.values, model.cost
        self.gain = values.gain if isinstance(values.gain, float) else float(values.gain[model.start])
        gain = values.gain
        self._gain_can_fall = False
        if not isinstance(values.gain, float):
            gain = model.expect(values.gain)
            ahead, slack = gain[model.post], 1e-10 * values.gain.max()
            best = ahead.min(axis=1)
            self.cost = np.where(ahead > best[:, None] + slack, np.inf, model.cost)
            self._gain_can_fall = bool((best < values.gain - slack).any())
        self.worth = model.expect(values.values) - gain * model.duration
        self.start_cost = float(values.values[model.start]) if model.discount else self.gain
        rate = abs(self.start_cost) * (model.discount or 1.0)
        self.noise = 1e-10 * rate * model.mean_duration + 1e-13 * float(abs(values.values).max())

    def least(self, barred: int = -1) -> tuple[Floats, Ints]:
        """The least Q in each state, and its action."""
        return _least(self.cost, self.model.post, self.worth, barred)

    def taken(self, actions: Ints) -> Floats:
        return _taken(self.cost, self.model.post, self.worth, actions)

    def bound(self) -> float:
        """No policy beats these values by more than the worst Bellman residual per unit of time.

        Steps shorter than the model's stride count as that long; all steps together then count at most
        twice the time that passes. Costs are never negative, so neither is the bound.
        """
        model = self.model
        if self._gain_can_fall:
            return 0.0
        pace = 1 / np.maximum(model.duration, model.stride)
        worst = min(float(least_rates(self.cost, model.post, self.worth, self.values, pace)[0].min()), 0.0)
        return max(self.start_cost + worst * (2 if model.stride else 1) / (model.discount or 1.0), 0.0)
