"""Finding out whether a user's policy is a table: whether an observation always gets the same answer."""

import math
from functools import partial
from typing import Any

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.core.policies.policy import Policy
from wearlab.core.spaces.observations import Grid
from wearlab.core.users_policies import batches

_ROWS = 2053  # over all rounds, one random action in a thousand is then missed once in ten million
_SAMPLE = 509  # a prime, so that no shape of an answer fits it by chance
_SHUFFLED = (5, 2, 2, 7, 0, 4, 1, 6, 3)  # the steps of a history, asked again out of order
_HISTORIES = 200  # for a policy that is asked one row at a time
_SAME = 1e-6  # two probabilities in single precision


def probes(grid: Grid, step: int = 0) -> Floats:
    """Every cell of a small grid. Of a large one, some anywhere, and some at the often visited low ends.

    With each `step`, every row moves a cell further along every axis, as a machine's history does.
    """
    if (size := math.prod(grid.shape)) <= _ROWS:
        indices = list(np.unravel_index(np.arange(_ROWS) % size, grid.shape))
    else:
        rng, indices = np.random.default_rng(0), []
        for size in grid.shape:
            shares, anywhere = rng.random(_ROWS), rng.random(_ROWS) < 0.5
            indices.append(np.where(anywhere, shares * size, (size + 1.0) ** shares - 1).astype(np.int64))
    return grid.points([(index + step) % size for size, index in zip(grid.shape, indices, strict=True)])


def sample_of(batch: Any) -> Any:
    """As many of these observations, in no order, as an agent can quickly be asked one at a time."""
    order = np.random.default_rng(0).permutation(batches.size(batch))
    return batches.picked(batch, np.resize(order, _SAMPLE))


def _answers_vary(policy: Policy) -> bool:
    """A batch is always asked whole and in one order, as a network's rounding can depend on a row's place."""
    grid, ask = policy.space.grid, policy.probabilities if policy.is_randomised else policy.act
    same = partial(np.allclose, rtol=0, atol=_SAME)
    first = np.array(ask(probes(grid)))
    if policy.one_at_a_time:
        history = np.stack([probes(grid, step)[:_HISTORIES] for step in range(len(_SHUFFLED))], axis=1)
        rows = np.vstack([probes(grid), *history])
        return not same(ask(rows), ask(rows[::-1])[::-1])
    in_order = [first, *(np.array(ask(probes(grid, step))) for step in range(1, max(_SHUFFLED) + 1))]
    return not all(same(ask(probes(grid, step)), in_order[step]) for step in _SHUFFLED)


def probed(policy: Policy) -> str | None:
    """The answer to `Policy.why_no_table`, by asking."""
    return "it samples, or keeps a state" if _answers_vary(policy) else None
