"""Policy evaluation: the gain, values and state-action frequencies of a decision rule.

The equations v = c - g tau + P v are solved in one of four ways: in the model's own way, if it
has one; by iteration on all states; on the embedded states; or by elimination on all states. All four are
accurate beside the largest cost. Where that is not enough, the equations are solved again `componentwise`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import scipy

from wearlab.core.arrays import Floats, Ints
from wearlab.core.errors import ConvergenceError, NoExactModelError
from wearlab.exact.chains import FINAL_RESIDUAL, IteratedChain, Values
from wearlab.exact.closed_classes import ClosedClasses
from wearlab.exact.componentwise import ComponentwiseChain
from wearlab.exact.decision_process import DecisionProcess, PairWeights, SelfEvaluatingModel

if TYPE_CHECKING:
    from wearlab.exact.elimination import FactoredChain

# A search for closed classes is given up beyond both: some seconds, and about the products of a solve.
_MOST_SEARCH_WORK, _MOST_SEARCH_STEPS = 2e8, 100
_STATES_A_STEP = 100  # which take longer to eliminate than one step of a search for those that are reached
_FEW_EMBEDDED = 1500  # states, up to which elimination is quicker than iteration
# Times the mean cost of a decision. The usual visits are off by some 1e-12 of all, so with a larger cost in
# any state the policy's cost may lose its seventh digit; and beyond the second figure, its third.
_WIDE_RANGE, _TOO_WIDE = 1e5, 1e9


def _columns_used(matrix: scipy.sparse.csr_array) -> Ints:
    """Those with an entry, in rising order. Marking them is quicker than sorting."""
    is_used = np.zeros(matrix.shape[1], dtype=bool)
    is_used[matrix.indices] = True
    return np.flatnonzero(is_used)


def _factored(
    model: DecisionProcess, matrix: scipy.sparse.csr_array, costs: Floats, duration: Floats
) -> FactoredChain:
    from wearlab.exact.elimination import FactoredChain  # SciPy takes longer to load than most solves do

    return FactoredChain(matrix, costs, duration, model.criterion.is_total)


def selection_of(model: DecisionProcess, rule: PairWeights) -> tuple[scipy.sparse.csr_array, Floats]:
    """The matrix from states to post-decision states under a rule, and each state's expected cost."""
    costs, post_states = model.pairs.at(rule.states, rule.actions)
    starts = np.arange(model.states + 1, dtype=np.int32)
    if len(costs) > model.states:
        costs = np.bincount(rule.states, rule.weights * costs).astype(float)
        starts = np.searchsorted(rule.states, starts).astype(np.int32)
    entries = (np.array(rule.weights), post_states, starts)
    return scipy.sparse.csr_array(entries, shape=(model.states, len(model.duration))), costs


def _whole_chain(model: DecisionProcess, selection: scipy.sparse.csr_array, costs: Floats) -> IteratedChain:
    transposed = selection.T
    return IteratedChain(
        expect=lambda values: selection @ model.expect(values),
        propagate=lambda mass: model.propagate(transposed @ mass),
        cost=costs,
        duration=selection @ model.duration,
    )


def values(
    model: DecisionProcess, rule: PairWeights, guess: Values | None = None, tolerance: float = FINAL_RESIDUAL
) -> Values:
    """A rule's gain and values, in the quickest way that converges."""
    found = None
    if isinstance(model, SelfEvaluatingModel) and model.evaluates(rule):
        found = model.rule_values(rule, guess, tolerance)
    elif not model.prefers_elimination:
        found = _whole_chain(model, *selection_of(model, rule)).values(guess, tolerance)
    return found or embedded_values(model, rule, eliminate=True)


def factored_chain(model: DecisionProcess, rule: PairWeights) -> FactoredChain:
    """On all states."""
    selection, costs = selection_of(model, rule)
    matrix = scipy.sparse.csr_array(selection @ model.checked_rows(np.arange(len(model.duration))))
    return _factored(model, matrix, costs, selection @ model.duration)


def plain_values(model: DecisionProcess, rule: PairWeights) -> Values:
    """By elimination on all states, as in textbooks. Only for comparison: it is far slower."""
    return factored_chain(model, rule).values()


def embedded_values(
    model: DecisionProcess,
    rule: PairWeights,
    guess: Values | None = None,
    tolerance: float = FINAL_RESIDUAL,
    eliminate: bool = False,
) -> Values:
    """Solved on the post-decision states that the rule uses; the other values follow in one step.

    Under a control limit all states past a limit share one post-decision state, so the unknowns are the
    embedded states of Tijms (1994) and the forced ones.
    """
    if isinstance(model, SelfEvaluatingModel) and model.embeds_renewals:
        return values(model, rule, guess, tolerance)
    selection, costs = selection_of(model, rule)
    used = _columns_used(selection)
    selection = selection[:, used]
    rows = model.checked_rows(used)
    matrix = scipy.sparse.csr_array(rows @ selection)
    next_costs = rows @ costs
    duration = model.duration[used]
    found = None
    if not (eliminate or model.prefers_elimination or len(used) <= _FEW_EMBEDDED):
        if guess is not None:
            guess = Values(guess.gain, rows @ guess.values - np.mean(guess.gain) * duration)
        found = IteratedChain(matrix.dot, matrix.T.dot, next_costs, duration).values(guess, tolerance)
    found = found or _factored(model, matrix, next_costs, duration).values()
    gain = found.gain if isinstance(found.gain, float) else selection @ found.gain
    return Values(gain, costs + selection @ found.values)


