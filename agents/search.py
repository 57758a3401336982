"""The search for a rule's parameters: a lattice of members first, and then a pattern search.

The pattern search follows Hooke and Jeeves (1961). A member meets its neighbours, a stride away along each
parameter, and the cheapest takes its place. Where it stays itself, the strides are halved. The search only
asks a `Judge` which of some members is the cheapest. That may be settled exactly, on common random numbers,
or by a race.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from wearlab.agents.parameters import is_ordered

Values = Sequence[Sequence[Any]]  # for each parameter, those that it may take
Point = tuple[int, ...]  # a place among each parameter's values
Judge = Callable[[Sequence[Point]], Point]  # of equals, it gives the first

_DIAGONALS_UP_TO = 3  # parameters; with more, moves change one or two at a time


def values_at(values: Values, point: Point) -> list[Any]:
    return [own[place] for own, place in zip(values, point, strict=True)]


def _first_counts(sizes: list[int], members: int) -> list[int]:
    """How many of each parameter's values fit, in a lattice of about so many members."""
    counts = [1] * len(sizes)
    while growing := [place for place, size in enumerate(sizes) if counts[place] < size]:
        place = min(growing, key=counts.__getitem__)
        if math.prod(counts) // counts[place] * (counts[place] + 1) > members:
            break
        counts[place] += 1
    return counts


def lattice(values: Values, members: int) -> tuple[list[Point], list[int]]:
    """At most so many points, evenly spread; and for each parameter, half the distance between them."""
    sizes = [len(each) for each in values]
    pairs = list(zip(sizes, _first_counts(sizes, members), strict=True))
    places = [np.linspace(0, size - 1, count).round().astype(int).tolist() for size, count in pairs]
    return list(itertools.product(*places)), [math.ceil(size / count / 2) for size, count in pairs]


def _neighbours(values: Values, point: Point, strides: Sequence[int]) -> Iterator[Point]:
    """Values without an order are all neighbours of each other. A parameter with a stride of 0 stays."""
    moving = [place for place, stride in enumerate(strides) if stride]
    most_changed = len(moving) if len(moving) <= _DIAGONALS_UP_TO else 2
    for count in range(1, most_changed + 1):
        for places in itertools.combinations(moving, count):
            choices = [
                [here]
                if place not in places
                else [max(here - stride, 0), min(here + stride, len(own) - 1)]
                if is_ordered(own)
                else range(len(own))
                for place, (here, stride, own) in enumerate(zip(point, strides, values, strict=True))
            ]
            yield from itertools.product(*choices)


@dataclass
class PatternSearch:
    """So many parameters in a row, such as those of one machine, move `together`; 0 stands for all."""

    values: Values
    point: Point
    strides: list[int]
    together: int = 0

    @property
    def blocks(self) -> list[range]:
        size = self.together or len(self.point) or 1
        return [range(first, first + size) for first in range(0, len(self.point), size)]

    def near(self, block: range) -> list[Point]:
        """The member itself, and then its neighbours within this block."""
        strides = [stride * (place in block) for place, stride in enumerate(self.strides)]
        return list(dict.fromkeys([self.point, *_neighbours(self.values, self.point, strides)]))

    def make_pass(self, judge: Judge, left: float = math.inf) -> bool:
        """One move of each block; False once the search has ended.

        If only so many passes are `left`, with this one, the strides shrink in time for the last to be fine.
        """
        before, widest = self.point, max(self.strides, default=1)
        for block in self.blocks:
            self.point = judge(self.near(block))
        if self.point == before or widest >= 2 ** (left - 1):
            self.strides = [(stride + 1) // 2 for stride in self.strides]
        return self.point != before or widest > 1

    def descend(self, cost: Callable[[Point], float]) -> Point:
        """To the end, where each member has a known cost."""
        while self.make_pass(partial(min, key=cost)):
            continue
        return self.point
