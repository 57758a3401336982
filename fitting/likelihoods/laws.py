"""Fitting the laws of a life to independent units."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import optimize, special

from wearlab.core.arrays import Floats
from wearlab.core.errors import WearlabError
from wearlab.core.laws.distributions import Gamma, Law, Lognormal, Weibull
from wearlab.fitting.likelihoods.fit import Ages, Fit, Interval
from wearlab.fitting.likelihoods.maximum import Likelihood
from wearlab.fitting.spells import Spells

_MANY = (
    5000  # failures, from which intervals come from the curvature; and rows, up to which shapes are scanned
)
_SIZE = (
    -600.0,
    600.0,
)  # the logarithm of a scale, in units of the longest time: nearly all that doubles hold
_SCANNED_SHAPES = 12
_MOST_HAZARD = 1e7  # at entry, for each unit; beyond it, a log-likelihood is the rounding of a difference


def _log_density(law: Law, t: Floats) -> Floats:
    if not len(t):  # as for a mixture, which is held against intervals alone
        return t
    if isinstance(law, Lognormal):
        return np.asarray(
            -(((np.log(t) - law.mu) / law.sigma) ** 2) / 2 - np.log(t * law.sigma * math.sqrt(2 * math.pi))
        )
    assert isinstance(law, Gamma | Weibull)
    x = t / law.scale
    rest = -x - special.gammaln(law.shape) if isinstance(law, Gamma) else math.log(law.shape) - x**law.shape
    return np.asarray((law.shape - 1) * np.log(x) + rest - math.log(law.scale))


def log_likelihoods(law: Law, spells: Spells) -> Floats:
    """Of one unit of each row."""
    inexact, late, each = spells.inexact, spells.entry > 0, np.empty(len(spells.time))
    exact, survived = spells.failed & ~inexact, ~spells.failed
    each[exact] = _log_density(law, spells.time[exact])
    each[survived] = law.log_survival(spells.time[survived])
    if inexact.any():
        before, after = law.log_survival(spells.lower[inexact]), law.log_survival(spells.time[inexact])
        each[inexact] = before + np.log(-np.expm1(after - before))
    starts = law.log_survival(spells.entry[late])
    each[late] -= starts
    is_rounding = not spells.count[late] @ starts > -_MOST_HAZARD * spells.count.sum()
    return np.full_like(each, -math.inf) if is_rounding else each


def log_likelihood(law: Law, spells: Spells) -> float:
    return float(spells.count @ log_likelihoods(law, spells))


@dataclass(frozen=True)
class _Family:
    """Its parameters are logarithms, the last of them that of a time."""

    names: tuple[str, ...]
    bounds: tuple[tuple[float, float], ...]
    make: Callable[..., Law]


FAMILIES = {
    "exponential": _Family(("mean",), (_SIZE,), lambda size: Weibull(1.0, math.exp(size))),
    "weibull": _Family(
        ("shape", "scale"), ((-6, 7), _SIZE), lambda shape, size: Weibull(math.exp(shape), math.exp(size))
    ),
    "gamma": _Family(
        ("shape", "scale"), ((-6, 13), _SIZE), lambda shape, size: Gamma(math.exp(shape), math.exp(size))
    ),
    "lognormal": _Family(
        ("sigma", "mu"), ((-8, 5.5), _SIZE), lambda sigma, size: Lognormal(size, math.exp(sigma))
    ),
}
USUAL = tuple(FAMILIES)


def _natural(name: str, value: float, unit: float) -> float:
    """A parameter in the records' units."""
    if name == "mu":
        return value + math.log(unit)
    return math.exp(value) * (unit if name in ("scale", "mean") else 1)


def parameters_at(dist: str, point: Iterable[float], unit: float = 1.0) -> dict[str, float]:
    """By name, in the order in which they are shown. The point may go on beyond the family's own."""
    pairs = sorted(zip(FAMILIES[dist].names, point, strict=False), key=lambda pair: pair[0] != "mu")
    return {name: _natural(name, float(value), unit) for name, value in pairs}


def intervals_at(dist: str, ends: Sequence[Interval], unit: float) -> dict[str, Interval]:
    lows, highs = (parameters_at(dist, point, unit) for point in zip(*ends, strict=True))
    return {name: (lows[name], highs[name]) for name in lows}


