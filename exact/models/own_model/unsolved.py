"""Refusing a solved policy that, on another plant, gets to a state for which it was never solved.

A state that the plant lists, but the policy avoids, does no harm. Nor does one in the far tail of a count,
where two listings merely end at different places: so rare and cheap that its action cannot move the cost.
"""

from collections import deque

import numpy as np

from wearlab.core.arrays import Array, Floats
from wearlab.core.policies.policy import Policy
from wearlab.core.policies.solved_states import NEGLIGIBLE, refusal, solved_states
from wearlab.core.spaces.observations import Space
from wearlab.core.steps.hidden.moves import Moves
from wearlab.exact.decision_process import PairWeights
from wearlab.exact.models.own_model.model import ListedModel
from wearlab.exact.policy_evaluation import selection_of, state_rows

_COST_SHARE = 1e-7  # that such states may have; a tenth of what a certified cost may be off by
_EARLY_STEPS = 200  # from the start, which are followed beyond those that it takes to reach every state
_MOST_BELIEFS = 20_000  # that are followed, the earliest first; that takes a second or two
_BELIEF_DIGITS = 2  # beliefs that agree to so many, and rule out the same values, are followed once


def _reached(model: ListedModel, rule: PairWeights, is_unsolved: Array) -> tuple[Array, int]:
    """The states that the rule reaches through solved ones alone, and the steps that this takes."""
    selection, steps = selection_of(model, rule)[0], 0
    is_reached = model.start_chances > 0
    new = np.flatnonzero(is_reached)
    while len(new := new[~is_unsolved[new]]):
        following = np.unique(state_rows(model, selection[new]).indices)
        new, steps = following[~is_reached[following]], steps + 1
        is_reached[new] = True
    return is_reached, steps


def _largest_early_chances(model: ListedModel, rule: PairWeights, steps: int) -> Floats:
    """By state. Long-run frequencies do not show one that is passed only on the way from the start."""
    transposed = selection_of(model, rule)[0].T
    chances = largest = model.start_chances
    for _ in range(steps + _EARLY_STEPS):
        chances = model.propagate(transposed @ chances)
        largest = np.maximum(largest, chances)
    return largest


def check_visits(
    space: Space, model: ListedModel, policy: Policy, rule: PairWeights, visited: PairWeights
) -> None:
    """`rule` is the policy's on this model, and `visited` are its frequencies."""
    if (solved := solved_states(policy.space, space)) is None:
        return
    states = model.grid.observations(np.arange(model.states))
    if not (is_unsolved := ~solved.holds(states)).any():
        return
    is_reached, steps = _reached(model, rule, is_unsolved)
    if not (is_entry := is_reached & is_unsolved).any():
        return
    weights = abs(visited.weights)
    paid = weights * abs(model.pairs.at(visited.states, visited.actions)[0])
    outside = is_unsolved[visited.states]
    chances = _largest_early_chances(model, rule, steps) * is_entry
    if (
        chances.sum() > NEGLIGIBLE
        or weights[outside].sum() > NEGLIGIBLE * weights.sum()
        or paid[outside].sum() > _COST_SHARE * paid.sum()
    ):
        raise refusal(model.grid, states[np.argmax(chances + is_entry)])


def _following(moves: Moves, row: int, belief: Floats) -> list[tuple[int, Floats]]:
    """The visible states and beliefs that a row of the branches leads to, by Bayes' rule."""
    branches, found = moves.branches, []
    for branch in range(*branches.first_branches[row : row + 2]):
        entries = slice(*branches.first_entries[branch : branch + 2])
        weights = belief[branches.sources[entries]] * branches.chances[entries]
        if weights.sum() > NEGLIGIBLE:
            after = np.bincount(branches.arrivals[entries], weights, len(belief)) / weights.sum()
            found.append((int(branches.targets[branch]), after))
    return found


def check_beliefs(space: Space, moves: Moves, policy: Policy) -> None:
    """The same where fields are hidden, by following the policy's beliefs from the start."""
    if (solved := solved_states(policy.space, space)) is None:
        return
    if solved.holds(np.hstack([moves.states, moves.is_possible])).all():
        return
    actions, values = space.action_set, moves.is_possible.shape[1]
    waiting = deque(_following(moves, len(moves.states) * actions.count, np.ones(values)))
    met: set[tuple[int, bytes, bytes]] = set()
    while waiting and len(met) < _MOST_BELIEFS:
        state, belief = waiting.popleft()
        key = state, belief.round(_BELIEF_DIGITS).tobytes(), (belief > NEGLIGIBLE).tobytes()
        if key not in met:
            met.add(key)
            observation = np.append(moves.states[state], belief)[None]
            if not solved.holds(observation)[0]:
                raise refusal(space.grid, observation[0])
            (action,) = actions.numbers_of(policy.act(observation))
            waiting += _following(moves, state * actions.count + action, belief)
