"""What else the records allow: laws of every family that may be true, each as often as it is likely."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from wearlab.core.arrays import Floats
from wearlab.core.laws.distributions import Law, Weibull
from wearlab.fitting import resampling
from wearlab.fitting.demand import FittedDemand, tally_of
from wearlab.fitting.likelihoods import counts, mixture, repairable
from wearlab.fitting.likelihoods.fit import Fit
from wearlab.fitting.likelihoods.posterior import DRAWS
from wearlab.fitting.lives import Fitted, drawn_spells, reading_of, rivals_of
from wearlab.fitting.requests import Result
from wearlab.fitting.wear import FittedWear, plausible_wear

Values = tuple[Any, dict[str, Any]]  # of the key that was fitted, and of others beside it

_LEAST_ODDS = 0.02  # of a family against the best; a rarer one could not move an end of a 95% interval far
_AGES = 24  # at which a law is described
_MATRICES = 200  # each takes a fit of its own
_LEAST_CHANCE = 1e-3  # of leaving a condition, which keeps its logarithm finite


@dataclass(frozen=True)
class Plausible:
    """The first of the `values` is the fit. Each has a row of `traits`, in which costs are smooth."""

    values: list[Values]
    traits: Floats


def fitted_values(fitted: Result) -> Values:
    if isinstance(fitted, FittedWear):
        return fitted.wear, {"conditions": fitted.conditions}
    best = fitted.fits[0]
    return best.law, {name: value for name, value in best.parameters.items() if name not in best.law}


def _of_family(fit: Fit, fitted: Fitted, count: int, rng: np.random.Generator) -> list[tuple[Values, Law]]:
    if fit.dist == mixture.MIXTURE:
        mixtures = mixture.plausible_mixtures(fit, drawn_spells(fitted), rng)[:count]
        return [(({"dist": fit.dist, **mixture.parameters_of(law)}, {}), law) for law in mixtures]
    if "repair_efficiency" in fit.parameters:
        rows = repairable.plausible_repairs(fit, reading_of(fitted).spells, rng)[:count].tolist()
        return [
            (
                ({"dist": fit.dist, "shape": shape, "scale": scale}, {"repair_efficiency": efficiency}),
                Weibull(shape, scale),
            )
            for shape, scale, efficiency in rows
        ]
    coordinates, points = resampling.plausible_laws(fit, drawn_spells(fitted), rng)
    return [((coordinates.written(each), {}), coordinates.law_at(each)) for each in points[:count]]


def _lives(fitted: Fitted, rng: np.random.Generator) -> Plausible:
    rivals = [
        (fit, odds)
        for fit, odds in rivals_of(fitted)
        if odds >= _LEAST_ODDS and fit.distribution().mean < math.inf
    ]
    ends = np.rint(DRAWS * np.cumsum([0, *(odds for _, odds in rivals)]) / sum(odds for _, odds in rivals))
    best = fitted.fits[0].distribution()
    drawn = [(fitted_values(fitted), best)]
    for (fit, _), count in zip(rivals, np.diff(ends).astype(int).tolist(), strict=True):
        drawn += _of_family(fit, fitted, count, rng)
    ages = np.linspace(0, min(best.outlived_by(0.01), 2 * drawn_spells(fitted).time.max()), _AGES + 1)[1:]

    def traits(others: dict[str, Any], law: Law) -> list[float]:
        """The root of the hazard has about the same error at every age."""
        hazards = np.sqrt(np.minimum(-law.log_survival(ages), 1e6) / _AGES)
        return [
            *np.arcsinh(hazards),
            math.asinh(math.log(np.clip(law.mean / best.mean, 1e-30, 1e30))),
            *others.values(),
        ]

    return Plausible(
        [values for values, _ in drawn], np.array([traits(others, law) for (_, others), law in drawn])
    )


def _demand(fitted: FittedDemand, rng: np.random.Generator) -> Plausible:
    law = fitted.fits[0].parameters
    own = [law["mean"], law.get("sd", math.sqrt(law["mean"]))]
    moments = np.vstack([own, np.transpose(counts.plausible_moments(*tally_of(fitted), rng))])
    laws = [
        {"dist": counts.NEGATIVE_BINOMIAL, "mean": mean, "sd": sd}
        if sd**2 > 1.0001 * mean
        else {"dist": counts.POISSON, "mean": mean}
        for mean, sd in moments.tolist()
    ]
    return Plausible([(each, {}) for each in laws], np.log(moments))


def _wear(fitted: FittedWear, rng: np.random.Generator) -> Plausible:
    matrices = [fitted.wear, *plausible_wear(fitted, _MATRICES, rng)]
    matrices = [matrices[0], *(matrices[1 + each] for each in rng.integers(_MATRICES, size=DRAWS))]
    beyond = np.cumsum(np.array(matrices)[:, :, ::-1], axis=2).reshape(len(matrices), -1)
    return Plausible([(each, fitted_values(fitted)[1]) for each in matrices], np.sqrt(beyond + _LEAST_CHANCE))


def plausible(fitted: Result, rng: np.random.Generator) -> Plausible:
    """In a random order, so that those of several records may be paired."""
    if isinstance(fitted, Fitted):
        found = _lives(fitted, rng)
    else:
        found = _demand(fitted, rng) if isinstance(fitted, FittedDemand) else _wear(fitted, rng)
    order = [0, *(1 + rng.permutation(DRAWS)).tolist()]
    return Plausible([found.values[each] for each in order], found.traits[order])
