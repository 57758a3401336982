"""Cassandra's format for a discounted model with hidden fields. An observation is the visible fields.

The format shows nothing before the first decision. So where the first visible fields are random, there is one
more state, which leads to the true start at no cost. All costs are then divided by the discount of that step.
"""

from collections.abc import Iterator

import numpy as np

from wearlab.core.errors import NoExactModelError
from wearlab.core.spaces.belief_grids import HIDDEN_FIELDS, BeliefGrid
from wearlab.exact.explicit import DecisionModel
from wearlab.exact.export.text import decimal, entries, remark, stochastic
from wearlab.exact.scoring import exact_states
from wearlab.systems.scenario import Scenario

_SAME_DISCOUNT = 1e-9  # of what a step loses to the discount


def check(plant: Scenario) -> None:
    if HIDDEN_FIELDS not in plant.space.shape:
        raise NoExactModelError(
            f"A .pomdp file is for a model with hidden fields, and {plant.name} has none. For the long-run "
            "average cost, write a .drn file; or take the matrices from wearlab.decision_model."
        )
    if not plant.discount_per_time:
        raise NoExactModelError(
            f"A .pomdp file needs a discount. Give {plant.name} a discount_factor below 1."
        )
    exact_states(plant)


def _discount(model: DecisionModel) -> float:
    """Of every step."""
    factors = np.array([matrix.sum(axis=1) for matrix in model.transitions])
    if np.ptp(factors) > _SAME_DISCOUNT * (1 - factors.min()):
        raise NoExactModelError(
            f"A .pomdp file has one discount for all steps, but here that goes from {factors.min():.6g} to "
            f"{factors.max():.6g}. Let every step take the same time, and count a long job down in a field."
        )
    return float(f"{factors.mean():.14g}")


def lines(plant: Scenario, model: DecisionModel) -> Iterator[str]:
    assert isinstance(plant.grid, BeliefGrid)
    discount, count = _discount(model), len(model.costs)
    visible = model.states[[axis.label for axis in plant.grid.visible.axes]].to_numpy(float)
    seen = np.unique(np.column_stack([np.zeros(count), visible]), axis=0, return_inverse=True)[1].ravel()
    start = model.start_chances / model.start_chances.sum()
    is_random = bool(np.ptp(seen[start > 0]))
    yield remark("#", f"{plant.name}, from wearlab. The value of the start is its least discounted cost.")
    yield from (remark("#", f"action {number}: {name}") for number, name in enumerate(model.actions))
    yield f"discount: {decimal(discount)}\nvalues: cost\nstates: {count + is_random}\n"
    yield f"actions: {len(model.actions)}\nobservations: {seen.max() + 1}\n"
    yield f"start: {' '.join(map(decimal, [*[0.0] * count, 1.0] if is_random else start))}\n"
    for action, matrix in enumerate(map(stochastic, model.transitions)):
        for state in range(count):
            yield "".join(
                f"T: {action} : {state} : {target} {decimal(chance)}\n"
                for target, chance in entries(matrix, state)
            )
    if is_random:
        yield from (f"T: * : {count} : {state} {decimal(start[state])}\n" for state in np.flatnonzero(start))
    yield from (f"O: * : {state} : {own} 1.0\n" for state, own in enumerate([*seen, *[0] * is_random]))
    for (state, action), cost in np.ndenumerate(model.costs / (discount if is_random else 1)):
        yield f"R: {action} : {state} : * : * {decimal(cost)}\n"
