"""A bound on one metric, such as service_level>=0.95."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

from wearlab.core.errors import WearlabError, suggest
from wearlab.core.spelling import number, spelt_as

_FORM = re.compile(r"([^<>=]+)(>=|<=)([^<>=]+)")
_ROUNDING = 1e-9  # of the bound; a metric is not computed more closely
_NOTHING = 1e-13  # what rounding leaves of a metric that is zero


@dataclass(frozen=True)
class Requirement:
    """The metric is the tally `top` over the tally `bottom`, so the requirement is linear in the two."""

    metric: str
    is_least: bool  # the metric must be at least the bound; or else at most
    bound: float
    top: str
    bottom: str

    def __str__(self) -> str:
        return f"{self.metric}{'>=' if self.is_least else '<='}{self.bound:.12g}"

    @property
    def weights(self) -> dict[str, float]:
        """Of the tallies, in a sum that is positive where the requirement is missed."""
        sign = 1 if self.is_least else -1
        if self.top == self.bottom:
            return {self.top: sign * (self.bound - 1)}
        return {self.top: -sign, self.bottom: sign * self.bound}

    def shortfall(self, metrics: Mapping[str, float]) -> float:
        """How far the metric is on the wrong side. One that is undefined is infinitely far."""
        value = metrics[self.metric]
        if math.isnan(value):
            return math.inf
        return self.bound - value if self.is_least else value - self.bound

    def is_met(self, metrics: Mapping[str, float]) -> bool:
        return self.shortfall(metrics) <= _ROUNDING * abs(self.bound) + _NOTHING


def _bound(text: str) -> float:
    digits = text.strip().removesuffix("%")
    try:
        return number(digits) / (100 if digits != text.strip() else 1)
    except ValueError as error:
        raise WearlabError(f"The bound of a requirement {error}.") from None


def read_requirement(text: object, ratios: Mapping[str, tuple[str, str]]) -> Requirement:
    """`ratios` has each metric's two tallies."""
    plain = str(text).replace("\N{GREATER-THAN OR EQUAL TO}", ">=").replace("\N{LESS-THAN OR EQUAL TO}", "<=")
    if not (isinstance(text, str) and (parts := _FORM.fullmatch(plain))):
        raise WearlabError(
            f"A requirement is one metric, then >= or <=, then a number; not '{plain[:60]}'. In a shell, "
            'put it in quotes: --require "service_level>=0.95".'
        )
    if not ratios:
        raise WearlabError("This plant has no metric to require. In a model, name one in counts.")
    if (metric := spelt_as(parts[1], ratios)) is None:
        name = parts[1].strip()
        raise WearlabError(f"'{name}' is no rate or share of this plant. {suggest(name, ratios)}")
    return Requirement(metric, parts[2] == ">=", _bound(parts[3]), *ratios[metric])
