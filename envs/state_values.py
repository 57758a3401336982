"""A running estimate of the discounted value of each state, under the policy that is being played.

Observations are sorted into cells. Over the recent steps that began in cell i, let n_i be their number, R_i
the sum of their rewards, D_i that of their discounted durations, and B_ij that of the discount factors of
those which ended in cell j. For a reward rate g, the relative values h solve

    n_i h_i - sum_j B_ij h_j = R_i - g D_i.

Each row of B sums to n_i at most, so the solution is bounded whatever was played. It is exact in the limit
where each state has a cell of its own.
"""

import math

import numpy as np
import scipy

from wearlab.core.arrays import Floats
from wearlab.core.spaces.observations import Grid
from wearlab.envs.rates import WINDOW

_CELLS = 4096  # at most: a window of steps then has a dozen for each, and far more where the plant dwells
_STEPS_PER_SOLVE = 2000  # about one of PPO's rollouts, between which the policy stands still
_BATCHES_PER_SOLVE = 25  # at least, so that the solves do not slow an environment of many copies
_PRIOR_VISITS = 1e-3  # which hold a cell at 0 until it is visited, and are too few to act as a discount


def _cell_counts(grid: Grid) -> list[int]:
    """For each axis, as many as it has values. The finest are halved until all fit."""
    counts = [
        round(span) + 1 if axis.whole else axis.size
        for axis, span in zip(grid.axes, grid.scaling[1].tolist(), strict=True)
    ]
    while math.prod(counts) > _CELLS:
        finest = counts.index(max(counts))
        counts[finest] = (counts[finest] + 1) // 2
    return counts


class StateValues:
    def __init__(self, grid: Grid, discount_per_time: float) -> None:
        counts = _cell_counts(grid)
        self._zero, self._span = grid.scaling
        self._last = np.array(counts) - 1
        self._strides = np.cumprod([1, *counts[:-1]])
        self._discount, size = discount_per_time, math.prod(counts)
        self._values = np.zeros(size)
        self._sums = np.zeros((3, size))  # n, R and D
        self._moves = scipy.sparse.csr_array((size, size))  # B
        self._waiting: list[Floats] = []  # rows of the first cell, the next, the reward and the discount
        self._waiting_steps = 0

    def reached(self, states: Floats, outcome: Floats, rate: float) -> Floats:
        """Learn from some steps, and give the relative value of the state that each has reached.

        `states` are the observations before and after; `outcome` has rows of reward, duration and discount.
        """
        shares = ((states - self._zero) / self._span).clip(0, 1)
        cells = np.rint(shares * self._last) @ self._strides
        self._waiting.append(np.concatenate([cells, outcome[::2]]))
        self._waiting_steps += outcome.shape[1]
        if self._waiting_steps >= _STEPS_PER_SOLVE and len(self._waiting) >= _BATCHES_PER_SOLVE:
            self._solve(rate)
        return np.asarray(self._values[cells[1].astype(np.int64)])

    def _solve(self, rate: float) -> None:
        steps, size = np.concatenate(self._waiting, axis=1), len(self._values)
        (starts, ends), (rewards, discounts) = steps[:2].astype(np.int64), steps[2:]
        kept = math.exp(-self._waiting_steps / WINDOW)
        self._waiting, self._waiting_steps = [], 0
        amounts = (None, rewards, (1 - discounts) / self._discount)
        self._sums = kept * self._sums + [np.bincount(starts, each, size) for each in amounts]
        self._moves = kept * self._moves + scipy.sparse.csr_array((discounts, (starts, ends)), (size, size))
        visits, earned, elapsed = self._sums
        equations = scipy.sparse.diags(visits + _PRIOR_VISITS) - self._moves
        self._values = scipy.sparse.linalg.spsolve(equations.tocsc(), earned - rate * elapsed)
