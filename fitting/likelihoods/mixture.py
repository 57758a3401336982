"""Two Weibull laws mixed: early failures beside wear-out, or a weak few among units that last.

A point is the log-odds of the first kind, and then the log shape and the log scale of each kind, in units of
the longest time. A point of three numbers has no second scale: that kind never fails.

For one kind, let z = shape (log t - log scale) and H = exp(z). A survivor has the log-likelihood -H, and a
failure log(shape / t) + z - H. The mixture's gradient is that of each kind, weighted by the chance that the
unit is of that kind.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize, special

from wearlab.core.arrays import Floats
from wearlab.core.laws.mixture import WeibullMixture, times_at
from wearlab.fitting.likelihoods import posterior
from wearlab.fitting.likelihoods.fit import Ages, Fit
from wearlab.fitting.spells import Spells

MIXTURE = "weibull-mixture"
# Without a greatest shape, one kind could be a spike at one failure, and the likelihood would have no
# maximum.
_SHAPES = (math.log(0.2), math.log(25.0))
_SCALES, _ODDS = (-25.0, math.log(100.0)), (-14.0, 7.0)
_BOUNDS = np.array([_ODDS, _SHAPES, _SCALES, _SHAPES, _SCALES])
_SPLITS = (
    0.05,
    0.15,
    0.3,
    0.5,
    0.75,
    1.0,
)  # shares of the failures, from the earliest, that start as one kind
_MOST_Z = 300.0  # which keeps H and its products within doubles
_LOG_SPREAD = math.pi / math.sqrt(6)  # of a Weibull life's logarithm, times its shape


def _hazards(kinds: Floats, times: Floats) -> tuple[Floats, Floats, Floats]:
    """By kind and time: z, H, and H's derivatives by the log shape and the log scale, in front."""
    shapes = np.exp(kinds[:, :1])
    z = np.minimum(shapes * (np.log(np.maximum(times, 1e-300)) - kinds[:, 1:]), _MOST_Z)
    hazards = np.exp(z) * (times > 0)
    return z, hazards, np.array([hazards * z, -shapes * hazards])


def _log_likelihood(point: Floats, spells: Spells) -> tuple[float, Floats]:
    """And its gradient."""
    kinds, shares = point[1:].reshape(-1, 2), special.expit(np.array([point[0], -point[0]]))
    exact, inexact, late = spells.exact, spells.inexact, spells.entry > 0
    # The last columns are the entries, whose survival divides the likelihood.
    z, hazards, rises = _hazards(
        kinds, np.append(np.where(inexact, spells.lower, spells.time), spells.entry[late])
    )
    each, slopes, rows = -hazards, -rises, np.flatnonzero(exact)
    each[:, rows] += kinds[:, :1] + z[:, rows] - np.log(spells.time[rows])
    slopes[0][:, rows] += 1 + z[:, rows]
    slopes[1][:, rows] -= np.exp(kinds[:, :1])
    if len(rows := np.flatnonzero(inexact)):
        _, later, later_rises = _hazards(kinds, spells.time[rows])
        within = np.clip(later - hazards[:, rows], 1e-300, 700)
        each[:, rows] += np.log(-np.expm1(-within))
        slopes[:, :, rows] += (later_rises - rises[:, :, rows]) / np.expm1(within)
    if len(kinds) == 1:
        each = np.vstack([each, np.append(np.where(spells.failed, -np.inf, 0.0), 0 * spells.entry[late])])
    each += np.log(shares)[:, None]
    mixed, counts = np.logaddexp(*each), np.append(spells.count, -spells.count[late])
    weights = np.exp(each - mixed) * counts
    by_kind = (slopes * weights[: len(kinds)]).sum(axis=2).T
    return float(counts @ mixed), np.append(weights[0].sum() - shares[0] * counts.sum(), by_kind)


