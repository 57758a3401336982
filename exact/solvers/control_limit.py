"""Policy iteration over control limits (Dimitrakos and Kyriakidis 2008, section 3).

Values are solved on the embedded states only. A limit moves down over the states just below it where
stopping is better, or else up over those from it on where running is. Where there are several ways to
run, the way is improved freely.
"""

from dataclasses import replace

import numpy as np

from wearlab.core.arrays import Array, Ints
from wearlab.core.policies.control_limits import LimitForm
from wearlab.exact import policy_evaluation
from wearlab.exact.bellman import QValues, SolverResult
from wearlab.exact.decision_process import DecisionProcess
from wearlab.exact.solvers import policy_iteration


def _form(model: DecisionProcess) -> LimitForm:
    assert model.limit_form, "solve offers this method only where there are limits"
    return model.limit_form


def _table(model: DecisionProcess, rows: Array) -> Ints:
    """The inverse of `LimitForm.rows`, extended to the forced states."""
    place = model.grid.place(_form(model).field)
    shaped = rows.reshape(*model.grid.without(_form(model).field).shape, -1)
    return model.with_forced(np.moveaxis(shaped, -1, place).ravel().astype(np.int16))


def _rows(model: DecisionProcess, table: Array) -> Array:
    return _form(model).rows(model.grid, table[: model.grid.size])


def move_limits(q: QValues, actions: Ints) -> Ints:
    model, stop = q.model, _form(q.model).stop
    running, way = (_rows(model, each) for each in q.minimum(barred=stop))
    stopping = _rows(model, q.of(np.full_like(actions, stop)))
    now, current = _rows(model, q.of(actions)), _rows(model, actions)
    past = current == stop
    # Each is true over an unbroken stretch from the limit, and on all of the limit's other side.
    lowered = np.logical_and.accumulate((past | (stopping < running - q.tolerance))[:, ::-1], axis=1)[:, ::-1]
    raised = np.logical_and.accumulate(~past | (running < stopping - q.tolerance), axis=1)
    stops = np.where((lowered != past).any(axis=1, keepdims=True), lowered, ~raised)
    return _table(model, np.where(stops, stop, np.where(running < now - q.tolerance, way, current)))


def _iterate(model: DecisionProcess, first: Ints | None = None) -> SolverResult:
    """The paper's algorithm alone. Its bound is that of the full optimality equations."""
    actions = model.first_actions() if first is None else first
    return policy_iteration.improve_until_stable(
        model, actions, policy_evaluation.embedded_values, move_limits
    )


def _cost(model: DecisionProcess, result: SolverResult) -> float:
    assert result.values is not None
    return QValues(model, result.values).start_cost


def solve(model: DecisionProcess) -> SolverResult:
    """Where the equations do not hold, start once more, from the limits at which the optimum first stops."""
    result = _iterate(model)
    if result.is_proved:
        return result
    free = policy_iteration.solve(model, result.actions)
    rows = _rows(model, free.actions)
    past = np.logical_or.accumulate(rows == _form(model).stop, axis=1)
    again = _iterate(model, _table(model, np.where(past, _form(model).stop, rows)))
    best = min(result, again, key=lambda each: _cost(model, each))
    return replace(best, bound=free.bound, iterations=result.iterations + free.iterations + again.iterations)