def point_of(dist: str, parameters: Mapping[str, float]) -> Floats:
    """The inverse of `parameters_at`."""
    return np.array(
        [parameters[name] if name == "mu" else math.log(parameters[name]) for name in FAMILIES[dist].names]
    )


def check_maximum(found: Likelihood, places: range) -> None:
    """These parameters must not be at the end of their range."""
    if not abs(found.value) < 1e299 or any(map(found.at_bound, places)):
        raise WearlabError(
            "its likelihood has no maximum for these records; they need more, and more varied, failures"
        )


def _scanned_start(family: _Family, value: Callable[[Floats], float], size: float) -> list[float]:
    """The best of some shapes, each at its best scale, as a climb can stall far along a curved ridge."""

    def loss(shape: float, log_size: float) -> float:
        with np.errstate(all="ignore"):
            found = value(np.array([shape, log_size]))
        return math.asinh(-found) if math.isfinite(found) else 1e3 + abs(log_size - size)

    tried = []
    for shape in np.linspace(*family.bounds[0], _SCANNED_SHAPES + 2)[1:-1].tolist():
        best = optimize.minimize_scalar(
            lambda each, shape=shape: loss(shape, each), bounds=_SIZE, method="bounded"
        )
        tried.append((best.fun, shape, best.x))
    return list(min(tried)[1:])


def fit_law(dist: str, spells: Spells) -> Fit:
    family, unit = FAMILIES[dist], float(spells.time.max())
    scaled = spells.over(unit)

    def value(point: Floats) -> float:
        return log_likelihood(family.make(*point), scaled)

    size = math.log(max(float(scaled.count @ (scaled.time - scaled.entry)) / spells.failures, 1e-12))
    starts = [[size]] if dist == "exponential" else [[0, size], [1.5, -0.5 - 1.5 * (dist == "gamma")]]
    if dist != "exponential" and len(spells.time) <= _MANY:
        starts.append(_scanned_start(family, value, size))
    found, places = Likelihood(value, family.bounds, starts), range(len(family.names))
    check_maximum(found, places)
    intervals = intervals_at(dist, found.intervals(places, is_quick=spells.failures >= _MANY), unit)
    check_maximum(found, places)
    parameters, densities = parameters_at(dist, found.best, unit), float(spells.count[spells.exact].sum())
    law = family.make(*point_of(dist, parameters))
    return Fit(dist, parameters, intervals, found.value - densities * math.log(unit), law, len(parameters))


def profiled_ages(
    shares: Mapping[str, float],
    family: _Family,
    value: Callable[[Floats], float],
    best: Floats,
    bounds: Sequence[tuple[float, float]],
    is_quick: bool,
    unit: float = 1.0,
) -> Ages:
    """The age by which each share fails, with the ends of its interval.

    That age takes the place of the scale among the parameters. Any after the family's own stay as they are.
    """
    place = len(family.names) - 1

    def shifted(point: Floats, share: float, sign: int) -> Floats:
        with np.errstate(divide="ignore"):
            at_unit_scale = np.log(family.make(*point[:place], 0.0).outlived_by(1 - share))
        return np.asarray(point + sign * np.clip(at_unit_scale, *_SIZE) * (np.arange(len(point)) == place))

    def by_age(share: float, point: Floats) -> float:
        return value(own) if abs((own := shifted(point, share, -1))[place]) <= _SIZE[1] else -math.inf

    ages = {}
    for name, share in shares.items():
        found = Likelihood(partial(by_age, share), bounds, [shifted(best, share, 1).tolist()])
        (ends,) = found.intervals([place], is_quick)
        ages[name] = tuple((unit * np.exp([found.best[place], *ends])).tolist())
    return ages


def ages_by(shares: Mapping[str, float], fit: Fit, spells: Spells) -> Ages:
    """The age by which each share fails, with the ends of its interval."""
    family, best = FAMILIES[fit.dist], point_of(fit.dist, fit.parameters)

    def value(point: Floats) -> float:
        return log_likelihood(family.make(*point), spells)

    return profiled_ages(shares, family, value, best, family.bounds, spells.failures >= _MANY)
