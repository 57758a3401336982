"""`wearlab.Real`."""

import math
from dataclasses import dataclass
from numbers import Real as Number

from wearlab.core.errors import ScenarioError


@dataclass(frozen=True)
class Real:
    """All numbers from `low` to `high`, as the values of a model's field or of a tuned parameter.

    Attributes:
        low: The least value.
        high: The greatest.

    Examples:
        >>> wearlab.Real(0, 1.5)
        Real(low=0, high=1.5)
    """

    low: float
    high: float

    def __post_init__(self) -> None:
        ends = (self.low, self.high)
        if not all(isinstance(end, Number) and math.isfinite(end) for end in ends) or self.low > self.high:
            raise ScenarioError(
                f"Real takes two finite numbers, the lower first; not {self.low!r} and {self.high!r}. Where "
                "there is no bound, choose one that is hardly ever reached, and keep to it with min."
            )
