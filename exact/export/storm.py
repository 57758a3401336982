"""Storm's explicit format, DRN, for the long-run average cost.

Storm counts steps, so steps of unequal length are made equal by Schweitzer's (1971) transformation. For a
step of mean length t, and any u that is not above the shortest, the cost becomes c / t and the chances (u /
t) P, with the rest staying in the state. Every policy then has its cost per unit of time as its cost per
step.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from wearlab.core.arrays import Floats, Ints
from wearlab.core.errors import NoExactModelError
from wearlab.exact import scoring
from wearlab.exact.explicit import DecisionModel
from wearlab.exact.export.text import entries, remark, stochastic
from wearlab.systems.scenario import Scenario

_SAME_LENGTH = 1e-12  # as far as rounding leaves steps of one length apart


def check(plant: Scenario) -> None:
    if (criterion := plant.cost_criterion).is_total:
        raise NoExactModelError(
            f"A .drn file is for the long-run average cost, and {plant.name} has a {criterion.name}. Leave "
            f"out its discount and any end; or take the matrices from wearlab.decision_model."
        )
    scoring.exact_states(plant)
    if hidden := scoring.problem_of(plant).hidden:
        mend = 'Set observe = "age" and a Poisson demand' if "observe" in plant.key_names else "Hide nothing"
        raise NoExactModelError(
            f"A .drn file shows a policy the whole state, but in {plant.name} it does not see {hidden}. "
            f"{mend}; or for a model with hidden fields and a discount, write a .pomdp file."
        )


def _choices(model: DecisionModel) -> tuple[Ints, Ints, sparse.csr_array, Floats]:
    """By choice, in the order of the states: its state, its action, its chances and its cost per step."""
    offered = model.allowed.copy()
    offered[~model.states["decision"].to_numpy(), 1:] = False
    states, actions = np.nonzero(offered)
    rows = stochastic(sparse.csr_array(sparse.vstack(model.transitions))[actions * len(offered) + states])
    costs, durations = model.costs[offered], model.durations[offered]
    if not durations.min() > 0:
        raise NoExactModelError(
            "Some steps take no time, and Storm counts every step. Join such a step to the one that follows "
            "it, or make it a stage; or take the matrices from wearlab.decision_model."
        )
    moving = durations.min() / durations
    moving[moving > 1 - _SAME_LENGTH] = 1
    staying = sparse.csr_array((1 - moving, (np.arange(len(states)), states)), rows.shape)
    return states, actions, stochastic(sparse.diags_array(moving) @ rows + staying), costs / durations


def lines(plant: Scenario, model: DecisionModel) -> Iterator[str]:
    """A random start is one more state, which comes last."""
    states, actions, rows, rates = _choices(model)
    count, starts = len(model.costs), np.flatnonzero(model.start_chances)
    is_random = len(starts) > 1
    yield remark("//", f"{plant.name}, from wearlab. Rmin=? [LRA] is its least cost per unit of time.")
    yield "@type: MDP\n@parameters\n\n@reward_models\ncost\n"
    yield f"@nr_states\n{count + is_random}\n@nr_choices\n{len(states) + is_random}\n@model\n"
    for choice, (state, action, rate) in enumerate(
        zip(states.tolist(), actions.tolist(), rates.tolist(), strict=True)
    ):
        if not choice or state != states[choice - 1]:
            yield f"state {state} [0]{' init' * (state == model.start and not is_random)}\n"
        yield f"\taction {action} [{rate!r}]\n"
        yield "".join(f"\t\t{target} : {chance!r}\n" for target, chance in entries(rows, choice))
    if is_random:
        yield f"state {count} [0] init\n\taction 0 [0]\n"
        chances = model.start_chances / model.start_chances.sum()
        yield from (f"\t\t{state} : {chances[state].item()!r}\n" for state in starts.tolist())