def state_rows(model: DecisionProcess, post_of: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
    """The rows of P for some states, given the matrix from them to their post-decision states."""
    used = _columns_used(post_of)
    return scipy.sparse.csr_array(post_of[:, used] @ model.checked_rows(used))


def componentwise_chain(model: DecisionProcess, rule: PairWeights) -> tuple[ComponentwiseChain, Floats]:
    """With each state's expected cost."""
    selection, costs = selection_of(model, rule)
    used = _columns_used(selection)
    first, *others = model.factors(used)
    chain = ComponentwiseChain(
        [selection[:, used] @ first, *others],
        lambda: state_rows(model, selection),
        selection @ model.duration,
        model.criterion,
        iterates=not model.prefers_elimination,
    )
    return chain, costs


def closed_classes(
    model: DecisionProcess, rule: PairWeights, chain: IteratedChain | None = None
) -> ClosedClasses:
    """`chain` is the rule's, if the model has a quicker one than its whole operator gives."""
    selection, costs = selection_of(model, rule)
    return ClosedClasses(
        chain or _whole_chain(model, selection, costs),
        lambda states: state_rows(model, selection[states]),
        model.start,
        iterates=not model.prefers_elimination,
        most_work=max(_MOST_SEARCH_WORK, _MOST_SEARCH_STEPS * model.states),
    )


def _reached_post_states(model: DecisionProcess, selection: scipy.sparse.csr_array, states: Ints) -> Ints:
    """Where elimination is preferred, all that the rule uses will do, unless far fewer are quickly found."""
    reached, steps = np.zeros(len(model.duration), dtype=bool), 0
    while len(states):
        if model.prefers_elimination and (steps := steps + 1) * _STATES_A_STEP > model.states:
            return _columns_used(selection)
        following = _columns_used(selection[states])
        if not len(new := following[~reached[following]]):
            break
        reached[new] = True
        states = _columns_used(model.checked_rows(new))
    return np.flatnonzero(reached)


def frequencies(model: DecisionProcess, rule: PairWeights, known: Values | None = None) -> PairWeights:
    """A rule's state-action frequencies from the start state. `known` are its values, if they are at hand."""
    found = _usual_frequencies(model, rule, known)
    costs, paid = (model.pairs.at(each.states, each.actions)[0] for each in (rule, found))
    visits = finer_visits(lambda: (model, rule), costs, float(np.average(abs(paid), weights=found.weights)))
    return found if visits is None else rule.visited(visits)


def finer_visits(
    chain_of: Callable[[], tuple[DecisionProcess, PairWeights]], costs: Floats, mean: float
) -> Floats | None:
    """None if the usual visits will do, given a rule's `costs` and the `mean` size of those that it pays."""
    if (largest := float(abs(costs).max())) <= _WIDE_RANGE * mean:
        return None
    try:
        model, rule = chain_of()
        chain, costs = componentwise_chain(model, rule)
        return chain.visits(model.start_chances, costs)
    except (ConvergenceError, NoExactModelError):
        if largest <= _TOO_WIDE * mean:
            return None
        raise


def _usual_frequencies(model: DecisionProcess, rule: PairWeights, known: Values | None) -> PairWeights:
    own = model if isinstance(model, SelfEvaluatingModel) and model.evaluates(rule) else None
    if own and (found := own.rule_frequencies(rule, known)):
        return found
    if not (own or model.prefers_elimination):
        whole, start = _whole_chain(model, *selection_of(model, rule)), model.start_chances
        if (visits := whole.checked_visits(start, known or whole.values(None, FINAL_RESIDUAL))) is not None:
            return rule.visited(visits)
    return eliminated_frequencies(model, rule)


def eliminated_frequencies(
    model: DecisionProcess, rule: PairWeights, start: Floats | None = None
) -> PairWeights:
    """`start` is a law of the first state, in place of the model's own."""
    selection, costs = selection_of(model, rule)
    start = model.start_chances if start is None else start
    used = _reached_post_states(model, selection, np.flatnonzero(start))
    selection = selection[:, used]
    rows = model.checked_rows(used)
    matrix = scipy.sparse.csr_array(rows @ selection)
    chain = _factored(model, matrix, rows @ costs, model.duration[used])
    return rule.visited(chain.visits(start @ selection) @ rows + (start if model.criterion.is_total else 0))
