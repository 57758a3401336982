"""The policy that just meets a requirement, from one that misses it and one that meets it with room to spare.

Where both are optimal under one multiplier, so is any mixture of them. One state then need be randomised.
"""

from contextlib import suppress
from dataclasses import replace

import scipy

from wearlab.core import progress
from wearlab.core.errors import ConvergenceError
from wearlab.core.policies.mixed import MixedPolicy, differing_cells
from wearlab.core.policies.policy import TablePolicy
from wearlab.exact.grids.multipliers import Bracket, Candidate, MultiplierSearch

_LEAST_CHANCE = 1e-7  # with a smaller one, rounding may spoil a policy's equations
_CHANCE_ERROR = 1e-13
_MARGIN = 1e-9  # of the room to spare, which is kept so that rounding leaves the requirement met
_AS_GOOD = 2e-7  # of the cost; within what `certified` allows


def _tables(bracket: Bracket) -> tuple[TablePolicy, TablePolicy]:
    first, second = bracket.missing.policy, bracket.meeting.policy
    assert isinstance(second, TablePolicy)
    return TablePolicy(second.space, first.table(second.space.grid)), second


def _one_cell_apart(search: MultiplierSearch, bracket: Bracket) -> Bracket:
    """By bisection on the way from one table to the other."""
    first, second = _tables(bracket)
    while len(cells := differing_cells(first, second)) > 1:
        actions, half = first.actions.copy(), cells[: len(cells) // 2]
        actions[half] = second.actions[half]
        between = TablePolicy(second.space, actions)
        if search.meets(candidate := search.candidate(between)):
            bracket, second = replace(bracket, meeting=candidate), between
        else:
            bracket, first = replace(bracket, missing=candidate), between
        progress.advance()
    return bracket


def _tossed(search: MultiplierSearch, bracket: Bracket) -> Candidate:
    """The cheapest mixture that meets the requirement, of those that the search for the chance tries."""
    (first, second), meeting = _tables(bracket), [bracket.meeting]
    margin = _MARGIN * (bracket.missing.shortfall - bracket.meeting.shortfall)

    def excess(chance: float) -> float:
        candidate = search.candidate(MixedPolicy(second.space, first, second, chance))
        if candidate.shortfall <= 0:
            meeting.append(candidate)
        return 0.0 if -2 * margin <= candidate.shortfall <= 0 else candidate.shortfall + margin

    with suppress(ConvergenceError):
        if excess(_LEAST_CHANCE) > 0 > excess(1 - _LEAST_CHANCE):
            scipy.optimize.brentq(excess, _LEAST_CHANCE, 1 - _LEAST_CHANCE, xtol=_CHANCE_ERROR, disp=False)
    return min(meeting, key=lambda candidate: candidate.cost)


def just_meeting(search: MultiplierSearch, bracket: Bracket) -> Candidate:
    """A toss in one state may lead into states that are never left. A toss in all of them is then tried."""
    enough = bracket.cost + _AS_GOOD * search.scale(bracket.meeting)
    if bracket.meeting.cost <= enough:
        return bracket.meeting
    found = bracket.meeting
    with suppress(ConvergenceError):
        found = _tossed(search, _one_cell_apart(search, bracket))
    if found.cost <= enough:
        return found
    return min(found, _tossed(search, bracket), key=lambda candidate: candidate.cost)
