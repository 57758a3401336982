"""The written-out decision model, solved again by a textbook's method."""

import numpy as np
import pytest
import support
from scipy import optimize, sparse

import wearlab


@pytest.mark.parametrize(
    "plant",
    [
        wearlab.load("das-sarkar-1", observe="age", grid_step=5),
        support.make_to_stock(0, demand_interval=12, production_time=7, stock_max=2, restart_level=1),
        support.single_buffer(0),
        support.multi_buffer(1),
        support.repair_replace(1, grid_step=10),
        support.hedging(0),
        support.hedging(1),
    ],
    ids=lambda plant: plant.system,
)
@pytest.mark.slow
@pytest.mark.sweep("make-to-stock1")
def test_a_linear_program_on_the_matrices_gives_the_optimum(plant):
    model, best = wearlab.decision_model(plant), wearlab.solve(plant)
    size = len(model.states)
    ahead = np.column_stack([matrix @ model.values for matrix in model.transitions])
    equation = model.costs - model.gain * model.durations + ahead
    assert model.q_values == pytest.approx(equation, abs=1e-6 * abs(model.values).max())
    rows = sparse.vstack([sparse.eye_array(size) - matrix for matrix in model.transitions])
    if model.discount_rate:
        objective = -np.eye(1, size, model.start)[0]
    else:
        assert abs(rows.sum(axis=1)).max() < 1e-6
        rows, objective = (
            sparse.hstack([rows, model.durations.T.reshape(-1, 1)]),
            -np.eye(1, size + 1, size)[0],
        )
    found = optimize.linprog(objective, rows, model.costs.T.ravel(), bounds=(None, None))
    assert -found.fun == pytest.approx(model.cost, rel=1e-4)
    assert model.cost == pytest.approx(best.bound, rel=2e-3)


def test_the_states_are_the_fields_at_which_the_optimal_policy_takes_the_least_q():
    model, policy = wearlab.decision_model("repair-replace"), wearlab.solve("repair-replace").policy
    deciding = model.states[model.states.decision]
    actions = policy(failures=deciding.failures, age=deciding.age)
    assert (actions == model.q_values[deciding.index].argmin(axis=1)).all() and 0 < actions.mean() < 1
