"""Policy iteration where values span many powers of ten, as when a huge cost forbids something.

Each policy is evaluated `componentwise`, and each action value Q = c - g tau + P v has a tolerance of its
own: the rounding of its own terms. So a huge value blurs only the choices in the states that lead to it.

Those blurred choices cost next to nothing, as a policy that often passes through such states also pays what
makes their values huge. But under the average cost, a policy might stay among them for good, and never pay.
So the model is also solved *within* those states, with only the actions that never leave them. There the
values are of ordinary size again.

When no action is better than its tolerance, the bound is the policy's cost less the long-run sum of the
tolerances along its way.
"""

from __future__ import annotations

import numpy as np
import scipy

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.errors import ConvergenceError
from wearlab.exact.bellman import LEAST_IMPROVEMENT, SolverResult
from wearlab.exact.chains import NEGLIGIBLE_CHANCE, SAME_GAIN
from wearlab.exact.decision_process import DecisionProcess, PairWeights
from wearlab.exact.pairs import Pairs, TabulatedPairs
from wearlab.exact.policy_evaluation import componentwise_chain

_ROUNDING = 1e-13  # of the terms of an action value: ten times the residual that a policy is solved to
_BLURRED = 1e-8  # of a mean step's cost: a tolerance that could hide a part of what `certified` allows
_MOST_ITERATIONS = 500  # a few are usual; so many mean that rounding makes the policy cycle


class _Within(DecisionProcess):
    """Some `states` of a model. An action that is not `allowed` is replaced by one that is."""

    def __init__(self, model: DecisionProcess, states: Ints, allowed: Array) -> None:
        self._model, self._states = model, states
        self.actions = np.where(allowed, np.arange(allowed.shape[1]), allowed.argmax(axis=1)[:, None])
        cost, post_states = model.pairs.at(np.repeat(states, allowed.shape[1]), self.actions.ravel())
        self._used, post_states = np.unique(post_states, return_inverse=True)
        self.cost, self.post_state = cost.reshape(allowed.shape), post_states.reshape(allowed.shape)
        self.duration = model.duration[self._used]

    def expect(self, values: Floats) -> Floats:
        whole = np.bincount(self._states, values, self._model.states).astype(float)
        return self._model.expect(whole)[self._used]

    def propagate(self, mass: Floats) -> Floats:
        whole = np.bincount(self._used, mass, len(self._model.duration)).astype(float)
        return self._model.propagate(whole)[self._states]

    def rows(self, post_states: Ints) -> scipy.sparse.csr_array:
        return self._model.rows(self._used[post_states])[:, self._states]

    def factors(self, post_states: Ints) -> list[scipy.sparse.csr_array]:
        *others, last = self._model.factors(self._used[post_states])
        return [*others, last[:, self._states]]

    def entries(self, post_states: Ints) -> int:
        return self._model.entries(self._used[post_states])

    def totals(self, frequencies: PairWeights) -> dict[str, float]:
        return {}


