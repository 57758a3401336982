"""From what a scenario writes for a distribution, to a law."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np

from wearlab.core import size_limits
from wearlab.core.laws.distributions import (
    Discrete,
    Frozen,
    FrozenCount,
    Gamma,
    Geometric,
    Gompertz,
    Law,
    Lognormal,
    Triangular,
    Uniform,
    Weibull,
)
from wearlab.core.laws.mixture import WeibullMixture
from wearlab.core.spelling import check_keys, number, one_of, plain_keys

_SHAPED: list[tuple[str, ...]] = [("shape", "scale"), ("shape", "rate"), ("shape", "mean")]
_SUM_SLACK = 1e-5  # by which SciPy lets listed chances miss 1
_SHARES_SLACK = 2e-3  # the same for the shares of a mixture, as typed to three places
_MOST_KINDS = 10  # in a mixture
_SHARED = 256  # recent laws; a line's machines repeat theirs, and what follows from each is then found once


def _constant(value: float) -> Law:
    return Discrete(np.array([value]), np.ones(1))


def _shaped(family: type[Gamma] | type[Weibull], shape: float, **size: float) -> Law:
    if not 0.02 <= shape <= 1e6:
        raise ValueError(f"shape must be from 0.02 to 1e6, not {shape:g}")
    if "mean" in size:
        scale = size["mean"] / family(shape, 1.0).mean
    else:
        scale = size["scale"] if "scale" in size else 1 / size["rate"]
    return Weibull(1.0, scale) if shape == 1 else family(shape, scale)


def _mixture(shares: list[float], shapes: list[float], scales: list[float]) -> Law:
    if not len(shares) == len(shapes) == len(scales) <= _MOST_KINDS:
        raise ValueError(f"shares, shapes and scales must be lists of one length, of up to {_MOST_KINDS}")
    if abs(sum(shares) - 1) > _SHARES_SLACK or min(shares) <= 0:
        raise ValueError(f"shares must be above zero and sum to 1, but sum to {sum(shares):g}")
    if not 0.02 <= min(shapes) <= max(shapes) <= 1e6 or min(scales) < 1e-30:
        raise ValueError("shapes must be from 0.02 to 1e6, and scales above zero")
    if math.inf in scales:
        raise ValueError(
            f"with an infinite scale, {shares[scales.index(math.inf)]:.1%} of the units never fail, but this "
            "system needs a finite life. In its place give the scale at which those wear out, from longer "
            "records or from their maker"
        )
    return WeibullMixture(np.array(shares) / sum(shares), np.array(shapes), np.array(scales))


def _lognormal(**given: float) -> Law:
    if "mu" in given:
        return Lognormal(given["mu"], given["sigma"])
    variance = math.log1p((given["sd"] / given["mean"]) ** 2)
    return Lognormal(math.log(given["mean"]) - variance / 2, math.sqrt(variance))


def _gompertz(shape: float, rate: float) -> Law:
    if not 1e-30 <= shape <= 1e6:
        raise ValueError(f"shape must be from 1e-30 to 1e6, not {shape:g}")
    return Gompertz(shape, rate)


def _bounded(low: float, high: float, mode: float | None = None) -> Law:
    if high < low:
        raise ValueError(f"high ({high:g}) must not be below low ({low:g})")
    if mode is not None and not low <= mode <= high:
        raise ValueError(f"mode ({mode:g}) must lie from low ({low:g}) to high ({high:g})")
    if high == low:
        return _constant(low)
    return Uniform(low, high) if mode is None else Triangular(low, mode, high)


def _geometric(p: float) -> Law:
    if not 1e-4 <= p <= 1:
        raise ValueError(f"p must be from 0.0001 to 1, not {p:g}; for longer times use an exponential law")
    return _constant(1.0) if p == 1 else Geometric(p)


def _empirical(samples: list[float]) -> Law:
    values, counts = np.unique(samples, return_counts=True)
    return Discrete(values, counts / counts.sum())


# By name: what builds the law, and the sets of keys with which it may be written.
_LAWS: dict[str, tuple[Callable[..., Law], list[tuple[str, ...]]]] = {
    "exponential": (partial(_shaped, Weibull, 1.0), [("mean",), ("rate",)]),
    "gamma": (partial(_shaped, Gamma), _SHAPED),
    "weibull": (partial(_shaped, Weibull), _SHAPED),
    "weibull-mixture": (_mixture, [("shares", "shapes", "scales")]),
    "lognormal": (_lognormal, [("mu", "sigma"), ("mean", "sd")]),
    "gompertz": (_gompertz, [("shape", "rate")]),
    "uniform": (_bounded, [("low", "high")]),
    "triangular": (_bounded, [("low", "mode", "high")]),
    "geometric": (_geometric, [("p",)]),
    "constant": (_constant, [("value",)]),
    "empirical": (_empirical, [("samples",)]),
}
PARAMETERS = {dist: forms for dist, (_, forms) in _LAWS.items()}


def _scalar(key: str, value: object) -> float:
    try:
        result = number(value)
    except ValueError as error:
        raise ValueError(f"{key} {error}") from None
    if key != "mu" and result < 0:
        raise ValueError(f"{key} must not be negative, but is {result:g}")
    if key in ("mean", "rate", "scale", "sd", "sigma") and result < 1e-30:
        raise ValueError(f"{key} must be above zero")
    return result


def _is_infinite(value: object) -> bool:
    """Also as JSON writes it."""
    return value is None or str(value).strip().lower() in ("inf", "infinity")


def _parameter(key: str, value: Any) -> float | list[float]:
    if key not in ("samples", "shares", "shapes", "scales"):
        return _scalar(key, value)
    if isinstance(value, str | Mapping) or not hasattr(value, "__len__") or not len(value):
        raise ValueError(f"{key} must be a list of one or more numbers, such as [4, 5.5, 7]")
    if len(value) > size_limits.SAMPLES:
        raise ValueError(f"has {len(value):,} {key}; reduce them to {size_limits.SAMPLES:,} or fit a law")
    return [
        math.inf if key == "scales" and _is_infinite(each) else _scalar(f"{key}[{index}]", each)
        for index, each in enumerate(value)
    ]


def read_table(
    table: dict[str, Any], parameters: Mapping[str, list[tuple[str, ...]]]
) -> tuple[str, dict[str, Any]]:
    """A law's name and values. `parameters` are the sets of keys that each law takes."""
    if "dist" not in table:
        raise ValueError(f"the key 'dist' is missing; give one of {', '.join(parameters)}")
    try:
        dist = one_of(table.pop("dist"), parameters, "law")
    except ValueError as error:
        raise ValueError(f"dist is wrong. {error}") from None
    forms = parameters[dist]
    known = sorted({key for form in forms for key in form})
    check_keys(table, known, f"{dist} has no parameter")
    if set(table) not in map(set, forms):
        needed = ", or ".join(" and ".join(form) for form in forms)
        raise ValueError(f"{dist} takes {needed}; found {' and '.join(table) or 'no parameter'}")
    return dist, {key: _parameter(key, value) for key, value in table.items()}


