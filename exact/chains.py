"""The Markov renewal chain of one policy: its values, and how often it visits each state.

Average cost: v = c - g tau + P v. Discounted: P carries the discount, and v = c + P v.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy

from wearlab.core.arrays import Floats, Ints
from wearlab.core.krylov import BICGSTAB_STEPS, Product, iterate

FINAL_RESIDUAL = 1e-11  # the relative residual of a finished solve
NEGLIGIBLE_CHANCE = 1e-14  # a transition less likely than this does not join two classes of states
SAME_GAIN = 1e-10  # two gains this close, relative to their size, differ only by rounding
_MASS_RESIDUAL = 1e-13  # of a stationary law; tighter than for values, as rare states can cost much
_BIAS_RESIDUAL = 1e-9  # it must exceed the error of the gains, which is that residual times a mixing time
_MOST_NEGATIVE = 1e-9  # a stationary chance further below zero shows an iteration gone astray
_MOST_LOST = 1e-7  # and so does more mass lost than this
_VISITS_GAIN = 1e-8  # how closely iterated visits must give back the gain, to be trusted
_MASS_ROUNDING = 1e-16


def expect(factors: Sequence["scipy.sparse.csr_array"], values: Floats) -> Floats:
    """P v, where P is the product of the factors."""
    for factor in reversed(factors):
        values = factor @ values
    return values


def propagate(factors: Sequence["scipy.sparse.csr_array"], mass: Floats) -> Floats:
    """m P."""
    for factor in factors:
        mass = mass @ factor
    return mass


def closed_labels(matrix: "scipy.sparse.csr_array") -> Ints:
    """For each state of a written-out chain, a number for its closed class; or -1 if it is transient."""
    from scipy.sparse import csgraph

    _, label = csgraph.connected_components(matrix, connection="strong")
    sources, targets = matrix.nonzero()
    return np.where(np.isin(label, label[sources[label[sources] != label[targets]]]), -1, label)


@dataclass(frozen=True)
class Values:
    """`gain` is the cost per unit of time: zero if discounted, and one for each state if they differ."""

    gain: float | Floats
    values: Floats


@dataclass(frozen=True)
class IteratedChain:
    """A chain known by its products with vectors. Its methods give None where they do not converge."""

    expect: Product  # P v
    propagate: Product  # m P
    cost: Floats
    duration: Floats
    patience: int = BICGSTAB_STEPS

    def _rough_inverse(self, share: Floats) -> Product | None:
        """Of the equations in `values`, if one is known that can precondition them."""
        return None

    def _left_side(self, share: Floats, x: Floats) -> Floats:
        """Of those equations: x - P x + x[0] share. As values are free up to a constant, x[0] is the gain."""
        result = self.expect(x)
        np.subtract(x, result, out=result)
        result += x[0] * share
        return result

    def values(self, guess: Values | None, tolerance: float) -> Values | None:
        """A small residual at every state proves the gain, whatever classes the chain has."""
        mean = float(self.duration.mean())
        share = self.duration / mean

        apply, inverse = partial(self._left_side, share), self._rough_inverse(share)
        if guess is not None:
            start = guess.values + (np.mean(guess.gain) * mean - guess.values[0])
        else:  # the residual allowed depends on the solution's size, which a rough inverse tells
            start = inverse(self.cost) if inverse else np.zeros_like(self.cost)
        x = iterate(apply, self.cost, start, lambda x: tolerance * abs(x[0]), self.patience, inverse)
        return None if x is None else Values(float(x[0]) / mean, x)

    def multichain_values(self) -> Values | None:
        """A gain for each state, where all steps last one unit of time.

        The costs are the gains plus a part in the range of I - P, which Krylov steps from zero never leave.
        """

        def apply(x: Floats) -> Floats:
            return x - self.expect(x)

        zeros, unit = np.zeros_like(self.cost), float(abs(self.cost).mean())
        excess = iterate(apply, apply(self.cost), zeros, lambda x: _MASS_RESIDUAL * unit, self.patience)
        if excess is None:
            return None
        bias = iterate(apply, excess, zeros, lambda x: _BIAS_RESIDUAL * unit, self.patience)
        return None if bias is None else Values(self.cost - excess, bias)

    def visits(self, start: Floats) -> Floats | None:
        """Visits per unit of time. Krylov steps from the start keep each class's share of the mass."""
        return self._stationary(start, _MASS_RESIDUAL)

    def _stationary(self, start: Floats, residual: float, inverse: Product | None = None) -> Floats | None:
        def apply(x: Floats) -> Floats:  # the last term makes the solution sum to one
            return np.asarray(x - self.propagate(x) + x.sum() * start)

        x = iterate(apply, start, start, lambda x: residual, self.patience, inverse)
        if x is None or x.min() < -_MOST_NEGATIVE or abs(x.sum() - 1) > _MOST_LOST:
            return None
        x[x < _MASS_ROUNDING] = 0
        return x / float(x @ self.duration)

    def checked_visits(self, start: Floats, values: Values | None) -> Floats | None:
        """None unless the chain's `values` give all states one gain, and the visits give it back."""
        if values is None or not isinstance(values.gain, float):
            return None
        visits = self.visits(start)
        if visits is None or abs(visits @ self.cost - values.gain) > _VISITS_GAIN * abs(values.gain):
            return None
        return visits
