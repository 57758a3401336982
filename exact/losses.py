"""Where a policy loses against the optimum.

With the optimal values, an action's loss is Q(s, a) - v(s). A policy's cost exceeds the optimum by exactly
the sum over states of how often it is there, times what its action loses.
"""

from dataclasses import dataclass

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.core.errors import NoExactModelError
from wearlab.core.policies.policy import Policy
from wearlab.exact import scoring
from wearlab.exact.bellman import Lookahead
from wearlab.exact.solvers import policy_iteration
from wearlab.systems.scenario import Scenario


@dataclass(frozen=True)
class Losses:
    """By cell of the scenario's grid."""

    visits: Floats
    excess: Floats


def losses(plant: Scenario, policy: Policy, stochastic: bool = False) -> Losses:
    model = scoring.model_of(plant)
    values = policy_iteration.solve(model).values
    if values is None or not isinstance(values.gain, float):
        raise NoExactModelError(
            "Here even the optimal cost depends on the start state, so an action's loss has no finite value. "
            "This comes of stops too short to move the level by a grid step; reduce grid_step."
        )
    ahead = Lookahead(model, values)
    loss = ahead.worth[model.post]
    loss += model.cost
    loss -= ahead.least()[0][:, None]
    visits, excess = model.by_cell(policy, stochastic, loss)
    return Losses(visits, np.maximum(excess, 0))
