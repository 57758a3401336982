"""Listing a model's states and outcomes. Both the exact model and the compiled simulator use it.

From a state s under an action a, the step is run once for each **path** w of answers that `chance` can give.
A path has a chance p(w), a next state s'(w), a time t(w) and tallies c(w). With the discount rate r, the
**row** of (s, a) is

    P(s' | s, a)   = sum of p(w) exp(-r t(w)), over the paths with s'(w) = s'
    duration(s, a) = sum of p(w) (1 - exp(-r t(w))) / r, which is the mean time if r = 0
    tallies(s, a)  = sum of p(w) c(w)

A stage is listed in the same way, with one action and no time. The states before the step, or before one
stage, form a **layer**. Its rows are a sparse matrix of shape (rows, states of the next layer), and the last
layer leads back to the first. The product of these matrices leads from one decision to the next.

Only allowed actions are listed. A state in which the model has ended has one row, which leads nowhere.

`search` finds the states that the start can reach, breadth first and within its `limits`, and `rows` fills in
their rows: through a `walker`, or in `chunks` on all cores, which `joining` adds to the layer in a fixed
order. `numbering` gives each state its number. `walk` and `answers` go through the paths, with `routines`
that are compiled only once a model needs them.

Three things make a row approximate: a continuous draw is replaced by some nodes (`quadrature`), a real value
may be shared between two points of a grid (`reals`), and very rare answers are cut off (`tails`). `audit`
checks a sample of the runs against plain Python.
"""

from functools import lru_cache

from wearlab.core.errors import NoExactModelError
from wearlab.core.spaces.listed_grids import ListedGrid
from wearlab.core.steps.compiled.program import program_of
from wearlab.core.steps.listing.audit import audited
from wearlab.core.steps.listing.limits import Limits
from wearlab.core.steps.listing.search import Resolution
from wearlab.core.steps.listing.walker import NeedsGridError
from wearlab.core.steps.own_step import OwnStep

_QUICK = Limits(states=2_000_000, bytes=400_000_000, runs=100_000_000)  # some seconds at most


@lru_cache(maxsize=4)
def few_states(own: OwnStep) -> ListedGrid | None:
    """The decision states, if they are quickly listed and none stands for a range of values."""
    try:
        search = audited(program_of(own), Resolution(), _QUICK)
    except (NoExactModelError, NeedsGridError):
        return None
    return search.grid()
