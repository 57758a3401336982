"""What may be seen next after some beliefs and actions, and the beliefs that then follow."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from wearlab.core.arrays import Floats, Ints
from wearlab.exact.models.own_model.beliefs.groups import Groups, members, owners

_BLOCK = 2_000_000  # entries of the branches' matrices that are held together
_LEAST_CHANCE = 1e-100  # of a hidden value that is not ruled out, so that rounding never rules one out
ALL_BUT_RULED_OUT = 1e-50  # any chance below this is set to that one, so chance alone never brings it back


@dataclass(frozen=True)
class Points:
    """Beliefs, each within a group of visible states."""

    groups: Ints
    beliefs: Floats

    def __len__(self) -> int:
        return len(self.groups)

    def __getitem__(self, chosen: Ints | slice) -> "Points":
        return Points(self.groups[chosen], self.beliefs[chosen])

    def __add__(self, other: "Points") -> "Points":
        return Points(np.append(self.groups, other.groups), np.vstack([self.beliefs, other.beliefs]))


def as_beliefs(weights: Floats) -> Floats:
    beliefs: Floats = weights / (weights @ np.ones(weights.shape[1]))[:, None]
    beliefs[(weights > 0) & (beliefs <= ALL_BUT_RULED_OUT)] = _LEAST_CHANCE
    return beliefs


def weighted_sums(rows: sparse.csr_array, weights: Floats, firsts: Ints) -> sparse.csr_array:
    """Of the stretches of rows that begin at `firsts`."""
    return sparse.csr_array(sparse.csr_array((weights, np.arange(len(weights)), firsts)) @ rows)


class Outcomes:
    """One for each branch of each of some rows, in their order."""

    def __init__(self, groups: Groups, rows: Ints, beliefs: Floats) -> None:
        self._groups, self._beliefs = groups, beliefs
        self._branches, self.firsts = members(groups.branches.first_branches, rows)
        self.origins = owners(self.firsts)

    @classmethod
    def of(cls, groups: Groups, points: Points, actions: Ints) -> Self:
        return cls(groups, groups.rows(points.groups, actions), points.beliefs)

    @cached_property
    def matrix(self) -> sparse.coo_array:
        """From each origin and hidden value, to each outcome and hidden value."""
        branches, size = self._groups.branches, self._groups.hidden_count
        entries, firsts = members(branches.first_entries, self._branches)
        outcomes = owners(firsts)
        before = self.origins[outcomes] * size + branches.sources[entries]
        after = outcomes * size + branches.arrivals[entries]
        shape = self._beliefs.size, len(self.origins) * size
        return sparse.coo_array((branches.chances[entries], (before, after)), shape=shape)

    def _moved(self, weights: Floats) -> Floats:
        return np.asarray(self.matrix.T @ weights.ravel()).reshape(len(self.origins), -1)

    @cached_property
    def _weights(self) -> Floats:
        return self._moved(self._beliefs)

    @cached_property
    def chances(self) -> Floats:
        """With any discount."""
        return np.asarray(self._weights @ np.ones(self._weights.shape[1]))

    @cached_property
    def points(self) -> Points:
        """After an outcome that the belief rules out, it is as if all hidden values had been alike."""
        weights = self._weights
        if not self.chances.all():
            weights = np.where(self.chances[:, None] > 0, weights, self._moved(np.ones(self._beliefs.size)))
        return Points(self._groups.branches.targets[self._branches], as_beliefs(weights))

    def summed(self, by_outcome: sparse.csr_array) -> sparse.csr_array:
        """By origin: the expectation of these rows."""
        return weighted_sums(by_outcome, self.chances, self.firsts)


@dataclass(frozen=True)
class Start:
    """The first beliefs, with their chances."""

    points: Points
    chances: Floats

    @classmethod
    def of(cls, groups: Groups) -> Self:
        """The outcomes of the last row, which begins from the first hidden value."""
        first = Outcomes(groups, np.array([len(groups.amounts)]), np.eye(1, groups.hidden_count))
        return cls(first.points, first.chances)


def entry_counts(groups: Groups, points: Points, actions: Ints) -> Ints:
    """By point: how many numbers its outcomes take."""
    branches, rows = groups.branches, groups.rows(points.groups, actions)
    first, end = branches.first_branches[rows], branches.first_branches[rows + 1]
    in_beliefs = (end - first) * groups.hidden_count
    return np.asarray(branches.first_entries[end] - branches.first_entries[first] + in_beliefs)


def in_blocks(groups: Groups, points: Points, actions: Ints) -> Iterator[tuple[Ints, Outcomes]]:
    """The places of some of the points, with their outcomes."""
    blocks = np.cumsum(entry_counts(groups, points, actions)) // _BLOCK
    for places in np.split(np.arange(len(points)), 1 + np.flatnonzero(np.diff(blocks))):
        yield places, Outcomes.of(groups, points[places], actions[places])


def expected_amounts(groups: Groups, points: Points, counted: int) -> Floats:
    """By point and action."""
    by_group = groups.amounts[..., counted].reshape(len(groups.states), groups.action_count, -1)
    return np.asarray(np.einsum("pah,ph->pa", by_group[points.groups], points.beliefs))
