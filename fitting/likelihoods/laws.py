"""Fitting the laws of a life to independent units."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from wearlab.core.arrays import Floats
from wearlab.core.errors import WearlabError
from wearlab.core.laws.distributions import Gamma, Law, Lognormal, Weibull
from wearlab.fitting.likelihoods.fit import Fit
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


def natural(name: str, value: float, unit: float) -> float:
    """A parameter in the records' units."""
    if name == "mu":
        return value + math.log(unit)
    return math.exp(value) * (unit if name in ("scale", "mean") else 1)


def point_of(dist: str, parameters: Mapping[str, float]) -> Floats:
    """The inverse of `natural`, for each of them."""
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
    quick = found.wald_intervals() if spells.failures >= _MANY else None
    ends = quick or [found.profile_interval(place) for place in places]
    check_maximum(found, places)
    named = sorted(zip(family.names, places, strict=True), key=lambda pair: pair[0] != "mu")
    parameters = {name: natural(name, float(found.best[place]), unit) for name, place in named}
    intervals = {
        name: (natural(name, ends[p][0], unit), natural(name, ends[p][1], unit)) for name, p in named
    }
    densities = float(spells.count[spells.failed & ~spells.inexact].sum())
    law = family.make(*point_of(dist, parameters))
    return Fit(dist, parameters, intervals, found.value - densities * math.log(unit), law, len(parameters))


def profiled_age(
    share: float,
    family: _Family,
    value: Callable[[Floats], float],
    best: Floats,
    bounds: Sequence[tuple[float, float]],
    is_quick: bool,
) -> Floats:
    """The logarithm of the age by which this share fails, and of its interval's ends.

    That age takes the place of the scale among the parameters. Any after the family's own stay as they are.
    """
    place = len(family.names) - 1

    def shifted(point: Floats, sign: int) -> Floats:
        with np.errstate(divide="ignore"):
            at_unit_scale = np.log(family.make(*point[:place], 0.0).outlived_by(1 - share))
        return np.asarray(point + sign * np.clip(at_unit_scale, *_SIZE) * (np.arange(len(point)) == place))

    def by_age(point: Floats) -> float:
        return value(own) if abs((own := shifted(point, -1))[place]) <= _SIZE[1] else -math.inf

    found = Likelihood(by_age, bounds, [shifted(best, 1).tolist()])
    quick = found.wald_intervals() if is_quick else None
    return np.array([found.best[place], *(quick[place] if quick else found.profile_interval(place))])


def ages_by(shares: Mapping[str, float], fit: Fit, spells: Spells) -> dict[str, tuple[float, float, float]]:
    """The age by which each share fails, with the ends of its interval."""
    family, best = FAMILIES[fit.dist], point_of(fit.dist, fit.parameters)

    def value(point: Floats) -> float:
        return log_likelihood(family.make(*point), spells)

    return {
        name: tuple(
            np.exp(profiled_age(share, family, value, best, family.bounds, spells.failures >= _MANY)).tolist()
        )
        for name, share in shares.items()
    }
