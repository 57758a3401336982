"""Listing a model's states and outcomes. Both the exact model and the compiled simulator use it."""

from functools import lru_cache

from wearlab.core.errors import NoExactModelError
from wearlab.core.spaces.observations import Grid
from wearlab.core.steps.compiled.program import program_of
from wearlab.core.steps.listing.audit import audited
from wearlab.core.steps.listing.search import Limits, NeedsGridError, Resolution
from wearlab.core.steps.own_step import OwnStep

_QUICK = Limits(states=2_000_000, bytes=400_000_000, runs=100_000_000)  # some seconds at most


@lru_cache(maxsize=4)
def few_states(own: OwnStep) -> Grid | None:
    """The decision states, if they are quickly listed and none stands for a range of values."""
    try:
        search = audited(program_of(own), Resolution(), _QUICK)
    except (NoExactModelError, NeedsGridError):
        return None
    return search.grid()
