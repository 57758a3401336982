"""The relative reward, where each episode has another plant and so another cost rate.

No member is played long enough to show its own rate. So the rate is taken for a polynomial in the scaled
keys, g(k) = f(k) w, whose coefficients leave no reward over: the sum of f(k) (r - g(k) t) over the recent
steps is 0.
"""

import itertools
import math

import numpy as np
from numpy.typing import ArrayLike

from wearlab.core.arrays import Floats, Ints
from wearlab.core.spaces.observations import Grid, spaced
from wearlab.envs.members import ShownKeys
from wearlab.envs.rates import WINDOW, RewardRate, discounted_durations
from wearlab.envs.rewards import RewardEstimate, Rewards
from wearlab.sim.copies import Copies

_MOST_DEGREE, _MOST_TERMS = 4, 36
_RIDGE = 1e-4  # of all the time, which keeps the rate level where no member has been played
_KEY_CELLS = 5  # along each key, in which states have values of their own
_STEPS_OF_EACH = 600  # copy that are remembered, where that is more than the usual window
_STEPS_PER_FIT = 50  # of each copy, once it has made so many


def _powers(keys: int) -> Ints:
    """By term and key. The first term is the constant."""
    degree = max(
        each
        for each in range(1, _MOST_DEGREE + 1)
        if each == 1 or math.comb(keys + each, each) <= _MOST_TERMS
    )
    terms = itertools.combinations_with_replacement(range(keys + 1), degree)
    return np.array([np.bincount(term, minlength=keys + 1)[1:] for term in terms])


class RateByKeys(RewardRate):
    """Each call has a step of every copy. No rate is common to all, so its `value` is zero."""

    def __init__(self, keys: ShownKeys) -> None:
        self._keys, self._powers = keys, _powers(keys.scaled.shape[1])
        super().__init__(max(WINDOW, _STEPS_OF_EACH * len(keys.scaled)), 0.0)

    def clear(self) -> None:
        terms, self._scaled = len(self._powers), np.full_like(self._keys.scaled, np.nan)
        self._terms = np.zeros((len(self._scaled), terms))  # by copy
        self._equations, self._coefficients = np.zeros((terms, terms + 1)), np.zeros(terms)
        self._waiting, self._steps, self._fitted_at = np.zeros((2, len(self._scaled))), 0, 0
        self._rates = np.zeros(len(self._scaled))

    def _enter_waiting(self, which: Ints | slice) -> None:
        terms, (times, rewards) = self._terms[which], self._waiting[:, which]
        self._equations += terms.T @ np.column_stack([terms * times[:, None], rewards])
        self._waiting[:, which] = 0

    def _follow_keys(self) -> None:
        changed, self._scaled = (
            np.flatnonzero((self._scaled != self._keys.scaled).any(axis=1)),
            self._keys.scaled,
        )
        self._enter_waiting(changed)
        self._terms[changed] = ((2.0 * self._scaled[changed, None] - 1) ** self._powers).prod(axis=2)
        self._rates = self._terms @ self._coefficients

    def _fit(self) -> None:
        self._equations *= math.exp((self._fitted_at - self._steps) * len(self._scaled) / self._window)
        self._enter_waiting(slice(None))
        left, right, self._fitted_at = self._equations[:, :-1], self._equations[:, -1], self._steps
        if time := left[0, 0]:
            ridge = np.diag(_RIDGE * time * self._powers.any(axis=1))
            self._coefficients = np.linalg.solve(left + ridge, right)
            self._rates = self._terms @ self._coefficients

    def subtracted(self, rewards: ArrayLike, durations: ArrayLike, discounts: ArrayLike = 1.0) -> Floats:
        times, factors = np.asarray(durations, float), np.asarray(discounts, float)
        times = discounted_durations(times, factors) if factors.min() < 1 else times
        if self._scaled is not self._keys.scaled:
            self._follow_keys()
        self._waiting[0] += times
        self._waiting[1] += rewards
        self._steps += 1
        if self._steps - self._fitted_at >= min(self._fitted_at, _STEPS_PER_FIT):
            self._fit()
        return np.asarray(np.asarray(rewards, float) - self._rates * times)

    def centred(self, outcome: Floats, relative: Floats) -> Floats:
        return np.vstack([relative, outcome[1:]])


class FamilyRewards(Rewards):
    """All copies share their estimates, in whose states the keys follow the fields."""

    def __init__(self, plain: Rewards, keys: ShownKeys) -> None:
        super().__init__(plain.name, plain.gamma)
        self._keys = keys
        self.clear()

    def clear(self) -> None:
        self._shared: RewardEstimate | None = None

    def clear_for(self, which: Ints) -> None:
        """The other copies still need them."""

    def of_single(self, copies: Copies, outcome: Floats, before: Floats | None) -> float:
        return float(self.of(copies, outcome, before, np.zeros(0, np.int64))[0])

    def of(self, copies: Copies, outcome: Floats, before: Floats | None, restarted: Ints) -> Floats:
        if self._are_costs:
            return np.asarray(outcome[0])
        if self._shared is None:
            family = self._keys.keys
            assert family
            own = (spaced(name, 0, 1, 1 / (_KEY_CELLS - 1)) for name in family.names)
            grid = Grid((*family.scale.axes, *own))
            self._shared = RewardEstimate(copies.plants[0], self.gamma, RateByKeys(self._keys), grid)
        states = None
        if before is not None:
            keys = self._keys.scaled
            states = np.stack([np.hstack([each, keys]) for each in (before, copies.observations())])
        return self._shared.of(outcome, states, restarted)
