"""Asking whether the model has ended in the state at which a walk stands, and what it allows there."""

from typing import Any

from wearlab.core.compiling import inlined, simulating
from wearlab.core.pointers import WORD, address_of, ints_at
from wearlab.core.steps.compiled import queries
from wearlab.core.steps.compiled.queries import Queries, Room
from wearlab.core.steps.listing.walk import walk_at


def prepare(walk: Any, model: Queries) -> None:
    for name in ("allows", "ends", "settle", "in_python", "no_default", "keys"):
        walk[name] = getattr(model, name)
    walk["entry_count"], walk["action_sizes"][: len(model.sizes)] = len(model.sizes), model.sizes


@inlined
def _queries(walk: Any) -> tuple[Queries, Room]:
    sizes = ints_at(address_of(walk.action_sizes), walk.entry_count)
    model = Queries(walk.allows, walk.ends, walk.settle, walk.in_python, walk.no_default, walk.keys, sizes)
    return model, (address_of(walk.after), address_of(walk.tallies), address_of(walk))


@simulating
def settle_if_final(address: int, depth: int) -> float:
    """Whether the model has ended, or gets here only as its decisions run out.

    The walk's sums are then those of the state's one row. The start is at a `depth` of 1.
    """
    walk = walk_at(address)
    model, room = _queries(walk)
    has_ended = queries.ends(model, address_of(walk.before), room)
    if not (has_ended or 0 < walk.most_decisions < depth):
        return 0.0
    is_settled = has_ended and model.settle != 0
    if is_settled:
        queries.settle(model, address_of(walk.before), room)
    walk.sums[0] = 0.0
    for place in range(walk.tally_count):
        walk.sums[1 + place] = walk.tallies[place] if is_settled else 0.0
    return 1.0


@simulating
def mark_allowed(address: int, actions: int, count: int) -> float:
    """Fill in `is_allowed`, for so many actions whose entries lie at this address."""
    walk, has_any = walk_at(address), False
    model, room = _queries(walk)
    for action in range(count):
        entries = ints_at(actions + WORD * action * walk.entry_count, walk.entry_count)
        walk.is_allowed[action] = queries.allows(model, address_of(walk.before), entries, room)
        has_any |= walk.is_allowed[action] != 0
    if not has_any:
        queries.refuse_state(model, address_of(walk.before))
    return 0.0
