"""Listing a model's states and outcomes. Both the exact model and the compiled simulator use it."""

from functools import lru_cache

from wearlab.core.errors import NoExactModelError
from wearlab.core.policies.observations import Grid
from wearlab.systems.own_model.compiled.program import program_of
from wearlab.systems.own_model.listing.audit import audited
from wearlab.systems.own_model.listing.search import Limits, NeedsGridError, Resolution
from wearlab.systems.own_model.own_step import OwnStep

_QUICK = Limits(states=2_000_000, bytes=400_000_000, runs=100_000_000)  # some seconds at most


@lru_cache(maxsize=4)
def few_states(own: OwnStep) -> Grid | None:
    """The decision states, if they are quickly listed and none stands for a range of values."""
    try:
        search = audited(program_of(own), Resolution(), _QUICK)
    except (NoExactModelError, NeedsGridError):
        return None
    return search.grid()
