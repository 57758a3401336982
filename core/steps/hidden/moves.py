"""A model's listed outcomes, sorted by what can be seen of them.

For a visible state x and an action a, each next visible state y is a **branch**, with the matrix
M(h, k) = P(y, k | x, h, a) over the hidden values. By Bayes' rule, the belief b then becomes b M, scaled to
sum to one. Under discounting M carries the discount.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.errors import NoExactModelError, ScenarioError
from wearlab.core.steps.compiled.program import program_of
from wearlab.core.steps.layout import Hiding
from wearlab.core.steps.listing.audit import audited
from wearlab.core.steps.listing.layers import matrix_of
from wearlab.core.steps.listing.limits import Limits
from wearlab.core.steps.listing.search import Resolution, Search
from wearlab.core.steps.own_step import OwnStep

_LIMITS = Limits(states=2_000_000, bytes=600_000_000, runs=2_000_000_000)  # a minute or two
_QUICK = Limits(states=200_000, bytes=50_000_000, runs=50_000_000)  # a second or two
_MOST_ENTRIES = 30_000_000  # of all matrices; sorting them takes about 2 GB
_BLOCK = 1 << 12  # rows that are taken through the stages together


class Branches(NamedTuple):
    """A row is a visible state and an action. The last row is the start, from the first hidden value."""

    first_branches: Ints  # by row, and one more
    targets: Ints  # by branch: a visible state. They rise within a row
    first_entries: Ints  # by branch, and one more
    sources: Ints  # by entry: the hidden value before
    arrivals: Ints  # and after
    chances: Floats


@dataclass(frozen=True, eq=False)
class Moves:
    codes: Ints  # by visible state, rising
    states: Floats  # their fields
    listed: Ints  # by visible state and hidden value: its place in the listing, or -1 if it cannot occur
    branches: Branches

    @property
    def is_possible(self) -> Array:
        return self.listed >= 0

    def numbers_of(self, hiding: Hiding, observations: Floats) -> Ints:
        """Of their visible states, or -1 for one that cannot occur."""
        codes = visible_codes(hiding, observations[:, : self.states.shape[1]])
        places = np.minimum(np.searchsorted(self.codes, codes), len(self.codes) - 1)
        return np.where(self.codes[places] == codes, places, -1)

    def possible_at(self, hiding: Hiding, observations: Floats) -> Array:
        """By observation and hidden value."""
        numbers = self.numbers_of(hiding, observations)
        return np.asarray(self.is_possible[numbers] & (numbers >= 0)[:, None])


def firsts_of(counts: Ints) -> Ints:
    """Where each of some stretches of these lengths begins, and where the last ends."""
    return np.append(0, np.cumsum(counts)).astype(np.int64)


def digit_strides(hiding: Hiding) -> Ints:
    """By visible number: what one step of it adds to a visible state's code."""
    sizes = [axis.size for axis in hiding.visible_axes]
    return np.cumprod([1, *sizes[:0:-1]], dtype=np.int64)[: len(sizes)][::-1].copy()


def visible_codes(hiding: Hiding, states: Floats) -> Ints:
    lows, steps = ([getattr(axis, name) for axis in hiding.visible_axes] for name in ("low", "step"))
    return np.asarray(np.rint((states - lows) / steps).astype(np.int64) @ digit_strides(hiding))


def _whole_rows(search: Search) -> sparse.csr_array:
    """The step's rows through all stages, and then the start's."""
    layers = search.layers
    step, *stages = map(matrix_of, layers, [*layers[1:], layers[0]])
    blocks, entries = [], 0
    for first in range(0, step.shape[0], _BLOCK):
        block = step[first : first + _BLOCK]
        for stage in stages:
            block = block @ stage
        blocks.append(block)
        _check_size(entries := entries + block.nnz)
    return sparse.csr_array(sparse.vstack([*blocks, matrix_of(search.start, layers[0])], "csr"))


def _check_size(entries: int) -> None:
    if entries > _MOST_ENTRIES:
        raise NoExactModelError(
            f"The model is too large to solve: it has over {_MOST_ENTRIES:,} transitions. Give its "
            "fields and actions smaller ranges."
        )


def moves_in(search: Search, hiding: Hiding) -> Moves:
    grid, step = search.grid(), search.layers[0]
    states, actions = grid.observations(np.arange(grid.size)), step.options.shape[1]
    seen, hidden = states[:, hiding.visible_places], hiding.numbers_of(states[:, hiding.hidden_places])
    codes, examples, visible = np.unique(visible_codes(hiding, seen), return_index=True, return_inverse=True)
    listed = np.full((len(codes), len(hiding.values)), -1)
    listed[visible, hidden] = np.arange(grid.size)

    whole = _whole_rows(search)
    own_rows = np.append(step.first_rows[:-1, None] + step.options, whole.shape[0] - 1)
    _check_size(int(np.diff(whole.indptr)[own_rows].sum()))
    moves = whole[own_rows].tocoo()
    rows = np.append(visible[:, None] * actions + np.arange(actions), len(codes) * actions)[moves.row]
    sources = np.append(np.repeat(hidden, actions), 0)[moves.row]
    keys = rows * len(codes) + visible[moves.col]
    order = np.lexsort([hidden[moves.col], sources, keys])
    keys, counts = np.unique(keys, return_counts=True)
    branches = Branches(
        firsts_of(np.bincount(keys // len(codes))),
        keys % len(codes),
        firsts_of(counts),
        sources[order],
        hidden[moves.col[order]],
        moves.data[order],
    )
    return Moves(codes, seen[examples], listed, branches)


@lru_cache(maxsize=2)
def listing_of(own: OwnStep) -> Search:
    return audited(program_of(own), Resolution(), _LIMITS)


@lru_cache(maxsize=32)
def moves_of(own: OwnStep) -> Moves:
    assert own.layout.hiding
    try:
        return moves_in(listing_of(own), own.layout.hiding)
    except NoExactModelError as error:
        cause = str(error).replace("; or use simulation", "").replace(", or use simulation", "")
        raise ScenarioError(
            f"{own.model.name} has hidden fields, and the belief about them needs all its outcomes. {cause} "
            "Or give belief=False, so that a policy sees only the visible fields."
        ) from None


@lru_cache(maxsize=32)
def are_quickly_listed(own: OwnStep) -> bool:
    assert own.layout.hiding
    try:
        moves_in(audited(program_of(own), Resolution(), _QUICK), own.layout.hiding)
    except NoExactModelError:
        return False
    return True
