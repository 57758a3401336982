"""Fitting the law of a count to quantities by period. `periods` says how many had each of the `values`.

A stock is sized by the mean and the spread of its demand. So a law gets those of the records, which the
likeliest negative binomial law can miss by far where demand is lumpy. The likelihood only ranks the laws.
"""

import math

import numpy as np
from scipy import special, stats

from wearlab.core.arrays import Floats
from wearlab.core.errors import WearlabError
from wearlab.core.laws.counts import CountLaw, negative_binomial_log_chances
from wearlab.fitting.likelihoods import misfit, posterior
from wearlab.fitting.likelihoods.fit import Fit

POISSON, NEGATIVE_BINOMIAL = LAWS = ("poisson", "negative-binomial")
_FAR_OFF = 0.1  # the distance between two distribution functions that matters
_STEADY = 2 / 3  # of the mean: a variance that is too low for a Poisson law to stand in


def moments(values: Floats, periods: Floats) -> tuple[Floats, Floats]:
    """The mean and the variance, for each row of `periods`."""
    total = periods.sum(axis=-1)
    mean = periods @ values / total
    return mean, (periods * (values - mean[..., None]) ** 2).sum(axis=-1) / np.maximum(total - 1, 1)


def plausible_moments(values: Floats, periods: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Means and deviations, with a random weight for each period. No deviation is below a Poisson law's."""
    weights = rng.gamma(periods, size=(posterior.DRAWS, len(periods)))
    own = np.array(moments(values, periods))[:, None] + 1e-12
    drawn = np.array(moments(values, weights * periods.sum() / weights.sum(axis=1, keepdims=True))) + 1e-12
    means, variances = own * (drawn / own) ** posterior.widening(periods[values > 0].sum(), 1)
    return means, np.sqrt(np.maximum(variances, means))


def fit_count(dist: str, values: Floats, periods: Floats) -> Fit:
    mean, variance = map(float, moments(values, periods))
    if dist == POISSON:
        total, parameters = float(periods @ values), {"mean": mean}
        ends = stats.gamma.ppf([0.025, 0.975], [total, total + 1]) / periods.sum()  # exact
        intervals = {"mean": tuple(ends.tolist())}
        logs = special.xlogy(values, mean) - mean - special.gammaln(values + 1)
    elif variance > mean * (1 + 1e-4):  # so that the two still differ as they are printed
        parameters = {"mean": mean, "sd": math.sqrt(variance)}
        drawn = zip(parameters, plausible_moments(values, periods, np.random.default_rng(0)), strict=True)
        intervals = {name: posterior.interval(each, parameters[name]) for name, each in drawn}
        logs = negative_binomial_log_chances(values, mean, mean**2 / (variance - mean))
    else:
        raise WearlabError("the quantities vary no more than a Poisson law's")
    try:
        law = CountLaw({"dist": dist, **parameters})
    except ValueError as error:
        raise WearlabError(f"its {error}") from None
    return Fit(dist, parameters, intervals, float(periods @ logs), law, len(parameters), "demand")


def is_contradicted(fit: Fit, values: Floats, periods: Floats) -> bool:
    """By Kolmogorov's distance; or by a demand that is steadier than either law can be."""
    (mean, variance), total = moments(values, periods), periods.sum()
    beyond = 1 - np.append(0.0, np.cumsum(periods)) / total
    at, before = (fit.distribution().survival(each) for each in (values, values - 1))
    distance = max(abs(at - beyond[1:]).max(), abs(np.where(values > 0, before, 1.0) - beyond[:-1]).max())
    is_far = distance > _FAR_OFF and special.kolmogorov(distance * math.sqrt(total)) < misfit.BY_CHANCE
    is_steady = (
        variance < _STEADY * mean
        and special.chdtr(total - 1, (total - 1) * variance / mean) < misfit.BY_CHANCE
    )
    return bool(is_far or is_steady)
