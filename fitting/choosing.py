"""Which law the lives bear out: a plain one, a mixture, or none."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from wearlab.core.errors import WearlabError
from wearlab.fitting.likelihoods import laws, misfit, mixture, repairable
from wearlab.fitting.likelihoods.fit import Ages, Fit, free_parameters
from wearlab.fitting.spells import Spells

SHARES = {"b10": 0.1, "b50": 0.5}  # that have failed by the ages of these names
# In AIC. Two kinds can always be drawn closer to the chance clusters of one, so a mixture needs this lead.
# Lives of a plain law give it in about one set in a hundred.
_LEAD_OF_MIXTURE = 8.0


@dataclass(frozen=True)
class Ranking:
    """`fits` are those that are shown, the best first. `rivals` are all that may be true, with their odds."""

    fits: list[Fit]
    skipped: dict[str, str]
    rivals: list[tuple[Fit, float]]
    ages: Ages
    spells: Spells  # on the clock of the laws


def _is_borne_out(fit: Fit, spells: Spells) -> bool:
    return not misfit.is_contradicted(fit.distribution(), spells, free_parameters(fit))


def _odds(scores: list[tuple[Fit, float]]) -> list[tuple[Fit, float]]:
    """From AIC to odds against the best (Burnham and Anderson 2002)."""
    least = min((score for _, score in scores), default=0.0)
    return [(fit, math.exp((least - score) / 2)) for fit, score in sorted(scores, key=lambda pair: pair[1])]


def unfit_for_minimal_repair(is_log: bool) -> dict[str, str]:
    """Laws with their reasons. Such a unit never leaves, so a law's far tail decides what it costs."""
    unfit = dict.fromkeys(
        ("lognormal", mixture.MIXTURE), "by its tail, an old unit under minimal repair stops failing"
    )
    return unfit | ({"gamma": "a log of minimal repairs is fitted as a power law"} if is_log else {})


def fit_each(
    dists: Iterable[str], fit: Callable[[str], Fit], left_out: Mapping[str, str]
) -> tuple[list[Fit], dict[str, str]]:
    """The fits, best first by AIC; and the laws that were skipped, with reasons."""
    fits, skipped = [], {}
    for dist in dists:
        try:
            if dist in left_out:
                raise WearlabError(left_out[dist])
            fits.append(fit(dist))
        except WearlabError as error:
            skipped[dist] = str(error)
    if not fits:
        raise WearlabError("No law fits. For {}, {}.".format(*next(iter(skipped.items()))))
    return sorted(fits, key=lambda each: each.aic), skipped


def _score_of_mixture(mixed: Fit, plain: Fit, spells: Spells) -> float:
    """Its AIC, with the lead that it needs. A spike at times that rounding has tied gains nothing."""
    unrounded = spells.unrounded()
    values = (
        [laws.log_likelihood(each.distribution(), unrounded) for each in (mixed, plain)]
        if unrounded
        else [mixed.log_likelihood, plain.log_likelihood]
    )
    more = 2 * (free_parameters(mixed) - free_parameters(plain) - values[0] + values[1])
    return plain.aic + more + max(_LEAD_OF_MIXTURE, misfit.MATERIAL * spells.failures)


def choose(spells: Spells, left_out: Mapping[str, str]) -> Ranking:
    """Each life is from new, or from the age at which it entered. `left_out` are laws, with reasons."""
    spells = spells.merged()
    (fits, skipped), ages = fit_each(laws.USUAL, lambda dist: laws.fit_law(dist, spells), left_out), None
    scores = [(fit, fit.aic) for fit in fits] if any(_is_borne_out(fit, spells) for fit in fits) else []
    are_many = spells.failures >= misfit.LEAST_FAILURES and len(np.unique(spells.time[spells.failed])) > 2
    if are_many and mixture.MIXTURE not in left_out:
        mixed = mixture.fit_mixture(spells)
        score, holds = _score_of_mixture(mixed, fits[0], spells), _is_borne_out(mixed, spells)
        if not scores or (holds and score < fits[0].aic):  # no plain law fits
            mixed, ages = mixture.with_intervals(mixed, spells, SHARES)
            fits = [mixed, *fits]
        scores += [(mixed, score)] * holds
    if not scores:
        return Ranking(sorted(fits, key=lambda each: each.aic), skipped, [], {}, spells)
    ages = laws.ages_by(SHARES, fits[0], spells) if ages is None else ages
    return Ranking(fits, skipped, _odds(scores), ages, spells)


def choose_repairable(spells: Spells) -> Ranking:
    try:
        fit, ages = repairable.fit_repairable(spells, SHARES)
    except WearlabError as error:
        raise WearlabError(f"No law fits. For weibull, {error}.") from None
    virtual = spells.virtual(1 - fit.parameters["repair_efficiency"])
    if not _is_borne_out(fit, virtual):
        return Ranking([fit], {}, [], {}, virtual)
    return Ranking([fit], {}, [(fit, 1.0)], ages, virtual)


def offered(fits: list[Fit], key: str, is_borne_out: bool) -> list[Fit]:
    return [replace(fit, key=key, _is_offered=is_borne_out) for fit in fits]
