"""Numbering the combinations of some indices, of which only so many may be busy at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wearlab.core.arrays import Ints


@dataclass(frozen=True)
class LimitedProduct:
    """Index i is below `sizes[i]`, and busy from `idle[i]` on. Combinations are in lexical order."""

    sizes: tuple[int, ...]
    idle: tuple[int, ...]
    most_busy: int

    @cached_property
    def completions(self) -> list[list[int]]:
        """By i and k: the combinations of the indices from i on, with at most k busy."""
        table = [[1] * (self.most_busy + 1)]
        for size, idle in zip(self.sizes[::-1], self.idle[::-1], strict=True):
            later = table[0]
            with_one_less = [0, *later[:-1]]
            table.insert(0, [idle * a + (size - idle) * b for a, b in zip(later, with_one_less, strict=True)])
        return table

    @property
    def size(self) -> int:
        return self.completions[0][-1]

    def allowed(self, indices: list[Ints]) -> list[Ints]:
        """With the busy indices beyond the most made idle."""
        busy, kept = np.zeros(len(indices[0]), dtype=np.int64), []
        for index, idle in zip(indices, self.idle, strict=True):
            busy += index >= idle
            kept.append(np.where(busy > self.most_busy, index % idle, index))
        return kept

    def numbers(self, indices: list[Ints]) -> Ints:
        numbers, left = np.zeros(len(indices[0]), dtype=np.int64), np.full(len(indices[0]), self.most_busy)
        for index, idle, later in zip(indices, self.idle, np.array(self.completions[1:]), strict=True):
            numbers += np.minimum(index, idle) * later[left] + np.maximum(index - idle, 0) * later[left - 1]
            left -= index >= idle
        return numbers

    def indices(self, numbers: Ints) -> list[Ints]:
        indices, left = [], np.full(len(numbers), self.most_busy)
        for idle, later in zip(self.idle, np.array(self.completions[1:]), strict=True):
            is_busy = numbers >= idle * later[left]
            rest = numbers - is_busy * idle * later[left]
            left = left - is_busy
            index, numbers = np.divmod(rest, later[left])
            indices.append(index + is_busy * idle)
        return indices
