"""Policy iteration over control limits (Dimitrakos and Kyriakidis 2008, section 3).

Values are solved on the embedded states only. A limit moves down over the states just below it where
stopping is better, or else up over those from it on where running is. Where there are several ways to
run, the way is improved freely.
"""

from dataclasses import replace

import numpy as np

from wearlab.core.arrays import Array, Ints
from wearlab.exact.bellman import Answer, Lookahead
from wearlab.exact.model import Model
from wearlab.exact.solvers import policy_iteration


def _table(model: Model, lines: Array) -> Ints:
    """The inverse of `LimitForm.rows`, extended to the forced states."""
    place = model.grid.place(model.limit_form.field)
    shaped = lines.reshape(*model.grid.without(model.limit_form.field).shape, -1)
    return model.with_forced(np.moveaxis(shaped, -1, place).ravel().astype(np.int16))


def _lines(model: Model, table: Array) -> Array:
    return model.limit_form.rows(model.grid, table[: model.grid.size])


def move_limits(ahead: Lookahead, actions: Ints) -> Ints:
    model, stop = ahead.model, ahead.model.limit_form.stop
    running, way = (_lines(model, each) for each in ahead.least(barred=stop))
    stopping = _lines(model, ahead.taken(np.full_like(actions, stop)))
    now, current = _lines(model, ahead.taken(actions)), _lines(model, actions)
    past = current == stop
    # Each is true over an unbroken stretch from the limit, and on all of the limit's other side.
    lowered = np.logical_and.accumulate((past | (stopping < running - ahead.noise))[:, ::-1], axis=1)[:, ::-1]
    raised = np.logical_and.accumulate(~past | (running < stopping - ahead.noise), axis=1)
    stops = np.where((lowered != past).any(axis=1, keepdims=True), lowered, ~raised)
    return _table(model, np.where(stops, stop, np.where(running < now - ahead.noise, way, current)))


def _iterate(model: Model, first: Ints | None = None) -> Answer:
    """The paper's algorithm alone. Its bound is that of the full optimality equations."""
    actions = policy_iteration.always_stop(model) if first is None else first
    return policy_iteration.improve_until_stable(model, actions, model.embedded_values, move_limits)


def _cost(model: Model, answer: Answer) -> float:
    assert answer.values is not None
    return Lookahead(model, answer.values).start_cost


def solve(model: Model) -> Answer:
    """Where the equations do not hold, start once more, from the limits at which the optimum first stops."""
    answer = _iterate(model)
    if answer.bound >= _cost(model, answer) * (1 - 1e-7):
        return answer
    free = policy_iteration.solve(model, answer.actions)
    lines = _lines(model, free.actions)
    past = np.logical_or.accumulate(lines == model.limit_form.stop, axis=1)
    again = _iterate(model, _table(model, np.where(past, model.limit_form.stop, lines)))
    best = min(answer, again, key=lambda each: _cost(model, each))
    return replace(best, bound=free.bound, iterations=answer.iterations + free.iterations + again.iterations)
