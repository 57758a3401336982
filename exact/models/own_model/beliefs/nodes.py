"""The nodes of a controller that follows a policy: beliefs that it reaches, each with an action of it.

A node stands for the beliefs near it that are of its **kind**: the same group, the same hidden values ruled
out, and the same action. Distances are between the square roots of beliefs, so that small chances count.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.compiling import compiled
from wearlab.exact.models.own_model.beliefs.groups import digest, owners
from wearlab.exact.models.own_model.beliefs.outcomes import ALL_BUT_RULED_OUT, Points

_APART = 4.0  # between two kinds, along one more coordinate; two beliefs are never half as far apart
_SAME = 1e-9  # a distance
_AHEAD = 0.7  # the cosine within which a second node lies in the direction from the nearest to the belief


@dataclass(frozen=True)
class Choices:
    """Points, each with an action."""

    points: Points
    actions: Ints

    @classmethod
    def of(cls, points: Points, chances: sparse.csr_array) -> Self:
        """One for each entry of the actions' chances."""
        return cls(points[owners(chances.indptr)], chances.indices.astype(np.int64))

    def __len__(self) -> int:
        return len(self.actions)

    def __getitem__(self, chosen: Ints) -> "Choices":
        return Choices(self.points[chosen], self.actions[chosen])

    def __add__(self, other: "Choices") -> "Choices":
        return Choices(self.points + other.points, np.append(self.actions, other.actions))

    @cached_property
    def faces(self) -> Array:
        """A digest of the group, and of what is ruled out, or all but."""
        columns = digest(np.arange(self.points.beliefs.shape[1]))
        is_possible, is_likely = self.points.beliefs > 0, self.points.beliefs > ALL_BUT_RULED_OUT
        return digest(is_possible @ columns + (is_possible & ~is_likely) @ columns, self.points.groups)

    @cached_property
    def kinds(self) -> Array:
        return digest(self.faces, self.actions)

    def distinct(self) -> "Choices":
        rounded = np.rint(np.sqrt(self.points.beliefs) / _SAME)
        return self[np.unique(digest(self.kinds, *rounded.T), return_index=True)[1]]


@compiled()
def _ahead(
    roots: Floats, firsts: Ints, ends: Ints, nearest: Ints, wanted: Floats, found: Ints, weights: Floats
) -> None:
    """For each wanted belief, the first node beyond it from its nearest, and how far towards that it lies."""
    for place in range(len(wanted)):
        here, offset, least = nearest[place], 0.0, np.inf
        for hidden in range(roots.shape[1]):
            offset += (wanted[place, hidden] - roots[here, hidden]) ** 2
        for node in range(firsts[place], ends[place] if offset > _SAME**2 else 0):
            along = length = 0.0
            for hidden in range(roots.shape[1]):
                step = roots[node, hidden] - roots[here, hidden]
                along += step * (wanted[place, hidden] - roots[here, hidden])
                length += step * step
            if 0 < 2 * along <= length < least and along**2 >= _AHEAD**2 * offset * length:
                found[place], weights[place], least = node, along / length, length


class Nodes:
    def __init__(self, choices: Choices) -> None:
        self.choices = choices[np.lexsort([choices.kinds, choices.faces])]
        self._kinds = np.unique(choices.kinds)

    def _coordinates(self, choices: Choices) -> Floats:
        return np.column_stack(
            [np.sqrt(choices.points.beliefs), _APART * np.searchsorted(self._kinds, choices.kinds)]
        )

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._coordinates(self.choices), balanced_tree=False)

    def missing(self, choices: Choices) -> Choices:
        """One of each kind that has no node."""
        places = np.minimum(np.searchsorted(self._kinds, choices.kinds), len(self._kinds) - 1)
        others = np.flatnonzero(self._kinds[places] != choices.kinds)
        return choices[others[np.unique(choices.kinds[others], return_index=True)[1]]]

    def nearest(self, choices: Choices) -> tuple[Floats, Ints]:
        """The distances, and the nodes. No kind may be missing."""
        distances, nodes = self._tree.query(self._coordinates(choices))
        return np.where(distances > _SAME, distances, 0.0), np.asarray(nodes)

    def links(self, choices: Choices, keeps_action: bool) -> sparse.csr_array:
        """To the nearest node, and partly to one beyond, so that a belief which drifts slowly moves on."""
        own, nearest = self.choices, self.nearest(choices)[1]
        labels = own.kinds if keeps_action else own.faces
        edges = np.concatenate([[0], 1 + np.flatnonzero(labels[1:] != labels[:-1]), [len(own)]])
        stretches, second, weights = owners(edges)[nearest], nearest.copy(), np.zeros(len(choices))
        roots, wanted = np.sqrt(own.points.beliefs), np.sqrt(choices.points.beliefs)
        _ahead(roots, edges[stretches], edges[stretches + 1], nearest, wanted, second, weights)
        entries = np.column_stack([1 - weights, weights]).ravel(), np.column_stack([nearest, second]).ravel()
        links = sparse.csr_array((*entries, 2 * np.arange(len(choices) + 1)), shape=(len(choices), len(own)))
        links.eliminate_zeros()
        return links
