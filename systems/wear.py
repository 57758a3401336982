"""How a working period moves a machine through its conditions.

Each kind keeps only as many numbers as define it. The whole matrix is written out on request, which a line
of many machines could not afford for all of them.
"""

from abc import ABC, abstractmethod
from array import array
from bisect import bisect_right
from functools import cached_property
from typing import Any

import numpy as np

from wearlab.core import size_limits
from wearlab.core.arrays import Floats
from wearlab.core.laws.distributions import Law
from wearlab.core.laws.integrals import survival_between

_ROW_SUM = 1e-6  # how far from one a row may sum, which lets thirds be written to seven digits
_SHORT_LIFE = 3.0  # mean working periods; hardly any plant is inspected so rarely
_LEAST_MOVE = 1e-12  # a chance of moving on, below which that of staying rounds to one


class Wearing(ABC):
    def __init__(self, conditions: int) -> None:
        self.failed = conditions  # the working conditions come before it

    @abstractmethod
    def matrix(self) -> Floats:
        """A row for each working condition; a column for each of those, then one for "failed"."""

    @abstractmethod
    def mean_life(self) -> float:
        """Working periods from new to failure."""

    @abstractmethod
    def after(self, condition: int, chance: float) -> int:
        """The next condition, for a uniform draw from [0, 1)."""

    def warnings(self, whose: str = "the machine") -> list[str]:
        return []


class UniformWear(Wearing):
    """The same condition and all worse ones are equally likely."""

    def matrix(self) -> Floats:
        matrix = np.triu(np.ones((self.failed, self.failed + 1)))
        return np.asarray(matrix / matrix.sum(axis=1, keepdims=True))

    def mean_life(self) -> float:
        """The first period, and on average 1 / k more in the condition that is k short of failed."""
        return 1 + float((1 / np.arange(1, self.failed + 1)).sum())

    def after(self, condition: int, chance: float) -> int:
        return condition + int(chance * (self.failed + 1 - condition))


class AddedWear(Wearing):
    """A law's wear X adds up to 1, which n conditions cut into equal bands.

    The machine lies anywhere in its band, so it moves on by k or more with the chance P(U + n X >= k).
    """

    def __init__(self, law: Law, conditions: int) -> None:
        super().__init__(conditions)
        moves_on = conditions * survival_between(law, np.linspace(0, 1, conditions + 1))
        self._at_least = np.minimum.accumulate(np.append(1.0, moves_on))
        if self._at_least[1] < _LEAST_MOVE:
            raise ValueError(
                f"wear: a mean of {law.mean:g} hardly ever changes the condition; use longer periods"
            )
        # The chance of moving on by each number of conditions. The last stands for all beyond it too.
        self.moves: Floats = -np.diff(self._at_least, append=0) + 0.0

    def matrix(self) -> Floats:
        matrix = np.zeros((self.failed, self.failed + 1))
        for condition, row in enumerate(matrix):
            row[condition:-1] = self.moves[: self.failed - condition]
        matrix[:, -1] = self._at_least[:0:-1]
        return matrix

    def mean_life(self) -> float:
        """By the renewal equation for the periods in each condition. Each round doubles those known."""
        periods = 1 / self._at_least[1:2]
        while (known := len(periods)) < self.failed:
            arrivals = np.convolve(periods, self.moves[: 2 * known])[known : 2 * known]
            periods = np.append(periods, np.convolve(arrivals, periods)[:known])
        return float(periods[: self.failed].sum())

    def warnings(self, whose: str = "the machine") -> list[str]:
        if (life := self.mean_life()) >= _SHORT_LIFE:
            return []
        return [
            f"Under its wear, {whose} fails after only {life:.3g} working periods on average. wear is the "
            "law of one period's wear, as a share of the way to failure. If yours is the law of a life, give "
            "it as the time_to_failure of a line's machine, or of make-to-stock or replacement."
        ]

    @cached_property
    def _cumulative(self) -> "array[float]":
        return array("d", np.cumsum(self.moves[:-1]).tobytes())

    def after(self, condition: int, chance: float) -> int:
        return min(condition + bisect_right(self._cumulative, chance), self.failed)


