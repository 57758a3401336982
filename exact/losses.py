"""Where a policy loses against the optimum.

With the optimal values, an action's loss is Q(s, a) - v(s). A policy's cost exceeds the optimum by exactly
the sum over states of how often it is there, times what its action loses.
"""

from dataclasses import dataclass

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.core.errors import NoExactModelError
from wearlab.core.policies.policy import Policy
from wearlab.exact import policy_evaluation, scoring
from wearlab.exact.bellman import QValues
from wearlab.exact.model import Model, PartiallyObservedModel
from wearlab.exact.solvers import policy_iteration
from wearlab.systems.scenario import Scenario


@dataclass(frozen=True)
class Losses:
    """By cell of the scenario's grid."""

    visits: Floats
    excess: Floats


def _by_cell(model: Model, policy: Policy, stochastic: bool, loss: Floats) -> tuple[Floats, Floats]:
    if isinstance(model, PartiallyObservedModel):
        return model.losses_by_cell(policy, stochastic, loss)
    frequencies = policy_evaluation.policy_frequencies(model, policy, stochastic)
    lost = frequencies.weights * loss[frequencies.states, frequencies.actions]
    visits = np.bincount(frequencies.states, frequencies.weights, model.states).astype(float)
    excess = np.bincount(frequencies.states, lost, model.states).astype(float)
    return visits[: model.grid.size], excess[: model.grid.size]


def losses(plant: Scenario, policy: Policy, stochastic: bool = False) -> Losses:
    model = scoring.model_of(plant)
    values = policy_iteration.solve(model).values
    if values is None or not isinstance(values.gain, float):
        raise NoExactModelError(
            "Here even the optimal cost depends on the start state, so an action's loss has no finite value. "
            "This comes of stops too short to move the level by a grid step; reduce grid_step."
        )
    q = QValues(model, values)
    loss = q.post_values[model.post_state]
    loss += model.cost
    loss -= q.minimum()[0][:, None]
    visits, excess = _by_cell(model, policy, stochastic, loss)
    return Losses(visits, np.maximum(excess, 0))
