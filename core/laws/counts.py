"""Laws of a whole number of units, such as a period's demand."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy

from wearlab.core import size_limits
from wearlab.core.arrays import Floats
from wearlab.core.laws.distributions import FAINTEST, Discrete
from wearlab.core.laws.reading import read_table
from wearlab.core.spelling import number, plain_keys

_PARAMETERS: dict[str, list[tuple[str, ...]]] = {
    "poisson": [("mean",)],
    "binomial": [("trials", "p")],
    "negative-binomial": [("mean", "sd")],
    "geometric": [("mean",), ("p",)],
    "empirical": [("samples",)],
    "constant": [("value",)],
}
_LEAST_GEOMETRIC = 1e-4  # as for a time; it then has some hundred thousand values
_NEGLIGIBLE = 1e-17  # a chance that a sum of chances cannot show


def _whole(key: str, values: Any) -> Floats:
    array = np.atleast_1d(np.array(values, dtype=float))
    if len(wrong := array[(array % 1 != 0) | (array < 0) | (array > size_limits.STOCK)]):
        raise ValueError(
            f"{key} must be in whole units, from 0 to {size_limits.STOCK:,}, not {wrong[0]:g}; for a mean, "
            "write "
            '{ dist = "poisson", mean = ... }'
        )
    return array


def _around(mean: float, most: float, least: float) -> Floats:
    """All counts whose chance may be above `least`, by Bernstein's inequality."""
    reach = math.sqrt(-2 * mean * math.log(least)) - 2 / 3 * math.log(least)
    return np.arange(max(math.floor(mean - reach), 0), min(math.ceil(mean + reach), most) + 1, dtype=float)


def binomial_chances(successes: Any, trials: Any, p: Any) -> Floats:
    ways = -np.log1p(trials) - scipy.special.betaln(successes + 1, trials - successes + 1)
    return np.asarray(
        np.exp(ways + scipy.special.xlogy(successes, p) + scipy.special.xlog1py(trials - successes, -p))
    )


def _geometric(p: float, least: float) -> tuple[Floats, Floats]:
    """The failures before a first success, so it starts at 0."""
    if not _LEAST_GEOMETRIC <= p < 1:
        raise ValueError(f"p, or 1 / (1 + mean), must be from {_LEAST_GEOMETRIC:g} to below 1, not {p:g}")
    values = np.arange(math.log(least) / math.log1p(-p))
    return values, p * (1 - p) ** values


def negative_binomial_log_chances(counts: Floats, mean: float, size: float) -> Floats:
    """A Poisson count whose mean has a gamma law of shape `size`. The variance is mean + mean^2 / size."""
    ways = -np.log(counts + size) - scipy.special.betaln(counts + 1, size)
    return np.asarray(ways - size * math.log1p(mean / size) - counts * math.log1p(size / mean))


def _negative_binomial(mean: float, sd: float, least: float) -> tuple[Floats, Floats]:
    if sd**2 <= mean:
        raise ValueError(
            f"sd must be above the square root of the mean, {math.sqrt(mean):.6g}, which is a Poisson law's. "
            "For a steadier count use binomial or empirical"
        )
    if mean > size_limits.STOCK or mean / sd**2 < _LEAST_GEOMETRIC:
        raise ValueError(
            f"mean must be at most {size_limits.STOCK:,}, and the variance {1 / _LEAST_GEOMETRIC:,.0f} times "
            "that; count in larger units"
        )
    # Bernstein's inequality again. The far tail falls by e in each sd^2 / mean counts, or sooner.
    reach = sd * math.sqrt(-2 * math.log(least)) - sd**2 / mean * math.log(least)
    values = np.arange(max(math.floor(mean - reach), 0), math.ceil(mean + reach) + 1, dtype=float)
    return values, np.exp(negative_binomial_log_chances(values, mean, mean**2 / (sd**2 - mean)))


def _weighted_values(dist: str, given: dict[str, Any], least: float) -> tuple[Floats, Floats]:
    if dist == "poisson":
        if (mean := given["mean"]) > size_limits.STOCK:
            raise ValueError(f"mean must be at most {size_limits.STOCK:,}; count in larger units")
        values = _around(mean, math.inf, least)
        return values, np.exp(scipy.special.xlogy(values, mean) - mean - scipy.special.gammaln(values + 1))
    if dist == "binomial":
        (trials,) = _whole("trials", given["trials"])
        if given["p"] > 1:
            raise ValueError(f"p must be a probability, from 0 to 1, not {given['p']:g}")
        values = _around(trials * given["p"], trials, least)
        return values, binomial_chances(values, trials, given["p"])
    if dist == "negative-binomial":
        return _negative_binomial(given["mean"], given["sd"], least)
    if dist == "geometric":
        return _geometric(given["p"] if "p" in given else 1 / (1 + given["mean"]), least)
    ((key, listed),) = given.items()
    values, counts = np.unique(_whole(key if dist == "empirical" else "it", listed), return_counts=True)
    return values, counts / counts.sum()


class CountLaw(Discrete):
    """A law of a whole number of units, such as a period's demand. A model's key may be of this type.

    Args:
        written: A whole number, or a table whose `dist` is `poisson`, `binomial`, `negative-binomial`,
            `geometric` or `empirical`.

    Raises:
        ValueError: It is no such law.

    Examples:
        >>> round(wearlab.CountLaw({"dist": "geometric", "p": 0.2}).mean, 6)
        4.0
    """

    def __init__(self, written: Any) -> None:
        if isinstance(written, list | tuple):
            raise ValueError('a list is not a distribution; write { dist = "empirical", samples = [...] }')
        is_table = isinstance(written, Mapping)
        if is_table:
            dist, given = read_table(plain_keys(written), _PARAMETERS)
        else:
            dist, given = "constant", {"value": number(written)}
        values, chances = _weighted_values(dist, given, _NEGLIGIBLE)
        kept = chances > _NEGLIGIBLE
        super().__init__(values[kept], chances[kept] / chances[kept].sum())
        if not self.mean > 0:
            raise ValueError("it is always zero; give a positive mean")
        self.written = {"dist": dist, **given} if is_table else int(values[0])
        self._table = dist, given

    @property
    def rare_atoms(self) -> tuple[Floats, Floats]:
        values, chances = _weighted_values(*self._table, FAINTEST)
        return values[chances > 0], chances[chances > 0]


def read_count_law(written: Any) -> Discrete:
    return written if isinstance(written, Discrete) else CountLaw(written)