def _starts(spells: Spells) -> list[Floats]:
    """The earliest failures as one kind, and all else as the other."""
    order = np.flatnonzero(spells.failed)[np.argsort(spells.time[spells.failed])]
    logs, counts = np.log((spells.time[order] + spells.lower[order]) / 2), spells.count[order]

    def kind(part: slice) -> list[float]:
        mean = np.average(logs[part], weights=counts[part])
        spread = math.sqrt(np.average((logs[part] - mean) ** 2, weights=counts[part]))
        return [math.log(_LOG_SPREAD / max(spread, 0.2)), mean + spread / 2]

    starts = []
    for split in _SPLITS:
        early = min(int(np.searchsorted(np.cumsum(counts), split * counts.sum())) + 1, len(order))
        first = [special.logit(min(counts[:early].sum() / spells.count.sum(), 0.95)), *kind(slice(early))]
        starts.append(np.array([*first, *(kind(slice(early, None)) if early < len(order) else [1.0, 1.0])]))
    return [*starts, np.array(first)]


def _climbed(start: Floats, spells: Spells) -> tuple[float, Floats]:
    """Half the AIC, and the point."""

    def loss(point: Floats) -> tuple[float, Floats]:
        with np.errstate(all="ignore"):
            value, gradient = _log_likelihood(point, spells)
        is_finite = np.isfinite(value) and np.isfinite(gradient).all()
        return (-value / spells.failures, -gradient / spells.failures) if is_finite else (1e10, 0 * point)

    bounds, options = _BOUNDS[: len(start)], {"ftol": 1e-13, "gtol": 1e-7}
    found = optimize.minimize(
        loss, np.clip(start, *bounds.T), jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return float(found.fun * spells.failures + len(start)), found.x


def _thinned(spells: Spells) -> Spells:
    """Every so many of the failures and of the survivors, for a first search."""
    parts = []
    for rows in map(np.flatnonzero, (spells.failed, ~spells.failed)):
        if len(rows):
            every = len(rows) // posterior.MOST_WEIGHED + 1
            parts.append((rows[::every], np.add.reduceat(spells.count[rows], np.arange(0, len(rows), every))))
    rows, counts = map(np.concatenate, zip(*parts, strict=True))
    return replace(spells.picked(rows), count=counts)


def _law(point: Floats, unit: float) -> WeibullMixture:
    """With the shorter scale first."""
    shapes, scales = np.exp(np.append(point[1:], [0.0, math.inf])[:4].reshape(2, 2).T)
    order = np.argsort(scales)
    return WeibullMixture(
        special.expit(np.array([point[0], -point[0]]))[order], shapes[order], unit * scales[order]
    )


def parameters_of(law: WeibullMixture) -> dict[str, Any]:
    return {name: getattr(law, name).tolist() for name in ("shares", "shapes", "scales")}


def fit_mixture(spells: Spells) -> Fit:
    """Without intervals."""
    unit = float(spells.time.max())
    scaled = spells.over(unit)
    few = _thinned(scaled)
    half_aic, best = _climbed(
        min((_climbed(start, few) for start in _starts(few)), key=lambda pair: pair[0])[1], scaled
    )
    law, densities = _law(best, unit), float(spells.count[spells.exact].sum())
    return Fit(
        MIXTURE, parameters_of(law), {}, len(best) - half_aic - densities * math.log(unit), law, len(best)
    )


def plausible_mixtures(fit: Fit, spells: Spells, rng: np.random.Generator) -> list[WeibullMixture]:
    law, unit = fit.parameters, float(spells.time.max())
    kinds = np.log([law["shapes"], np.divide(law["scales"], unit)]).T
    best = np.append(special.logit(law["shares"][0]), kinds[np.isfinite(kinds[:, 1])])
    value, bounds = partial(_log_likelihood, spells=spells.over(unit)), _BOUNDS[: len(best)]
    points = posterior.draws(
        lambda point: value(point)[0], np.clip(best, *bounds.T), bounds, len(spells.time), rng
    )
    return [_law(point, unit) for point in points]


def with_intervals(fit: Fit, spells: Spells, shares: Mapping[str, float]) -> tuple[Fit, Ages]:
    """And the age by which each share has failed. Those of all plausible laws are bisected at once."""
    laws = plausible_mixtures(fit, spells, np.random.default_rng(0))
    drawn = {name: np.array([getattr(law, name) for law in laws]) for name in fit.parameters}
    intervals = {
        name: list(map(posterior.interval, drawn[name].T, values)) for name, values in fit.parameters.items()
    }
    ages = {}
    for name, share in shares.items():
        age = fit.distribution().outlived_by(1 - share)
        others = times_at(np.full(len(laws), -math.log1p(-share)), **drawn)
        ages[name] = (age, *posterior.interval(others, age))
    return replace(fit, intervals=intervals), ages
