"""The linear program over state-action frequencies (Manne 1960), solved by HiGHS.

Minimise the sum of c x over frequencies x of the pairs and y of the post-decision states, where each state is
left as often as it is entered, and the durations add up to one. Under discounting every state is a source.
The program leaves open the states that its optimum never visits, or visits too rarely for HiGHS to see, and
it caps huge costs. Policy improvement with the true costs settles all that, and gives the bound.
"""

from __future__ import annotations

import threading
from concurrent.futures import Future
from typing import Any

import numpy as np
import scipy

from wearlab.core.arrays import Ints
from wearlab.core.errors import ConvergenceError, WearlabError
from wearlab.exact.bellman import SolverResult
from wearlab.exact.decision_process import DecisionProcess
from wearlab.exact.pairs import huge_size
from wearlab.exact.solvers import policy_iteration

MOST_ENTRIES = 8_000_000  # HiGHS does not finish larger programs within the time below
_MOST_SECONDS = 600  # by when policy iteration would long have answered
_VISITED = 1e-7  # the feasibility tolerance of HiGHS, below which a frequency says nothing


def _highs(**program: Any) -> Any:
    """In a thread of its own, since Ctrl-C reaches only a thread that is running Python."""
    from scipy.optimize import linprog

    result: Future[Any] = Future()

    def work() -> None:
        try:
            result.set_result(linprog(**program))
        except Exception as error:
            result.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return result.result()


def optimise(model: DecisionProcess) -> tuple[float, Ints, int]:
    """The program's own optimal value and actions, and its number of iterations."""
    post_states, (states, actions) = np.arange(len(model.duration)), model.pairs.shape
    if (entries := model.entries(post_states) + 2 * states * actions) > MOST_ENTRIES:
        raise WearlabError(
            f"The linear program would have up to {entries:,} entries, above the limit of {MOST_ENTRIES:,}. "
            "Use --method policy-iteration."
        )
    pairs, ones = np.arange(model.cost.size), np.ones(model.cost.size)
    leaving = scipy.sparse.csr_array((ones, (pairs // actions, pairs)))
    entering = scipy.sparse.csr_array(
        (ones, (model.post_state.ravel(), pairs)), shape=(len(post_states), len(pairs))
    )
    blocks = [[leaving, -model.rows(post_states).T], [entering, -scipy.sparse.eye_array(len(post_states))]]
    sources = np.concatenate(
        [np.full(states, 1.0 if model.criterion.is_total else 0.0), np.zeros(len(post_states))]
    )
    if not model.criterion.is_total:  # one balance follows from the others: the durations take its place
        keep = scipy.sparse.diags_array((np.arange(states) != model.start).astype(float))
        places = (np.full(len(post_states), model.start), post_states)
        time = scipy.sparse.csr_array(
            (model.duration / model.mean_duration, places), shape=(states, len(post_states))
        )
        blocks[0] = [keep @ leaving, keep @ blocks[0][1] + time]
        sources[model.start] = states
    most = huge_size(model.cost)
    capped = model.cost.ravel().clip(-most, most)
    unit = float(abs(capped).mean()) or 1.0
    costs = np.concatenate([capped / unit, np.zeros(len(post_states))])
    matrix, options = scipy.sparse.block_array(blocks, format="csc"), {"time_limit": _MOST_SECONDS}
    # Each only after numerical trouble in the one before.
    for method, presolve in (("highs-ds", True), ("highs-ipm", True), ("highs-ds", False)):
        result = _highs(
            c=costs, A_eq=matrix, b_eq=sources, method=method, options=options | {"presolve": presolve}
        )
        if result.status in (0, 1):
            break
    if not result.success:
        raise ConvergenceError(f"HiGHS found no optimum: {result.message}. Use --method policy-iteration.")
    frequencies = result.x[: len(pairs)].reshape(states, actions)
    chosen = np.where(frequencies.max(axis=1) > _VISITED, frequencies.argmax(axis=1), model.first_actions())
    value = (
        result.eqlin.marginals[:states] @ model.start_chances
        if model.criterion.is_total
        else result.fun / states / model.mean_duration
    )
    return float(value * unit), chosen.astype(np.int16), int(result.nit)


def solve(model: DecisionProcess) -> SolverResult:
    _, actions, iterations = optimise(model)
    settled = policy_iteration.solve(model, actions)
    return SolverResult(settled.actions, settled.bound, iterations + settled.iterations, settled.values)
