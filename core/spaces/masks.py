"""The actions that each observation allows.

An action that is not allowed is taken as the **default action**: the first allowed one. A row of a mask has
the entries' choices side by side, as a row of scores has.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from wearlab.core import size_limits
from wearlab.core.arrays import Array, Floats, Ints
from wearlab.core.spaces.actions import ActionSet

_BLOCK = 1 << 22  # observations times joint actions that are asked about together


class Masks(ABC):
    """It answers at any observation. Where none is allowed, as after the end, all are shown as allowed."""

    def __init__(self, actions: ActionSet) -> None:
        self.actions = actions

    @abstractmethod
    def allows(self, observations: Floats, actions: Ints) -> Array:
        """By observation and action. `actions` are rows of entries: some for each observation, or for all."""

    @abstractmethod
    def taken(self, observations: Floats, actions: Ints) -> Ints:
        """The actions that are really taken, if these are asked for."""

    @property
    def is_listed(self) -> bool:
        """Whether the joint actions are few enough to go through."""
        return self.actions.count <= size_limits.JOINT_ACTIONS

    @cached_property
    def _listed(self) -> Ints:
        return self.actions.listed().reshape(1, self.actions.count, -1)

    def joint(self, observations: Floats) -> Array:
        """By observation and joint action."""
        allowed = self.allows(observations, self._listed)
        return np.asarray(allowed | ~allowed.any(axis=1, keepdims=True))

    def by_entry(self, joint: Array) -> Array:
        """From a row over the joint actions to one over the entries' choices."""
        cube, entries = joint.reshape(-1, *self.actions.sizes), range(1, 1 + len(self.actions.sizes))
        return np.hstack([cube.any(axis=tuple(set(entries) - {entry})) for entry in entries])

    def _beside_defaults(self, observations: Floats) -> Array:
        sizes = self.actions.sizes
        defaults = self.taken(observations, np.zeros((len(observations), len(sizes)), np.int64))
        parts = []
        for entry, size in enumerate(sizes):
            changed = np.repeat(defaults[:, None], size, axis=1)
            changed[:, :, entry] = np.arange(size)
            allowed = self.allows(observations, changed)
            parts.append(allowed | ~allowed.any(axis=1, keepdims=True))
        return np.hstack(parts)

    def _blocks(self, rows: int) -> list[Ints]:
        return np.array_split(np.arange(rows), rows * self.actions.count // _BLOCK + 1)

    def of(self, observations: Floats) -> Array:
        """A choice is on if some allowed action has it. Among too many, the others are at their defaults."""
        if not self.is_listed:
            return self._beside_defaults(observations)
        if not self.actions.is_vector:
            return self.joint(observations)
        blocks = self._blocks(len(observations))
        return np.vstack([self.by_entry(self.joint(observations[rows])) for rows in blocks])

    def best(self, observations: Floats, scores: Array, is_joint: bool = False) -> Ints:
        """The allowed action with the highest score. That of a vector is the sum of its entries' scores."""
        actions = self.actions
        best = actions.numbered(scores.argmax(axis=1)) if is_joint else actions.best(scores)
        is_allowed = self.allows(observations, best.reshape(len(best), 1, len(actions.sizes)))[:, 0]
        if not len(wrong := np.flatnonzero(~is_allowed)):
            return best
        scores = np.maximum(scores, np.finfo(np.float32).min, dtype=float)  # so that a forbidden one is lower
        if not self.is_listed:
            best[wrong] = actions.best(np.where(self.of(observations[wrong]), scores[wrong], -np.inf))
            return self.taken(observations, best)
        for block in self._blocks(len(wrong)):
            rows = wrong[block]
            joint = scores[rows] if is_joint else actions.joint_scores(scores[rows])
            best[rows] = actions.numbered(
                np.where(self.joint(observations[rows]), joint, -np.inf).argmax(axis=1)
            )
        return best

    def renormalised(self, observations: Floats, joint_chances: Floats) -> Floats:
        """A row with no chance of any allowed action stays as it is."""
        return _renormalised(joint_chances, self.joint(observations))

    def drawn(self, observations: Floats, chances: Floats, rng: np.random.Generator) -> Ints:
        """By the entries' chances, given that the action is allowed."""
        actions = self.actions
        if self.is_listed:
            joint = self.renormalised(observations, actions.joint_probabilities(chances))
            return actions.numbered(actions.joint.drawn(joint, rng))
        parts = map(_renormalised, actions.parts(chances), actions.parts(self.of(observations)))
        return actions.drawn(np.hstack(list(parts)), rng)


def _renormalised(chances: Floats, is_allowed: Array) -> Floats:
    kept = chances * is_allowed
    totals = kept.sum(axis=1, keepdims=True)
    return np.asarray(np.divide(kept, totals, out=np.array(chances), where=totals > 0))
