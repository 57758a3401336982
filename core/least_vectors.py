"""Which of some vectors of costs gives a belief the least expected cost."""

import numpy as np

from wearlab.core.arrays import Floats, Ints
from wearlab.core.compiling import compiled, inlined


@inlined
def least_vector(vectors: Floats, first: int, end: int, values: Floats, belief_at: int) -> int:
    """Of equals, the first. The belief begins at this place among the values."""
    best, least = first, np.inf
    for vector in range(first, end):
        cost = 0.0
        for hidden in range(vectors.shape[1]):
            cost += vectors[vector, hidden] * values[belief_at + hidden]
        if cost < least:
            best, least = vector, cost
    return best


@compiled()
def least_vectors(vectors: Floats, firsts: Ints, groups: Ints, beliefs: Floats) -> Ints:
    """For each belief, among the vectors of its group."""
    found = np.empty(len(groups), np.int64)
    for row in range(len(groups)):
        found[row] = least_vector(vectors, firsts[groups[row]], firsts[groups[row] + 1], beliefs[row], 0)
    return found