class _Evaluated:
    """A policy's values, and the action values that follow from them, each with its tolerance."""

    def __init__(self, model: DecisionProcess, actions: Ints) -> None:
        self.model, self.actions = model, actions
        self._chain, costs = componentwise_chain(model, PairWeights.deterministic(actions))
        self.values = self._chain.values(costs)
        values, rate = self.values.values, model.criterion.discount_rate
        self.gains = np.broadcast_to(self.values.gain, len(values))
        self._step_costs = abs(rate * values + self.gains) * model.mean_duration
        self._paid = np.zeros(len(values)) if rate else self._chain.long_run(abs(costs))
        self._sums = 1.0 if rate else model.expect(np.ones(len(values)))
        post_gains, post_paid = self._expect(self.gains), self._expect(self._paid)
        self._post_values = self._expect(values) - post_gains * model.duration
        self._post_tolerances = _ROUNDING * (self._expect(abs(values)) + post_paid * model.duration)
        self._pairs = self._with_least_gain(post_gains, SAME_GAIN * post_paid)
        _, post_states = model.pairs.at(np.arange(len(actions)), actions)
        self._tolerances = self._post_tolerances[post_states] + _ROUNDING * (abs(costs) + abs(values))
        self._tolerances += LEAST_IMPROVEMENT * self._step_costs

    def _expect(self, by_state: Floats) -> Floats:
        return self.model.expect(np.array(by_state)) / self._sums

    def _with_least_gain(self, post_gains: Floats, slack: Floats) -> Pairs:
        """An action that leads to a worse gain is out."""
        model = self.model
        if isinstance(self.values.gain, float):
            return model.pairs
        least = (post_gains + slack)[model.post_state].min(axis=1, keepdims=True)
        is_worse = (post_gains - slack)[model.post_state] > least
        return TabulatedPairs(np.where(is_worse, np.inf, model.cost), model.post_state)

    def improved(self) -> Ints:
        least, best = self._pairs.minimum(self._post_values + self._post_tolerances)
        now = self._pairs.q_values(self._post_values, self.actions)
        return np.where(least < now - self._tolerances, best, self.actions)

    def staying(self) -> Ints:
        """The actions, changed where it is cheaper to stay for good among the states of blurred choices."""
        model, actions = self.model, self.actions.copy()
        inside = _ROUNDING * abs(self.values.values) > _BLURRED * self._step_costs
        while inside.any() and not model.criterion.is_total:
            states = np.flatnonzero(inside)
            allowed = (model.expect(1.0 - inside) < NEGLIGIBLE_CHANCE)[model.post_state[states]]
            inside[states] = allowed.any(axis=1)
            if inside[states].all():
                within = _Within(model, states, allowed)
                own, _ = _optimum(within, actions[states])
                slack = SAME_GAIN * (own._paid + self._paid[states])
                places = np.flatnonzero(own.gains < self.gains[states] - slack)
                actions[states[places]] = within.actions[places, own.actions[places]]
                break
        return actions

    def heading_for_least_gain(self) -> Ints:
        """The actions, changed where the least gain can be reached for sure.

        A step that gets nearer only rarely lowers the expected gain by less than its rounding.
        """
        model, gains = self.model, self.gains
        is_least = gains - gains.min() <= SAME_GAIN * self._paid
        inside, actions = np.ones(len(gains), dtype=bool), self.actions
        while not is_least.all():
            stays = model.expect(1.0 - inside) < NEGLIGIBLE_CHANCE
            reached, actions = is_least.copy(), self.actions.copy()
            while True:
                leads = (stays & (model.expect(1.0 * reached) >= NEGLIGIBLE_CHANCE))[model.post_state]
                if not (new := inside & ~reached & leads.any(axis=1)).any():
                    break
                actions[new], reached[new] = leads[new].argmax(axis=1), True
            if np.array_equal(reached, inside):
                break
            inside = reached
        return actions

    def bound(self) -> float:
        """Three tolerances: that of the present action, of a better one, and of the equations."""
        model = self.model
        costs = self.values.values if model.criterion.is_total else self.gains
        least = costs - 3 * self._chain.long_run(self._tolerances)
        return max(float(model.start_chances @ least), model.least_cost)


def _optimum(model: DecisionProcess, actions: Ints) -> tuple[_Evaluated, int]:
    for iteration in range(_MOST_ITERATIONS):
        policy = _Evaluated(model, actions)
        actions = policy.improved()
        if np.array_equal(actions, policy.actions):
            actions = policy.staying()
        if np.array_equal(actions, policy.actions):
            actions = policy.heading_for_least_gain()
        if np.array_equal(actions, policy.actions):
            return policy, iteration
    raise ConvergenceError(
        f"The policy still changes after {_MOST_ITERATIONS} iterations. Bring the scenario's extreme rates "
        "and costs closer together."
    )


def solve(model: DecisionProcess, rough: SolverResult) -> SolverResult:
    """From the result of a method whose tolerance the largest value has set."""
    best, iterations = _optimum(model, rough.actions)
    return SolverResult(best.actions, best.bound(), rough.iterations + iterations, best.values, True)