def _built(dist: str, given: dict[str, Any]) -> Law:
    build, _ = _LAWS[dist]
    law = build(**given)
    law.written = {"dist": dist, **given}
    return law


@lru_cache(maxsize=_SHARED)
def _shared(dist: str, *given: tuple[str, float]) -> Law:
    return _built(dist, dict(given))


def _from_table(table: dict[str, Any]) -> Law:
    dist, given = read_table(table, PARAMETERS)
    has_lists = any(isinstance(value, list) for value in given.values())
    return _built(dist, given) if has_lists else _shared(dist, *given.items())


@lru_cache(maxsize=_SHARED)
def _from_number(time: float) -> Law:
    law = _constant(time)
    law.written = law.mean
    return law


def _from_discrete(frozen: Any) -> Law:
    """SciPy's `pmf` tests for equality, and rounding moves a shifted value. So it is asked without `loc`."""
    family = frozen.dist
    shapes = {name: value for name, value in frozen.kwds.items() if name != "loc"}
    unshifted = family(*frozen.args[: family.numargs], **shapes)
    (shift,) = frozen.args[family.numargs :] or [frozen.kwds.get("loc", 0)]
    low, high = unshifted.support()[0], unshifted.isf(1e-15)
    is_listed = hasattr(family, "xk")
    if not (len(family.xk) if is_listed else high - low) <= size_limits.SAMPLES:
        raise ValueError(f"this distribution takes over {size_limits.SAMPLES:,} values; use a continuous one")
    values = family.xk.astype(float) if is_listed else np.arange(low, high + 1.0)
    chances = family.pk if is_listed else unshifted.pmf(values)
    if not math.isclose(chances.sum(), 1, rel_tol=_SUM_SLACK):
        raise ValueError(
            f"the chances of this distribution's whole values sum to {chances.sum():.6g}; list its values "
            "with scipy.stats.rv_discrete(values=...)"
        )
    values, chances = values[chances > 0], chances[chances > 0] / chances.sum()
    if is_listed:
        return Discrete(values + shift, chances)
    return FrozenCount(values + shift, chances, unshifted, shift)


@lru_cache(maxsize=_SHARED)
def _from_scipy(frozen: Any) -> Law:
    if not frozen.support()[0] >= 0:
        raise ValueError("this scipy.stats distribution takes negative values; truncate or shift it")
    is_discrete = hasattr(frozen, "pmf") and math.isfinite(frozen.mean())
    law = _from_discrete(frozen) if is_discrete else Frozen(frozen)
    law.written = frozen
    return law


def read_law_or_zero(written: Any) -> Law:
    """The law for a table with a `dist`, a bare number, or a frozen `scipy.stats` distribution."""
    if isinstance(written, Law):
        return written
    if isinstance(written, Mapping):
        law = _from_table(plain_keys(written))
    elif hasattr(written, "dist") and hasattr(written, "logsf"):
        law = _from_scipy(written)
    elif isinstance(written, list | tuple):
        raise ValueError('a list is not a distribution; write { dist = "empirical", samples = [...] }')
    else:
        law = _from_number(_scalar("the time", written))
    if not law.mean < 1e30:
        raise ValueError("the mean is infinite or above 1e30; choose a lighter tail or larger units")
    return law


def read_law(written: Any, mend: str = "give a positive one, however short") -> Law:
    """The same for a time that is not always zero."""
    if (law := read_law_or_zero(written)).mean < 1e-30:
        raise ValueError(f"the time is always zero; {mend}")
    return law