class TabulatedWear(Wearing):
    def __init__(self, matrix: Floats) -> None:
        super().__init__(len(matrix))
        self._matrix = matrix

    def matrix(self) -> Floats:
        return self._matrix

    def mean_life(self) -> float:
        staying, ones = np.eye(self.failed) - self._matrix[:, :-1], np.ones(self.failed)
        try:
            return abs(float(np.linalg.solve(staying, ones)[0]))
        except np.linalg.LinAlgError:  # some chance of moving on is lost in rounding
            return abs(float(np.linalg.lstsq(staying, ones)[0][0]))

    @cached_property
    def _cumulative(self) -> "list[array[float]]":
        return [array("d", row.tobytes()) for row in np.cumsum(self._matrix, axis=1)]

    def after(self, condition: int, chance: float) -> int:
        row = self._cumulative[condition]
        return bisect_right(row, chance * row[-1])


def _checked_matrix(rows: list[list[float]], conditions: int) -> Floats:
    if len(rows) != conditions:
        raise ValueError(f"wear has {len(rows)} rows; give one for each of the {conditions} conditions")
    for index, row in enumerate(rows):
        if len(row) != conditions + 1:
            raise ValueError(
                f"wear row {index} has {len(row)} entries; give {conditions + 1}, "
                'one for each condition and the last for "failed"'
            )
        if min(row) < 0:
            raise ValueError(f"wear row {index} has the negative entry {min(row):g}; give probabilities")
        if abs(sum(row) - 1) > _ROW_SUM:
            raise ValueError(f"wear row {index} sums to {sum(row):.8g}; make it sum to 1")
    matrix = np.array(rows)
    doomed = frontier = matrix[:, -1] > 0
    while frontier.any():
        frontier = matrix[:, :-1][:, frontier].any(axis=1) & ~doomed
        doomed = doomed | frontier
    if not doomed.all():
        raise ValueError(
            f"wear row {np.flatnonzero(~doomed)[-1]}: the machine can never fail from this condition; "
            "give it some probability of moving toward the last column"
        )
    return np.asarray(matrix / matrix.sum(axis=1, keepdims=True))


def wearing(wear: Any, conditions: int) -> Wearing:
    """From the value of the key `wear`."""
    if isinstance(wear, Law):
        return AddedWear(wear, conditions)
    return UniformWear(conditions) if wear == "uniform" else TabulatedWear(_checked_matrix(wear, conditions))


class Wear:
    """For a model: how a period of work moves a machine through its conditions, as in the other systems.

    Args:
        wear: Rows of chances, "uniform", or the `wearlab.Law` of one period's wear, where 1 is failure.
        conditions: The number of working conditions. The next number is the condition "failed".

    Attributes:
        matrix: A row for each working condition; a column for each of those, and then one for "failed".
        warnings: Any reasons to doubt it, for the model's own `warnings`.

    Raises:
        ValueError: It describes no machine that can fail.

    Examples:
        >>> wearlab.Wear("uniform", 1).matrix.tolist()
        [[0.5, 0.5]]
    """

    def __init__(self, wear: Any, conditions: int) -> None:
        if not 1 <= conditions <= size_limits.CONDITIONS:
            raise ValueError(f"wear needs from 1 to {size_limits.CONDITIONS:,} conditions, not {conditions}")
        if not isinstance(wear, Law | str):
            wear = [list(row) for row in wear]
            if wear[conditions:] == [[0] * conditions + [1]]:  # the row of a failed machine, which stays so
                wear.pop()
        own = wearing(wear, conditions)
        self.matrix: Floats = own.matrix()
        self.warnings: list[str] = own.warnings()
